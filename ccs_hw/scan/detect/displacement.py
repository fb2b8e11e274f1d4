"""Compares the spectra of two tunings, to see whether a find moved with the tuning.

A mixer also hears three times its LO, mirrored, and five times. When the LO moves by d, such a
ghost moves by +4d or −4d, and a spur of the LO by d. A real signal stays where it is, and a burst
that has ended shows nowhere. So one look from a centre close by tells the three apart.
"""

import math
from dataclasses import replace

import numpy as np

from ccs_dsp.arrays import Floats, Mask, range_sums
from ccs_dsp.cusum import cusum
from ccs_hw.core.evidence import Model
from ccs_hw.scan.detect.sequential_test import SequentialTest
from ccs_hw.scan.noise.reading import BinDetail, Reading
from ccs_hw.scan.schedule.tunings import LEAST_SHIFT

MOVES = (4, -4, 1)
"""How far each kind of spurious response moves, in units of the LO's move."""
CLEAR = 4.0
"""The evidence, in nats, at which a cell is plainly on or plainly off. A mistake here costs only
a few retunes, since a find is dropped only after a `Trial`."""
MARGIN = 5.0
"""A second look is long enough for noise to give so many times that evidence on average."""
STRONG = 100.0
"""A find that is louder than this, over the floor, gets no shorter a look."""
VISIBLE = 0.49
"""The share of the sample rate, on each side of the centre, in which a ghost is sought."""
PIECES, LEAST_QUIET = 32, 2
"""With fewer of so many pieces of the span quiet, a find has no edge whose movement would show."""
IMAGE = 1e-3
"""What is this much weaker than its mirror about the centre may be an image, which moves too."""
CLIPPING = 0.2
"""Where clipping fills the span, only what has this share of the strongest power is real."""
REACH = 2
"""Cells overlap by half, so an edge that is measured twice may differ by so many cells."""


def levels(reading: Reading) -> Floats:
    """Each part's mean power over the floor, or 0 if it was not heard."""
    means: Floats = reading.energy.sum(axis=0) / np.maximum(reading.count.sum(axis=0), 1e-9)
    return means


def presence(energy: Floats, count: Floats, test: SequentialTest) -> Floats:
    """By column, the evidence of a signal: that of the whole look, or of a burst within it."""
    evidence = test.model.llr(energy, count)
    total: Floats = evidence.sum(axis=0)
    _, peak = cusum(np.zeros(len(total)), evidence)
    return np.where(peak >= test.burst_bound(len(evidence)), peak, total)


