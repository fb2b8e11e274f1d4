"""One scan as a state machine: errands go out, looks and faults come in, events tell of both.

It passes each look through the rooms in their order. It does no I/O of its own, and takes
no locks. A runner drives it.
"""

import math
import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from ccs_drivers.errors import Warn
from ccs_drivers.receiver import Look
from ccs_drivers.source import ReceiverInfo
from ccs_drivers.units import format_hz, format_seconds, plain
from ccs_hw.events import types
from ccs_hw.events.result import Result, Status
from ccs_hw.scan.detect.bank import Detection, DetectorBank
from ccs_hw.scan.log import EventLog
from ccs_hw.scan.noise.reading import FAULT, SHORT, UNHEARD, Normaliser, Observation, Reading
from ccs_hw.scan.plan.plan import Plan
from ccs_hw.scan.record import Recorder
from ccs_hw.scan.results.collector import ResultCollector
from ccs_hw.scan.schedule.dispatcher import Dispatcher, LookRequest
from ccs_hw.scan.schedule.timings import Timings
from ccs_hw.scan.schedule.tunings import WindowTunings

BATCH = 16
"""Looks that are judged together. More would save little, and leave the cache."""


class Report(NamedTuple):
    request: LookRequest
    look: Look
    retune_s: float | None
    """None if the receiver stayed where it was."""
    look_s: float


class Read(NamedTuple):
    reports: Sequence[Report]
    heard: Sequence[Observation]
    readings: list[list[Reading]]


@dataclass(frozen=True, kw_only=True)
class Stages:
    plan: Plan
    receivers: Sequence[ReceiverInfo]
    dispatcher: Dispatcher
    tunings: WindowTunings
    timings: Timings
    reader: Normaliser
    bank: DetectorBank
    collector: ResultCollector
    recorder: Recorder | None


@dataclass(frozen=True, kw_only=True)
class SessionConfig:
    """What differs from scan to scan, outside the rooms."""

    opening: Callable[[EventLog], types.StartEvent]
    closing: Callable[..., Result]
    """Adds the question to what the session knows of the result, and gives the last warnings."""
    heard: Callable[[Reading, bool], None]
    """Follows each look, with whether a verdict has turned over."""
    clock: Callable[[float, float], float]
    """The scan's own time, from the wall's and the receivers'."""
    stops_early: bool
    ends_together: bool
    """When one window runs out of samples, all do."""
    clip_advice: str
    warn: Warn


