"""Finds signals in levels that have no timing, such as the means of a sweep file's bins.

The levels become a spectrogram of one row, and go through the same stages as any other.
"""

import math
from typing import TYPE_CHECKING

import numpy as np

from ccs_dsp.arrays import Floats, Indexes
from ccs_dsp.histogram import Histogram
from ccs_hw.scan.emitters.emission import Band, Edge, Emission
from ccs_hw.scan.emitters.spectrogram import Grid, Spectrogram
from ccs_hw.scan.emitters.tracker import TrackerConfig, find_bursts
from ccs_hw.scan.emitters.transmissions import OpenTransmissions
from ccs_hw.scan.plan.plan import Plan

if TYPE_CHECKING:  # it imports SciPy, which only sweep files need
    from ccs_hw.scan.detect.sweep_activity import Totals


class SurveyGrouper:
    """A sweep measures its bins in turn, so only their mean spectrum shows which go together."""

    def __init__(self, plan: Plan, config: TrackerConfig) -> None:
        self._grid = Grid.of(plan, 0, None, per_channel=config.per_channel)
        self._associator, self._channel_of = config.associator(plan), plan.channel_of

    def __call__(self, totals: "Totals") -> list[Indexes]:
        """Returns the parts of each signal. A channel goes to the signal of its strongest part."""
        if not len(on := np.flatnonzero(totals.on_sweeps)):
            return []
        bursts = find_bursts(tile := self._tile(totals), 0.0)
        owners = np.full(len(totals.on_sweeps), -1)
        for number, signal in enumerate(OpenTransmissions(self._associator).add(bursts, math.inf)):
            owners[list(signal.parts)] = number
        weakest_first = self._grid.parts[tile.excess[0].argsort()]
        weakest_first = weakest_first[owners[weakest_first] >= 0]
        by_channel = -2 - np.arange(self._channel_of.max() + 1)
        by_channel[self._channel_of[weakest_first]] = owners[weakest_first]
        owners = by_channel[self._channel_of[on]]
        order = owners.argsort(kind="stable")
        return np.split(on[order], np.flatnonzero(np.diff(owners[order])) + 1)

    def _tile(self, totals: "Totals") -> Spectrogram:
        """In a run of busy bins, each has its level times its share of the busiest one's sweeps."""
        grid, one = self._grid, np.ones(1)
        sweeps, levels = totals.on_sweeps[grid.parts], totals.level[grid.parts]
        is_first = np.append(True, ~(grid.adjacent & (sweeps[1:] > 0) & (sweeps[:-1] > 0)))
        busiest = np.maximum.reduceat(sweeps, np.flatnonzero(is_first))[is_first.cumsum() - 1]
        excess = np.fmax(levels - 1, 1e-3) * sweeps / np.maximum(busiest, 1)
        count = (sweeps * totals.samples_per_level)[None]
        return Spectrogram(
            grid, excess[None].astype(np.float32), count > 0, count, 0 * count, one * [[0], [1]],
            np.ones(len(sweeps), np.float32), one * math.nan, np.zeros(1, np.intp),
        )  # fmt: skip


def of_levels(
    plan: Plan, parts: Indexes, excess: Floats, times_s: tuple[float, float], density: float
) -> Emission:
    """Returns an emission that is known only by the mean excess in each of some rising parts."""
    edges_hz = np.maximum.accumulate(np.array((plan.low_hz[parts], plan.high_hz[parts])).T.ravel())
    powers = np.zeros(len(edges_hz) - 1)
    powers[::2] = np.maximum(excess, 1e-9) * plan.widths_hz[parts]
    spectrum, power = Histogram.of(edges_hz, powers), float(powers.sum())
    return Emission(
        spectrum=spectrum, envelope=Histogram.of(np.arange(2.0), np.array([power])),
        band=Band.of(spectrum), start=Edge(float(times_s[0])), end=Edge(float(times_s[1])),
        power=power, peak_power=power, part_snr=float(excess.max()), density=density,
        parts=frozenset(parts.tolist()), window=0, receiver=0, row_s=1.0,
        cell_hz=plan.widths_hz.item(parts[0]),
    )  # fmt: skip
