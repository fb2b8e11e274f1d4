"""Groups a survey's busy bins into signals, by the humps of their mean spectrum.

Its bins are measured one after another, often seconds apart, so their times cannot show what
belongs together.
"""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from ccs_dsp.arrays import Indexes
from ccs_dsp.valleys import valleys
from ccs_hw.scan.detect.sweep_activity import Totals
from ccs_hw.scan.emitters.spectrum import EmitterSpectrum
from ccs_hw.scan.emitters.track import Edge, EdgeShape, Track
from ccs_hw.scan.plan.plan import Plan

WIDEST_SHIFT_HZ = 11e3
"""The two tones of narrow FSK, as from pagers and radiosondes, lie up to 10 kHz apart. Two
channels on the usual raster lie 12.5 kHz apart."""
MOST_RATIO = 1.4
"""Each tone is sent for half of the time, so their powers, widths and sweeps are this alike."""


def find_humps(plan: Plan, totals: Totals, worth: float, *, is_list: bool) -> list[Indexes]:
    """In a list, a channel's busy bins are one signal. A level is `worth` so many powers."""
    busy = np.flatnonzero(totals.on_sweeps)
    one, other = busy[:-1], busy[1:]
    joined = plan.channel_of[one] == plan.channel_of[other]
    if not is_list:
        joined |= np.abs(plan.low_hz[other] - plan.high_hz[one]) < 1e-2
    runs = list(filter(len, np.split(busy, np.flatnonzero(~joined) + 1)))
    if is_list:
        return runs
    humps = [hump for run in runs for hump in _cut(plan, totals, worth, run)]
    return list(_with_tones_joined(plan, totals, humps))


def track(plan: Plan, totals: Totals, parts: Indexes) -> Track:
    span = np.arange(parts[0], parts[-1] + 1)
    shares = totals.on_sweeps[span] / totals.on_sweeps[parts].max()
    excess = np.nan_to_num(totals.level[span] - 1) * shares
    low_hz, high_hz = plan.low_hz[span[0]], plan.high_hz[span[-1]]
    spectrum = EmitterSpectrum(low_hz, (high_hz - low_hz) / len(span), excess, 1e9, 1.0, math.nan)
    times_s = totals.first_s[parts].min(), totals.last_s[parts].max()
    start, end = (Edge(float(at_s), EdgeShape.UNSEEN, 0.0) for at_s in times_s)
    return Track(0, 0, set(parts.tolist()), spectrum, start, end, 0, parts, 0, spectrum.band, parts)


def _cut(plan: Plan, totals: Totals, worth: float, run: Indexes) -> Iterator[Indexes]:
    count = worth * float(np.median(totals.on_sweeps[run]))
    cuts = np.array(valleys(totals.mean[run], count, 1), np.intp)
    # A channel belongs to one signal.
    cuts = plan.channel_of[run].searchsorted(plan.channel_of[run[cuts]])
    return filter(len, np.split(run, cuts))


def _with_tones_joined(plan: Plan, totals: Totals, humps: list[Indexes]) -> Iterator[Indexes]:
    """Two like humps that all but touch, with no third as near, are the tones of one FSK signal."""
    centers_hz = np.array([plan.low_hz[x[0]] + plan.high_hz[x[-1]] for x in humps]) / 2
    is_near = np.concatenate(([False], np.diff(centers_hz) <= WIDEST_SHIFT_HZ, [False]))
    starts = np.ones(len(humps), bool)
    for at in np.flatnonzero(is_near[1:-1] & ~is_near[:-2] & ~is_near[2:]).tolist():
        low, high = pair = humps[at : at + 2]
        sizes = [(len(x), (totals.level[x] - 1).sum(), totals.on_sweeps[x].max()) for x in pair]
        are_alike = (np.max(sizes, axis=0) <= MOST_RATIO * np.min(sizes, axis=0)).all()
        gap_hz = plan.low_hz[high[0]] - plan.high_hz[low[-1]]
        starts[at + 1] = not (are_alike and gap_hz < plan.high_hz[low[-1]] - plan.low_hz[low[0]])
    for first, last in itertools.pairwise([*np.flatnonzero(starts).tolist(), len(humps)]):
        yield np.concatenate(humps[first:last])