class Session:
    def __init__(self, stages: Stages, config: SessionConfig) -> None:
        self.down: set[int] = set()
        """Receivers that have failed and not come back."""
        self._stages = stages
        self._config = config
        self._search = stages.dispatcher.search
        self._tally = stages.collector.tally
        self._overloaded: set[tuple[int, float]] = set()
        self._in_flight = stages.dispatcher.in_flight
        self._phase = "exploration"
        self._looks = self._retunes = 0
        self._own_time_s = 0.0

    def start(self, log: EventLog) -> None:
        self._log = log
        if log.sinks:
            log.emit(self._config.opening(log))
        self._started = time.perf_counter()

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self._started

    @property
    def now_s(self) -> float:
        """The scan's clock: see `events.types`."""
        return self._config.clock(self.seconds, self._own_time_s)

    @property
    def is_over(self) -> bool:
        if not self._search.ranking and not self._in_flight:
            return True
        return self._config.stops_early and self._tally.answer() is not None

    @property
    def is_stranded(self) -> bool:
        """Only receivers that are down reach the windows that are left."""
        heard_by = self._stages.plan.heard_by
        return bool(self.down) and all(heard_by[w] <= self.down for _, w in self._search.ranking)

    def requests(self, free: Sequence[int]) -> list[LookRequest]:
        """What the free receivers should do next. One that gets no errand rests."""
        dispatcher, log = self._stages.dispatcher, self._log
        requests = dispatcher.requests(free)
        if (phase := dispatcher.policy.phase) != self._phase:
            self._phase = phase
            log.emit(types.PhaseEvent(**log.stamp(), phase=phase, at_s=self.now_s))
        for request in requests:
            if request.reason:
                self._retunes += 1
                log.emit(
                    types.TuneEvent(
                        **log.stamp(),
                        receiver=request.receiver,
                        window=request.window,
                        center_hz=plain(request.tuning.center_hz),
                        reason=request.reason,
                        at_s=self.now_s,
                    )
                )
        return requests

    def run_ahead(self, request: LookRequest) -> int:
        """How many looks may be gathered before this one is judged. With 0 its receiver waits.

        Otherwise that goes on, as if the look had settled its window.
        """
        if request.window is None or request.ask.split:
            return 0
        if not (request.tuning.sweep or self._stages.timings.may_run_ahead()):
            return 0
        self._in_flight.add(request.window)
        self._search.close(request.window)
        return 1 if self._tally.question.count else BATCH  # any look may end such a search

    def read(self, batch: Sequence[Report]) -> Read:
        """The first room, to be followed by `report`. Errands may be given out meanwhile."""
        now_s = self.now_s
        heard = [
            Observation(request.window, request.receiver, request.tuning, look, look.end_s or now_s)
            for request, look, _, _ in batch
        ]
        return Read(batch, heard, self._stages.reader.read(heard))

    def report(self, read: Read) -> None:
        stages, (batch, heard, by_look) = self._stages, read
        self._looks += len(batch)
        now_s = heard[-1].look.end_s or self.now_s  # afresh, or it could fall behind a retune's
        self._own_time_s = max(self._own_time_s, now_s)
        readings: list[Reading] = []
        for (request, look, retune_s, look_s), its in zip(batch, by_look, strict=True):
            if its:
                readings += its
                stages.timings.measure(request.receiver, retune_s, look_s, look)
                self._note(its[-1])
        detection = stages.bank.add(readings)
        if self._log.sinks:
            for one, its in zip(heard, by_look, strict=True):
                self._log_look(one, its[-1] if its else None, now_s)
        turns = stages.collector.verdicts.turns
        stages.collector.update(detection, now_s, self._log)
        detection = [*detection, *self._update_each(stages.bank.release(), now_s)]
        own = [its[-1] for its in by_look if its]
        for reading in own:
            self._config.heard(reading, stages.collector.verdicts.turns > turns)
        windows = {one.window for one in heard if one.window is not None}
        self._in_flight -= windows
        self._rank(
            windows.union(r.window for r in (*readings, *(one.reading for one in detection)))
        )
        for reading in own:  # a second look at a find costs its retune wherever the radio is
            is_open = self._search.is_open[reading.window]
            stages.timings.note(settled=not is_open or reading.window in stages.bank.claims())
        self.tick()

    def tick(self) -> None:
        """Lets the scan show that it is alive, though no look may come."""
        listing, recorder = self._stages.collector.listing, self._stages.recorder
        listing.tick(self.now_s, self._log)
        if recorder:
            recorder.tick(self.now_s, listing.under_way, self._log)

    def run_out(self, request: LookRequest) -> None:
        """A recording has nothing more for this window."""
        stages = self._stages
        windows = (
            range(stages.plan.windows) if self._config.ends_together else [request.window or 0]
        )
        for window in windows:
            stages.bank.run_out(window)
            stages.collector.conclude(window, self.now_s, self._log)
        self._rank(windows)

    def fail(self, receiver: int, message: str) -> None:
        self.down.add(receiver)
        self._stages.dispatcher.release(receiver)
        name = self._stages.receivers[receiver].name
        self._fault(receiver, "failed", message if name in message else f"{name}: {message}")

    def recover(self, receiver: int) -> None:
        self.down.discard(receiver)
        self._fault(receiver, "recovered", f"{self._stages.receivers[receiver].name} is back")

    def finish(self, truth: list[int] | None) -> Result:
        """End the scan with what is known."""
        seconds, collector = self.seconds, self._stages.collector
        status: Status = self._tally.answer() or "undecided"
        if self.is_stranded and not self.is_over:
            status = "failed"
        is_answered = status in ("decided", "fewer")
        self._update_each(self._stages.bank.close(is_answered=is_answered), self.now_s)
        collector.close(self.now_s, self._log)
        if self._stages.recorder:
            self._stages.recorder.close(self.now_s, self._log)
        unsettled = {"failed": FAULT, "undecided": SHORT}.get(status, UNHEARD)
        result = self._config.closing(
            status=status,
            found=self._tally.found(),
            looks=self._looks,
            retunes=self._retunes,
            seconds=round(seconds, 6),
            truth=truth,
            channels=list(collector.results(collector.verdicts.all, unsettled)),
            **collector.listing.fields(),
        )
        self._log.emit(types.StopEvent(**self._log.stamp(), result=result))
        return result

    def _update_each(self, released: Iterable[Detection], now_s: float) -> list[Detection]:
        """Tells the verdicts of each reading before the jury goes on to the next."""
        taken = []
        for detection in released:
            self._stages.collector.update([detection], now_s, self._log)
            taken.append(detection)
        return taken

    def _rank(self, windows: Iterable[int]) -> None:
        """Tell the policy and the question how these windows stand."""
        search, tally, bank = self._search, self._tally, self._stages.bank
        for window in windows:
            if (score := bank.score(window)) and window not in self._in_flight:
                search.observe(window, score[0])
            else:
                search.close(window)
            if tally.question.count:
                tally.rival(window, score[1] if score else 0.0)
                search.targets = max(1, tally.question.count - len(tally.targets))
        if not search.ranking and (again := bank.next_round()):
            self._rank(again)

    def _note(self, heard: Reading) -> None:
        if self._stages.recorder:
            self._stages.recorder.hear(heard)
        self._stages.collector.count_look(heard.window)
        if heard.detail:
            self._mind_gain(heard, heard.detail.spectra.headroom, heard.end_s)

    def _mind_gain(self, heard: Reading, headroom: float, now_s: float) -> None:
        stages, key = self._stages, (heard.window, heard.tuning.attenuation_db)
        if not heard.clipped:
            self._overloaded.discard(key)
            stages.tunings.note_headroom(heard.window, headroom, now_s)
            return
        name = stages.receivers[heard.receiver].name
        message = f"{name} at {format_hz(stages.plan.centers_hz[heard.window])} clipped"
        if stages.tunings.turn_down(heard.window, heard.receiver, now_s):
            message += ", so its gain there is turned down"
        else:
            message += ", so what is loud only then is in doubt, and a weak burst may be missed"
            message += self._config.clip_advice
        if key not in self._overloaded:
            self._overloaded.add(key)
            self._fault(heard.receiver, "overloaded", message)

    def _fault(self, receiver: int, kind: types.FaultKind, message: str) -> None:
        # A warning is given once. The time tells a board's second failure from its first.
        when = "" if kind == "overloaded" else f"after {format_seconds(self.now_s)}: "
        self._config.warn(when + message)
        stamp = self._log.stamp()
        self._log.emit(
            types.FaultEvent(
                **stamp, receiver=receiver, kind=kind, message=message, at_s=self.now_s
            )
        )

    def _log_look(self, look: Observation, heard: Reading | None, now_s: float) -> None:
        shown: tuple[list[int], list[float], list[float]] = [], [], []
        floor_db = None
        if heard and (heard.doubt is None or heard.count.any()):
            shown = self._stages.collector.heard(heard.window)
            if heard.detail:
                floor_db = 10 * math.log10(heard.floor / heard.detail.spectra.rate_hz)
                floor_db = round(floor_db + look.tuning.attenuation_db, 2)
        self._log.emit(
            types.LookEvent(
                **self._log.stamp(),
                receiver=look.receiver,
                window=look.window,
                at_s=look.look.end_s or now_s,
                heard_s=look.look.heard_s,
                channels=shown[0],
                llr=shown[1],
                level_db=shown[2],
                floor_db=floor_db,
            )
        )
