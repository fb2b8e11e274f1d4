"""Connected-component labelling of a binary image, by runs.

The image is reduced to the runs in each column. Runs that overlap in adjacent columns are then
joined by label propagation with pointer jumping (Shiloach and Vishkin, 1982). `scipy.ndimage.label`
gives the same components, but its import takes longer than a short scan.
"""

import numpy as np

from ccs_dsp.arrays import Floats, Indexes, Mask
from ccs_dsp.kernels import kernel


def roots(count: int, ones: Indexes, others: Indexes) -> Indexes:
    """For a graph of `count` nodes with these edges: the lowest node of each node's component."""
    root = np.arange(count)
    while (is_apart := root[ones] != root[others]).any():
        ends = root[ones[is_apart]], root[others[is_apart]]
        root[np.maximum(*ends)] = np.minimum(*ends)
        while ((jumped := root[root]) != root).any():
            root = jumped
    return root


@kernel
def best_links(
    count: int, ones: Indexes, others: Indexes, scores: Floats, min_score: float
) -> tuple[Floats, Indexes]:
    """Joins each of `ones` to the other with which it scores best, if that is over `min_score`.

    Returns each node's best score, and the `roots` of the graph that those links make.
    """
    order = np.lexsort((-scores, ones))
    links = order[np.unique(ones[order], return_index=True)[1]]
    best = np.full(count, -np.inf)
    best[ones[links]] = scores[links]
    links = links[scores[links] > min_score]
    return best, roots(count, ones[links], others[links])


@kernel
def ranges(firsts: Indexes, stops: Indexes) -> tuple[Indexes, Indexes]:
    """Lists every member of some ranges: the index of its range, and its value."""
    sizes = np.maximum(stops - firsts, 0)
    owners = np.arange(len(sizes)).repeat(sizes)
    return owners, np.arange(len(owners)) + (firsts + sizes - sizes.cumsum())[owners]


@kernel
def label(image: Mask, adjacent: Mask, reach: Indexes) -> tuple[Indexes, Indexes]:
    """Returns a label for each pixel, and the bounding box of each label. The background is −1.

    A box is its first row, the row after its last, and the same two for its columns.
    Columns c and c + 1 are neighbours only if `adjacent[c]`. A gap in a column that begins at row r
    is filled if it ends by row `reach[r]`, which is a morphological closing.
    """
    height, width = image.shape
    padded = np.zeros((width, height + 2), bool)
    padded[:, 1:-1] = image.T
    changes = np.flatnonzero(padded[:, 1:] != padded[:, :-1])  # column × (height + 1) + row
    column, rows = np.divmod(changes, height + 1)
    is_end = np.ones(len(changes), bool)
    is_filled = (column[1:-1:2] == column[2::2]) & (rows[2::2] <= np.append(reach, 0)[rows[1:-1:2]])
    is_end[1:-1] = ~is_filled.repeat(2)
    (starts, stops), column = changes[is_end].reshape(-1, 2).T, column[is_end][::2]

    firsts = stops.searchsorted(starts + height + 1, "right")
    lasts = starts.searchsorted(stops + height + 1) * np.append(adjacent, False)[column]
    lowest, numbers = np.unique(roots(len(starts), *ranges(firsts, lasts)), return_inverse=True)

    steps = np.zeros(width * (height + 1), np.intp)
    steps[starts], steps[stops] = numbers + 1, -1 - numbers
    labels = steps.cumsum().reshape(width, height + 1)[:, :-1].T - 1
    ends = np.full((3, len(lowest)), -height)
    for end, values in zip(
        ends, (-(starts % (height + 1)), stops % (height + 1), column), strict=True
    ):
        np.maximum.at(end, numbers, values)
    return labels, np.column_stack((-ends[0], ends[1], column[lowest], ends[2] + 1))
