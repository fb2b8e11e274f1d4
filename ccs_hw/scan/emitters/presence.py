"""Cuts readings into chunks of spectrogram, and marks the blocks in which each part is on."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
from msgspec.structs import replace

from ccs_dsp.arrays import Floats
from ccs_dsp.cusum import BurstSegmenter
from ccs_hw.scan.detect.bank import Detection
from ccs_hw.scan.detect.detector import DetectorConfig
from ccs_hw.scan.emitters.spectrogram import Chunk

TILE_S = 0.25
MIN_TILE_ROWS, MAX_TILE_ROWS, MAX_TILE_CELLS = 32, 1024, 1 << 21
"""Blocks are gathered for about `TILE_S` before they are segmented, within these limits."""


class Presence:
    """Takes the marks from the detector."""

    def chunks(self, detection: Detection, *, wanted: bool) -> Iterator[list[Chunk]]:
        """Where nothing is on, a chunk is given only if it is `wanted`."""
        reading, on = detection
        if on is not None or wanted:
            on = np.zeros(reading.count.shape, bool) if on is None else on
            yield [Chunk(replace(reading, iq=None), 0, on, reading.start_s, reading.block_s)]

    def rest(self) -> Iterator[tuple[int, list[Chunk]]]:
        """The chunks that are still held at the end, by window."""
        return iter(())


class NoPresence(Presence):
    """Gives no chunks: for a scan that reports only verdicts and levels."""

    def chunks(self, detection: Detection, *, wanted: bool) -> Iterator[list[Chunk]]:
        return iter(())


@dataclass
class _Pending:
    segmenter: BurstSegmenter
    next_s: float = math.nan
    chunks: list[Chunk] = field(default_factory=list)
    evidence: list[Floats] = field(default_factory=list)
    rows: int = 0


class RecordingPresence(Presence):
    """Marks a recording's blocks itself, with the CUSUM and Viterbi path of `ccs_dsp.cusum`.

    So its chunks depend neither on the detector's verdicts nor on where the looks were cut.
    """

    def __init__(self, config: DetectorConfig, seconds: float) -> None:
        self._config, self._seconds = config, seconds
        self._pending: dict[int, _Pending] = {}

    def chunks(self, detection: Detection, *, wanted: bool) -> Iterator[list[Chunk]]:
        reading = detection.reading
        if reading.revises or reading.detail is None:
            yield from super().chunks(detection, wanted=False)
            return
        plan, test, _, scale = self._config
        spectra, parts = reading.detail.spectra, plan.parts(reading.window)
        if (pending := self._pending.get(reading.window)) is None:
            segmenter = BurstSegmenter(parts.stop - parts.start, -math.inf)
            pending = self._pending[reading.window] = _Pending(segmenter)
        # Frames overlap by half, and a look may finish the last frame of the one before.
        hop_s = spectra.bins / 2 / spectra.rate_hz
        block_s = spectra.frames * hop_s
        start_s = pending.next_s if reading.gapless else math.nan
        if not abs(start_s - reading.start_s) < block_s + 2 * hop_s:
            start_s = reading.start_s + hop_s / 2
        lower = reading.min_energy / scale(reading, parts) if scale else reading.min_energy
        evidence = test.model.llr(lower, reading.count)
        pending.next_s = start_s + len(evidence) * block_s
        rows = max(math.ceil(TILE_S / block_s), min(MIN_TILE_ROWS, int(4 * TILE_S / block_s)))
        rows = max(min(rows, MAX_TILE_ROWS, MAX_TILE_CELLS // spectra.bins), 2)
        first, reading = 0, replace(reading, iq=None)
        while first < len(evidence):
            piece = evidence[first : first + max(rows - pending.rows, 1)]
            pending.chunks.append(
                Chunk(reading, first, piece > 0, start_s + first * block_s, block_s)
            )
            pending.evidence.append(piece)
            pending.rows, first = pending.rows + len(piece), first + len(piece)
            if pending.rows >= rows:
                yield self._segment(pending)

    def rest(self) -> Iterator[tuple[int, list[Chunk]]]:
        for window, pending in self._pending.items():
            if pending.chunks:
                yield window, self._segment(pending)

    def _segment(self, pending: _Pending) -> list[Chunk]:
        chunks, evidence = pending.chunks, np.concatenate(pending.evidence)
        pending.chunks, pending.evidence, pending.rows = [], [], 0
        bound = self._config.test.burst_bound(self._seconds / chunks[-1].block_s)
        segmenter, all_parts, cost = pending.segmenter, slice(None), bound / 2
        active = segmenter.log_odds > 0
        # Evidence that the CUSUM gathered before these rows counts towards a start within them.
        np.maximum(segmenter.log_odds, segmenter.statistic - cost, out=segmenter.log_odds)
        active |= segmenter.detect(all_parts, evidence) >= bound
        on = segmenter.segment(all_parts, active, evidence, cost)
        segmenter.statistic[active], segmenter.log_odds[~active] = 0, -math.inf
        marks = np.split(on, np.cumsum([len(chunk.on) for chunk in chunks[:-1]], dtype=int))
        return [replace(chunk, on=mark) for chunk, mark in zip(chunks, marks, strict=True)]
