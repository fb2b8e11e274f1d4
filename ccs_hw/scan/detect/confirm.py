"""Holds each find back until another tuning has shown that it is not a spurious response.

A *find* is a set of parts that turned busy in one look. All the finds of a window share one second
look, from a centre close by: see `displacement.py`. Where the window is retuned anyway, that retune
serves. Only a find that this look cannot clear goes on to a `RetuneTest`, for one of its `Cause`s.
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
from ccs_hw.scan.detect.displacement import DisplacementTest
from ccs_hw.scan.detect.retune_test import Cause, PresenceCheck, RetuneTest
from ccs_hw.scan.detect.sequential_test import BUSY, IDLE
from ccs_hw.scan.detect.spurious import SpuriousResponses, without
from ccs_hw.scan.noise import doubts
from ccs_hw.scan.noise.reading import Reading
from ccs_hw.scan.schedule.tuning_requests import Include, Restore, Shift, TuningView, Visit

MAX_UNCHECKED_SAMPLES = 1 << 24
"""Once a window's held looks have this many samples, 128 MiB, its second look is due."""


@dataclass(frozen=True, kw_only=True)
class ConfirmConfig:
    """Which finds are measured again, and when."""

    harmonics: Sequence[bool]
    """By receiver: whether its mixer responds to harmonics of the LO."""
    error: float
    listen_s: float = 0.0
    """How long to wait for a burst at each tuning."""
    enough: int | None = None
    """This many finds would end the search, so they are checked before their window is finished."""
    watch: bool = False
    revisits: bool = False
    """The watch comes back to each window soon, and that visit is the second look."""
    saves: bool = False
    """A retune must not interrupt a transmission that is being saved from its start."""


@dataclass(eq=False)
class _Find:
    reading: Reading
    center_hz: float
    parts: Mask
    displacement: DisplacementTest | None  # None if it can only be an alias
    second_look: PresenceCheck
    cause: Cause | None  # why it needs a retune test, if it does


@dataclass
class _Check:
    """A window whose verdicts are held back."""

    finds: list[_Find] = field(default_factory=list)
    held: list[tuple[Detection, Mask]] = field(default_factory=list)
    """Each look that the detectors have had, with the parts that it found."""
    waiting: list[Reading] = field(default_factory=list)
    """A watch's later looks wait for the check, so that changes are reported in order."""
    samples: int = 0
    latest_center_hz: float = math.nan
    retune_test: RetuneTest | None = None


