"""From the judge's parts to the channels that the user asked about."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ccs_drivers.receiver import Floats
from ccs_hw.channel import Verdict
from ccs_hw.events.types import ChannelResult
from ccs_hw.scan.detector import BUSY, IDLE, OPEN
from ccs_hw.scan.judge import Judge
from ccs_hw.scan.watcher import Watcher

_WORDS: dict[int, Verdict] = {BUSY: "busy", IDLE: "idle", OPEN: "unknown"}
_LEAST_SNR = 1e-3
"""Noise alone measures below the floor half the time. That reads as −30 dB."""


class Change(NamedTuple):
    channel: int
    verdict: Verdict
    snr_db: float | None
    llr: float


class Verdicts:
    """A channel of several parts is busy if any of them is, and idle if all are."""

    def __init__(self, judge: Judge) -> None:
        self._judge = judge
        self._sign = judge.sign
        channel_of = judge.plan.channel_of
        self._order = np.argsort(channel_of, kind="stable")
        self._bounds = np.searchsorted(channel_of[self._order], np.arange(channel_of.max() + 2))
        self._wide = np.diff(self._bounds) > 1
        self._any_wide = bool(self._wide.any())
        self._told = np.zeros(len(self._wide), np.int8)
        self._seen = bytearray(len(channel_of))
        """The parts' states when they were last given out: most looks change none."""
        self._looks = [0] * (judge.plan.windows + 1)  # one more for the parts in no window

    def count_look(self, window: int) -> None:
        self._looks[window] += 1

    def heard(self, window: int) -> tuple[list[int], list[float], list[float]]:
        """A window's channels, their evidence, and their levels in dB."""
        parts = self._judge.plan.parts(window)
        levels = (
            self._of_window(parts)[2] if self._any_wide else self._judge.level[parts]
        ).tolist()
        return (
            self._judge.plan.channel_of[parts].tolist(),
            [round(llr * 100) / 100 for llr in self._judge.shown_llr(parts).tolist()],
            [round(1000 * math.log10(x)) / 100 if x > _LEAST_SNR else -30.0 for x in levels],
        )

    def changes(self, window: int) -> Iterator[Change]:
        """The verdicts in a window that differ from the last ones given out."""
        parts = self._judge.plan.parts(window)
        if (marks := self._judge.state[parts].tobytes()) == self._seen[parts]:
            return
        self._seen[parts] = marks
        channels = self._judge.plan.channel_of[parts]
        state, llr, level = self._of_window(parts)
        if (new := state != self._told[channels]).any():
            self._told[channels] = state
            rows = (array[new].tolist() for array in (channels, state, self._sign * llr, level))
            for channel, word, evidence, power in zip(*rows, strict=True):
                yield Change(channel, _WORDS[word], _snr_db(power), evidence)

    def result(self, index: int) -> ChannelResult:
        return next(self.results(slice(index, index + 1)))

    def results(self, chosen: slice = slice(None)) -> Iterator[ChannelResult]:
        judge, plan = self._judge, self._judge.plan
        indexes = range(len(plan.channels))[chosen]
        bounds = self._bounds[indexes.start : indexes.stop + 1]
        parts, starts = self._order[bounds[0] : bounds[-1]], bounds[:-1] - bounds[0]
        windows = np.searchsorted(plan.starts, parts, side="right") - 1
        looks = np.add.reduceat([self._looks[window] for window in windows.tolist()], starts)
        state, llr, level = self._combine(parts, starts)
        occupancy = last_busy_s = np.full(len(starts), math.nan)
        if isinstance(judge, Watcher):
            heard_s = np.where(judge.heard_s[parts] > 0, judge.heard_s[parts], math.nan)
            occupancy = np.fmax.reduceat(judge.busy_s[parts] / heard_s, starts)
            last_busy_s = np.fmax.reduceat(judge.last_busy_s[parts], starts)
        columns = (state, self._sign * llr, level, looks, occupancy, last_busy_s)
        for index, *row in zip(indexes, *(column.tolist() for column in columns), strict=True):
            channel = plan.channels[index]
            yield ChannelResult(
                index=index,
                name=channel.name,
                center_hz=plain(channel.center_hz),
                width_hz=plain(channel.width_hz),
                verdict=_WORDS[row[0]],
                llr=None if math.isnan(row[2]) else row[1],
                snr_db=_snr_db(row[2]),
                looks=row[3],
                occupancy=None if math.isnan(row[4]) else round(row[4], 6),
                last_busy_s=None if math.isnan(row[5]) else round(row[5], 6),
            )

    def _of_window(self, parts: slice) -> tuple[NDArray[np.int8], Floats, Floats]:
        judge = self._judge
        state, llr, level = judge.state[parts], judge.llr[parts], judge.level[parts]
        if self._any_wide:
            state, llr, level = state.copy(), llr.copy(), level.copy()
            channels = judge.plan.channel_of[parts]
            for at in np.flatnonzero(self._wide[channels]):
                own = self._order[self._bounds[channels[at]] : self._bounds[channels[at] + 1]]
                (state[at],), (llr[at],), (level[at],) = self._combine(own, np.zeros(1, np.intp))
        return state, llr, level

    def _combine(
        self, parts: NDArray[np.intp], starts: NDArray[np.intp]
    ) -> tuple[NDArray[np.int8], Floats, Floats]:
        level = self._judge.level[parts]
        heard = np.add.reduceat(~np.isnan(level), starts, dtype=np.float64)
        return (
            np.maximum.reduceat(self._judge.state[parts], starts),
            np.maximum.reduceat(self._judge.llr[parts], starts),
            np.add.reduceat(np.nan_to_num(level), starts) / np.where(heard, heard, math.nan),
        )


def plain(hz: float) -> float:
    """Whole hertz go out as integers."""
    return int(hz) if hz == int(hz) else float(hz)


def _snr_db(level: float) -> float | None:
    return None if math.isnan(level) else round(10 * math.log10(max(level - 1, _LEAST_SNR)), 1)
