"""Compares the spectra of two tunings, to see whether a find moved with the tuning."""

import math
from dataclasses import replace

import numpy as np

from ccs_dsp.arrays import Floats, Mask, range_sums
from ccs_dsp.cusum import cusum
from ccs_dsp.morphology import dilation
from ccs_hw.core.evidence import Model
from ccs_hw.scan.detect.sequential_test import SequentialTest
from ccs_hw.scan.noise.reading import BinDetail, Reading
from ccs_hw.scan.schedule.tunings import MIN_SHIFT

DISPLACEMENTS = (4, -4, 1)
"""Per unit of the LO's move: of a response to 3 times the LO, to 5 times, and of an LO spur."""
CLEAR_NATS, NOISE_NATS = 4.0, 20.0
"""The evidence at which a cell is clearly on or off, and what noise gives in a second look."""
MAX_SOUGHT_LEVEL = 100.0  # a find that is louder than this, over the floor, gets no shorter a look
MAX_OFFSET = 0.49
"""The share of the sample rate, on each side of the centre, in which a response is sought."""
SPAN_PIECES, MIN_QUIET_PIECES = 32, 2
"""With fewer pieces of the span quiet, a find has no edge whose movement would show."""
POSSIBLE_IMAGE_RATIO = 1e-3
"""What is this much weaker than its mirror about the centre may be an image, which moves too."""
MAX_DISTORTION_RATIO = 0.2
"""Where clipping fills the span, only what has this share of the strongest power is real."""
EDGE_CELLS = 2
"""Cells overlap by half, so an edge that is measured twice may differ by this many cells."""


def levels(reading: Reading) -> Floats:
    """Each part's mean power over the floor, or 0 if it was not measured."""
    means: Floats = reading.energy.sum(axis=0) / np.maximum(reading.count.sum(axis=0), 1e-9)
    return means


def presence(energy: Floats, count: Floats, test: SequentialTest) -> Floats:
    """By column, the evidence of a signal: that of the whole look, or of a burst within it."""
    evidence = test.model.llr(energy, count)
    _, peak = cusum(np.zeros(evidence.shape[1]), evidence)
    return np.where(peak >= test.burst_bound(len(evidence)), peak, evidence.sum(axis=0))


