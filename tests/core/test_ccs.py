"""The paper's three steps, in small cases derived from its text."""

import numpy as np
import pytest

from ccs_hw.core.evidence import Model
from ccs_hw.core.lanes import Lane, cut_lanes
from ccs_hw.core.policies.ccs import Ccs
from ccs_hw.core.search import Search

CASE_1, CASE_2 = Model(1, 4), Model(100, 1)


class Bench:
    def __init__(self, model, scores, places, targets=1, lead=12.0):
        self.search = Search(model, [0.0] * len(scores), len(places), targets, lead, retune_cost=5)
        self.policy = Ccs(self.search, np.random.default_rng(0))
        for receiver, cell in enumerate(places):
            self.search.move(receiver, cell)
        self.start = self.step(dict(enumerate(scores)))

    def step(self, scores):
        """Give cells new scores, and return where the receivers then are."""
        for cell, score in scores.items():
            self.search.observe(cell, score)
        for receiver, cell, _ in self.policy.choose(range(len(self.search.window_of))):
            self.search.move(receiver, cell)
        return list(self.search.window_of)


@pytest.mark.parametrize(
    ("cells", "firsts", "lanes"),
    [
        # K = 4, M = 5: lanes of 4/3 are a + b/3, 2b/3 + 2c/3, and c/3 + one more.
        (4, "abc", [("a", 1, 0, "b"), ("b", 2 / 3, 0, "c"), ("c", 1 / 3, 1, None)]),
        # Case 2, K = 3, M = 6: lanes of 5/3 are a + 2b/3, b/3 + one more + c/3, 2c/3 + one more.
        (5, "abc", [("a", 1, 0, "b"), ("b", 1 / 3, 1, "c"), ("c", 2 / 3, 1, None)]),
        # L = 3, K = 5, M = 6: lanes of 3/2 are a + b/2, and b/2 + one more.
        (3, "ab", [("a", 1, 0, "b"), ("b", 1 / 2, 1, None)]),
        (6, "ab", [("a", 1, 2, None), ("b", 1, 2, None)]),
    ],
)
def test_lanes_are_equal_and_split_the_cells_at_their_ends(cells, firsts, lanes):
    expected = [Lane(cell, pytest.approx(share), *rest) for cell, share, *rest in lanes]
    assert cut_lanes(cells, firsts) == expected


def test_case_1_with_four_receivers_on_five_cells():
    # I* = 1.614 + 3 × 0.636 / 4 = 2.091, so the threshold is −12 × 0.477 / 2.091 = −2.738.
    # Receiver 2 hears cell 2. The lanes are 0, 1 (rest); 1 (2/3), 3 (rest); 3 (1/3), 4.
    bench = Bench(CASE_1, [-0.1, -0.1, 1, -0.1, -0.1], [0, 1, 2, 3])
    assert (bench.start, bench.policy.phase) == ([0, 1, 2, 3], "exploitation")
    assert bench.step({0: -2.73, 1: -1.82, 3: -0.91}) == [0, 1, 2, 3]
    assert bench.step({3: -0.92}) == [0, 1, 2, 4]
    assert bench.step({0: -2.74}) == [0, 1, 2, 4], "the conflict rule: cell 1 is still in use"
    assert bench.step({1: -1.83}) == [0, 3, 2, 4]
    assert bench.step({}) == [1, 3, 2, 4]
    assert bench.step({1: -3, 3: -3, 4: -3}) == [1, 3, 2, 4], "finished lanes listen on"


def test_case_2_with_three_receivers_on_six_cells_never_hears_the_suspect():
    # The threshold is log c = −12. The lanes are 3, 1 (rest); 1 (1/3), 5, 2 (rest); 2 (2/3), 4.
    bench = Bench(CASE_2, [2, -1, -1, -0.1, -0.7, -0.5], [0, 1, 2])
    assert bench.start == [3, 1, 2]
    assert bench.step({3: -11.9, 1: -3.9, 2: -7.9}) == [3, 1, 2]
    assert bench.step({1: -4.1}) == [3, 5, 2]
    assert bench.step({3: -12.1, 2: -8.1}) == [1, 5, 4]
    assert bench.step({5: -11.9}) == [1, 5, 4]
    assert bench.step({5: -12.1}) == [1, 2, 4]


def test_three_targets_with_five_receivers_on_six_cells():
    # I* = 1.614 + 2 × 0.636 / 3 = 2.038, so the threshold is −12 × 0.424 / 2.038 = −2.498.
    bench = Bench(CASE_1, [1, 2, 3, -0.1, -0.1, -0.1], [0, 1, 2, 3, 4], targets=3)
    assert bench.step({3: -2.49, 4: -1.24}) == [0, 1, 2, 3, 4]
    assert bench.step({4: -1.25}) == [0, 1, 2, 3, 5]
    assert bench.step({3: -2.5}) == [0, 1, 2, 4, 5]


def test_with_a_receiver_for_each_target_no_normal_cell_is_heard():
    bench = Bench(CASE_1, [-0.1, 1, 0, 0, 2], [0, 1], targets=2)
    assert bench.start == [4, 1]
    assert bench.step({1: 9, 4: 11}) == [4, 1]


def test_exploration_dwells_on_a_suspect_and_goes_round_the_rest():
    bench = Bench(CASE_1, [0] * 7, [None] * 3, targets=2)
    assert (bench.start, bench.policy.phase) == ([0, 1, 2], "exploration")
    assert bench.step({0: -1, 1: 0.5, 2: -1}) == [3, 1, 4]
    assert bench.step({3: -1, 4: -1}) == [5, 1, 6]
    assert bench.step({1: -1, 5: -1, 6: -1}) == [0, 1, 2]


def test_with_too_many_suspects_they_are_heard_and_the_rest_hold_still():
    bench = Bench(CASE_1, [1, -2, -1, 0, 0, 0.5], [0, 1, 2])
    assert (bench.start, bench.policy.phase) == ([0, 5, 2], "exploration")


def test_the_suspect_is_taken_over_when_its_receiver_dies():
    bench = Bench(CASE_1, [3, -0.2, -0.1, 0, 0, 0], [0, 1, 2])
    bench.search.move(0, None)
    assert [move[:2] for move in bench.policy.choose([1])] == [(1, 0)]


@pytest.mark.parametrize("targets", [None, 3])
def test_what_the_paper_leaves_open_is_refused_with_a_remedy(targets):
    with pytest.raises(ValueError, match="use ccs-plus"):
        Bench(CASE_1, [0] * 9, [None] * 2, targets)
