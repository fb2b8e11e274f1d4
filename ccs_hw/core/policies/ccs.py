"""Consecutive Controlled Sensing: Lambez and Cohen, arXiv 2108.03082, section III.

The paper's steps are `_explore` (1), `_order` (2) and `_exploit` (3). Its cell is a window, its
probing machine a receiver, and its sum LLR S_m a score. A suspect is a cell with a positive score,
so N_H1 is their number.

The paper leaves two points open. First, exploration dwells: a receiver stays on positive evidence,
as the proof's bound on its length needs, even if a low prior keeps the score negative. Second, the
"arbitrary order" starts each lane where its receiver is, and deals the rest by falling evidence.
"""

from collections.abc import Iterator, Sequence
from itertools import islice

import numpy as np

from ccs_hw.core.lanes import Lane, cut_lanes
from ccs_hw.core.search import Move, Phase, Search
from ccs_hw.core.theory import is_case_1, rate


class Ccs:
    def __init__(self, search: Search, rng: np.random.Generator) -> None:
        if search.targets is None:
            raise ValueError("ccs needs the number of targets: give --targets L, or use ccs-plus")
        if (receivers := len(search.window_of)) < search.targets:
            raise ValueError(
                f"ccs needs a receiver for each target, and has {receivers} for {search.targets}: "
                "use ccs-plus"
            )
        self.phase: Phase = "exploration"
        self._search = search
        self._priors = tuple(search.score)
        self._turns = self._round_robin(search.ranked(0, len(search.score)))
        self._suspects: set[int] = set()
        self._suspect_of: dict[int, int] = {}  # receiver: the suspect that it stays on
        self._lanes: dict[int, Lane] = {}
        self._assigned: set[int] = set()  # the cells that the ordering has assigned
        self._threshold = 0.0  # the score at which a normal cell is left

    def choose(self, free: Sequence[int]) -> Sequence[Move]:
        search = self._search
        targets, count = search.targets or 1, search.count_above(0)
        if count != targets:
            self.phase = "exploration"
            return self._explore(free, move_on=count < targets)
        suspects, working = set(search.ranked(0, count)), search.working(free)
        lost_receiver = not set(working).issuperset([*self._suspect_of, *self._lanes])
        if self.phase == "exploration" or suspects != self._suspects or lost_receiver:
            self._order(suspects, working)
        self.phase = "exploitation"
        return self._exploit(free)

    def _explore(self, free: Sequence[int], move_on: bool) -> list[Move]:
        """Step 1, exploration: probe the suspects, and the rest in turn while N_H1 < L."""
        search = self._search
        spare = sorted((r for r in free if search.score_at(r) <= 0), key=search.score_at)
        unheard = [w for w in islice(search.vacant(), len(spare)) if search.score[w] > 0]
        moves = search.moves_to(unheard, spare, "it may hold a target")
        spare = [r for r in spare[len(moves) :] if self._may_leave(r, move_on)]
        taken = {*unheard, *search.window_of} - {search.window_of[r] for r in spare}
        available = len(search.ranking) - sum(w is not None and search.is_open[w] for w in taken)
        wanted: list[int] = []
        for _ in range(min(len(spare), available)):
            while (cell := next(self._turns)) in taken or not search.is_open[cell]:
                pass
            wanted.append(cell)
            taken.add(cell)
        return moves + search.moves_to(wanted, spare, "next in turn")

    def _may_leave(self, receiver: int, move_on: bool) -> bool:
        search, cell = self._search, self._search.window_of[receiver]
        if cell is None or not search.is_open[cell]:
            return True
        return move_on and search.score[cell] <= self._priors[cell]

    def _round_robin(self, order: list[int]) -> Iterator[int]:
        yield from order
        place = {cell: turn for turn, cell in enumerate(order)}
        while True:  # listed afresh for each round, so that closed cells cost nothing
            yield from sorted((w for _, w in self._search.ranking), key=lambda w: place.get(w, 0))

    def _order(self, suspects: set[int], working: list[int]) -> None:
        """Step 2, ordering: a receiver for each suspect in Case 1, and lanes for the others."""
        search, place = self._search, self._search.window_of
        cells, normals = len(search.ranking), len(search.ranking) - len(suspects)
        # Receivers on suspects come first, then those with the least to lose by leaving.
        working = sorted(working, key=lambda r: (place[r] not in suspects, search.score_at(r)))
        case_1 = is_case_1(search.model, cells, len(suspects))
        # In Case 2 a suspect gets a receiver only if every normal cell already has one.
        count = len(suspects) if case_1 else min(max(len(working) - normals, 0), len(suspects))
        unheard = iter(sorted(w for w in suspects if search.receiver_on[w] is None))
        self._suspect_of = {
            r: w if (w := place[r]) in suspects else next(unheard) for r in working[:count]
        }

        workers = sorted(working[count:][::-1][:normals])
        firsts = {r: w for r in workers if (w := place[r]) is not None and search.is_open[w]}
        firsts = {r: w for r, w in firsts.items() if w not in suspects}
        self._suspects, self._assigned = suspects, suspects | set(firsts.values())
        others = (w for _, w in search.ranking if w not in self._assigned)
        starts = [firsts[r] if r in firsts else next(others) for r in workers]
        self._assigned.update(starts)
        self._lanes = dict(zip(workers, cut_lanes(normals, starts), strict=True))
        if workers:
            fall = len(workers) * search.model.normal_divergence / normals
            best_rate = rate(search.model, cells, len(working), len(suspects))
            self._threshold = -search.lead * fall / best_rate

    def _exploit(self, free: Sequence[int]) -> list[Move]:
        """Step 3, exploitation: stay on the suspects, and take each lane's cells down in turn."""
        search, moves = self._search, dict[int, Move]()
        undealt = (w for w in search.vacant() if w not in self._assigned and w not in moves)
        for r in free:
            if lane := self._lanes.get(r):
                cell, reason = self._advance(lane, undealt), "next to be ruled out"
            else:
                cell, reason = self._suspect_of.get(r), "confirming a likely target"
            if cell is None or not self._is_vacant(cell):
                if not search.is_resting(r):
                    continue  # a lane that is finished or blocked listens on where it is
                cell, reason = None, "its own window is settled"
            if cell is None or cell in moves:
                cell = next((w for w in search.vacant() if w not in moves), None)
            if cell is not None:
                moves[cell] = Move(r, cell, reason)
        return list(moves.values())

    def _advance(self, lane: Lane, undealt: Iterator[int]) -> int | None:
        """Returns the cell that a lane has to probe now, if any."""
        if self._is_above(lane.cell, lane.share):
            return lane.cell
        if lane.whole and (cell := next(undealt, None)) is not None and self._is_above(cell):
            lane.cell, lane.share, lane.whole = cell, 1.0, lane.whole - 1
            return cell
        # The conflict rule: a split cell has to wait until the next lane has left it.
        if (cell := lane.last) is not None and self._is_above(cell) and self._is_vacant(cell):
            lane.cell, lane.share, lane.whole, lane.last = cell, 1.0, 0, None
            return cell
        return None

    def _is_above(self, cell: int, share: float = 1.0) -> bool:
        return self._search.is_open[cell] and self._search.score[cell] >= share * self._threshold

    def _is_vacant(self, cell: int) -> bool:
        return self._search.is_open[cell] and self._search.receiver_on[cell] is None
