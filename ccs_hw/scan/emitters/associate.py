"""Association: agglomerative clustering of emissions, by one score.

In each round, every emission joins the one with more energy that scores best with it, if the odds
are better than even. So a weak product has one source, and cannot join two emitters together.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ccs_dsp.arrays import Floats, Indexes, Mask
from ccs_dsp.labelling import best_links
from ccs_dsp.records import Pairs, in_order
from ccs_hw.scan.emitters.emission import Emission
from ccs_hw.scan.emitters.features import features
from ccs_hw.scan.emitters.score import score
from ccs_hw.scan.emitters.table import BurstHistory, Table

Merge = Callable[[Sequence[Emission]], Emission]

CONFIDENT, BEST_SHARE = 3.0, 0.6
"""A round makes only the merges with these log odds, or with this share of the best, since what
they show may decide the doubtful ones."""
NEAREST, STRONGEST = 4, 2  # the partners that are scored for one emission, to bound the work


@dataclass(frozen=True)
class Associator:
    """With `channel_of`, which is by part, each channel holds one signal, and no score is used."""

    clock_error: float = 0.0
    channel_of: Indexes | None = None

    def agglomerate(
        self,
        emissions: list[Emission],
        candidates: Callable[[Table], Pairs],
        merge: Merge,
        history: BurstHistory | None,
    ) -> list[Emission]:
        """`candidates` gives the pairs that may merge. With no `history`, timing is left out."""
        is_changed = np.ones(len(emissions), bool)
        while len(emissions) > 1:
            table = Table(emissions, self.clock_error)
            weak, strong = _ordered(table, *candidates(table), is_changed)
            scores = self.scores(table, weak, strong, history) if len(weak) else np.zeros(0)
            if (top := scores.max(initial=0)) <= 0:
                break
            # By emission: its best score, and the root of its group.
            best, groups = best_links(
                len(emissions), weak, strong, scores, min(CONFIDENT, BEST_SHARE * top)
            )
            members: dict[int, list[Emission]] = {}
            for one, root in zip(emissions, groups.tolist(), strict=True):
                members.setdefault(root, []).append(one)
            emissions = [merge(group) if len(group) > 1 else group[0] for group in members.values()]
            is_changed = np.array(
                [len(group) > 1 or best.item(root) > 0 for root, group in members.items()]
            )
        return emissions

    def scores(
        self, table: Table, weak: Indexes, strong: Indexes, history: BurstHistory | None
    ) -> Floats:
        if self.channel_of is None:
            return score(features(table, weak, strong, history))
        channels = self.channel_of[[min(one.parts) for one in table.emissions]]
        return np.where(channels[weak] == channels[strong], 1.0, -1.0)


def _ordered(table: Table, one: Indexes, other: Indexes, is_changed: Mask) -> Pairs:
    """Returns the weak and the strong emission of the pairs that are worth scoring."""
    if np.count_nonzero(is_changed) < len(is_changed):
        is_new = is_changed[one] | is_changed[other]
        one, other = one[is_new], other[is_new]
    is_weak = table.energy[one] < table.energy[other]
    weak, strong = np.where(is_weak, one, other), np.where(is_weak, other, one)
    if len(weak) <= NEAREST + STRONGEST:
        return weak, strong
    apart_hz = np.abs(table.center_hz[weak] - table.center_hz[strong])
    distance = apart_hz / (table.width_hz[weak] + table.width_hz[strong])
    distance += np.maximum(-in_order(table.records, weak, strong)[2], 0) / table.row_s[weak] / 10
    is_kept = (_ranks(weak, distance) < NEAREST) | (_ranks(weak, -table.power[strong]) < STRONGEST)
    return weak[is_kept], strong[is_kept]


def _ranks(groups: Indexes, keys: Floats) -> Indexes:
    """Returns each key's place in its group, counting from the lowest."""
    order, ranks = np.lexsort((keys, groups)), np.empty(len(keys), np.intp)
    ranks[order] = np.arange(len(keys)) - groups[order].searchsorted(groups[order])
    return ranks
