"""Compares the edges and envelopes of pairs of records, and their history.

`pairs` has the weak one's index first, as in `spectrum_pairs`. Times are in its rows.
"""

from typing import Any, NamedTuple

import numpy as np

from ccs_dsp.arrays import Floats, Indexes, Mask, decibels
from ccs_dsp.histogram import HistogramStack
from ccs_dsp.kernels import kernel
from ccs_dsp.records import MAX_UNHEARD_ROWS, PEER_RATIO, Columns, in_order

JOINT_ROWS = 3  # the rows that give the level on each side of a joint
STEP_ERRORS = 4  # a fade leaves each side of a joint unsteady, and a step does not
ENVELOPE_STEPS = 128  # the most points at which two envelopes are compared
MIN_COMPARED_ROWS = 4  # Fisher's z needs more than three
MIN_VARIATION = 0.03
"""A receiver's gain and floor move every amplitude by about this share, which shows nothing."""
MAX_CORRELATION = 0.8  # one step that both happen to share gives more, and proves little
MAX_WIDTH_RATIO = 3.0  # between the bursts of one emitter
FOLLOWS_ROWS = 0.8  # a burst that starts this near another's end coincides with it


class InTime(NamedTuple):
    """An array with two rows is for the start and the end, except for `lengths`."""

    lengths: Floats
    shared: Floats
    silence: Floats
    inside: Floats  # how far the weak one's edges lie inside the strong one's
    weak_heard: Mask
    weak_keyed: Mask
    strong_keyed: Mask
    facing_keyed: Floats  # the share of the earlier one's end and the later one's start
    is_across: Mask  # they are in different windows, so may not have been heard at once
    step_db: Floats  # the change of power, less what either differs from its own at the joint
    r: Floats  # Pearson's, of the two amplitudes while both were on
    z: Floats  # Fisher's, for that

    @classmethod
    def of(cls, records: Floats, envelopes: HistogramStack, pairs: Indexes) -> "InTime":
        return cls(*_compare_times(records, *envelopes, pairs))


@kernel
def _compare_times(
    records: Floats, edges: Floats, sums: Floats, bounds: Indexes, pairs: Indexes
) -> tuple[Any, ...]:
    table, stack, (weak, strong) = Columns(records), HistogramStack(edges, sums, bounds), pairs
    row_s, is_across = table.row_s[weak], table.window[weak] != table.window[strong]
    first, last, shared_s, silence_s = in_order(records, weak, strong)
    is_heard = table.unheard_s <= MAX_UNHEARD_ROWS * table.row_s
    is_keyed = table.is_sharp & is_heard

    inside_s = row_s * [[1], [JOINT_ROWS + 1]]
    before = stack.between(first, table.end_s[first] - inside_s[::-1])
    after = stack.between(last, table.start_s[last] + inside_s)
    powers_db = decibels(table.power[[first, last]])
    errors_db = decibels(np.vstack((before, after)) / (JOINT_ROWS * row_s)) - powers_db
    error_db = (np.abs(errors_db) - 1).clip(0).sum(axis=0)

    first_s = stack.low[pairs].max(axis=0)  # the edges are evidence of their own, and are left out
    first_s += (np.ceil((table.start_s[last] - first_s) / row_s).clip(0) + 1) * row_s
    rows = (table.end_s[pairs].min(axis=0) - first_s) / row_s - 1
    step = np.ceil(rows / ENVELOPE_STEPS).clip(1)
    counts = (rows / step).astype(np.intp) * ((rows >= MIN_COMPARED_ROWS) & ~is_across)
    return (
        (table.end_s - table.start_s)[pairs] / row_s, shared_s / row_s, silence_s / row_s,
        (table.edges_s[:, weak] - table.edges_s[:, strong]) * [[1], [-1]] / row_s,
        is_heard[:, weak], is_keyed[:, weak], is_keyed[:, strong],
        np.mean((table.is_sharp[1, first], table.is_sharp[0, last]), axis=0), is_across,
        np.abs(powers_db[1] - powers_db[0]) - STEP_ERRORS * error_db,
        *_correlation(stack, pairs, first_s, step * row_s, counts),
    )  # fmt: skip


def _correlation(
    stack: HistogramStack, pairs: Indexes, first_s: Floats, step_s: Floats, counts: Indexes
) -> tuple[Floats, Floats]:
    """z counts the independent steps by Bartlett's formula, from the autocorrelations at lag 1."""
    places = np.arange(counts.max(initial=0) + 1)[:, None]
    values = np.sqrt([stack.between(one, first_s + places * step_s) for one in pairs])
    means = values.sum(axis=1, where=(is_used := places[1:] <= counts)) / np.maximum(counts, 1)
    values = (values - means[:, None]) * is_used
    squares = (values**2).sum(axis=1) + counts * (MIN_VARIATION * means) ** 2 + 1e-30
    lags = np.abs(((values[:, 1:] * values[:, :-1]).sum(axis=1) / squares).prod(axis=0))
    r = values.prod(axis=0).sum(axis=0) / np.sqrt(squares.prod(axis=0))
    degrees = np.maximum(counts * (1 - lags) / (1 + lags) - 3, 0)
    return r, np.arctanh(r.clip(-MAX_CORRELATION, MAX_CORRELATION)) * np.sqrt(degrees)


@kernel
def count_in_history(
    records: Floats, history: Floats, pairs: Indexes, row_s: float
) -> tuple[Indexes, Indexes, Indexes]:
    """`history` has rows of the starts, ends, centres, widths and powers of other bursts.

    Returns how many of those are like each of a pair; how many like the weak one coincide with one
    like the strong one; and how many in all have about the weak one's power, or more.
    """
    table, (starts_s, ends_s, centers_hz, widths_hz, powers) = Columns(records), history
    times_s, own_hz = (starts_s + ends_s) / 2, table.width_hz[:, None]
    is_other = (times_s < table.start_s[:, None]) | (times_s > table.end_s[:, None])
    is_peer = is_other & (PEER_RATIO * powers > table.power[:, None])
    is_like = is_peer & (powers < PEER_RATIO * table.power[:, None])
    spread_hz = np.maximum(widths_hz, own_hz) / MAX_WIDTH_RATIO
    spread_hz = np.maximum(spread_hz, 2 * np.abs(centers_hz - table.center_hz[:, None]))
    is_like &= spread_hz < np.minimum(widths_hz, own_hz)
    follows = np.abs(starts_s - ends_s[:, None]) < FOLLOWS_ROWS * row_s
    coincide = (np.abs(times_s - times_s[:, None]) < row_s) | follows | follows.T
    beside = is_like.astype(np.float32) @ coincide.astype(np.float32) > 0
    together = (is_like[pairs[0]] & beside[pairs[1]]).sum(axis=1)
    return is_like.sum(axis=1)[pairs], together, is_peer.sum(axis=1)[pairs[0]]
