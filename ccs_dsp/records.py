"""Records of energy in time and frequency, as rows of numbers, and how pairs of them lie."""

import numpy as np

from ccs_dsp.arrays import Floats, Indexes, Mask
from ccs_dsp.kernels import kernel
from ccs_dsp.labelling import ranges

Pairs = tuple[Indexes, Indexes]
PEER_RATIO = 10.0  # the tones of one emitter are within this ratio of power
MAX_UNHEARD_ROWS = 2.0
"""An edge was heard if it is known within this many rows. A frame of the FFT spans two."""


class Columns:
    """Names the columns of `records`, which are those of `Record` in `kernels/records.h`.

    They are the fields of an `Emission`. An array with two rows has the start, and then the end.
    """

    def __init__(self, records: Floats) -> None:
        self.records, columns = records, records.T
        self.low_hz, self.center_hz, self.high_hz, self.core_hz = columns[:4]
        self.edges_s, self.unheard_s = columns[4:8:3], columns[5:9:3]
        self.is_sharp: Mask = columns[6:10:3] > 0
        self.power, self.energy, self.row_s, self.cell_hz, self.pause_s = columns[10:15]
        self.window, self.receiver, self.tuned_hz = columns[15:]
        self.start_s, self.end_s = columns[4], columns[7]
        self.width_hz = self.high_hz - self.low_hz

    @property
    def gaps_s(self) -> Floats:
        """The time between looks, just outside each edge."""
        return np.where(self.unheard_s < np.inf, self.unheard_s, 0)


def overlapping(lows: Floats, highs: Floats) -> Pairs:
    """Returns each pair of intervals that overlap."""
    order = lows.argsort()
    stops = lows[order].searchsorted(highs[order], "right")
    one, other = ranges(np.arange(1, len(order) + 1), stops)
    return order[one], order[other]


@kernel
def in_order(
    records: Floats, one: Indexes, other: Indexes
) -> tuple[Indexes, Indexes, Floats, Floats]:
    """For each pair: which began first, and which last; how long both were on, or minus the time
    between them; and the time between them, or 0 if none of it was heard.
    """
    table = Columns(records)
    first, last = np.where(table.start_s[one] <= table.start_s[other], (one, other), (other, one))
    between_s = table.start_s[last] - np.minimum(table.end_s[one], table.end_s[other])
    slack_s = table.gaps_s[1, first] + table.gaps_s[0, last]
    is_heard = between_s > slack_s + np.minimum(slack_s, table.row_s[first] / 2)
    return first, last, -between_s, between_s * is_heard
