"""The timetable of a watch: how long a round takes, and when each window was last measured."""

import math
from collections import OrderedDict
from collections.abc import Container

from ccs_drivers.errors import InputError
from ccs_drivers.units import format_seconds
from ccs_hw.core.watch_scheduler import LATE, MAX_PRICE_SHARE
from ccs_hw.scan.plan.plan import Plan

MIN_DEFAULT_REVISIT_S = 1.0
LINK_RATE_HZ, ROUND_TRIP_S = 5e6, 0.005
"""Cautious figures for a radio on USB, to plan with before any is measured."""


def max_look_s(seconds: float, sample_rate_hz: float) -> float:
    """The longest look that a radio can deliver in this time."""
    return (seconds - ROUND_TRIP_S) / (1 + sample_rate_hz / LINK_RATE_HZ)


def radio_seconds(look_s: float, sample_rate_hz: float) -> float:
    """The time that a radio may take to deliver a look."""
    return look_s * (1 + sample_rate_hz / LINK_RATE_HZ) + ROUND_TRIP_S


class Revisits:
    def __init__(
        self,
        plan: Plan,
        receivers: int,
        look_s: float,
        visit_s: float,
        revisit_s: float | None,
        price_s: float,
    ) -> None:
        """`look_s` is the shortest stay, and `visit_s` one that shows the weakest change."""
        self.plan, self.visit_s = plan, visit_s
        self.price_s = price_s  # what a retune costs beyond its own time
        self.held: Container[int] = ()  # the windows whose receivers must stay
        self.now_s = self.longest_gap_s = 0.0
        self.last_heard: OrderedDict[int, float | None] = OrderedDict.fromkeys(range(plan.windows))
        """When each window's last look ended, oldest first."""
        slots = self.slots(receivers)
        if revisit_s is not None and slots > 1 and revisit_s < slots * look_s:
            raise InputError(
                f"--revisit {format_seconds(revisit_s)} is too short for {plan.windows} windows; "
                f"the least is {format_seconds(slots * look_s * 1.01)}, or add receivers"
            )
        priced_s = (slots - 1) * price_s / MAX_PRICE_SHARE / LATE
        self.revisit_s = revisit_s or max(MIN_DEFAULT_REVISIT_S, 3 * slots * visit_s, priced_s)

    def is_held(self, window: int) -> bool:
        return window in self.held

    def slots(self, receivers: int) -> int:
        """The visits in turn that cover every window, including those that few receivers reach."""
        loads = [
            windows / len(reached_by) for reached_by, windows in self.plan.reach_counts.items()
        ]
        return math.ceil(max([max(self.plan.windows, 1) / max(receivers, 1), *loads]))

    def close(self) -> None:
        """Counts the gap of a window that is still waiting at the end."""
        waits_s = (self.now_s - last_s for last_s in self.last_heard.values() if last_s is not None)
        self.longest_gap_s = max(self.longest_gap_s, next(waits_s, 0.0))

    def note_look(self, window: int, start_s: float, end_s: float) -> None:
        if (last_s := self.last_heard.pop(window)) is not None:
            self.longest_gap_s = max(self.longest_gap_s, start_s - last_s)
        self.last_heard[window] = end_s
        self.now_s = max(self.now_s, end_s)
