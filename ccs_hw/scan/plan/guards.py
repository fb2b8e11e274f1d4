"""Adds guard parts, so that no signal is lost between two radios whose clocks differ.

Each radio may place a signal near their common edge in the other's window. So each window also
measures a little way into the next, and a detection there counts for the channel that it lies in.
"""

from collections.abc import Sequence

import numpy as np

from ccs_drivers.source import ReceiverInfo
from ccs_hw.scan.plan.plan import Plan


def with_guards(plan: Plan, receivers: Sequence[ReceiverInfo]) -> Plan:
    clock_error = sum(sorted(info.clock_ppm for info in receivers)[-2:]) * 1e-6
    if len(receivers) < 2 or not clock_error or plan.windows < 2:
        return plan
    spare_hz = min(0.48 * info.sample_rate_hz - info.span_hz / 2 for info in receivers)
    copied, guards = [], []
    for window, center_hz in enumerate(plan.centers_hz):
        inner, guard_hz = plan.parts(window), min(clock_error * abs(center_hz), spare_hz)
        low_hz, high_hz = plan.low_hz[inner].min(), plan.high_hz[inner].max()
        first, last = max(window - 1, 0), min(window + 2, plan.windows)
        near = np.arange(plan.starts[first], plan.starts[last])
        lows_hz, highs_hz = plan.low_hz[near], plan.high_hz[near]
        below = (highs_hz > low_hz - guard_hz) & (highs_hz < low_hz + 1e-3)
        above = (lows_hz < high_hz + guard_hz) & (lows_hz > high_hz - 1e-3)
        copied.append(near[below | above])
        guards.append((len(copied[-1]), guard_hz))
    parts = np.concatenate(copied)
    return plan.extended(plan.low_hz[parts], plan.high_hz[parts], plan.channel_of[parts], guards)
