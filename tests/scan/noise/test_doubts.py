import itertools

import numpy as np

from ccs_hw.events.result import REASONS
from ccs_hw.scan.noise import doubts

FLAGS = [1 << bit for bit in range(doubts.SPURIOUS.bit_length())]


def test_every_flag_has_a_documented_reason_and_every_reason_a_flag():
    assert set(map(doubts.reason, FLAGS)) == set(REASONS)
    assert doubts.reason(0) is None


def test_one_doubt_does_not_overwrite_another_in_any_order():
    image = np.array([True, True, False, False]), doubts.IMAGE
    spike = np.array([False, True, True, False]), doubts.DC
    for marks in itertools.permutations([image, spike]):
        flags = doubts.combine(marks)
        assert flags.tolist() == [doubts.IMAGE, doubts.IMAGE | doubts.DC, doubts.DC, 0]
        assert list(map(doubts.reason, flags.tolist())) == ["image", "dc", "dc", None]
    assert doubts.combine([(np.zeros(4, bool), doubts.DC)]) is None


def test_another_centre_is_tried_only_if_it_could_remove_the_highest_doubt():
    cases = {
        0: False,
        doubts.IMAGE: True,
        doubts.IMAGE | doubts.CLIPPED: False,
        doubts.CLIPPED | doubts.DC: True,
        doubts.DC | doubts.GAIN: False,
        doubts.SPURIOUS: True,
    }
    flags = np.array(list(cases), np.int16)
    assert doubts.depends_on_center(flags).tolist() == list(cases.values())
