"""Compares the spectra of pairs of records. The *weak* one of a pair has the less energy.

`pairs`, and any other array with two rows, has the weak one first.
"""

from typing import Any, NamedTuple

import numpy as np

from ccs_dsp.arrays import Floats, Indexes, decibels
from ccs_dsp.histogram import HistogramStack
from ccs_dsp.kernels import kernel
from ccs_dsp.records import Columns

SPECTRUM_STEPS = 16  # the intervals of a band in which two spectra are compared
LEVEL_SLACK = 3.0  # a piece may exceed its emitter's mean spectrum by this factor
VALLEY_CELLS = 2.0  # a valley's level is measured over this many cells on each side
MIN_VALLEY = 1e-3  # −30 dB stands for an empty valley
CORE_SIGMAS = 2.56  # between the 10 % and 90 % points of a Gaussian


class InFrequency(NamedTuple):
    cell_hz: Floats
    widths_hz: Floats
    cores_hz: Floats
    ratio_db: Floats
    snrs_db: Floats
    apart_hz: Floats  # between their centres
    gap_hz: Floats  # between their bands; negative if they overlap
    likeness: Floats  # the Bhattacharyya coefficient: 1 for equal shapes, 0 if they do not overlap
    contained: Floats  # the share of each one's power that lies under the other's spectrum
    spread: Floats  # the strong one's likeness to a flat spectrum over its band
    valley_db: Floats  # the level between them
    off_tune_hz: Floats  # from there to the receiver's centre
    third_db: Floats  # how far from their level a third one is, with which they are evenly spaced
    mirror_db: Floats  # the weak one's image about the other, against itself

    @classmethod
    def of(
        cls, records: Floats, spectra: HistogramStack, pairs: Indexes, clock_error: float
    ) -> "InFrequency":
        """The weak one is moved towards the other, as far as two radios' clocks may differ."""
        return cls(*_compare_spectra(records, *spectra, pairs, clock_error))

    def distance(self, blur_cells: Floats | float) -> Floats:
        """The Bhattacharyya distance of two Gaussians with their centres and blurred widths."""
        variances = np.square(self.cores_hz / CORE_SIGMAS) + np.square(blur_cells * self.cell_hz)
        total, product = variances[0] + variances[1], variances[0] * variances[1]
        distance: Floats = np.square(self.apart_hz) / total + np.log(total * total / product / 4)
        return distance / 4


@kernel
def _compare_spectra(
    records: Floats,
    edges: Floats,
    sums: Floats,
    bounds: Indexes,
    pairs: Indexes,
    clock_error: float,
) -> tuple[Any, ...]:
    table, spectra, (weak, strong) = Columns(records), HistogramStack(edges, sums, bounds), pairs
    cell_hz, widths_hz, powers = table.cell_hz[weak], table.width_hz[pairs], table.power[pairs]
    lows_hz, centers_hz, highs_hz = bands_hz = records.T[:3, pairs]
    slack_hz = (
        clock_error * np.abs(centers_hz[0]) * (table.receiver[weak] != table.receiver[strong])
    )
    bands_hz[:, 0] -= (shift_hz := (centers_hz[0] - centers_hz[1]).clip(-slack_hz, slack_hz))

    def both_between(edges_hz: Floats) -> Floats:
        masses = spectra.between(weak, edges_hz + shift_hz), spectra.between(strong, edges_hz)
        return np.asarray(masses * (powers / table.energy[pairs])[:, None])

    steps = np.linspace(0, 1, SPECTRUM_STEPS + 1)[:, None]
    in_weak, in_strong = map(both_between, lows_hz[:, None] + steps * widths_hz[:, None])
    common = np.sqrt(np.prod((in_weak, in_strong), axis=1) / powers.prod(axis=0)).sum(axis=1)
    under = np.minimum(
        (in_weak[0], in_strong[1]), LEVEL_SLACK * np.array((in_weak[1], in_strong[0]))
    )
    spread = np.sqrt(in_strong[1] / powers[1] / SPECTRUM_STEPS).sum(axis=0)

    facing_hz = spectra.low[pairs] + spectra.high[pairs[::-1]]
    between_hz = np.where(centers_hz[0] > centers_hz[1], facing_hz[0], facing_hz[1]) / 2
    valley = both_between(between_hz + VALLEY_CELLS * cell_hz * [[-1], [1]]).sum(axis=(0, 1))

    # Each one's mirror image about the other is the record that lies there, if any.
    order, images_hz = table.center_hz.argsort(kind="stable"), 2 * centers_hz[::-1] - centers_hz
    rising_hz = table.center_hz[order]
    images = order[((rising_hz[1:] + rising_hz[:-1]) / 2).searchsorted(images_hz)]
    is_image = np.abs(table.center_hz[images] - images_hz) < widths_hz / 4 + cell_hz
    is_image &= (images != weak) & (images != strong)
    mirrored = both_between(2 * centers_hz[1] - np.array((highs_hz[0], lows_hz[0])))[1, 0]
    return (
        cell_hz, widths_hz, table.core_hz[pairs],
        decibels(powers[0] / powers[1]), decibels(powers / widths_hz),
        np.abs(centers_hz[0] - centers_hz[1]), lows_hz.max(axis=0) - highs_hz.min(axis=0),
        common.min(axis=0), under.sum(axis=1) / powers, spread,
        decibels(valley / (2 * VALLEY_CELLS * cell_hz) + MIN_VALLEY),
        np.abs(between_hz - table.tuned_hz[strong]),
        np.abs(decibels(table.power[images] * is_image / powers)).min(axis=0),
        decibels(np.where(is_image[0], table.power[images[0]], mirrored) / powers[0]),
    )  # fmt: skip
