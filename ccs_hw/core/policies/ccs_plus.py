"""Consecutive sensing with a price on each retune. core/margins.py derives the numbers.

The leaders are the L best windows, and the rest are rivals.

1. Leave: a receiver goes to the best free window only when that leads its own by a margin.
2. Hold: nobody starts on a rival while the targets are likely to be among the windows in hand,
   which are the leaders and those being measured. So receivers start one by one, and all keep
   still behind a clear leader.
3. Under the paper's gap rule nothing ever closes, so a leader that is far enough ahead is left,
   and rivals are ruled out where that saves more steps than it costs.
"""

import math
from collections.abc import Sequence
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from ccs_hw.core.margins import gap_plan, hold_chance, leave_margin
from ccs_hw.core.search import Move, Phase, Search

_NEXT = "the most promising window that is left"
_BETTER = "more promising than the last window, by more than a retune costs"


class _Rules(NamedTuple):
    rival_margin: float = 0.0
    may_hold: bool = True
    leave_above: float = math.inf
    """The score at which a leader needs no more looks for now."""
    skipped: int = 0
    """How many of the best windows are not worth going back to."""


class CcsPlus:
    def __init__(self, search: Search, rng: np.random.Generator) -> None:
        self._search = search
        self._priors = tuple(search.score)

    @property
    def phase(self) -> Phase:
        search = self._search
        if search.targets and search.count_above(max(self._margin(), 1)) >= search.targets:
            return "exploitation"
        return "exploration"

    def choose(self, free: Sequence[int]) -> Sequence[Move]:
        search = self._search
        targets, score = search.targets, search.score
        if targets is None:  # every window needs a verdict, so a second visit is pure loss
            done = filter(search.is_resting, free)
            return [Move(r, w, _NEXT) for r, w in zip(done, search.vacant(), strict=False)]

        rival, margin = next(search.vacant(targets), None), self._margin()
        rules = _Rules() if search.own_evidence else self._gap_rules(targets, rival, margin)
        places = [(search.score_at(r), r) for r in free]
        places = sorted((s if s <= rules.leave_above else -math.inf, r) for s, r in places)
        moves: list[Move] = []
        vacant, may_start = search.vacant(rules.skipped), len(free)
        window = next(vacant, None)
        for current, receiver in places:
            if window is None:
                break
            if window == rival:
                margin = max(margin, rules.rival_margin)
            if current >= score[window] - margin:
                break
            if self._is_nearly_settled(current, score[window] - self._priors[window]):
                continue
            if window == rival and rules.may_hold:
                may_start = self._rivals_to_start(targets, rival, len(free))
            if (may_start := may_start - 1) < 0:
                break
            moves.append(Move(receiver, window, _NEXT if current == -math.inf else _BETTER))
            window = next(vacant, None)
        return moves

    def _margin(self) -> float:
        search = self._search
        fall = search.model.normal_divergence * search.samples_per_look
        return leave_margin(fall, min(len(search.window_of), len(search.score)), search.retune_cost)

    def _is_nearly_settled(self, current: float, best_free_evidence: float) -> bool:
        """Whether closing a window now is cheaper than coming back to it, perhaps twice.

        That is likely only once even the best free window has evidence against it, for then there
        may be no target at all.
        """
        search = self._search
        if not search.own_evidence or current == -math.inf or best_free_evidence >= 0:
            return False
        fall = search.model.normal_divergence * search.samples_per_look * len(search.window_of)
        returns = -2 * math.expm1(best_free_evidence)
        return max(current + search.lead, 0) / fall < search.retune_cost * returns

    def _rivals_to_start(self, targets: int, rival: int, max_count: int) -> int:
        """How many rivals may be started before the targets are likely to be all in hand."""
        search = self._search
        if search.own_evidence and targets > len(search.window_of):
            return max_count
        level, untried = search.score[rival], self._untried(rival)
        rise = search.model.target_divergence * search.samples_per_look
        limit = hold_chance(rise, untried, search.retune_cost)
        leaders = search.ranked(0, targets)
        heard = {w for w in search.window_of if w is not None and search.is_open[w]}
        # In units of one untried window, the weight in hand from each leader downwards.
        in_hand = [*sorted(heard.difference(leaders)), *reversed(leaders)]
        weights = accumulate(math.exp(min(search.score[w] - level, 50)) for w in in_hand)
        totals = list(weights)[-targets:]
        for started in range(max_count):
            if math.prod((total + started) / (total + untried) for total in totals) > limit:
                return started
        return max_count

    def _untried(self, rival: int) -> int:
        """The free windows within a nat of the best free rival, which are about as likely."""
        search, entry = self._search, (-self._search.score[rival], rival)
        floor = search.score[rival] - 1
        heard = (w for w in search.window_of if w is not None and search.is_open[w])
        among = sum(search.score[w] > floor and (-search.score[w], w) > entry for w in heard)
        return max(search.count_above(floor) - int(search.ranking.bisect_left(entry)) - among, 1)

    def _gap_rules(self, targets: int, rival: int | None, margin: float) -> _Rules:
        search, lead = self._search, self._search.lead
        sizes = len(search.score), len(search.window_of), targets
        plan = gap_plan(search.model, *sizes, lead, search.retune_cost)
        weakest, runner_up = -search.ranking[targets - 1][0], -search.ranking[targets][0]
        level = runner_up if rival is None else search.score[rival]
        leave_above, back_below = runner_up + lead, level + lead
        may_hold = True
        if rival is not None and plan.leaves_leaders:
            back_below, may_hold = level + margin, False
            leave_above = max(back_below, runner_up)
        elif rival is not None and plan.steps_saved_per_nat:
            # A measured rival may also drift upwards, by about a nat, and delay the end.
            steps_saved = (lead - weakest + level) * plan.steps_saved_per_nat
            may_hold = steps_saved * search.model.target_divergence <= 1
        leave_above = min(leave_above, weakest + plan.turn_nats)
        skipped = min(search.count_above(min(back_below, weakest + plan.turn_nats / 2)), targets)
        return _Rules(plan.rival_margin, may_hold, leave_above, skipped)