class Outline:
    """Where the power of some finds lay in the look that found them, in narrow cells."""

    def __init__(
        self, reading: Reading, detail: BinDetail, finds: Mask, test: SequentialTest
    ) -> None:
        spectra, tuning = detail.spectra, reading.tuning
        self._center_hz = spectra.center_hz
        self.has_edges = reading.clipped or _has_quiet(detail, test)
        # A strong find is sought at half its own power, which a far shorter look can rule out.
        model, weakest = test.model, float(levels(reading)[finds].min())
        sought = max(model.target_power, min(weakest, STRONG) / 2)
        self._test = replace(test, model=Model(model.normal_power, sought))
        self._least_shift_hz = LEAST_SHIFT * spectra.flat_hz
        self._width_hz = min(float(tuning.widths_hz[finds].min()), self._least_shift_hz)
        half = math.ceil(spectra.rate_hz * 1.5 / self._width_hz)
        offsets_hz = np.arange(-half, half + 1) * self._width_hz / 2
        self._cells_hz = spectra.center_hz + offsets_hz
        self._before, _ = self._cells(reading, detail)

        # A weak find may be plainly on in none of its cells, so its best one stands for it.
        best = np.zeros(len(offsets_hz), bool)
        inside = best.copy()
        for first, last in self._cells_hz.searchsorted(tuning.heard_hz[:, finds]).T.tolist():
            cells = slice(first, max(last, first + 1))
            best[first + self._before[cells].argmax()] = inside[cells] = True
        on = self._before > CLEAR
        runs = np.cumsum(self._before <= 0)
        self._own = best | (on & np.isin(runs, runs[best | (on & inside)]))
        """The cells of the finds, and of any wider signal that they are part of."""

    def count(self, widths_hz: Floats) -> Floats:
        """The independent samples that a second look needs in parts of these widths."""
        in_cell = MARGIN * CLEAR / -self._test.model.llr(1.0, 1.0)
        return in_cell * widths_hz / self._width_hz

    def is_far_from(self, center_hz: float) -> bool:
        return abs(center_hz - self._center_hz) >= self._least_shift_hz

    def has_moved(self, reading: Reading, detail: BinDetail, *, or_left: bool) -> bool:
        """Whether a look from another centre shows any of it where a ghost would have gone.

        With `or_left`, it is enough that something has gone whose ghost would be out of sight.
        """
        before, (after, visible) = self._before, self._cells(reading, detail)
        shift = (detail.spectra.center_hz - self._center_hz) / (self._width_hz / 2)
        own = np.flatnonzero(self._own)
        has_gone = _highest_nearby(after)[own] < -MARGIN * CLEAR / 2
        was_quiet = _highest_nearby(before) < 0
        for move in MOVES:
            there = np.clip(own + round(move * shift), 0, len(before) - 1)
            may_be_there = np.where(visible[there], after[there] > -CLEAR, or_left)
            has_come = was_quiet[there] & (after[there] > CLEAR)
            if ((has_gone & may_be_there) | has_come).any():
                return True
        return False

    def _cells(self, reading: Reading, detail: BinDetail) -> tuple[Floats, Mask]:
        """By cell, the evidence of a signal, and whether the look heard all of the cell."""
        offsets_hz = self._cells_hz - detail.spectra.center_hz
        heard = np.abs(offsets_hz) + self._width_hz / 2 < VISIBLE * detail.spectra.rate_hz
        edges_hz = offsets_hz[heard] + np.array([[-0.5], [0.5]]) * self._width_hz
        evidence, visible = np.zeros(len(heard)), heard.copy()
        evidence[heard], _, visible[heard] = _measure(detail, edges_hz, self._test)
        mirrored = np.interp(-offsets_hz, offsets_hz, _highest_nearby(evidence))
        evidence[(evidence > 0) & (evidence < IMAGE * mirrored)] = 0
        if reading.clipped and not _has_quiet(detail, self._test):
            evidence[heard & (evidence < CLIPPING * evidence.max())] = -MARGIN * CLEAR
        return evidence, visible


def _has_quiet(detail: BinDetail, test: SequentialTest) -> bool:
    bounds_hz = np.linspace(-0.5, 0.5, PIECES + 1) * detail.spectra.flat_hz
    evidence, count, _ = _measure(detail, np.array((bounds_hz[:-1], bounds_hz[1:])), test)
    of_noise = test.model.llr(count, count) * len(detail.floors)
    return bool(np.count_nonzero(evidence < of_noise / 2) >= LEAST_QUIET)


def _measure(
    detail: BinDetail, edges_hz: Floats, test: SequentialTest
) -> tuple[Floats, Floats, Mask]:
    """For ranges about the centre: the evidence, a block's count, and whether no bin was cut."""
    spectra, size = detail.spectra, len(detail.spectra.keep)
    edges = np.ceil(edges_hz / spectra.rate_hz * size).astype(np.intp) + size // 2
    edges = edges.clip(0, size - 1)
    energy = range_sums(spectra.power / detail.shape, edges) / detail.floors[:, None]
    count = range_sums(spectra.keep, edges) * spectra.frames
    is_whole = range_sums((spectra.keep == 0).astype(np.float32), edges) == 0
    return presence(energy * spectra.worth, count[None], test), count, is_whole


def _highest_nearby(values: Floats) -> Floats:
    nearby = np.lib.stride_tricks.sliding_window_view(np.pad(values, REACH), 2 * REACH + 1)
    highest: Floats = nearby.max(axis=1)
    return highest
