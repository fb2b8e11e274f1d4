"""Adds parts for a recording's roll-off bands: the outer tenths, beyond its usable span.

A radio can retune to these frequencies but a recording cannot, and sensors are often recorded off
centre. The bands are attenuated and contain aliases, so they get no channels and no verdicts. They
are measured like guards, and a strong signal in one is listed.
"""

from collections.abc import Iterator

import numpy as np

from ccs_drivers.meter import USABLE
from ccs_drivers.source import ReceiverInfo
from ccs_dsp.arrays import Floats
from ccs_hw.scan.plan.plan import Plan

MAX_OFFSET_SHARE = 0.497
"""A share of the sample rate. Further from the centre, a signal wraps round the spectrum's ends."""


def with_roll_off(plan: Plan, info: ReceiverInfo) -> Plan:
    """Extends a plan that has no guards, and whose channels fill the recording's usable spans."""
    by_window = [_roll_off_parts(plan, window, info) for window in range(plan.windows)]
    low_hz, high_hz = np.concatenate(by_window).T
    no_channel = len(plan.channels) + 1 + np.arange(len(low_hz))
    guards = [(len(parts), info.sample_rate_hz) for parts in by_window]
    return plan.extended(low_hz, high_hz, no_channel, guards)


def _roll_off_parts(plan: Plan, window: int, info: ReceiverInfo) -> Floats:
    """Returns the edges of parts outside every usable span, no narrower than the channels."""
    parts, rows = plan.parts(window), [np.zeros((0, 2))]
    width_hz, (lows_hz, highs_hz) = plan.widths_hz[parts].min(), np.array(info.reach_hz).T
    window_edges_hz = np.r_[plan.low_hz[parts], plan.high_hz[parts]]
    for inner_hz, outer_hz in _beyond_spans(info):
        if np.abs(window_edges_hz - inner_hz).min() < width_hz / 100:
            count = int(abs(outer_hz - inner_hz) / width_hz)
            edges_hz = np.linspace(min(inner_hz, outer_hz), max(inner_hz, outer_hz), count + 1)
            rows.append(np.c_[edges_hz[:-1], edges_hz[1:]])
    added = np.concatenate(rows)
    is_usable = (added[:, 1:] > lows_hz + 1e-3) & (added[:, :1] < highs_hz - 1e-3)
    return np.compress(~is_usable.any(axis=1), added, axis=0)


def _beyond_spans(info: ReceiverInfo) -> Iterator[tuple[float, float]]:
    """Yields each end of a usable span, with the frequency to which the samples reach past it."""
    for low_hz, high_hz in info.reach_hz:
        reach_hz = MAX_OFFSET_SHARE * min(info.sample_rate_hz, (high_hz - low_hz) / USABLE)
        yield low_hz, (low_hz + high_hz) / 2 - reach_hz
        yield high_hz, (low_hz + high_hz) / 2 + reach_hz
