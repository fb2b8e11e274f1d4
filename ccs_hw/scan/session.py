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
from ccs_hw.scan.findings.findings import Findings
from ccs_hw.scan.floor.reading import FAULT, SHORT, UNHEARD, Heard, Reader, Reading
from ccs_hw.scan.judge.jury import Judged, Jury
from ccs_hw.scan.keep import Keeps
from ccs_hw.scan.log import EventLog
from ccs_hw.scan.plan.plan import Plan
from ccs_hw.scan.schedule.dispatcher import Dispatcher, Errand
from ccs_hw.scan.schedule.pace import Pace
from ccs_hw.scan.schedule.vantage import Vantage

BATCH = 16
"""Looks that are judged together. More would save little, and leave the cache."""


class Report(NamedTuple):
    errand: Errand
    look: Look
    retune_s: float | None
    """None if the receiver stayed where it was."""
    look_s: float


class Read(NamedTuple):
    reports: Sequence[Report]
    heard: Sequence[Heard]
    readings: list[list[Reading]]


@dataclass(frozen=True, kw_only=True)
class Rooms:
    plan: Plan
    receivers: Sequence[ReceiverInfo]
    dispatcher: Dispatcher
    vantage: Vantage
    pace: Pace
    reader: Reader
    jury: Jury
    findings: Findings
    keeper: Keeps | None


