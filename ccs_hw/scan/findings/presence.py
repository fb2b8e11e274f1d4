"""Cuts readings into strips, and says in which blocks each part is on the air."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
from msgspec.structs import replace

from ccs_drivers.receiver import Floats, Mask
from ccs_hw.core.change import cusum, on_air
from ccs_hw.scan.findings.sheet import Strip
from ccs_hw.scan.floor.reading import Reading
from ccs_hw.scan.judge.base import Brief
from ccs_hw.scan.judge.jury import Judged

LAG_S = 0.25
"""Blocks are gathered for about so long before they are looked into."""
ROWS = 32, 1024
"""The least and the most that are."""
SAMPLES = 1 << 22


class Presence:
    """As the judge says."""

    def strips(self, judged: Judged, *, wanted: bool) -> Iterator[list[Strip]]:
        """Where nothing is on, a strip is given only if it is `wanted`."""
        reading, on = judged
        if on is not None or wanted:
            on = np.zeros(reading.count.shape, bool) if on is None else on
            yield [_strip(reading, on, reading.start_s, reading.block_s)]

    def rest(self) -> Iterator[tuple[int, list[Strip]]]:
        """What it still holds, by window."""
        return iter(())


class NoPresence(Presence):
    """For where a verdict and a level are all that there is to know."""

    def strips(self, judged: Judged, *, wanted: bool) -> Iterator[list[Strip]]:
        return iter(())


@dataclass
class _Tape:
    rising: Floats
    lead: Floats
    next_s: float = math.nan
    strips: list[Strip] = field(default_factory=list)
    evidence: list[Floats] = field(default_factory=list)
    rows: int = 0


class OwnPresence(Presence):
    """For a recording. Its strips depend neither on the judge nor on where the looks were cut.

    It is the test of a one-off scan for bursts: a CUSUM, and then the likeliest path.
    """

    def __init__(self, brief: Brief, seconds: float) -> None:
        self._brief = brief
        self._seconds = seconds
        self._tapes: dict[int, _Tape] = {}

    def strips(self, judged: Judged, *, wanted: bool) -> Iterator[list[Strip]]:
        reading = judged.reading
        if reading.revises or reading.detail is None:
            yield from super().strips(judged, wanted=False)
            return
        spectra, parts = reading.detail.spectra, self._brief.plan.parts(reading.window)
        if (tape := self._tapes.get(reading.window)) is None:
            size = parts.stop - parts.start
            tape = self._tapes[reading.window] = _Tape(np.zeros(size), np.full(size, -math.inf))
        # Frames overlap by half, and a look may finish the last frame of the one before.
        hop_s = len(spectra.keep) / 2 / spectra.rate_hz
        block_s = spectra.frames * hop_s
        start_s = tape.next_s if reading.gapless else math.nan
        if not abs(start_s - reading.start_s) < block_s + 2 * hop_s:
            start_s = reading.start_s + hop_s / 2
        sure = reading.sure
        if self._brief.scale:
            sure = sure / self._brief.scale(reading, parts)
        evidence = self._brief.detector.model.llr(sure, reading.count)
        strip = _strip(reading, evidence > 0, start_s, block_s)
        tape.next_s = strip.end_s
        wanted_rows = min(LAG_S, SAMPLES / spectra.rate_hz) / block_s
        rows = min(max(math.ceil(wanted_rows), min(ROWS[0], int(4 * LAG_S / block_s)), 2), ROWS[1])
        first = 0
        while first < strip.rows:
            last = min(first + max(rows - tape.rows, 1), strip.rows)
            tape.strips.append(strip.cut(first, last))
            tape.evidence.append(evidence[first:last])
            tape.rows, first = tape.rows + last - first, last
            if tape.rows >= rows:
                yield self._decide(tape)

    def rest(self) -> Iterator[tuple[int, list[Strip]]]:
        for window, tape in self._tapes.items():
            if tape.strips:
                yield window, self._decide(tape)

    def _decide(self, tape: _Tape) -> list[Strip]:
        strips, evidence = tape.strips, np.concatenate(tape.evidence)
        tape.strips, tape.evidence, tape.rows = [], [], 0
        bound = self._brief.detector.burst_bound(self._seconds / strips[-1].block_s)
        on = np.zeros(evidence.shape, bool)
        active = tape.lead > 0
        rising, lead = np.zeros(len(active)), np.full(len(active), -math.inf)
        # A CUSUM cannot rise by more than the sum of its gains.
        near = active | (tape.rising + np.maximum(evidence, 0).sum(axis=0) >= bound / 2)
        if near.any():
            rising[near], peak = cusum(tape.rising[near], evidence[:, near])
            active[near] |= peak >= bound
        if active.any():
            carried = np.maximum(tape.lead, tape.rising - bound / 2)[active]
            on[:, active], lead[active] = _likeliest(evidence[:, active], bound / 2, carried)
        tape.rising, tape.lead = rising * ~active, lead
        first = 0
        for index, strip in enumerate(strips):
            own = on[first : first + strip.rows] & (strip.count > 0)
            strips[index], first = replace(strip, on=own), first + strip.rows
        return strips


def _likeliest(evidence: Floats, cost: float, carried: Floats) -> tuple[Mask, Floats]:
    """`on_air`, with each run of rows in which every column goes one way taken as one row."""
    signs = evidence > 0
    firsts = np.flatnonzero(np.append(True, (signs[1:] != signs[:-1]).any(axis=1)))
    on, lead = on_air(np.add.reduceat(evidence, firsts), cost, carried)
    return on.repeat(np.diff(firsts, append=len(signs)), axis=0), lead


def _strip(reading: Reading, on: Mask, start_s: float, block_s: float) -> Strip:
    return Strip(reading.energy, reading.count, on, reading.sure, start_s, block_s, reading)
