"""The policy of a watch: it never ends, and learns where and for how long signals come.

Time is counted in revisits: no window may go unheard for more than 1. A window's score is the
evidence for a change there, as a share of what it takes. A free receiver does the first that fits:

1. Stay. A round that is over within a burst's length catches every such burst, and a faster one
   only hears less. So a visit *dwells* for its share of the shortest burst that is expected, or
   for several times the price of a retune if that is longer. It also listens for as long as the
   retune to it took, and on while evidence for a change grows. As in ccs-plus, it leaves once that
   has fallen by a margin that prices the retune.
2. Promise. The window that has waited longest goes first, once that is most of a revisit.
3. Call. A window where bursts have been heard is called on about once in a burst's length, which
   catches them all, and ever less often once it has gone quiet. One with a new signal is called on
   again at half the signal's age, which times its end. Calls get at most three quarters of the
   time. When they want more, all run equally late.
4. Round. The windows take turns, each at a pace in proportion to the root of its prior, which is
   best for the mean delay. One that has been active comes up to three times as often.

A *routine* look is one whose time owes nothing to what is on the air there now. Only those are a
fair sample of it. So a window's pace changes when a signal ends, and not when it starts.
"""

import math
from collections import OrderedDict
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from sortedcontainers import SortedList  # type: ignore[import-untyped]

from ccs_hw.core.margins import leave_margin
from ccs_hw.core.search import Move, Phase, Search

SUSPICION, MOST_LOOKS = 0.1, 24
"""The score from which a receiver stays, and for how long at most."""
OVERDUE, LATE = 0.6, 0.75
"""After the first wait a window goes next, and after the second nobody stays. The rest of a
revisit is left for a host that stalls."""
ROUND_SHARE = 0.25
SHORTEST_MEMORY, LONGEST_MEMORY = 10.0, 200.0
JITTER = 0.15
"""Of each interval, so that no pace keeps in step with a beacon's."""
PRICE_SHARE = 0.2
"""The most of a watch's time that the price of its retunes may come to, if the promise allows."""


@dataclass(frozen=True)
class SchedulerConfig:
    """What the watch is told, and does not learn."""

    slots: Callable[[int], int]
    """The visits in turn that a round takes with so many receivers."""
    is_held: Callable[[int], bool]
    """Whether a window's receiver must stay, whatever that does to the promise."""
    burst: float
    """The length of burst to expect where none has been heard."""
    price: float
    """What a retune costs beyond its own time."""


@dataclass
class _BurstStatistics:
    """What has been heard to come and go in a window."""

    rate: float
    """The mean of 1 over a burst's length, in which short ones weigh most."""
    ended: float
    memory: float = SHORTEST_MEMORY
    """The quiet after which it is called on half as often: a few of its own pauses."""

    def learn(self, rate: float, now: float) -> None:
        pause, self.ended = now - self.ended, now
        self.rate += (rate - self.rate) / 4
        memory = max(3 * pause, 0.9 * self.memory) if pause < LONGEST_MEMORY else 0.0
        self.memory = min(max(memory, SHORTEST_MEMORY), LONGEST_MEMORY)

    def pace(self, now: float) -> float:
        """How often it is worth a call."""
        return self.rate * self.activity(now)

    def activity(self, now: float) -> float:
        """From 1, fading to 0."""
        return 1 / (1 + ((now - self.ended) / self.memory) ** 2)


@dataclass
class _Visit:
    start: float = 0.0
    is_call: bool = False
    is_routine: bool = True
    has_retuned: bool = True
    best: float = 0.0
    """The window's highest score since the look before it."""
    looks: int = 0
    spare: float = 0.0
    """The time that it stayed only to fill its dwell."""


