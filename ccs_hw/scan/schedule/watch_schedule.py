"""The two schedules of a watch, round robin and adaptive, in seconds of the scan's clock."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

from ccs_hw.core.search import Move, Phase, Policy, Search
from ccs_hw.core.watch_scheduler import MAX_PRICE_SHARE, SchedulerConfig, WatchScheduler
from ccs_hw.scan.schedule.revisits import Revisits

BURST_S = 0.1
"""The shortest burst that a quiet watch of radios hops to catch every time: about the length of a
key fob's or a sensor's message with its repeats. Shorter ones are caught in proportion."""


class Activity(NamedTuple):
    """What has come and gone in a window. Each is infinite if there is no such signal."""

    age_s: float
    """The age of the youngest signal that has come and is still there."""
    lasted_s: float
    """The length of the shortest signal that has just gone."""


class WatchSchedule(Policy, Protocol):
    routine: list[int]
    """By window, how many of its looks were timed without regard to what is on the air there."""

    def note_look(self, window: int, start_s: float, end_s: float, activity: Activity) -> None: ...


class RoundRobin:
    """Visits each window in turn, for a third of its slot, or longer if retunes are costly."""

    phase: Phase = "exploration"

    def __init__(self, search: Search, rounds: Revisits) -> None:
        self._search, self._rounds = search, rounds
        self.routine = [0] * rounds.plan.windows
        self._arrived_s = [0.0] * len(search.window_of)
        self._asked_s = [0.0] * len(search.window_of)

    def note_look(self, window: int, start_s: float, end_s: float, activity: Activity) -> None:
        self._rounds.note_look(window, start_s, end_s)
        self.routine[window] += 1

    def choose(self, free: Sequence[int]) -> Sequence[Move]:
        search, rounds, now_s = self._search, self._rounds, self._rounds.now_s
        slot_s = rounds.revisit_s / rounds.slots(len(search.working(free)))
        reached_by, moves = rounds.plan.reached_by, list[Move]()
        for receiver in free:
            look_s, self._asked_s[receiver] = now_s - self._asked_s[receiver], now_s
            wanted_s = max(slot_s / 3, rounds.visit_s, rounds.price_s / MAX_PRICE_SHARE)
            stay_s = min(slot_s - look_s, wanted_s - look_s / 2)
            is_early = now_s - self._arrived_s[receiver] < stay_s
            current = None if search.is_resting(receiver) else search.window_of[receiver]
            if current is not None and (is_early or rounds.is_held(current)):
                continue
            for window in rounds.last_heard:
                taken = search.receiver_on[window] is not None or any(m[1] == window for m in moves)
                if search.is_open[window] and not taken and receiver in reached_by[window]:
                    moves.append(Move(receiver, window, "it has gone unheard for longest"))
                    self._arrived_s[receiver] = now_s
                    break
        return moves


class AdaptiveSchedule(WatchScheduler):
    """Converts seconds for `WatchScheduler`, whose unit of time is the revisit time."""

    def __init__(
        self, search: Search, rounds: Revisits, log_priors: Sequence[float], burst_s: float
    ) -> None:
        burst, price = burst_s / rounds.revisit_s, rounds.price_s / rounds.revisit_s
        config = SchedulerConfig(rounds.slots, rounds.is_held, burst, price)
        super().__init__(search, log_priors, rounds.plan.reached_by, config)
        self._rounds = rounds

    def note_look(self, window: int, start_s: float, end_s: float, activity: Activity) -> None:
        self._rounds.note_look(window, start_s, end_s)
        now, age, lasted = (seconds / self._rounds.revisit_s for seconds in (end_s, *activity))
        self.observe(window, now, age=age, lasted=lasted)
