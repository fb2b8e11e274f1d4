"""The kernel queue and the synthesis, on a clock that the test controls."""

import numpy as np
import pytest
from scipy.signal import welch

from ccs_drivers.emulator import Board, Scene, Signal
from ccs_drivers.emulator.kernel_queue import KernelQueue
from ccs_drivers.emulator.synthesis import FrontEnd, Synthesizer

RATE = 4e6


def tuning(lo_hz=900e6):
    return FrontEnd(lo_hz, RATE, RATE, 40, agc=False, antenna=True, leak=None)


def render(blocks, *signals):
    synthesizer = Synthesizer(Scene(signals), Board(dc_counts=0, image_db=-120), 0)
    data = b"".join(block.render(synthesizer) for block in blocks)
    return np.frombuffer(data, "<i2").astype(np.float32).view(np.complex64)


def test_a_queue_is_gapless_until_the_host_falls_behind():
    stream = KernelQueue(4000, 4, tuning(), 0.0)
    starts_ms = [1e3 * stream.dequeue(now_ms / 1e3).start_s for now_ms in (0, 1, 9, 9, 9, 9, 9)]
    assert starts_ms == pytest.approx([0, 1, 2, 3, 4, 9, 10])


def test_a_block_that_straddles_a_retune_holds_both_frequencies():
    stream = KernelQueue(4000, 4, tuning(), 0.0)
    stream.change(tuning(950e6), 0.25e-3)
    samples = render([stream.dequeue(0.0)], Signal(901e6, 1e6, 30, carrier=True))
    assert np.flatnonzero(np.abs(samples) > 30).tolist() == list(range(1000))


@pytest.mark.parametrize("carrier", [False, True])
def test_a_strong_signal_does_not_splatter_where_blocks_join(carrier):
    stream = KernelQueue(4000, 4, tuning(), 0.0)
    blocks = [stream.dequeue(0.0) for _ in range(64)]
    samples = render(blocks, Signal(900.5123e6, 200e3, 55, carrier))
    hz, density = welch(samples, RATE, "blackmanharris", 4096, return_onesided=False)
    assert density[(hz > 0.63e6) & (hz < 0.7e6)].mean() * RATE == pytest.approx(16.3, rel=0.06)
    assert samples.var() == pytest.approx(16 * 10**5.5 * 200e3 / RATE, rel=0.04)


def test_gaps_between_buffers_miss_pulses():
    pulses = Signal(901e6, 1e6, 30, pulse_s=0.5e-3, period_s=0.15)
    stream = KernelQueue(8000, 1, tuning(), 0.1)
    seen = [render([stream.dequeue(now_s)], pulses).var() > 100 for now_s in (0.1, 0.149, 0.31)]
    assert seen == [False, True, False]


def test_a_signal_comes_and_goes():
    signal = Signal(901e6, 1e6, 30, on_s=5, off_s=8)
    stream = KernelQueue(8000, 1, tuning(), 4.9)
    seen = [render([stream.dequeue(now_s)], signal).var() > 100 for now_s in (4.9, 5.1, 7.9, 8.1)]
    assert seen == [False, True, True, False]


def test_thousands_of_signals_keep_their_power():
    comb = [Signal(899e6 + 1e3 * n, 500, 20, carrier=n % 2 == 0) for n in range(2000)]
    samples = render([KernelQueue(65536, 1, tuning(), 1.234567).dequeue(0.0)], *comb)
    assert samples.var() == pytest.approx(16 * 100 * 1e6 / RATE + 14, rel=0.1)
