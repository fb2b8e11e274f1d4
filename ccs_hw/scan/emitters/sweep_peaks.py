"""Groups a survey's busy bins into signals, by the peaks of their mean spectrum.

The bins are measured in turn, often seconds apart, so timing cannot show which belong together.
"""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from ccs_dsp.arrays import Indexes
from ccs_dsp.valleys import valleys
from ccs_hw.scan.detect.sweep_activity import Totals
from ccs_hw.scan.emitters.spectrum import EmitterSpectrum
from ccs_hw.scan.emitters.track import Track, plain_track
from ccs_hw.scan.plan.plan import Plan

MAX_FSK_SHIFT_HZ = 11e3
"""The two tones of narrow FSK, as from pagers and radiosondes, lie up to 10 kHz apart. Two
channels on the usual raster lie 12.5 kHz apart."""
MAX_TONE_RATIO = 1.4
"""Each tone is sent for half of the time, so their powers, widths and duty cycles are similar."""


def find_peaks(plan: Plan, totals: Totals, *, is_list: bool) -> list[Indexes]:
    """Returns the parts of each signal. In a list, each channel is one signal."""
    runs = plan.runs(np.flatnonzero(totals.on_sweeps), per_channel=is_list)
    if is_list:
        return runs
    peaks = [peak for run in runs for peak in _split_at_valleys(plan, totals, run)]
    return list(_with_tones_joined(plan, totals, peaks))


def track(plan: Plan, totals: Totals, parts: Indexes) -> Track:
    span = np.arange(parts[0], parts[-1] + 1)
    shares = totals.on_sweeps[span] / totals.on_sweeps[parts].max()
    excess = np.nan_to_num(totals.level[span] - 1) * shares
    low_hz, high_hz = plan.low_hz[span[0]], plan.high_hz[span[-1]]
    spectrum = EmitterSpectrum(low_hz, (high_hz - low_hz) / len(span), excess, 1e9, 1.0, math.nan)
    return plain_track(0, parts, spectrum, totals.first_s[parts].min(), totals.last_s[parts].max())


def _split_at_valleys(plan: Plan, totals: Totals, run: Indexes) -> Iterator[Indexes]:
    count = totals.samples_per_level * float(np.median(totals.on_sweeps[run]))
    cuts = np.array(valleys(totals.mean[run], count, 1), np.intp)
    # A channel belongs to one signal.
    cuts = plan.channel_of[run].searchsorted(plan.channel_of[run[cuts]])
    return filter(len, np.split(run, cuts))


def _with_tones_joined(plan: Plan, totals: Totals, peaks: list[Indexes]) -> Iterator[Indexes]:
    """Joins two similar peaks that nearly touch, with no third as near, as the tones of FSK."""
    centers_hz = np.array([plan.low_hz[x[0]] + plan.high_hz[x[-1]] for x in peaks]) / 2
    is_near = np.concatenate(([False], np.diff(centers_hz) <= MAX_FSK_SHIFT_HZ, [False]))
    starts = np.ones(len(peaks), bool)
    for at in np.flatnonzero(is_near[1:-1] & ~is_near[:-2] & ~is_near[2:]).tolist():
        low, high = pair = peaks[at : at + 2]
        sizes = [(len(x), (totals.level[x] - 1).sum(), totals.on_sweeps[x].max()) for x in pair]
        are_alike = (np.max(sizes, axis=0) <= MAX_TONE_RATIO * np.min(sizes, axis=0)).all()
        gap_hz = plan.low_hz[high[0]] - plan.high_hz[low[-1]]
        starts[at + 1] = not (are_alike and gap_hz < plan.high_hz[low[-1]] - plan.low_hz[low[0]])
    for first, last in itertools.pairwise([*np.flatnonzero(starts).tolist(), len(peaks)]):
        yield np.concatenate(peaks[first:last])
