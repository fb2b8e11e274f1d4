"""Schedules the receivers of a watch, and adapts to where and for how long signals appear.

The unit of time is the revisit time: no window may go unmeasured for more than 1. A window's score
is its evidence for a change, as a fraction of the threshold. A free receiver follows the first of
these rules that applies:

1. Stay. A round of all the windows that is shorter than a burst catches every such burst, and a
   faster round only loses listening time. So a visit *dwells* for its share of the shortest
   expected burst, or for several times the price of a retune if that is longer. It also lasts as
   long as the retune to it took, and continues while evidence for a change grows. As in ccs-plus,
   it ends once that evidence has fallen by a margin that prices the retune.
2. Deadline. The window that has waited longest goes first, once its wait nears the revisit time.
3. Extra visit. A window that has had bursts is visited about once per burst length, which catches
   them all, and less often the longer it stays quiet. A window with a new signal gets a *follow-up*
   after half the signal's age, to time its end. Extra visits get at most three quarters of the
   time. If they need more, all of them run equally late.
4. Round. The windows take turns, each at a rate proportional to the square root of its prior, which
   minimises the mean delay. A recently active window comes up to three times as often.

Where a quiet visit is a single look, the receiver need not wait for the host to test it: see
`leaves_at_once`. If that look then shows evidence, its window gets a follow-up.

A *routine* look is one whose timing does not depend on what the window holds at that moment. Only
routine looks sample occupancy without bias, so a window's visit rate changes when a signal ends,
and not when it starts.
"""

import math
from collections import OrderedDict
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from sortedcontainers import SortedList  # type: ignore[import-untyped]

from ccs_hw.core.margins import leave_margin
from ccs_hw.core.search import Move, Phase, Search

MIN_SCORE_TO_STAY, MAX_LOOKS_PER_VISIT = 0.1, 24
"""Evidence extends a visit from this score, but not for ever: a borderline signal never settles."""
OVERDUE, LATE = 0.6, 0.75
"""A window that has waited OVERDUE goes next, and once it has waited LATE no receiver stays where
it is. The rest of the revisit time is a reserve for a host that stalls."""
MIN_ROUND_SHARE = 0.25  # the fraction of the time that extra visits must leave to the round
MIN_HALF_LIFE, MAX_HALF_LIFE = 10.0, 200.0
"""The limits of `_BurstStatistics.half_life`, in revisit times."""
INTERVAL_JITTER, SLOW_ROUND_JITTER = 0.15, 0.3
"""Each interval varies by this fraction, so that visits cannot lock to a beacon's period. The first
is for intervals of about one burst, which must not miss one. A round that is longer anyway takes
the second, with which it forgets its phase in four turns."""
MAX_PRICE_SHARE = 0.2
"""The maximum price of a watch's retunes as a fraction of its time, if the deadline allows."""


@dataclass(frozen=True)
class SchedulerConfig:
    """The scheduler's fixed parameters."""

    slots: Callable[[int], int]
    """Given the number of receivers, how many successive visits a round takes."""
    is_held: Callable[[int], bool]
    """Whether a window's receiver must stay, even if other windows miss their deadline."""
    burst: float
    """The burst length to assume until one has been measured."""
    price: float
    """What a retune costs in addition to the time that it takes."""


@dataclass
class _BurstStatistics:
    """Running estimates of the bursts in one window."""

    rate: float
    """The mean reciprocal of the burst length, which short bursts dominate."""
    ended: float
    half_life: float = MIN_HALF_LIFE
    """The quiet time that halves the rate of extra visits: a few of the window's usual pauses."""

    def update(self, rate: float, now: float) -> None:
        pause, self.ended = now - self.ended, now
        self.rate += (rate - self.rate) / 4
        half_life = max(3 * pause, 0.9 * self.half_life) if pause < MAX_HALF_LIFE else 0.0
        self.half_life = min(max(half_life, MIN_HALF_LIFE), MAX_HALF_LIFE)

    def visit_rate(self, now: float) -> float:
        """The rate of extra visits that the window deserves now."""
        return self.rate * self.activity(now)

    def activity(self, now: float) -> float:
        """Is 1 just after a burst, and decays to 0."""
        return 1 / (1 + ((now - self.ended) / self.half_life) ** 2)


@dataclass
class _Visit:
    start: float = 0.0
    is_extra: bool = False
    is_routine: bool = True
    has_retuned: bool = True
    best_score: float = 0.0
    """The window's highest score since the look before it."""
    looks: int = 0
    padding: float = 0.0
    """The time spent only to fill the dwell."""


