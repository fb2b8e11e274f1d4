"""The ordering of CCS: suspected normal cells laid end to end, and cut into equal lanes."""

from collections.abc import Sequence
from dataclasses import dataclass


@dataclass(slots=True)
class Lane:
    """What is left of one receiver's work: `cell`, then `whole` more cells, then `last`."""

    cell: int
    share: float = 1.0
    """How far towards the threshold this lane takes `cell`: less than 1 if it is split."""
    whole: int = 0
    """A count. Each cell is chosen when its turn comes, so an ordering costs nothing per cell."""
    last: int | None = None
    """A split cell that the next lane starts on, and this one finishes."""


def cut_lanes(cells: int, firsts: Sequence[int]) -> list[Lane]:
    """Cuts `cells` cells into one lane for each of `firsts`, the cell on which it starts."""
    count, lanes = len(firsts), []
    for k, first in enumerate(firsts):
        start, taken = divmod(k * cells, count)
        end, split = divmod((k + 1) * cells, count)
        last = firsts[k + 1] if split else None
        lanes.append(Lane(first, 1 - taken / count, end - start - 1, last))
    return lanes
