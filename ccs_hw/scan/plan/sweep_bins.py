"""Maps the bins of a sweep file to channels, and to the parts of one window."""

from collections.abc import Sequence

import numpy as np

from ccs_drivers.errors import InputError, Warn
from ccs_drivers.units import format_hz
from ccs_dsp.arrays import Indexes
from ccs_hw.channel import Channel
from ccs_hw.scan.plan.plan import Plan
from ccs_hw.survey import Survey

_MIN_BIN_SHARE = 0.25  # a bin counts for a channel only if at least this share of it lies inside


def bin_channels(survey: Survey) -> list[Channel]:
    centers_hz = ((survey.low_hz + survey.high_hz) / 2).round(4).tolist()
    return list(map(Channel, centers_hz, (survey.high_hz - survey.low_hz).round(4).tolist()))


def over_bins(survey: Survey, channels: Sequence[Channel], warn: Warn) -> tuple[Plan, Indexes]:
    """Returns a plan with a part for each bin of each channel, and the bin number of each part.

    A channel that the bins do not cover has one more part, which is never measured.
    """
    lows_hz = np.array([one.low_hz for one in channels], np.float64)
    highs_hz = np.array([one.high_hz for one in channels], np.float64)
    widths_hz = survey.high_hz - survey.low_hz
    firsts: Indexes = (survey.high_hz - _MIN_BIN_SHARE * widths_hz).searchsorted(lows_hz)
    ends: Indexes = (survey.low_hz + _MIN_BIN_SHARE * widths_hz).searchsorted(highs_hz)
    # A channel much narrower than a bin uses the bin that contains its centre.
    center_bin: Indexes = survey.high_hz[:-1].searchsorted((lows_hz + highs_hz) / 2)
    is_narrow = (ends <= firsts) & (survey.low_hz[center_bin] < highs_hz)
    is_narrow &= survey.high_hz[center_bin] > lows_hz
    firsts[is_narrow], ends[is_narrow] = center_bin[is_narrow], center_bin[is_narrow] + 1
    counts = (ends - firsts).clip(0)
    starts = counts.cumsum() - counts
    sweep = f"{format_hz(survey.low_hz[0])} to {format_hz(survey.high_hz[-1])}"
    if not counts.any():
        raise InputError(
            f"every channel lies outside {survey.name} ({sweep}); check the file and the band"
        )
    channel_of = np.repeat(np.arange(len(channels)), counts)
    bins = np.repeat(firsts - starts, counts) + np.arange(counts.sum())
    low_hz = np.maximum(survey.low_hz[bins], lows_hz[channel_of])
    high_hz = np.minimum(survey.high_hz[bins], highs_hz[channel_of])
    lacking_hz = highs_hz - lows_hz - np.bincount(channel_of, high_hz - low_hz, len(channels))
    beyond = np.flatnonzero((counts == 0) | (lacking_hz > widths_hz[center_bin]))
    if len(beyond):
        warn(
            f"{len(beyond)} channel(s), from {format_hz(lows_hz[beyond].min())} to "
            f"{format_hz(highs_hz[beyond].max())}, reach outside what {survey.name} has "
            f"swept ({sweep}), and cannot be idle"
        )
    # The parts of a channel fill it, so that those of two neighbours touch.
    covered = np.setdiff1d(np.arange(len(channels)), beyond)
    low_hz[starts[covered]] = lows_hz[covered]
    high_hz[(starts + counts - 1)[covered]] = highs_hz[covered]
    plan = Plan(
        channels,
        np.append(low_hz, lows_hz[beyond]).round(3),
        np.append(high_hz, highs_hz[beyond]).round(3),
        np.append(channel_of, beyond),
        starts=[0, len(bins)],
        centers_hz=[float(low_hz.min() + high_hz.max()) / 2],
        reached_by=[frozenset({0})],
    )
    return plan, bins
