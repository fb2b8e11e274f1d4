"""Page's CUSUM: the quickest test for a change, on the same evidence.

Its statistic is the evidence summed since the likeliest moment of change. Without a change, it
takes at least exp(h) updates on average to reach h (Lorden).
"""

import numpy as np
from numpy.typing import NDArray

from ccs_dsp.arrays import Floats, Mask

FEW = 30
"""Up to so many columns, a loop over plain numbers is quicker than one over rows."""


def cusum(carried: Floats, evidence: Floats) -> tuple[Floats, Floats]:
    """Run W ← max(0, W + evidence) down the rows. Returns the last W and the highest."""
    sums = evidence.cumsum(axis=0)
    statistic = sums - np.minimum(np.minimum.accumulate(sums, axis=0), -carried)
    return statistic[-1], statistic.max(axis=0)


def onset(carried: Floats, evidence: Floats) -> NDArray[np.intp]:
    """The row from which each column's W has been above 0; −1 if it already was before them."""
    rows: NDArray[np.intp] = np.vstack((-carried, evidence.cumsum(axis=0))).argmin(axis=0)
    return np.where((rows == 0) & (carried > 0), -1, rows)


def viterbi(evidence: Floats, cost: float, carried: Floats) -> tuple[Mask, Floats]:
    """The likeliest rows in which each column is on, if a switch costs so many nats (Viterbi).

    `carried` is how much likelier on was than off before the first row. The same after the last
    row is returned too.
    """
    on, after = np.ones(evidence.shape, bool), np.full(len(carried), cost)
    mixed = (evidence.min(axis=0) < 0) | (evidence[0] + carried < cost)
    if mixed.any():
        leads, lead = evidence[:, mixed], carried[mixed]
        if len(lead) > FEW:
            for row in leads:
                row += np.minimum(np.maximum(lead, -cost), cost)
                lead = row
        else:
            leads = np.array(
                [_leads(*one, cost) for one in zip(leads.T.tolist(), lead.tolist(), strict=True)]
            ).T
            lead = leads[-1]
        # A row in doubt goes the way of the next one that is not, or of the last.
        rows = np.arange(len(leads))[:, None]
        following = np.minimum.accumulate(np.where(np.abs(leads) >= cost, rows, rows[-1])[::-1])
        on[:, mixed], after[mixed] = np.take_along_axis(leads > 0, following[::-1], axis=0), lead
    return on, after


def _leads(evidence: list[float], lead: float, cost: float) -> list[float]:
    return [
        lead := one + (cost if lead > cost else -cost if lead < -cost else lead) for one in evidence
    ]
