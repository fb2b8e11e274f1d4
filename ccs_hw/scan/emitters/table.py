"""Emissions as columns of numbers, so that association can work on many pairs at once."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from ccs_dsp.arrays import Floats, Indexes
from ccs_dsp.histogram import HistogramStack
from ccs_dsp.records import Columns
from ccs_dsp.time_pairs import count_in_history
from ccs_hw.scan.emitters.emission import Emission

MAX_RECALLED = 256  # the bursts that are kept, to tell repeated coincidences from chance
MIN_HISTORY_ROWS = 50  # a rate of bursts is taken over at least this long


class Table(Columns):
    """Emissions as columns. Frequencies of different radios may differ by `clock_error`."""

    def __init__(self, emissions: Sequence[Emission], clock_error: float = 0.0) -> None:
        self.emissions, self.clock_error, values = emissions, clock_error, list[float]()
        for e in emissions:
            values += (
                *e.band, *e.start, *e.end, e.power, e.spectrum.total, e.row_s, e.cell_hz, e.pause_s,
                e.window, e.receiver, e.tuned_hz,
            )  # fmt: skip
        super().__init__(np.fromiter(values, float).reshape(len(emissions), -1))

    @property
    def clock_hz(self) -> Floats:
        return np.asarray(self.clock_error * np.abs(self.center_hz))

    @cached_property
    def spectra(self) -> HistogramStack:
        return HistogramStack.of([one.spectrum for one in self.emissions])

    @property
    def envelopes(self) -> HistogramStack:
        return HistogramStack.of([one.envelope for one in self.emissions])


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

    def repetition(self, table: Table, pairs: Indexes, is_product: Floats) -> tuple[Floats, Floats]:
        """Returns the log ratio of how often the like of each pair came together, to how often
        alone; and how many others of their level begin in a row, on average. A product shows only
        now and then, so its source may come alone.
        """
        row_s, times_s = table.row_s.item(pairs.item(0)), (self.columns[0] + self.columns[1]) / 2
        (weak, strong), together, peers = count_in_history(
            table.records, self.columns, pairs, row_s
        )
        alone = weak - together + (1 - is_product) * np.maximum(strong - together, 0)
        rows = max(np.ptp(times_s) / row_s if len(times_s) else 0, MIN_HISTORY_ROWS)
        return np.log((2 + 2 * together) / (2 + alone)), np.maximum(peers - weak - strong, 0) / rows