class DisplacementTest:
    """Compares the look that made a find with one from a centre close by, in narrow cells.

    Hypotheses: the find is real, and stays or has ended; or it is spurious, and has moved by one
    of `DISPLACEMENTS` times the LO's move.
    Statistic: each cell's log-likelihood ratio in both looks, where the find was and would now be.
    Law: one cell is clearly on or off by mistake with chance about exp(−`CLEAR_NATS`) at most.
    Source: our own heuristic. A false alarm costs only the retunes of a `RetuneTest`.
    """

    def __init__(
        self, reading: Reading, detail: BinDetail, finds: Mask, test: SequentialTest
    ) -> None:
        spectra, tuning = detail.spectra, reading.tuning
        self.has_edges = reading.clipped or _has_quiet(detail, test)
        # A strong find is sought at half its own power, which a far shorter look can rule out.
        model, weakest = test.model, float(levels(reading)[finds].min())
        sought = max(model.target_power, min(weakest, MAX_SOUGHT_LEVEL) / 2)
        self._test = replace(test, model=Model(model.normal_power, sought))
        self._center_hz, self._min_shift_hz = spectra.center_hz, MIN_SHIFT * spectra.flat_hz
        self._width_hz = min(float(tuning.widths_hz[finds].min()), self._min_shift_hz)
        half = math.ceil(spectra.rate_hz * 1.5 / self._width_hz)
        self._cells_hz = spectra.center_hz + np.arange(-half, half + 1) * self._width_hz / 2
        self._before, _ = self._cells(reading, detail)

        # A weak find may be clearly on in none of its cells, so its best one stands for it.
        best, inside = np.zeros((2, len(self._cells_hz)), bool)
        for first, last in self._cells_hz.searchsorted(tuning.heard_hz[:, finds]).T.tolist():
            cells = slice(first, max(last, first + 1))
            best[first + self._before[cells].argmax()] = inside[cells] = True
        on, runs = self._before > CLEAR_NATS, np.cumsum(self._before <= 0)
        self._occupied = np.flatnonzero(best | (on & np.isin(runs, runs[best | (on & inside)])))
        """The cells of the finds, and of any wider signal that they are part of."""

    def count(self, widths_hz: Floats) -> Floats:
        """The independent samples that a second look needs in parts of these widths."""
        return NOISE_NATS / -self._test.model.llr(1.0, 1.0) * widths_hz / self._width_hz

    def is_far_from(self, center_hz: float) -> bool:
        return abs(center_hz - self._center_hz) >= self._min_shift_hz

    def has_moved(self, reading: Reading, detail: BinDetail, *, or_left: bool) -> bool:
        """Whether a look from another centre shows power where a spurious response would now be.

        With `or_left`, it is enough that the find has gone, and that place cannot be measured.
        """
        before, (after, visible) = self._before, self._cells(reading, detail)
        shift = (detail.spectra.center_hz - self._center_hz) / (self._width_hz / 2)
        has_gone = dilation(after, EDGE_CELLS)[self._occupied] < -NOISE_NATS / 2
        was_quiet = dilation(before, EDGE_CELLS) < 0
        for displacement in DISPLACEMENTS:
            there = np.clip(self._occupied + round(displacement * shift), 0, len(before) - 1)
            may_be_there = np.where(visible[there], after[there] > -CLEAR_NATS, or_left)
            has_come = was_quiet[there] & (after[there] > CLEAR_NATS)
            if ((has_gone & may_be_there) | has_come).any():
                return True
        return False

    def _cells(self, reading: Reading, detail: BinDetail) -> tuple[Floats, Mask]:
        """By cell, the evidence of a signal, and whether the look measured all of the cell."""
        offsets_hz = self._cells_hz - detail.spectra.center_hz
        inside = np.abs(offsets_hz) + self._width_hz / 2 < MAX_OFFSET * detail.spectra.rate_hz
        edges_hz = offsets_hz[inside] + np.array([[-0.5], [0.5]]) * self._width_hz
        evidence, visible = np.zeros(len(inside)), inside.copy()
        evidence[inside], _, visible[inside] = _measure(detail, edges_hz, self._test)
        mirrored = np.interp(-offsets_hz, offsets_hz, dilation(evidence, EDGE_CELLS))
        evidence[(evidence > 0) & (evidence < POSSIBLE_IMAGE_RATIO * mirrored)] = 0
        if reading.clipped and not _has_quiet(detail, self._test):
            evidence[inside & (evidence < MAX_DISTORTION_RATIO * evidence.max())] = -NOISE_NATS
        return evidence, visible


def _has_quiet(detail: BinDetail, test: SequentialTest) -> bool:
    bounds_hz = np.linspace(-0.5, 0.5, SPAN_PIECES + 1) * detail.spectra.flat_hz
    evidence, count, _ = _measure(detail, np.array((bounds_hz[:-1], bounds_hz[1:])), test)
    of_noise = test.model.llr(count, count) * len(detail.floors)
    return bool(np.count_nonzero(evidence < of_noise / 2) >= MIN_QUIET_PIECES)


def _measure(detail: BinDetail, hz: Floats, test: SequentialTest) -> tuple[Floats, Floats, Mask]:
    """For ranges about the centre: the evidence, a block's count, and whether no bin was cut."""
    spectra, size = detail.spectra, detail.spectra.bins
    edges = (np.ceil(hz / spectra.rate_hz * size).astype(np.intp) + size // 2).clip(0, size - 1)
    energy = range_sums(spectra.power / detail.shape, edges) / detail.floors[:, None]
    count = range_sums(spectra.bin_weights, edges) * spectra.frames
    is_whole = range_sums((spectra.bin_weights == 0).astype(np.float32), edges) == 0
    return presence(energy * spectra.samples_per_bin, count[None], test), count, is_whole
