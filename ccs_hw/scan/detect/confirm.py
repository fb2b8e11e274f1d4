"""Holds each find back until another tuning has shown that it is not the radio's own.

All the finds of a window share one second look, from a centre close by: see `displacement.py`.
Where the window is retuned anyway, that retune serves. Only what moved, what may be an alias, and
what has no edge whose movement could show, goes on to a `RetuneTest`.
"""

import functools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from ccs_drivers.errors import Warn
from ccs_drivers.receiver import LookSize
from ccs_drivers.units import format_hz
from ccs_dsp.arrays import Mask
from ccs_hw.scan.detect.aliases import Aliases
from ccs_hw.scan.detect.bank import Detection, DetectorBank, longer
from ccs_hw.scan.detect.detector import Detector
from ccs_hw.scan.detect.displacement import Outline
from ccs_hw.scan.detect.retune_test import Cause, Dwell, RetuneTest
from ccs_hw.scan.detect.sequential_test import BUSY, IDLE
from ccs_hw.scan.detect.spurious import SpuriousResponses, without
from ccs_hw.scan.noise import doubts
from ccs_hw.scan.noise.reading import Reading
from ccs_hw.scan.schedule.tuning_requests import Include, Restore, Shift, TuningView, Visit

MOST_HELD = 1 << 24
"""The samples of one window, 128 MiB, after which its second look is put off no longer."""


@dataclass(frozen=True, kw_only=True)
class Confirmation:
    """Which finds are heard again, and when."""

    harmonics: Sequence[bool]
    """By receiver: whether any of its finds may be a ghost."""
    error: float
    listen_s: float = 0.0
    """How long a burst is waited for at each tuning."""
    enough: int | None = None
    """So many finds would end the search, so they are checked before their window is finished."""
    watch: bool = False
    revisits: bool = False
    """The watch comes back to each window soon, and that visit is the second look."""
    saves: bool = False
    """A retune must not break a transmission whose start was heard."""


@dataclass(eq=False)
class _Candidate:
    """The parts that turned busy in one look."""

    reading: Reading
    parts: Mask
    outline: Outline | None
    """None if they can only be aliases."""
    visit: Dwell
    cause: Cause | None
    """Why they need a trial, if they do."""


@dataclass
class _Check:
    """A window whose verdicts are held back."""

    finds: list[_Candidate] = field(default_factory=list)
    held: list[tuple[Detection, Mask]] = field(default_factory=list)
    """Each look that has been judged, with the parts that it found."""
    waiting: list[Reading] = field(default_factory=list)
    """A watch judges later looks only afterwards, so that each change is told in its turn."""
    samples: int = 0
    latest_hz: float = math.nan
    """The centre of the latest look."""
    trial: RetuneTest | None = None