@dataclass(frozen=True, kw_only=True)
class Terms:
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
    def __init__(self, rooms: Rooms, terms: Terms) -> None:
        self.down: set[int] = set()
        """Receivers that have failed and not come back."""
        self._rooms = rooms
        self._terms = terms
        self._search = rooms.dispatcher.search
        self._tally = rooms.findings.tally
        self._overloaded: set[tuple[int, float]] = set()
        self._unjudged = rooms.dispatcher.unjudged
        self._phase = "exploration"
        self._looks = self._retunes = 0
        self._own_time_s = 0.0

    def start(self, log: EventLog) -> None:
        self._log = log
        if log.sinks:
            log.emit(self._terms.opening(log))
        self._started = time.perf_counter()

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self._started

    @property
    def now_s(self) -> float:
        """The scan's clock: see `events.types`."""
        return self._terms.clock(self.seconds, self._own_time_s)

    @property
    def is_over(self) -> bool:
        if not self._search.ranking and not self._unjudged:
            return True
        return self._terms.stops_early and self._tally.answer() is not None

    @property
    def is_stranded(self) -> bool:
        """Only receivers that are down reach the windows that are left."""
        heard_by = self._rooms.plan.heard_by
        return bool(self.down) and all(heard_by[w] <= self.down for _, w in self._search.ranking)

    def errands(self, free: Sequence[int]) -> list[Errand]:
        """What the free receivers should do next. One that gets no errand rests."""
        dispatcher, log = self._rooms.dispatcher, self._log
        errands = dispatcher.errands(free)
        if (phase := dispatcher.policy.phase) != self._phase:
            self._phase = phase
            log.emit(types.PhaseEvent(**log.stamp(), phase=phase, at_s=self.now_s))
        for errand in errands:
            if errand.reason:
                self._retunes += 1
                log.emit(
                    types.TuneEvent(
                        **log.stamp(),
                        receiver=errand.receiver,
                        window=errand.window,
                        center_hz=plain(errand.tuning.center_hz),
                        reason=errand.reason,
                        at_s=self.now_s,
                    )
                )
        return errands

    def run_ahead(self, errand: Errand) -> int:
        """How many looks may be gathered before this one is judged. With 0 its receiver waits.

        Otherwise that goes on, as if the look had settled its window.
        """
        if errand.window is None or errand.ask.split:
            return 0
        if not (errand.tuning.sweep or self._rooms.pace.may_run_ahead()):
            return 0
        self._unjudged.add(errand.window)
        self._search.close(errand.window)
        return 1 if self._tally.question.count else BATCH  # any look may end such a search

    def read(self, batch: Sequence[Report]) -> Read:
        """The first room, to be followed by `report`. Errands may be given out meanwhile."""
        now_s = self.now_s
        heard = [
            Heard(errand.window, errand.receiver, errand.tuning, look, look.end_s or now_s)
            for errand, look, _, _ in batch
        ]
        return Read(batch, heard, self._rooms.reader.read(heard))

    def report(self, read: Read) -> None:
        rooms, (batch, heard, by_look) = self._rooms, read
        self._looks += len(batch)
        now_s = heard[-1].look.end_s or self.now_s  # afresh, or it could fall behind a retune's
        self._own_time_s = max(self._own_time_s, now_s)
        readings: list[Reading] = []
        for (errand, look, retune_s, look_s), its in zip(batch, by_look, strict=True):
            if its:
                readings += its
                rooms.pace.measure(errand.receiver, retune_s, look_s, look)
                self._note(its[-1])
        judged = rooms.jury.add(readings)
        if self._log.sinks:
            for one, its in zip(heard, by_look, strict=True):
                self._log_look(one, its[-1] if its else None, now_s)
        turns = rooms.findings.verdicts.turns
        rooms.findings.take(judged, now_s, self._log)
        judged = [*judged, *self._take_each(rooms.jury.release(), now_s)]
        own = [its[-1] for its in by_look if its]
        for reading in own:
            self._terms.heard(reading, rooms.findings.verdicts.turns > turns)
        windows = {one.window for one in heard if one.window is not None}
        self._unjudged -= windows
        self._rank(windows.union(r.window for r in (*readings, *(one.reading for one in judged))))
        for reading in own:  # a second look at a find costs its retune wherever the radio is
            is_open = self._search.is_open[reading.window]
            rooms.pace.note(settled=not is_open or reading.window in rooms.jury.claims())
        self.tick()

    def tick(self) -> None:
        """Lets the scan show that it is alive, though no look may come."""
        listing, keeper = self._rooms.findings.listing, self._rooms.keeper
        listing.tick(self.now_s, self._log)
        if keeper:
            keeper.tick(self.now_s, listing.under_way, self._log)

    def run_out(self, errand: Errand) -> None:
        """A recording has nothing more for this window."""
        rooms = self._rooms
        windows = range(rooms.plan.windows) if self._terms.ends_together else [errand.window or 0]
        for window in windows:
            rooms.jury.run_out(window)
            rooms.findings.conclude(window, self.now_s, self._log)
        self._rank(windows)

    def fail(self, receiver: int, message: str) -> None:
        self.down.add(receiver)
        self._rooms.dispatcher.release(receiver)
        name = self._rooms.receivers[receiver].name
        self._fault(receiver, "failed", message if name in message else f"{name}: {message}")

    def recover(self, receiver: int) -> None:
        self.down.discard(receiver)
        self._fault(receiver, "recovered", f"{self._rooms.receivers[receiver].name} is back")

    def finish(self, truth: list[int] | None) -> Result:
        """End the scan with what is known."""
        seconds, findings = self.seconds, self._rooms.findings
        status: Status = self._tally.answer() or "undecided"
        if self.is_stranded and not self.is_over:
            status = "failed"
        is_answered = status in ("decided", "fewer")
        self._take_each(self._rooms.jury.close(is_answered=is_answered), self.now_s)
        findings.close(self.now_s, self._log)
        if self._rooms.keeper:
            self._rooms.keeper.close(self.now_s, self._log)
        unsettled = {"failed": FAULT, "undecided": SHORT}.get(status, UNHEARD)
        result = self._terms.closing(
            status=status,
            found=self._tally.found(),
            looks=self._looks,
            retunes=self._retunes,
            seconds=round(seconds, 6),
            truth=truth,
            channels=list(findings.results(findings.verdicts.all, unsettled)),
            **findings.listing.fields(),
        )
        self._log.emit(types.StopEvent(**self._log.stamp(), result=result))
        return result

    def _take_each(self, released: Iterable[Judged], now_s: float) -> list[Judged]:
        """Tells the verdicts of each reading before the jury goes on to the next."""
        taken = []
        for judged in released:
            self._rooms.findings.take([judged], now_s, self._log)
            taken.append(judged)
        return taken

    def _rank(self, windows: Iterable[int]) -> None:
        """Tell the policy and the question how these windows stand."""
        search, tally, jury = self._search, self._tally, self._rooms.jury
        for window in windows:
            if (score := jury.score(window)) and window not in self._unjudged:
                search.observe(window, score[0])
            else:
                search.close(window)
            if tally.question.count:
                tally.rival(window, score[1] if score else 0.0)
                search.targets = max(1, tally.question.count - len(tally.targets))
        if not search.ranking and (again := jury.next_round()):
            self._rank(again)

    def _note(self, heard: Reading) -> None:
        if self._rooms.keeper:
            self._rooms.keeper.hear(heard)
        self._rooms.findings.count_look(heard.window)
        if heard.detail:
            self._mind_gain(heard, heard.detail.spectra.headroom, heard.end_s)

    def _mind_gain(self, heard: Reading, headroom: float, now_s: float) -> None:
        rooms, key = self._rooms, (heard.window, heard.tuning.attenuation_db)
        if not heard.clipped:
            self._overloaded.discard(key)
            rooms.vantage.note_headroom(heard.window, headroom, now_s)
            return
        name = rooms.receivers[heard.receiver].name
        message = f"{name} at {format_hz(rooms.plan.centers_hz[heard.window])} clipped"
        if rooms.vantage.turn_down(heard.window, heard.receiver, now_s):
            message += ", so its gain there is turned down"
        else:
            message += ", so what is loud only then is in doubt, and a weak burst may be missed"
            message += self._terms.clip_advice
        if key not in self._overloaded:
            self._overloaded.add(key)
            self._fault(heard.receiver, "overloaded", message)

    def _fault(self, receiver: int, kind: types.FaultKind, message: str) -> None:
        # A warning is given once. The time tells a board's second failure from its first.
        when = "" if kind == "overloaded" else f"after {format_seconds(self.now_s)}: "
        self._terms.warn(when + message)
        stamp = self._log.stamp()
        self._log.emit(
            types.FaultEvent(
                **stamp, receiver=receiver, kind=kind, message=message, at_s=self.now_s
            )
        )

    def _log_look(self, look: Heard, heard: Reading | None, now_s: float) -> None:
        shown: tuple[list[int], list[float], list[float]] = [], [], []
        floor_db = None
        if heard and (heard.doubt is None or heard.count.any()):
            shown = self._rooms.findings.heard(heard.window)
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
