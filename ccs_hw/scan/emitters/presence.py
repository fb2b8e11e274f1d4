"""Cuts readings into strips, and says in which blocks each part is on the air."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
from msgspec.structs import replace

from ccs_dsp.arrays import Floats, Mask
from ccs_dsp.cusum import cusum, viterbi
from ccs_hw.scan.detect.bank import Detection
from ccs_hw.scan.detect.detector import DetectorConfig
from ccs_hw.scan.emitters.spectrogram import Chunk
from ccs_hw.scan.noise.reading import Reading

LAG_S = 0.25
"""Blocks are gathered for about so long before they are looked into."""
ROWS = 32, 1024
"""The least and the most that are."""
SAMPLES = 1 << 22


class Presence:
    """As the judge says."""

    def chunks(self, detection: Detection, *, wanted: bool) -> Iterator[list[Chunk]]:
        """Where nothing is on, a strip is given only if it is `wanted`."""
        reading, on = detection
        if on is not None or wanted:
            on = np.zeros(reading.count.shape, bool) if on is None else on
            yield [_chunk(reading, on, reading.start_s, reading.block_s)]

    def rest(self) -> Iterator[tuple[int, list[Chunk]]]:
        """What it still holds, by window."""
        return iter(())


class NoPresence(Presence):
    """For where a verdict and a level are all that there is to know."""

    def chunks(self, detection: Detection, *, wanted: bool) -> Iterator[list[Chunk]]:
        return iter(())


@dataclass
class _Pending:
    rising: Floats
    lead: Floats
    next_s: float = math.nan
    chunks: list[Chunk] = field(default_factory=list)
    evidence: list[Floats] = field(default_factory=list)
    rows: int = 0


class OwnPresence(Presence):
    """For a recording. Its strips depend neither on the judge nor on where the looks were cut.

    It is the test of a one-off scan for bursts: a CUSUM, and then the likeliest path.
    """

    def __init__(self, config: DetectorConfig, seconds: float) -> None:
        self._config = config
        self._seconds = seconds
        self._pending_by_window: dict[int, _Pending] = {}

    def chunks(self, detection: Detection, *, wanted: bool) -> Iterator[list[Chunk]]:
        reading = detection.reading
        if reading.revises or reading.detail is None:
            yield from super().chunks(detection, wanted=False)
            return
        spectra, parts = reading.detail.spectra, self._config.plan.parts(reading.window)
        if (pending := self._pending_by_window.get(reading.window)) is None:
            size = parts.stop - parts.start
            pending = self._pending_by_window[reading.window] = _Pending(
                np.zeros(size), np.full(size, -math.inf)
            )
        # Frames overlap by half, and a look may finish the last frame of the one before.
        hop_s = len(spectra.keep) / 2 / spectra.rate_hz
        block_s = spectra.frames * hop_s
        start_s = pending.next_s if reading.gapless else math.nan
        if not abs(start_s - reading.start_s) < block_s + 2 * hop_s:
            start_s = reading.start_s + hop_s / 2
        sure = reading.sure
        if self._config.scale:
            sure = sure / self._config.scale(reading, parts)
        evidence = self._config.test.model.llr(sure, reading.count)
        chunk = _chunk(reading, evidence > 0, start_s, block_s)
        pending.next_s = chunk.end_s
        wanted_rows = min(LAG_S, SAMPLES / spectra.rate_hz) / block_s
        rows = min(max(math.ceil(wanted_rows), min(ROWS[0], int(4 * LAG_S / block_s)), 2), ROWS[1])
        first = 0
        while first < chunk.rows:
            last = min(first + max(rows - pending.rows, 1), chunk.rows)
            pending.chunks.append(chunk.cut(first, last))
            pending.evidence.append(evidence[first:last])
            pending.rows, first = pending.rows + last - first, last
            if pending.rows >= rows:
                yield self._decide(pending)

    def rest(self) -> Iterator[tuple[int, list[Chunk]]]:
        for window, pending in self._pending_by_window.items():
            if pending.chunks:
                yield window, self._decide(pending)

    def _decide(self, pending: _Pending) -> list[Chunk]:
        chunks, evidence = pending.chunks, np.concatenate(pending.evidence)
        pending.chunks, pending.evidence, pending.rows = [], [], 0
        bound = self._config.test.burst_bound(self._seconds / chunks[-1].block_s)
        on = np.zeros(evidence.shape, bool)
        active = pending.lead > 0
        rising, lead = np.zeros(len(active)), np.full(len(active), -math.inf)
        # A CUSUM cannot rise by more than the sum of its gains.
        near = active | (pending.rising + np.maximum(evidence, 0).sum(axis=0) >= bound / 2)
        if near.any():
            rising[near], peak = cusum(pending.rising[near], evidence[:, near])
            active[near] |= peak >= bound
        if active.any():
            carried = np.maximum(pending.lead, pending.rising - bound / 2)[active]
            on[:, active], lead[active] = _likeliest(evidence[:, active], bound / 2, carried)
        pending.rising, pending.lead = rising * ~active, lead
        first = 0
        for index, chunk in enumerate(chunks):
            own = on[first : first + chunk.rows] & (chunk.count > 0)
            chunks[index], first = replace(chunk, on=own), first + chunk.rows
        return chunks


def _likeliest(evidence: Floats, cost: float, carried: Floats) -> tuple[Mask, Floats]:
    """`viterbi`, with each run of rows in which every column goes one way taken as one row."""
    signs = evidence > 0
    firsts = np.flatnonzero(np.append(True, (signs[1:] != signs[:-1]).any(axis=1)))
    on, lead = viterbi(np.add.reduceat(evidence, firsts), cost, carried)
    return on.repeat(np.diff(firsts, append=len(signs)), axis=0), lead


def _chunk(reading: Reading, on: Mask, start_s: float, block_s: float) -> Chunk:
    return Chunk(reading.energy, reading.count, on, reading.sure, start_s, block_s, reading)
