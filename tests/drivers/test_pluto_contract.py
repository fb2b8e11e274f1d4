"""What any board must do. These run on the one at $CCS_TEST_PLUTO_URI, else on the emulator."""

import os
from contextlib import ExitStack, closing

import numpy as np
import pytest

from ccs_drivers.emulator import Emulator, Scene
from ccs_drivers.errors import InputError, ReceiverFault
from ccs_drivers.pluto import open_plutos

QUIET_HZ = 1.42e9  # kept clear for radio astronomy


@pytest.fixture
def board(libiio):
    with ExitStack() as stack:
        uri = os.environ.get("CCS_TEST_PLUTO_URI")
        uri = uri or stack.enter_context(Emulator(Scene(time_scale=0))).uris[0]
        yield stack.enter_context(closing(open_plutos([uri], gain_db=65)[0]))


def test_it_describes_itself(board):
    info = board.info
    assert (info.sample_rate_hz, info.span_hz, info.full_scale) == (20e6, 16e6, 2047)
    assert info.reach_hz[0][0] <= 325e6 and info.reach_hz[0][1] >= 3800e6
    assert info.gain_edges_hz == (1.3e9, 4e9)


@pytest.mark.parametrize("count", [1, 1001, 8192])
def test_a_read_gives_exactly_that_many_whole_counts(board, count):
    board.tune(QUIET_HZ, 0)
    block = board.read(count)
    assert (block.samples.shape, block.samples.dtype) == ((count,), np.complex64)
    assert (block.center_hz, block.gapless) == (QUIET_HZ, False)
    values = block.samples.view(np.float32)
    assert np.all(values == values.round()) and np.abs(values).max() <= 2048


def test_the_first_block_after_a_change_of_gain_has_the_new_gain(board):
    powers = []
    for attenuation_db in (0, 30) * 3:
        board.tune(QUIET_HZ, attenuation_db)
        powers.append(board.read(8192).samples.var())
    assert min(powers[0::2]) > 10 * max(powers[1::2])


def test_it_tunes_to_both_ends_of_its_reach_and_no_further(board):
    for center_hz in board.info.reach_hz[0]:
        board.tune(center_hz, 0)
        assert board.read(1024).center_hz == center_hz
    with pytest.raises(InputError, match="cannot tune to 7000 MHz"):
        board.tune(7e9, 0)


def test_it_reconnects_and_is_silent_once_closed(board):
    board.reconnect()
    board.tune(QUIET_HZ, 0)
    assert board.read(1024).samples.var() > 1
    board.close()
    with pytest.raises(ReceiverFault, match="not connected"):
        board.read(1024)
