"""Page's CUSUM, which detects that a signal has come on, and the Viterbi path, which says when.

Hypotheses: every block is noise, or a signal is on from some unknown block.
Statistic: W ← max(0, W + s), where s is a block's log-likelihood ratio, on against off. W is the
evidence summed since the likeliest moment of change.
Law: in noise, W takes at least exp(h) blocks on average to reach a threshold h.
Sources: Page, "Continuous inspection schemes", Biometrika, 1954; Lorden, "Procedures for reacting
to a change in distribution", Annals of Mathematical Statistics, 1971.

In all arrays here a row is a block of time, and each column is an independent test.
"""

import numpy as np

from ccs_dsp.arrays import Floats, Indexes, Mask
from ccs_dsp.kernels import kernel


class BurstSegmenter:
    """The CUSUM and the Viterbi recursion of many columns, carried from one look to the next."""

    def __init__(self, columns: int, log_odds: float = 0.0) -> None:
        self.statistic = np.zeros(columns)  # the CUSUM's W
        self.log_odds = np.full(columns, log_odds)
        """Of on against off, after the last row that was segmented."""

    def detect(self, columns: slice, evidence: Floats) -> Floats:
        """Advances the CUSUM of some columns, and returns the highest W of each."""
        self.statistic[columns], peak = cusum(self.statistic[columns], evidence)
        return peak

    def segment(self, columns: slice, active: Mask, evidence: Floats, cost: float) -> Mask:
        """The rows in which each of some columns is on. Only the `active` ones can be."""
        on, self.log_odds[columns] = viterbi(evidence, active, cost, self.log_odds[columns])
        return on


@kernel
def cusum(carried: Floats, evidence: Floats) -> tuple[Floats, Floats]:
    """Runs the recursion down the rows from W = `carried`. Returns the last W and the highest."""
    sums = evidence.cumsum(axis=0)
    statistic = sums - np.minimum(np.minimum.accumulate(sums, axis=0), -carried)
    return statistic[-1], statistic.max(axis=0)


def onset(carried: Floats, evidence: Floats) -> Indexes:
    """The row from which each column's W has been above 0; −1 if it already was before them."""
    rows: Indexes = np.vstack((-carried, evidence.cumsum(axis=0))).argmin(axis=0)
    return np.where((rows == 0) & (carried > 0), -1, rows)


@kernel
def viterbi(evidence: Floats, active: Mask, cost: float, carried: Floats) -> tuple[Mask, Floats]:
    """The likeliest path of a two-state Markov chain, in which a switch costs `cost` nats.

    Returns the rows in which each `active` column is on, and the log odds of on after the last
    row, clipped. `carried` is the log odds before the first. With two states the recursion is
    L ← clip(L, −cost, cost) + s.
    """
    on, after = np.zeros(evidence.shape, bool), carried.copy()
    # The path cannot switch within a run of rows whose signs are the same, so each run is one step.
    signs = (evidence := evidence[:, active]) > 0
    firsts = np.flatnonzero(np.append(True, (signs[1:] != signs[:-1]).any(axis=1)))
    odds, latest = np.add.reduceat(evidence, firsts), carried[active]
    for row in odds:
        row += np.minimum(np.maximum(latest, -cost), cost)
        latest = row
    # Backward pass: a step with |L| < cost follows the next one that is beyond it, or the last.
    steps = np.arange(len(odds))[:, None]
    following = np.minimum.accumulate(np.where(np.abs(odds) >= cost, steps, steps[-1])[::-1])
    path = np.take_along_axis(odds > 0, following[::-1], axis=0)
    on[:, active] = path.repeat(np.diff(firsts, append=len(signs)), axis=0)
    after[active] = latest.clip(-cost, cost)
    return on, after
