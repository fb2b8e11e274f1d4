"""Emissions as columns of numbers, so that association can work on many pairs at once."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from ccs_dsp.arrays import Floats, Indexes, Mask
from ccs_dsp.histogram import HistogramStack
from ccs_hw.scan.emitters.emission import Emission

MAX_RECALLED = 256  # the bursts that are kept, to tell repeated coincidences from chance


class Table:
    """Emissions as columns. Frequencies of different radios may differ by `clock_error`."""

    def __init__(self, emissions: Sequence[Emission], clock_error: float = 0.0) -> None:
        self.emissions = emissions
        rows = [
            (*e.band, *e.start, *e.end, e.power, e.spectrum.total, e.row_s, e.cell_hz, e.pause_s,
             e.window, e.receiver, e.tuned_hz)
            for e in emissions
        ]  # fmt: skip
        columns = np.array(rows).T
        self.low_hz, self.center_hz, self.high_hz, self.core_hz = columns[:4]
        self.bands_hz, self.clock_hz = columns[:3], clock_error * np.abs(self.center_hz)
        self.edges_s, self.unheard_s = columns[4:8:3], columns[5:9:3]  # the start, then the end
        self.is_sharp: Mask = columns[6:10:3] > 0
        self.power, self.energy, self.row_s, self.cell_hz, self.pause_s = columns[10:15]
        self.window, self.receiver, self.tuned_hz = columns[15:]
        self.gaps_s: Floats = np.where(self.unheard_s < np.inf, self.unheard_s, 0)  # between looks
        self.width_hz = self.high_hz - self.low_hz
        self.start_s, self.end_s = self.edges_s

    @cached_property
    def spectra(self) -> HistogramStack:
        return HistogramStack.of([one.spectrum for one in self.emissions])

    @cached_property
    def envelopes(self) -> HistogramStack:
        return HistogramStack.of([one.envelope for one in self.emissions])

    def power_between(self, which: Indexes, edges_hz: Floats) -> Floats:
        scales: Floats = (self.power / self.energy)[which]
        return self.spectra.between(which, edges_hz) * scales

    def shared_s(self, one: Indexes, other: Indexes) -> Floats:
        """Returns how long both were on, or minus the time between them."""
        last_s = np.minimum(self.end_s[one], self.end_s[other])
        shared_s: Floats = last_s - np.maximum(self.start_s[one], self.start_s[other])
        return shared_s

    def in_order(self, one: Indexes, other: Indexes) -> tuple[Indexes, Indexes]:
        is_first = self.start_s[one] <= self.start_s[other]
        return np.where(is_first, one, other), np.where(is_first, other, one)

    def silence_s(self, one: Indexes, other: Indexes) -> Floats:
        """Returns the time between them, or 0 if none of it was heard."""
        between_s, (first, last) = -self.shared_s(one, other), self.in_order(one, other)
        slack_s = self.gaps_s[1, first] + self.gaps_s[0, last]
        is_heard = between_s > slack_s + np.minimum(slack_s, self.row_s[first] / 2)
        silence_s: Floats = between_s * is_heard
        return silence_s


class BurstHistory:
    """The latest keyed bursts of a window: their starts, ends, centres, widths and powers."""

    def __init__(self) -> None:
        self.columns = np.zeros((5, 0))

    def add(self, bursts: Sequence[Emission]) -> None:
        rows = [
            (e.start.at_s, e.end.at_s, e.band.center_hz, e.band.width_hz, e.power)
            for e in bursts
            if e.start.is_sharp and e.end.is_sharp
        ]
        if rows:
            self.columns = np.hstack((self.columns, np.array(rows).T))[:, -MAX_RECALLED:]
