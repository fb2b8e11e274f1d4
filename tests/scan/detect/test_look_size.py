"""How many samples a look takes."""

import numpy as np

from ccs_hw.core.question import StoppingRule
from ccs_hw.scan.detect.look_size import LookSizer
from ccs_hw.scan.detect.sequential_test import SequentialTest, least_favourable

MODEL, QUESTION = least_favourable(3, 1), StoppingRule("auto", None, 1e-3, 1600)
TEST = SequentialTest.design(MODEL, QUESTION, 1600, find="busy", exact=False, fixed=False)
PER_SAMPLE = 200e3 / 20e6 / 2


def test_the_first_look_grows_while_windows_are_slow_to_settle_and_shrinks_again():
    sizer, count = LookSizer(TEST, skims=False, round_trips=True), np.full(80, TEST.max_count)
    idle = TEST.model.llr(count, count)
    assert sizer.first(80, PER_SAMPLE) < 0.5 * TEST.max_count
    for _ in range(3):
        sizer.learn(slow=sizer.is_slow(np.append(idle[1:], 0.5), count, 80).any())
    assert sizer.first(80, PER_SAMPLE) == TEST.max_count
    for _ in range(3):
        sizer.learn(slow=sizer.is_slow(idle, count, 80).any())
    assert sizer.first(80, PER_SAMPLE) < 0.5 * TEST.max_count


def test_a_search_that_may_stop_early_skims_and_then_follows_its_leaders():
    skimming, thorough = (LookSizer(TEST, skims=skims, round_trips=True) for skims in (True, False))
    assert skimming.first(80, PER_SAMPLE) < 0.6 * thorough.first(80, PER_SAMPLE)
    llr, count, wanted = np.array([8.0, -1.0]), np.full(2, 30.0), np.ones(2, bool)
    assert (skimming.further(llr, count, wanted) > 0).tolist() == [True, False]
    assert (thorough.further(llr, count, wanted) > 0).tolist() == [True, True]
