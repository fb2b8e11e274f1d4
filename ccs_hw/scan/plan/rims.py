"""Adds parts for the rims of a recording: its outer tenths, which lie past the usable span.

A radio can tune there, but a recording cannot, and sensors are often recorded off the centre. The
rims roll off and hold aliases, so they get no channels and no verdicts. They are heard as guards
are, and a strong signal in one is listed.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ccs_drivers.meter import USABLE
from ccs_drivers.source import ReceiverInfo
from ccs_dsp.arrays import Floats
from ccs_hw.scan.plan.plan import Plan

LAST_OFFSET = 0.497
"""Of the rate. Beyond it, a signal is on both ends of the spectrum at once."""


def with_rims(plan: Plan, info: ReceiverInfo) -> Plan:
    """For a plan with no guards, whose channels fill the recording's usable spans."""
    rims = [_rim(plan, window, info) for window in range(plan.windows)]
    counts = [len(rim) for rim in rims]
    ends, added = np.repeat(plan.starts[1:], counts), np.concatenate(rims)
    return replace(
        plan,
        low_hz=np.insert(plan.low_hz, ends, added[:, 0]),
        high_hz=np.insert(plan.high_hz, ends, added[:, 1]),
        channel_of=np.insert(plan.channel_of, ends, len(plan.channels) + 1 + np.arange(len(added))),
        starts=(plan.starts + np.cumsum([0, *counts])).tolist(),
        guards=[(count, info.sample_rate_hz) for count in counts],
    )


def _rim(plan: Plan, window: int, info: ReceiverInfo) -> Floats:
    """The edges of its parts, which are no narrower than its channels, and in no usable span."""
    parts, rows = plan.parts(window), [np.zeros((0, 2))]
    width_hz, (lows_hz, highs_hz) = plan.widths_hz[parts].min(), np.array(info.reach_hz).T
    for inner_hz, outer_hz in _beyond_spans(info):
        own_hz = np.r_[plan.low_hz[parts], plan.high_hz[parts]]
        if np.abs(own_hz - inner_hz).min() < width_hz / 100:
            count = int(abs(outer_hz - inner_hz) / width_hz)
            edges_hz = np.linspace(min(inner_hz, outer_hz), max(inner_hz, outer_hz), count + 1)
            rows.append(np.c_[edges_hz[:-1], edges_hz[1:]])
    rim = np.concatenate(rows)
    is_usable = (rim[:, 1:] > lows_hz + 1e-3) & (rim[:, :1] < highs_hz - 1e-3)
    outside: Floats = rim[~is_usable.any(axis=1)]
    return outside


def _beyond_spans(info: ReceiverInfo) -> Iterator[tuple[float, float]]:
    """Each end of a usable span, and how far the samples reach past it."""
    for low_hz, high_hz in info.reach_hz:
        reach_hz = LAST_OFFSET * min(info.sample_rate_hz, (high_hz - low_hz) / USABLE)
        yield low_hz, (low_hz + high_hz) / 2 - reach_hz
        yield high_hz, (low_hz + high_hz) / 2 + reach_hz