class ConfirmingBank(DetectorBank):
    def __init__(
        self,
        plain: Detector,
        aim: Detector,
        tunings: TuningView,
        aliases: Aliases,
        how: Confirmation,
        warn: Warn,
    ) -> None:
        super().__init__(plain, aim)
        self._plan, self._test = plain.plan, plain.test
        self._tunings, self._aliases, self._how, self._warn = tunings, aliases, how, warn
        self._spurious = SpuriousResponses(plain.test)
        self._checks: dict[int, _Check] = {}
        self._due: dict[int, int] = {}
        """The windows whose check is due, each with the receiver that must take it."""
        self._changed: set[int] = set()
        """The windows whose checks have news."""
        self._tried: Reading | None = None
        """The latest reading that a trial took."""
        self._is_closed = False
        shape = len(self.detectors), len(plain.state)
        self._found, self._real = np.zeros((2, *shape), bool)
        """By judge and part: found since it was last idle; heard from two centres at some time."""
        self._found_from_hz = np.full(shape, math.nan)
        self._was_idle = np.zeros(shape[1], bool)

    def claims(self) -> Mapping[int, int]:
        return self._due

    def is_checking(self, reading: Reading) -> bool:
        return reading.window in self._checks or reading is self._tried

    def ask(self, window: int, receiver: int) -> LookSize:
        if not (check := self._checks.get(window)):
            return super().ask(window, receiver)
        if check.trial:
            return check.trial.ask()
        tuning = self._tunings.tuning(window)[0]
        asks = [super().ask(window, receiver)] if super().score(window) else []
        asks += [
            find.visit.ask(find.outline.count(tuning.widths_hz) * find.parts)
            for find in check.finds
            if find.outline and find.reading.tuning.center_hz != tuning.center_hz
        ]
        return functools.reduce(longer, asks, LookSize(0.0))

    def holds(self, window: int, receiver: int) -> bool:
        is_held = window in (self._due if self._how.watch else self._checks)
        return is_held or super().holds(window, receiver)

    def score(self, window: int) -> tuple[float, float] | None:
        if window not in self._checks:
            return super().score(window)
        return 0.0 if self._how.watch else self.aim.threshold, 0.0

    def add(self, readings: Sequence[Reading]) -> Sequence[Detection]:
        checked = [reading for reading in readings if reading.window in self._checks]
        told = self._detect([reading for reading in readings if reading.window not in self._checks])
        for reading in checked:
            self._hear(self._checks[reading.window], reading)
        for window, check in self._checks.items():
            for find in check.finds:
                if not find.outline and self._aliases.bears_on(find.reading, readings):
                    self._clear_aliases(window, check, find)
        return told

    def release(self) -> Iterator[Detection]:
        while self._changed:
            check = self._checks[window := self._changed.pop()]
            check.finds = [find for find in check.finds if find.parts.any()]
            if check.finds:
                self._schedule(window, check)
                continue
            self._tuning_requests.append(Shift(window))
            self._due.pop(window, None)
            del self._checks[window]
            for detection, found in check.held:
                self._withhold(window, found, False)
                yield detection
            for reading in check.waiting:
                yield from self.add([reading])

    def close(self, *, is_answered: bool) -> Iterator[Detection]:
        """An unchecked find stands if finds are what is sought, and nothing speaks against it."""
        self._is_closed = True
        for window, check in self._checks.items() if self._how.watch or not is_answered else ():
            for find in check.finds:
                has_moved = find.cause is Cause.MOVED or (check.trial and check.trial.rounds)
                if has_moved or self._spurious.has_met(window) or self.aim.sign < 0:
                    self._reopen(window, check, find.parts)
                    check.waiting.clear()
                else:
                    self._warn(
                        f"the scan ended before what showed {self._describe(window, find.parts)} "
                        "was heard from another tuning, so it may be the radio's own ghost"
                    )
            check.finds.clear()
            self._changed.add(window)
        return self.release()

    def _detect(self, readings: Sequence[Reading]) -> list[Detection]:
        """Returns those that need not be held back."""
        for reading in readings:
            self._spurious.update(reading)
        told = []
        for detection in super().add([*map(self._spurious.hide, readings)]) if readings else ():
            reading, window = detection.reading, detection.reading.window
            if find := self._new_find(detection):
                self._checks.setdefault(window, _Check()).finds.append(find)
                self._withhold(window, find.parts, True)
            if check := self._checks.get(window):
                found = find.parts.copy() if find else np.zeros(reading.count.shape[1], bool)
                check.held.append((detection, found))
                self._note(check, reading)
            else:
                told.append(detection)
        return told

    def _new_find(self, detection: Detection) -> _Candidate | None:
        (reading, on), how = detection, self._how
        parts, center_hz = self._plan.parts(reading.window), reading.tuning.center_hz
        busy = np.array([detector.state[parts] for detector in self.detectors]) == BUSY
        found, real = self._found[:, parts], self._real[:, parts]
        found &= busy
        new = busy & ~found & ~real
        if how.saves:
            began = new.any(axis=0) & self._was_idle[parts]
            began &= reading.gapless or on is None or ~on[0]
            self._was_idle[parts] = self.plain.state[parts] == IDLE
            new &= not (began.any() or self._tunings.is_pinned(reading.window))
        from_hz = self._found_from_hz[:, parts]
        if reading.doubt is not None:
            from_hz[:, reading.has(doubts.DC) & ~new.any(axis=0)] = center_hz
        if not new.any() or self._is_closed:
            return None
        # What showed before from another centre, as a burst or in the DC spike, has stayed put.
        real |= new & (np.abs(from_hz - center_hz) > 0) & (not self._aliases.has_any(reading))
        found |= new
        from_hz[new] = center_hz
        if not (finds := (new & ~real).any(axis=0)).any():
            return None
        aliases, outline = self._aliases.suspects(reading, finds), None
        cause = Cause.ALIAS if aliases.any() else None
        if how.harmonics[reading.receiver] and reading.detail:
            outline = Outline(reading, reading.detail, finds, self._test)
            cause = cause or (None if outline.has_edges else Cause.NO_EDGE)
        elif not (finds := aliases).any():
            return None
        return _Candidate(reading, finds, outline, self._visit(finds), cause)

    def _clear_aliases(self, window: int, check: _Check, find: _Candidate) -> None:
        """The scan may have heard the source of an alias by now, and found it too quiet."""
        suspects = self._aliases.suspects(find.reading, find.parts)
        if (suspects != find.parts).any():
            find.parts, check.trial = suspects, None
            self._tuning_requests.append(Visit(window))
            self._changed.add(window)

    def _visit(self, finds: Mask) -> Dwell:
        """A watch does not wait for a burst to come again, as it will hear the next one anyway."""
        return Dwell(finds, self._test, 0.0 if self._how.watch else self._how.listen_s)

    def _hear(self, check: _Check, reading: Reading) -> None:
        window = reading.window
        if check.trial and not reading.revises:
            self._tried = reading
            self._changed.add(window)
            check.trial.hear(reading)
            if check.trial.is_over:
                self._conclude(window, check, check.trial)
            return
        for find in () if reading.revises else check.finds:
            if not find.cause and find.reading.tuning.center_hz != reading.tuning.center_hz:
                self._compare(find, reading)
        if self._how.watch:
            check.waiting.append(reading)
            self._note(check, reading)
        elif reading.revises or super().score(window):
            self._detect([reading])
        else:
            self._note(check, reading)

    def _note(self, check: _Check, reading: Reading) -> None:
        check.samples += len(reading.iq.samples) if reading.iq else 0
        check.latest_hz = reading.tuning.center_hz
        self._changed.add(reading.window)

    def _compare(self, find: _Candidate, reading: Reading) -> None:
        """Clears what a look from another centre shows to have stayed, or to have ended."""
        visit, outline, window = find.visit, find.outline, reading.window
        if outline and reading.detail and outline.is_far_from(reading.tuning.center_hz):
            visit.hear(reading)
            if outline.has_moved(reading, reading.detail, or_left=visit.is_over):
                find.cause = Cause.MOVED
            if find.cause or not visit.is_over:
                return
            self._trust(window, find.parts & ~visit.missing)
            # Another board has another antenna and mixer, so what it does not hear proves nothing.
            is_same_board = reading.receiver == find.reading.receiver
            find.parts &= ~visit.heard if is_same_board else visit.missing
            find.visit = self._visit(find.parts)
        if window in self._due:  # this look was taken for the purpose
            find.cause = Cause.MOVED

    def _schedule(self, window: int, check: _Check) -> None:
        """Sets the tuning of the window's next look."""
        how, tunings, first = self._how, self._tunings, check.finds[0]
        doubted = next((find for find in check.finds if find.cause), None)
        first_hz, next_hz = first.reading.tuning.center_hz, tunings.tuning(window)[0].center_hz
        if how.watch:
            is_due = not how.revisits or bool(doubted) or check.latest_hz != first_hz
        elif not doubted and tunings.is_away(window) and next_hz != check.latest_hz:
            # The judge has just moved the centre off an image or the DC spike.
            found = np.any([find.parts for find in check.finds], axis=0)
            self._tuning_requests.append(Include(window, found))
            return
        else:
            is_due = not super().score(window) or self._has_enough()
        if is_due or check.samples > MOST_HELD or window in self._due:
            self._due[window] = (doubted or first).reading.receiver
        if not doubted:
            self._tuning_requests.append(Shift(window, first_hz, at_once=window in self._due))
        elif window in self._due:
            check.trial = check.trial or self._begin(check, doubted)
            self._tuning_requests.append(Visit(window, check.trial.center_hz))

    def _has_enough(self) -> bool:
        enough = self._how.enough
        return enough is not None and int(np.count_nonzero(self.aim.state == BUSY)) >= enough

    def _begin(self, check: _Check, find: _Candidate) -> RetuneTest:
        """It tries all that the same tuning found, as one ghost may take another's place."""
        for other in check.finds:
            if (
                other is not find
                and other.reading.tuning.center_hz == find.reading.tuning.center_hz
            ):
                find.parts |= other.parts
                other.parts[:] = False
        if find.cause is Cause.MOVED:  # it may also lie on channels that once proved real
            busy = self.plain.state[self._plan.parts(find.reading.window)] == BUSY
            find.parts |= busy & find.reading.count.any(axis=0)
        check.finds = [find, *(one for one in check.finds if one is not find and one.parts.any())]
        return RetuneTest(
            find.reading,
            find.parts,
            find.cause or Cause.MOVED,
            functools.partial(self._aliases.elsewhere, find.reading),
            self._test,
            self._how.error,
            self._how.listen_s,
        )

    def _conclude(self, window: int, check: _Check, trial: RetuneTest) -> None:
        find, spurious, check.trial = check.finds.pop(0), trial.spurious(), None
        covered = trial.real & trial.fainter & (find.cause is Cause.MOVED or spurious.any())
        self._trust(window, trial.real)
        self._tuning_requests.append(Visit(window))
        if spurious.any():
            self._warn(
                f"what showed {self._describe(window, spurious)} moved with the tuning, so it is "
                "the radio's own ghost and is dropped; a band filter would keep it out"
            )
        if (spurious | covered).any():
            self._spurious.add(trial.first, spurious, covered)
            self._reopen(window, check, spurious | covered)
            # From any other centre the ghost would have to be tried again.
            first_hz = trial.first.tuning.center_hz
            check.waiting = [one for one in check.waiting if one.tuning.center_hz == first_hz]
            under = Visit(window, trial.far_hz, "to measure under a spurious response")
            self._tuning_requests += Restore(window, first_hz), under

    def _reopen(self, window: int, check: _Check, spurious: Mask) -> None:
        """Takes some parts out of all that is held, so that they are judged afresh."""
        for detector in self.detectors:
            detector.reopen(window, spurious)
        parts = self._plan.parts(window)
        self._found[:, parts] &= ~spurious
        self._found_from_hz[:, parts][:, spurious] = math.nan
        for at, ((reading, on), found) in enumerate(check.held):
            on = None if on is None or not (on & ~spurious).any() else on & ~spurious
            check.held[at] = Detection(without(reading, spurious), on), found

    def _trust(self, window: int, real: Mask) -> None:
        parts = self._plan.parts(window)
        self._real[:, parts] |= self._found[:, parts] & real

    def _withhold(self, window: int, parts: Mask, withheld: bool) -> None:
        for detector in self.detectors:
            detector.withheld[self._plan.parts(window)][parts] = withheld

    def _describe(self, window: int, parts: Mask) -> str:
        plan, own = self._plan, self._plan.parts(window)
        low_hz, high_hz = plan.low_hz[own][parts].min(), plan.high_hz[own][parts].max()
        return f"from {format_hz(low_hz)} to {format_hz(high_hz)}"