class _DueQueue:
    """A priority queue of windows, ordered by when each is due."""

    def __init__(self) -> None:
        self.due: dict[int, float] = {}
        self._queue = SortedList()

    def put(self, window: int, due: float) -> None:
        """Sets when a window is due. An infinite time removes it."""
        if window in self.due:
            self._queue.remove((self.due.pop(window), window))
        if due < math.inf:
            self.due[window] = due
            self._queue.add((due, window))

    def until(self, now: float) -> Iterable[int]:
        for due, window in self._queue:
            if due > now:
                return
            yield window


class WatchScheduler:
    def __init__(
        self,
        search: Search,
        log_priors: Sequence[float],
        reached_by: Sequence[Collection[int]],
        config: SchedulerConfig,
    ) -> None:
        self.routine = [0] * len(log_priors)  # the number of routine looks at each window
        self._search = search
        self._heard_by = reached_by
        self._config = config
        self._rng = np.random.default_rng(0)
        self._weights = [math.exp(prior / 2) for prior in log_priors]
        self._round, self._extras, self._follow_ups = _DueQueue(), _DueQueue(), _DueQueue()
        """`_round` counts in turns of the round, and the other two in time."""
        likeliest = sorted(range(len(log_priors)), key=lambda window: -log_priors[window])
        for rank, window in enumerate(likeliest):
            self._round.put(window, rank / len(likeliest))
        turns = self._round.due
        self._last_heard = OrderedDict((w, turns[w] * OVERDUE - OVERDUE) for w in likeliest)
        """When each window was last measured, oldest first."""
        self._statistics: dict[int, _BurstStatistics] = {}
        self._busiest = _BurstStatistics(0.0, 0.0)
        """The statistics of the window with the highest rate of extra visits."""
        self._visits = [_Visit() for _ in search.window_of]
        self._left: list[int] = []  # windows that were left before their look had been tested
        self._now = self._active_until = 0.0
        self._mean_visit = 0.0  # the mean duration of a visit, without its padding
        self._round_debt = 0.0
        """The time that the round must get to make up for recent extra visits."""

    @property
    def phase(self) -> Phase:
        return "exploitation" if self._now < self._active_until else "exploration"

    def observe(
        self, window: int, now: float, *, age: float = math.inf, lasted: float = math.inf
    ) -> None:
        """Records the end of a look.

        `age` is the age of the newest signal that is still on, and `lasted` is the length of the
        shortest that has just ended. Both count only the observed part of the signal.
        """
        self._now = max(self._now, now)
        self._last_heard[window] = now
        self._last_heard.move_to_end(window)
        self._follow_ups.put(window, now + age / 2)
        if lasted < math.inf:
            rate = 1 / (lasted + self._mean_visit or 1)
            statistics = self._statistics.setdefault(window, _BurstStatistics(rate, now))
            statistics.update(rate, now)
            self._busiest = max(self._busiest, statistics, key=lambda s: s.visit_rate(now))
            self._active_until = max(self._active_until, now + statistics.half_life)
            due = min(self._extras.due.get(window, math.inf), now + 1 / statistics.rate)
            self._extras.put(window, due)

    def dwell(self, slots: int) -> float:
        """Returns how long a visit to a quiet window lasts, in a round of `slots` visits."""
        burst, price = self._config.burst, self._config.price
        burst /= max(burst * self._busiest.visit_rate(self._now), 1)
        return min(max(burst / slots, price / MAX_PRICE_SHARE), LATE / max(slots - 1, 1))

    def leaves_at_once(self, receiver: int, now: float) -> bool:
        """Ends a visit whose first look has just been taken, if only evidence could prolong it."""
        search, visit = self._search, self._visits[receiver]
        window, slots = (
            search.window_of[receiver],
            self._config.slots(len(search.working([receiver]))),
        )
        if window is None or visit.looks or not visit.has_retuned or self._config.is_held(window):
            return False
        is_brief = self._is_slow(slots) and not self._is_shorter_than_retune(1)
        if not is_brief or search.score[window] >= MIN_SCORE_TO_STAY:
            return False
        self._now = max(self._now, now)
        self._end_visit(visit)
        self._left.append(window)
        return True

    def choose(self, free: Sequence[int]) -> Sequence[Move]:
        search, moves = self._search, list[Move]()
        for window in [window for window in self._left if search.is_open[window]]:
            self._left.remove(window)
            if search.score[window] >= MIN_SCORE_TO_STAY:
                self._follow_ups.put(window, self._now)
        slots = self._config.slots(len(search.working(free)))
        for receiver in free:
            current, visit = search.window_of[receiver], self._visits[receiver]
            claimed = [move.window for move in moves]
            if (oldest := self._first_free(self._last_heard, receiver, claimed)) is None:
                continue
            waited = self._now - self._last_heard[oldest] + self._mean_visit
            if current is not None and search.is_open[current]:
                if oldest == current or self._config.is_held(current):
                    self.routine[current] += 1
                    visit.start, visit.padding = self._now, 0.0
                    continue
                visit.looks += 1
                if waited < LATE and self._stays(current, visit, slots):
                    continue
                self._end_visit(visit)
            overdue = oldest if waited > OVERDUE else None
            window, reason, visit = self._next_visit(receiver, claimed, overdue, slots)
            visit.start, visit.best_score = self._now, search.score[window]
            visit.has_retuned = window != current
            self._visits[receiver] = visit
            if visit.has_retuned:
                moves.append(Move(receiver, window, reason))
        return moves

    def _stays(self, window: int, visit: _Visit, slots: int) -> bool:
        """Applies rule 1, and counts the next look if it is a routine one."""
        search, receivers = self._search, len(self._search.window_of)
        spent = self._now - visit.start
        look = spent / visit.looks
        is_short = visit.has_retuned and self._is_shorter_than_retune(visit.looks)
        round_time = spent * (visit.looks + 1) / visit.looks * slots  # with one more look per visit
        dwells = spent + look / 2 < self.dwell(slots)
        if dwells or (is_short and round_time < MIN_ROUND_SHARE):
            visit.padding += look * dwells
            self.routine[window] += visit.is_routine
            return True
        score = search.score[window]
        if score < MIN_SCORE_TO_STAY or visit.looks >= MAX_LOOKS_PER_VISIT:
            return False
        visit.best_score = max(visit.best_score, score)
        fall = search.model.normal_divergence * search.samples_per_look
        margin = leave_margin(round(fall, 2) or fall, receivers, round(search.retune_cost, 1))
        return (visit.best_score - score) * search.lead <= margin

    def _is_slow(self, slots: int) -> bool:
        """Whether a round is longer than a burst even with no dwell."""
        return self.dwell(slots) < self._mean_visit

    def _is_shorter_than_retune(self, looks: int) -> bool:
        return looks < self._search.retune_cost * len(self._search.window_of) - 0.5

    def _end_visit(self, visit: _Visit) -> None:
        spent = self._now - visit.start
        if visit.has_retuned:
            error = max(spent - visit.padding, 0) - self._mean_visit
            self._mean_visit += error / (16 if self._mean_visit else 1)
        debt = spent * MIN_ROUND_SHARE / (1 - MIN_ROUND_SHARE) if visit.is_extra else -spent
        self._round_debt = max(self._round_debt + debt, 0.0)

    def _next_visit(
        self, receiver: int, claimed: Collection[int], overdue: int | None, slots: int
    ) -> tuple[int, str, _Visit]:
        """Applies rules 2 to 4. Returns the window, the reason for going there, and the visit."""
        window = turn = self._first_free(self._round.until(math.inf), receiver, claimed)
        assert window is not None and turn is not None
        reason, is_extra = "it is due", False
        if overdue is not None:
            window, reason = overdue, "it has gone unheard for longest"
        elif self._round_debt < 2 * self._mean_visit:
            soon = self._now + self._mean_visit / 2
            extra = self._first_free(self._extras.until(soon), receiver, claimed)
            if extra is not None:
                soon = self._extras.due[extra]
            follow_up = self._first_free(self._follow_ups.until(soon), receiver, claimed)
            if follow_up is not None and follow_up != extra:
                return follow_up, "to hear a signal out", _Visit(is_extra=True, is_routine=False)
            if extra is not None:
                window, reason, is_extra = extra, "it has been active", True

        self.routine[window] += 1
        chance, weight = 2 * self._rng.random() - 1, self._weights[window]
        if statistics := self._statistics.get(window):
            weight *= 1 + 2 * statistics.activity(self._now)
            interval = (1 + INTERVAL_JITTER * chance) / statistics.visit_rate(self._now)
            self._extras.put(window, self._now + interval if interval < 1 else math.inf)
        jitter = SLOW_ROUND_JITTER if self._is_slow(slots) else INTERVAL_JITTER
        self._round.put(window, self._round.due[turn] + (1 + jitter * chance) / weight)
        return window, reason, _Visit(is_extra=is_extra)

    def _first_free(
        self, windows: Iterable[int], receiver: int, claimed: Collection[int]
    ) -> int | None:
        """Returns the first of the windows that this receiver is on or may move to."""
        search = self._search
        for window in windows:
            vacant = search.is_open[window] and search.receiver_on[window] in (None, receiver)
            if vacant and window not in claimed and receiver in self._heard_by[window]:
                return window
        return None