class ConfirmingBank(DetectorBank):
    def __init__(
        self,
        primary: Detector,
        target: Detector,
        tunings: TuningView,
        aliases: Aliases,
        config: ConfirmConfig,
        warn: Warn,
    ) -> None:
        super().__init__(primary, target)
        self._plan, self._test, self._is_closed = primary.plan, primary.test, False
        self._tunings, self._aliases, self._config, self._warn = tunings, aliases, config, warn
        self._spurious = SpuriousResponses(primary.test)
        self._checks: dict[int, _Check] = {}
        self._due: dict[int, int] = {}  # see `claims`
        self._changed: set[int] = set()  # the windows whose checks `release` must examine
        self._last_tested: Reading | None = None  # the latest reading of a retune test
        shape = len(self.detectors), len(primary.state)
        self._found, self._real = np.zeros((2, *shape), bool)
        """By detector and part: found since it was last idle; ever received from two centres."""
        self._found_from_hz, self._was_idle = np.full(shape, math.nan), np.zeros(shape[1], bool)

    def claims(self) -> Mapping[int, int]:
        return self._due

    def is_checking(self, reading: Reading) -> bool:
        return reading.window in self._checks or reading is self._last_tested

    def look_size(self, window: int, receiver: int) -> LookSize:
        if not (check := self._checks.get(window)):
            return super().look_size(window, receiver)
        if check.retune_test:
            return check.retune_test.look_size()
        tuning = self._tunings.tuning(window)[0]
        sizes = [super().look_size(window, receiver)] if super().score(window) else []
        for find in check.finds:
            if find.displacement and find.center_hz != tuning.center_hz:
                count = find.displacement.count(tuning.widths_hz) * find.parts
                sizes.append(find.second_look.look_size(count))
        return functools.reduce(longer, sizes, LookSize(0.0))

    def must_stay(self, window: int) -> bool:
        is_held = window in (self._due if self._config.watch else self._checks)
        return is_held or super().must_stay(window)

    def score(self, window: int) -> tuple[float, float] | None:
        if window not in self._checks:
            return super().score(window)
        return 0.0 if self._config.watch else self.target.threshold, 0.0

    def add(self, readings: Sequence[Reading]) -> Sequence[Detection]:
        under_check = [reading for reading in readings if reading.window in self._checks]
        ready = self._detect([one for one in readings if one.window not in self._checks])
        for reading in under_check:
            self._continue_check(self._checks[reading.window], reading)
        for check in self._checks.values():
            for find in check.finds:
                if not find.displacement and self._aliases.covers_source(find.reading, readings):
                    self._clear_aliases(check, find)
        return ready

    def release(self) -> Iterator[Detection]:
        while self._changed:
            check = self._checks[window := self._changed.pop()]
            check.finds = [find for find in check.finds if find.parts.any()]
            if check.finds:
                self._request_tuning(window, check)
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
        """An unchecked find stands if busy channels are sought, and nothing speaks against it."""
        self._is_closed = True
        for window, check in self._checks.items() if self._config.watch or not is_answered else ():
            has_followed = check.retune_test and check.retune_test.rounds
            is_suspect = has_followed or self._spurious.any_in(window) or self.target.sign < 0
            for find in check.finds:
                if is_suspect or find.cause is Cause.MOVED:
                    self._reopen(window, check, find.parts)
                    check.waiting.clear()
                else:
                    self._warn(
                        f"the scan ended before the signal {self._describe(window, find.parts)} was"
                        " checked, so it may be a spurious response of the radio"
                    )
            check.finds.clear()
            self._changed.add(window)
        return self.release()

    def _detect(self, readings: Sequence[Reading]) -> list[Detection]:
        """Passes readings to the detectors. Returns the detections that need not be held back."""
        for reading in readings:
            self._spurious.update(reading)
        ready = []
        for detection in super().add([*map(self._spurious.hide, readings)]) if readings else ():
            reading, window = detection.reading, detection.reading.window
            if find := self._new_find(*detection):
                self._checks.setdefault(window, _Check()).finds.append(find)
                self._withhold(window, find.parts, True)
            if check := self._checks.get(window):
                found = find.parts.copy() if find else np.zeros(reading.count.shape[1], bool)
                check.held.append((detection, found))
                self._note(check, reading)
            else:
                ready.append(detection)
        return ready

    def _new_find(self, reading: Reading, on: Mask | None) -> _Find | None:
        """The parts that have just turned busy and need a check, if there are any."""
        parts, center_hz = self._plan.parts(reading.window), reading.tuning.center_hz
        busy = np.array([detector.state[parts] for detector in self.detectors]) == BUSY
        found, real = self._found[:, parts], self._real[:, parts]
        found &= busy
        new = busy & ~found & ~real
        if self._config.saves:
            began = new.any(axis=0) & self._was_idle[parts]
            began &= reading.gapless or on is None or ~on[0]
            self._was_idle[parts] = self.primary.state[parts] == IDLE
            new &= not (began.any() or self._tunings.is_pinned(reading.window))
        from_hz = self._found_from_hz[:, parts]
        if reading.doubt is not None:
            from_hz[:, reading.has(doubts.DC) & ~new.any(axis=0)] = center_hz
        if not new.any() or self._is_closed:
            return None
        # What showed before from another centre, as a burst or in the DC spike, has not moved.
        real |= new & (np.abs(from_hz - center_hz) > 0) & (not self._aliases.are_possible(reading))
        found |= new
        from_hz[new] = center_hz
        if not (suspects := (new & ~real).any(axis=0)).any():
            return None
        aliases, displacement = self._aliases.suspects(reading, suspects), None
        cause = Cause.ALIAS if aliases.any() else None
        if self._config.harmonics[reading.receiver] and reading.detail:
            displacement = DisplacementTest(reading, reading.detail, suspects, self._test)
            cause = cause or (None if displacement.has_edges else Cause.NO_EDGE)
        elif not (suspects := aliases).any():
            return None
        return _Find(reading, center_hz, suspects, displacement, self._second_look(suspects), cause)

    def _clear_aliases(self, check: _Check, find: _Find) -> None:
        """Clears the parts whose source, if they were aliases, has by now proved too quiet."""
        suspects = self._aliases.suspects(find.reading, find.parts)
        if (suspects != find.parts).any():
            find.parts, check.retune_test = suspects, None
            self._tuning_requests.append(Visit(find.reading.window))
            self._changed.add(find.reading.window)

    def _second_look(self, parts: Mask) -> PresenceCheck:
        """A watch does not wait for a burst to repeat, as it will receive the next one anyway."""
        seconds = 0.0 if self._config.watch else self._config.listen_s
        return PresenceCheck(parts, self._test, seconds)

    def _continue_check(self, check: _Check, reading: Reading) -> None:
        if (retune_test := check.retune_test) and not reading.revises:
            self._last_tested = reading
            self._changed.add(reading.window)
            retune_test.add(reading)
            if retune_test.is_over:
                self._conclude(reading.window, check, retune_test)
            return
        for find in () if reading.revises else check.finds:
            if not find.cause and find.center_hz != reading.tuning.center_hz:
                self._compare(find, reading)
        if self._config.watch:
            check.waiting.append(reading)
            self._note(check, reading)
        elif reading.revises or super().score(reading.window):
            self._detect([reading])
        else:
            self._note(check, reading)

    def _note(self, check: _Check, reading: Reading) -> None:
        check.samples += len(reading.iq.samples) if reading.iq else 0
        check.latest_center_hz = reading.tuning.center_hz
        self._changed.add(reading.window)

    def _compare(self, find: _Find, reading: Reading) -> None:
        """Clears the parts that a look from another centre shows to have stayed, or ended."""
        look, displacement = find.second_look, find.displacement
        if displacement and reading.detail and displacement.is_far_from(reading.tuning.center_hz):
            look.add(reading)
            if displacement.has_moved(reading, reading.detail, or_left=look.is_over):
                find.cause = Cause.MOVED
            if find.cause or not look.is_over:
                return
            self._mark_real(reading.window, find.parts & ~look.missing)
            # Another board has another antenna and mixer, so a signal's absence there is no proof.
            is_same_board = reading.receiver == find.reading.receiver
            find.parts &= ~look.measured if is_same_board else look.missing
            find.second_look = self._second_look(find.parts)
        if reading.window in self._due:  # this look was taken for the purpose
            find.cause = Cause.MOVED

    def _request_tuning(self, window: int, check: _Check) -> None:
        """Decides whether the check is due, and requests the tuning of the window's next look."""
        config, tunings, first = self._config, self._tunings, check.finds[0]
        suspect = next((find for find in check.finds if find.cause), None)
        latest_hz, next_hz = check.latest_center_hz, tunings.tuning(window)[0].center_hz
        if config.watch:
            is_due = not config.revisits or bool(suspect) or latest_hz != first.center_hz
        elif not suspect and tunings.is_away(window) and next_hz != latest_hz:
            # A detector has just moved the centre off an image or the DC spike.
            found = np.any([find.parts for find in check.finds], axis=0)
            self._tuning_requests.append(Include(window, found))
            return
        else:
            is_due = not super().score(window) or self._has_enough()
        if is_due or check.samples > MAX_UNCHECKED_SAMPLES or window in self._due:
            self._due[window] = (suspect or first).reading.receiver
        if not suspect:
            self._tuning_requests.append(Shift(window, first.center_hz, window in self._due))
        elif window in self._due:
            check.retune_test = check.retune_test or self._start_retune_test(check, suspect)
            self._tuning_requests.append(Visit(window, check.retune_test.center_hz))

    def _has_enough(self) -> bool:
        enough = self._config.enough
        return enough is not None and int(np.count_nonzero(self.target.state == BUSY)) >= enough

    def _start_retune_test(self, check: _Check, find: _Find) -> RetuneTest:
        """Tests all the finds of one tuning together, as one response may take another's place."""
        reading, parts, cause = find.reading, find.parts, find.cause or Cause.MOVED
        for other in check.finds:
            if other is not find and other.center_hz == find.center_hz:
                parts |= other.parts
                other.parts[:] = False
        if cause is Cause.MOVED:  # it may also lie on channels that once proved real
            busy = self.primary.state[self._plan.parts(reading.window)] == BUSY
            parts |= busy & reading.count.any(axis=0)
        check.finds = [find, *(one for one in check.finds if one is not find and one.parts.any())]
        error, listen_s = self._config.error, self._config.listen_s
        return RetuneTest(reading, parts, cause, self._aliases, self._test, error, listen_s)

    def _conclude(self, window: int, check: _Check, test: RetuneTest) -> None:
        find, spurious, check.retune_test = check.finds.pop(0), test.spurious(), None
        covered = test.real & test.fainter & (find.cause is Cause.MOVED or spurious.any())
        self._mark_real(window, test.real)
        self._tuning_requests.append(Visit(window))
        if spurious.any():
            self._warn(
                f"the signal {self._describe(window, spurious)} moved with the tuning, so it is a "
                "spurious response of the radio and is dropped; a band filter would keep it out"
            )
        if (spurious | covered).any():
            self._spurious.add(find.reading, spurious, covered)
            self._reopen(window, check, spurious | covered)
            # From any other centre the spurious response would have to be tested again.
            check.waiting = [one for one in check.waiting if one.tuning.center_hz == find.center_hz]
            under = Visit(window, test.far_hz, "to measure under a spurious response")
            self._tuning_requests += Restore(window, find.center_hz), under

    def _reopen(self, window: int, check: _Check, spurious: Mask) -> None:
        """Removes some parts from all that is held, so that they are decided afresh."""
        for detector in self.detectors:
            detector.reopen(window, spurious)
        parts = self._plan.parts(window)
        self._found[:, parts] &= ~spurious
        self._found_from_hz[:, parts][:, spurious] = math.nan
        for index, ((reading, on), found) in enumerate(check.held):
            on = None if on is None or not (on & ~spurious).any() else on & ~spurious
            check.held[index] = Detection(without(reading, spurious), on), found

    def _mark_real(self, window: int, real: Mask) -> None:
        parts = self._plan.parts(window)
        self._real[:, parts] |= self._found[:, parts] & real

    def _withhold(self, window: int, parts: Mask, withheld: bool) -> None:
        for detector in self.detectors:
            detector.withheld[self._plan.parts(window)][parts] = withheld

    def _describe(self, window: int, parts: Mask) -> str:
        tuning = self._plan.tuning(window)
        low_hz, high_hz = tuning.low_hz[parts].min(), tuning.high_hz[parts].max()
        return f"from {format_hz(low_hz)} to {format_hz(high_hz)}"