class _Agenda:
    """Windows, by when each is due."""

    def __init__(self) -> None:
        self.due: dict[int, float] = {}
        self._queue = SortedList()

    def put(self, window: int, due: float) -> None:
        """An infinite time takes it off."""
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
        heard_by: Sequence[Collection[int]],
        config: SchedulerConfig,
    ) -> None:
        self.routine = [0] * len(log_priors)
        """By window, how many routine looks it has been given."""
        self._search = search
        self._heard_by = heard_by
        self._config = config
        self._rng = np.random.default_rng(0)
        self._weights = [math.exp(prior / 2) for prior in log_priors]
        self._round, self._calls, self._follow_ups = _Agenda(), _Agenda(), _Agenda()
        """The first is in turns of the round, and the others in time."""
        likeliest = sorted(range(len(log_priors)), key=lambda window: -log_priors[window])
        for rank, window in enumerate(likeliest):
            self._round.put(window, rank / len(likeliest))
        self._waiting = OrderedDict((w, self._round.due[w] * OVERDUE - OVERDUE) for w in likeliest)
        """When each was last heard, longest ago first."""
        self._statistics: dict[int, _BurstStatistics] = {}
        self._briefest = _BurstStatistics(0.0, 0.0)
        """Of the window that is called on most often."""
        self._visits = [_Visit() for _ in search.window_of]
        self._now = self._active_until = 0.0
        self._visit = 0.0
        """The mean time of a visit, less what it stayed only to fill its dwell."""
        self._owed = 0.0
        """The time that calls owe to the round."""

    @property
    def phase(self) -> Phase:
        return "exploitation" if self._now < self._active_until else "exploration"

    def observe(
        self, window: int, now: float, *, age: float = math.inf, lasted: float = math.inf
    ) -> None:
        """A look has ended.

        `age` is that of the youngest signal that came and is still there, and `lasted` the length
        of the shortest that has just gone. Both are as far as they were heard.
        """
        self._now = max(self._now, now)
        self._waiting[window] = now
        self._waiting.move_to_end(window)
        self._follow_ups.put(window, now + age / 2)
        if lasted < math.inf:
            rate = 1 / (lasted + self._visit or 1)
            statistics = self._statistics.setdefault(window, _BurstStatistics(rate, now))
            statistics.learn(rate, now)
            self._briefest = max(self._briefest, statistics, key=lambda one: one.pace(now))
            self._active_until = max(self._active_until, now + statistics.memory)
            self._calls.put(
                window, min(self._calls.due.get(window, math.inf), now + 1 / statistics.rate)
            )

    def dwell(self, slots: int) -> float:
        """How long a visit lasts with nothing to keep it, in a round of so many."""
        burst, price = self._config.burst, self._config.price
        burst /= max(burst * self._briefest.pace(self._now), 1)
        return min(max(burst / slots, price / PRICE_SHARE), LATE / max(slots - 1, 1))

    def choose(self, free: Sequence[int]) -> Sequence[Move]:
        search, moves = self._search, list[Move]()
        slots = self._config.slots(len(search.crew(free)))
        for receiver in free:
            own, visit = search.window_of[receiver], self._visits[receiver]
            taken = [move.window for move in moves]
            if (oldest := self._first(self._waiting, receiver, taken)) is None:
                continue
            is_placed = own is not None and search.is_open[own]
            if own is not None and is_placed and (oldest == own or self._config.is_held(own)):
                self.routine[own] += 1
                visit.start, visit.spare = self._now, 0.0
                continue
            waited = self._now - self._waiting[oldest] + self._visit
            if own is not None and is_placed:
                visit.looks += 1
                if waited < LATE and self._stays(own, visit, slots):
                    continue
                self._account(visit)
            window, reason, visit = self._next(
                receiver, taken, oldest if waited > OVERDUE else None
            )
            visit.start, visit.best = self._now, search.score[window]
            visit.has_retuned = window != own
            self._visits[receiver] = visit
            if visit.has_retuned:
                moves.append(Move(receiver, window, reason))
        return moves

    def _stays(self, window: int, visit: _Visit, slots: int) -> bool:
        search, receivers = self._search, len(self._search.window_of)
        spent = self._now - visit.start
        look = spent / visit.looks
        unpaid = visit.has_retuned and visit.looks < search.retune_cost * receivers - 0.5
        dwells = spent + look / 2 < self.dwell(slots)
        if dwells or (unpaid and spent * (visit.looks + 1) / visit.looks * slots < ROUND_SHARE):
            visit.spare += look * dwells
            self.routine[window] += visit.is_routine
            return True
        score = search.score[window]
        if score < SUSPICION or visit.looks >= MOST_LOOKS:
            return False
        visit.best = max(visit.best, score)
        fall = search.model.normal_divergence * search.samples_per_look
        margin = leave_margin(round(fall, 2) or fall, receivers, round(search.retune_cost, 1))
        return (visit.best - score) * search.lead <= margin

    def _account(self, visit: _Visit) -> None:
        spent = self._now - visit.start
        if visit.has_retuned:
            self._visit += (max(spent - visit.spare, 0) - self._visit) / (16 if self._visit else 1)
        owed = spent * ROUND_SHARE / (1 - ROUND_SHARE) if visit.is_call else -spent
        self._owed = max(self._owed + owed, 0.0)

    def _next(
        self, receiver: int, taken: Collection[int], overdue: int | None
    ) -> tuple[int, str, _Visit]:
        window = turn = self._first(self._round.until(math.inf), receiver, taken)
        assert window is not None and turn is not None
        reason, is_call = "it is due", False
        if overdue is not None:
            window, reason = overdue, "it has gone unheard for longest"
        elif self._owed < 2 * self._visit:
            soon = self._now + self._visit / 2
            called = self._first(self._calls.until(soon), receiver, taken)
            if called is not None:
                soon = self._calls.due[called]
            followed = self._first(self._follow_ups.until(soon), receiver, taken)
            if followed is not None and followed != called:
                return followed, "to hear a signal out", _Visit(is_call=True, is_routine=False)
            if called is not None:
                window, reason, is_call = called, "it has been active", True

        self.routine[window] += 1
        jitter, weight = 1 + JITTER * (2 * self._rng.random() - 1), self._weights[window]
        if statistics := self._statistics.get(window):
            weight *= 1 + 2 * statistics.activity(self._now)
            interval = jitter / statistics.pace(self._now)
            self._calls.put(window, self._now + interval if interval < 1 else math.inf)
        self._round.put(window, self._round.due[turn] + jitter / weight)
        return window, reason, _Visit(is_call=is_call)

    def _first(self, windows: Iterable[int], receiver: int, taken: Collection[int]) -> int | None:
        """The first that this receiver is on, or may go to."""
        search = self._search
        for window in windows:
            vacant = search.is_open[window] and search.receiver_on[window] in (None, receiver)
            if vacant and window not in taken and receiver in self._heard_by[window]:
                return window
        return None
