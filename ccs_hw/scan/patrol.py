"""The schedule of a watch.

Every visit is given a slot of time, such that all the windows fit into the revisit time. A
receiver stays for a third of its slot, and for the rest only while it suspects a change. Then it
takes the window that has gone unheard for longest.
"""

import math
from collections.abc import Sequence

from ccs_drivers.errors import InputError
from ccs_drivers.units import format_seconds
from ccs_hw.core.search import Move, Phase, Search
from ccs_hw.scan.watcher import Watcher

SUSPICION = 0.3
"""The share of the threshold from which a change is suspected."""
SHORTEST_REVISIT_S = 1.0
LINK_RATE_HZ, ROUND_TRIP_S = 5e6, 0.005
"""Cautious figures for a radio on USB, to plan with before any is measured."""


class Patrol:
    def __init__(
        self, search: Search, watcher: Watcher, revisit_s: float | None, *, lingers: bool
    ) -> None:
        self._search = search
        self._watcher = watcher
        self._lingers = lingers
        self._arrived_s = [0.0] * len(watcher.receivers)
        self._asked_s = [0.0] * len(watcher.receivers)

        info = watcher.receivers[0]
        self._look_s = look_s = watcher.ask(0, 0).seconds
        if info.live:
            self._look_s += look_s * info.sample_rate_hz / LINK_RATE_HZ + ROUND_TRIP_S
        looks = math.ceil(max(watcher.settle_s, watcher.listen_s, look_s) / look_s)
        self._visit_s = self._look_s * looks
        rounds = self._rounds(len(watcher.receivers))
        least_s = rounds * self._look_s
        if revisit_s is not None and rounds > 1 and revisit_s < least_s:
            raise InputError(
                f"--revisit {format_seconds(revisit_s)} is too short for {watcher.plan.windows} "
                f"windows; the least is {format_seconds(least_s * 1.01)}, or add receivers"
            )
        self.revisit_s = revisit_s or max(SHORTEST_REVISIT_S, 3 * rounds * self._visit_s)

    @property
    def phase(self) -> Phase:
        return "exploration"

    def _rounds(self, receivers: int) -> int:
        """How many slots it takes to hear every window, those that few can reach included."""
        windows = self._watcher.plan.windows
        shares = [(count, len(able)) for able, count in self._watcher.plan.reach_counts.items()]
        return max(math.ceil(n / k) for n, k in [(max(windows, 1), receivers), *shares])

    def choose(self, free: Sequence[int]) -> Sequence[Move]:
        search, watcher, now_s = self._search, self._watcher, self._watcher.now_s
        slot_s = self.revisit_s / self._rounds(max(1, len(search.crew(free))))
        moves: list[Move] = []
        for receiver in free:
            stayed_s = now_s - self._arrived_s[receiver]
            look_s, self._asked_s[receiver] = now_s - self._asked_s[receiver], now_s
            suspects = self._lingers and search.score_at(receiver) >= SUSPICION
            if search.is_resting(receiver):
                reason = "it has gone unheard for longest"
            elif stayed_s + look_s > slot_s:
                reason = "time is up here, and it has gone unheard for longest"
            elif stayed_s >= max(slot_s / 3, self._visit_s) - look_s / 2 and not suspects:
                reason = "nothing is changing here, and it has gone unheard for longest"
            else:
                continue
            for window in watcher.last_heard:
                taken = search.receiver_on[window] is not None or any(m[1] == window for m in moves)
                if (
                    search.is_open[window]
                    and not taken
                    and receiver in watcher.plan.heard_by[window]
                ):
                    moves.append(Move(receiver, window, reason))
                    self._arrived_s[receiver] = now_s
                    break
        return moves
