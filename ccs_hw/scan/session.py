"""One scan as a state machine: look requests go out, looks and faults come in, events report both.

A look passes through the stages in order: noise (`Session.read`), then detect, results and record
(`Session.report`). The session knows none of their insides, does no I/O and takes no locks. A
runner in `runner.py` drives it, and `assemble/` chooses its stages.
"""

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
from ccs_hw.scan.noise import doubts
from ccs_hw.scan.noise.reading import Normaliser, Observation, Reading
from ccs_hw.scan.plan.plan import Plan
from ccs_hw.scan.record import Recorder
from ccs_hw.scan.results.collector import ResultCollector
from ccs_hw.scan.results.look_log import LookLog
from ccs_hw.scan.schedule.dispatcher import Dispatcher, LookRequest
from ccs_hw.scan.schedule.timings import Timings
from ccs_hw.scan.schedule.tunings import WindowTunings

LOOKS_PER_BATCH = 32
"""Looks that are processed together where the host is the limit. More would save little."""


class Report(NamedTuple):
    """A completed look request, with the wall time that it took."""

    request: LookRequest
    look: Look
    retune_s: float | None
    """None if the receiver stayed where it was."""
    look_s: float


class Normalised(NamedTuple):
    """A completed look request after the noise stage."""

    report: Report
    observation: Observation
    readings: list[Reading]
    """As `Normaliser.read` returns them: the look's own reading is the last."""


@dataclass(frozen=True, kw_only=True)
class Stages:
    plan: Plan
    receivers: Sequence[ReceiverInfo]
    dispatcher: Dispatcher
    tunings: WindowTunings
    timings: Timings
    normaliser: Normaliser
    bank: DetectorBank
    look_log: LookLog
    collector: ResultCollector
    recorder: Recorder | None


@dataclass(frozen=True, kw_only=True)
class SessionConfig:
    """What differs between kinds of scan, apart from the stages. An `Assembly` supplies it."""

    start_event: Callable[[EventLog], types.StartEvent]
    result: Callable[..., Result]
    """Builds the result from the fields that the session knows."""
    after_look: Callable[[Reading], None]
    leaves_at_once: Callable[[int, float], bool]
    """Whether a receiver that has just taken a split look, at this time, need not wait for it."""
    clock: Callable[[float, float], float]
    """Chooses the scan's time, given the wall time and the receivers' own."""
    stops_early: bool
    """The scan ends as soon as its question is answered."""
    ends_together: bool
    """When one window runs out of samples, all do."""
    clip_advice: str
    warn: Warn


class Session:
    def __init__(self, stages: Stages, config: SessionConfig) -> None:
        self._stages, self._config = stages, config
        self._search, self._tally = stages.dispatcher.search, stages.collector.tally
        self._in_flight = stages.dispatcher.in_flight
        self._failed: set[int] = set()
        self._overloaded: set[tuple[int, float]] = set()
        self._phase = "exploration"
        self.looks = self._retunes = 0
        self._receiver_time_s = 0.0

    def start(self, log: EventLog) -> None:
        self._log = log
        if log.sinks:
            log.emit(self._config.start_event(log))
        self._started = time.perf_counter()

    @property
    def seconds(self) -> float:
        """Wall time since the start."""
        return time.perf_counter() - self._started

    @property
    def now_s(self) -> float:
        """The scan's clock: wall time on radios, else the time in the recording or simulation."""
        return self._config.clock(self.seconds, self._receiver_time_s)

    @property
    def is_over(self) -> bool:
        if not self._search.ranking and not self._in_flight:
            return True
        return self._config.stops_early and self._tally.answer() is not None

    @property
    def is_blocked(self) -> bool:
        """Only failed receivers reach the windows that are still open."""
        reached_by, failed = self._stages.plan.reached_by, self._failed
        return bool(failed) and all(reached_by[w] <= failed for _, w in self._search.ranking)

    def requests(self, free: Sequence[int]) -> list[LookRequest]:
        """What the free receivers should do next. One that gets no request waits."""
        dispatcher, log = self._stages.dispatcher, self._log
        requests = dispatcher.requests(free)
        if (phase := dispatcher.policy.phase) != self._phase:
            self._phase = phase
            log.emit(types.PhaseEvent(**log.stamp(), phase=phase, at_s=self.now_s))
        for request in requests:
            self._retunes += bool(request.reason)
            if request.reason and log.sinks:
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
        """How many looks may be gathered before this one is processed; 0 if its receiver must wait.

        Otherwise the receiver goes on at once, as if the look had settled its window.
        """
        if request.window is None:
            return 0
        if is_split := request.look_size.split:
            may_leave = not self._stages.bank.must_stay(request.window)
            if not (may_leave and self._config.leaves_at_once(request.receiver, self.now_s)):
                return 0
        elif not (request.tuning.sweep or self._stages.timings.may_run_ahead()):
            return 0
        self._in_flight.add(request.window)
        self._search.close(request.window)
        is_urgent = is_split or self._tally.question.count  # it may show a burst, or end a search
        return 1 if is_urgent else LOOKS_PER_BATCH

    def read(self, batch: Sequence[Report]) -> list[Normalised]:
        """Runs the noise stage. It is apart from `report` so that `requests` can run meanwhile."""
        now_s = self.now_s
        observations = [
            Observation(request.window, request.receiver, request.tuning, look, look.end_s or now_s)
            for request, look, _, _ in batch
        ]
        return list(
            map(Normalised, batch, observations, self._stages.normaliser.read(observations))
        )

    def report(self, batch: Sequence[Normalised]) -> None:
        """Detects, reports any new verdicts, and gives the policy each window's new score."""
        stages, log = self._stages, self._log
        self.looks += len(batch)
        now_s = batch[-1].report.look.end_s or self.now_s  # read again, to keep events in order
        self._receiver_time_s = max(self._receiver_time_s, now_s)
        readings: list[Reading] = []
        latest: list[Reading] = []
        for (request, look, retune_s, look_s), _, given in batch:
            if given:
                readings += given
                latest.append(given[-1])
                stages.timings.measure(request.receiver, retune_s, look_s, look)
                self._note(given[-1])

        detections = stages.bank.add(readings)
        self._apply_tuning_requests()
        for _, observation, given in batch:
            stages.look_log.add(observation, given[-1] if given else None, now_s, log)
        stages.collector.update(detections, now_s, log)
        released = self._collect(stages.bank.release(), now_s)
        for reading in latest:
            self._config.after_look(reading)

        windows = {one.observation.window for one in batch if one.observation.window is not None}
        self._in_flight -= windows
        self._rank(windows.union([reading.window for reading in readings], released))
        for reading in latest:  # checking a find costs a retune, wherever the radio is by then
            is_open = self._search.is_open[reading.window]
            stages.timings.note(settled=not is_open or reading.window in stages.bank.claims())
        self.tick()

    def tick(self) -> None:
        """Lets the stages act on the passing of time, even if no look has come."""
        listing, recorder = self._stages.collector.listing, self._stages.recorder
        listing.tick(self.now_s, self._log)
        if recorder:
            recorder.tick(self.now_s, listing.under_way, self._log)

    def run_out(self, request: LookRequest) -> None:
        """A recording or a sweep file has nothing more for this request's window."""
        stages, together = self._stages, self._config.ends_together
        windows = range(stages.plan.windows) if together else [request.window or 0]
        for window in windows:
            stages.bank.run_out(window)
            stages.collector.conclude(window, self.now_s, self._log)
        self._rank(windows)

    def fail(self, receiver: int, message: str) -> None:
        self._failed.add(receiver)
        self._stages.dispatcher.release(receiver)
        name = self._stages.receivers[receiver].name
        self._fault(receiver, "failed", message if name in message else f"{name}: {message}")

    def recover(self, receiver: int) -> None:
        self._failed.discard(receiver)
        self._fault(receiver, "recovered", f"{self._stages.receivers[receiver].name} is back")

    def finish(self, truth: list[int] | None) -> Result:
        """Ends the scan with what is known. `truth` is a simulation's list of targets."""
        seconds, stages, collector = self.seconds, self._stages, self._stages.collector
        status: Status = self._tally.answer() or "undecided"
        if self.is_blocked and not self.is_over:
            status = "failed"
        self._collect(stages.bank.close(is_answered=status in ("decided", "fewer")), self.now_s)
        collector.close(self.now_s, self._log)
        if stages.recorder:
            stages.recorder.close(self.now_s, self._log)
        unsettled = {"failed": doubts.FAULT, "undecided": doubts.SHORT}.get(status, doubts.UNHEARD)
        result = self._config.result(
            status=status,
            found=self._tally.found(),
            looks=self.looks,
            retunes=self._retunes,
            seconds=round(seconds, 6),
            truth=truth,
            channels=list(collector.results(collector.verdicts.all, unsettled)),
            **collector.listing.fields(),
        )
        self._log.emit(types.StopEvent(**self._log.stamp(), result=result))
        return result

    def _apply_tuning_requests(self) -> None:
        for request in self._stages.bank.tuning_requests():
            self._stages.tunings.apply(request)

    def _collect(self, released: Iterable[Detection], now_s: float) -> list[int]:
        """Reports each detection before the bank makes the next. Returns their windows."""
        windows = []
        for detection in released:
            self._apply_tuning_requests()
            self._stages.collector.update([detection], now_s, self._log)
            windows.append(detection.reading.window)
        self._apply_tuning_requests()
        return windows

    def _rank(self, windows: Iterable[int]) -> None:
        """Passes these windows' scores to the policy and to the stopping rule."""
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

    def _note(self, reading: Reading) -> None:
        """Counts a look, keeps its samples if they may be saved, and adjusts its window's gain."""
        stages, window = self._stages, reading.window
        if stages.recorder:
            stages.recorder.add(reading)
        stages.collector.count_look(window)
        if reading.clipped:
            self._on_clipping(reading)
        elif reading.detail:
            self._overloaded.discard((window, reading.tuning.attenuation_db))
            stages.tunings.note_headroom(window, reading.detail.spectra.headroom, reading.end_s)

    def _on_clipping(self, reading: Reading) -> None:
        stages, window, receiver = self._stages, reading.window, reading.receiver
        where = f"{stages.receivers[receiver].name} at {format_hz(stages.plan.centers_hz[window])}"
        if stages.tunings.gain.turn_down(window, receiver, reading.end_s):
            effect = "its gain there is turned down"
        else:
            effect = "what is loud only then is in doubt, and a weak burst may be missed"
            effect += self._config.clip_advice
        if (key := (window, reading.tuning.attenuation_db)) not in self._overloaded:
            self._overloaded.add(key)
            self._fault(receiver, "overloaded", f"{where} clipped, so {effect}")

    def _fault(self, receiver: int, kind: types.FaultKind, message: str) -> None:
        # Equal warnings are given once, so the time tells a radio's second failure from its first.
        log, now_s = self._log, self.now_s
        when = "" if kind == "overloaded" else f"after {format_seconds(now_s)}: "
        self._config.warn(when + message)
        log.emit(
            types.FaultEvent(
                **log.stamp(), receiver=receiver, kind=kind, message=message, at_s=now_s
            )
        )
