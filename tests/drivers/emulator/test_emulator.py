"""The emulator as the unmodified pyadi-iio sees it."""

import socket
import threading
from contextlib import contextmanager

import numpy as np
import pytest
from scipy.signal import welch

from ccs_drivers.emulator import Board, Emulator, Fault, Scene, Signal

pytestmark = pytest.mark.usefixtures("libiio")

RATE = 20_000_000


@contextmanager
def radio(*signals, board=None, blocks=1, count=1 << 16, lo=900_000_000, time_scale=0, **scene):
    import adi

    scene = Scene(signals, (board or Board(),), time_scale=time_scale, **scene)
    with Emulator(scene) as emulator:
        sdr = adi.Pluto(emulator.uris[0])
        sdr.sample_rate = sdr.rx_rf_bandwidth = RATE
        sdr.gain_control_mode_chan0 = "manual"
        sdr.rx_hardwaregain_chan0 = 40
        sdr.rx_lo, sdr.rx_buffer_size = lo, count
        if blocks:
            sdr._rxadc.set_kernel_buffers_count(blocks)
        try:
            yield sdr, emulator.boards[0]
        finally:
            sdr.rx_destroy_buffer()


def level_db(samples, low_hz, high_hz):
    """Over the nominal floor, 4 counts rms."""
    hz, density = welch(samples, RATE, "blackmanharris", 2048, return_onesided=False, detrend=False)
    return 10 * np.log10(density[(low_hz < hz) & (hz < high_hz)].mean() * RATE / 16)


@pytest.mark.parametrize("carrier", [False, True])
def test_a_signal_has_its_snr_in_its_own_width_and_nothing_beside_it(carrier):
    with radio(Signal(903e6, 1e6, 50, carrier), board=Board(image_db=-120)) as (sdr, _):
        samples = sdr.rx()
    assert level_db(samples, 2.5e6, 3.5e6) == pytest.approx(50, abs=0.3)
    assert level_db(samples, 3.55e6, 4e6) == pytest.approx(0.1, abs=0.5)
    assert level_db(samples, -5e6, -1e6) == pytest.approx(0.1, abs=0.2)


def test_a_signal_narrower_than_a_bin_keeps_its_power_and_place():
    with radio(Signal(903.001e6, 100, 50), count=4096) as (sdr, _):
        powers = [10 ** (level_db(sdr.rx(), 2.95e6, 3.05e6) / 10) for _ in range(200)]
    assert np.mean(powers) == pytest.approx(100, rel=0.25)


def test_it_has_an_image_a_dc_spike_and_roll_off():
    with radio(Signal(903e6, 1e6, 55)) as (sdr, _):
        samples = sdr.rx()
    assert level_db(samples, -3.4e6, -2.6e6) == pytest.approx(10.4, abs=0.4)
    assert level_db(samples, 7.8e6, 8.2e6) == pytest.approx(-0.6, abs=0.4)
    assert level_db(samples, 9.7e6, 10e6) < -5
    assert abs(samples.mean()) == pytest.approx(8, abs=0.2)


def test_noise_is_fresh_in_every_block():
    with radio(count=4096) as (sdr, _):
        blocks = np.array([sdr.rx() for _ in range(40)])
    spectra = np.fft.fft(blocks - blocks.mean())
    correlation = np.abs(np.fft.ifft(spectra[1:] * spectra[0].conj())) / (4096 * 16)
    assert correlation.max() < 5 / np.sqrt(4096)


def test_the_adc_clips_at_twelve_bits():
    with radio(Signal(903e6, 1e6, 80)) as (sdr, _):
        samples = sdr.rx()
    assert (samples.real.min(), samples.imag.max()) == (-2048, 2047)


def test_gain_tilt_and_steps_move_the_floor():
    board = Board(wide=True, gain_offset_db=3)
    with radio(board=board, tilt_db=-1, steps_db=(-2, 4)) as (sdr, _):
        sdr.rx_hardwaregain_chan0 = 50
        for lo, expected_db in (1.29e9, 12.7), (1.31e9, 10.7), (5e9, 11):
            sdr.rx_lo = int(lo)
            assert level_db(sdr.rx(), 1e6, 5e6) == pytest.approx(expected_db, abs=0.2)


def test_the_floor_drifts_with_time():
    with radio(drift_db=6, drift_period_s=4000, board=Board(link_rate_hz=1e4, retune_s=60)) as r:
        sdr, board = r
        while board.time_s < 950:
            sdr.rx_lo = 900_000_000
        assert level_db(sdr.rx(), 1e6, 5e6) == pytest.approx(6, abs=0.3)


def test_it_boots_with_agc_and_receives_its_own_transmitter():
    with radio(lo=2_447_000_000) as (sdr, board):
        assert level_db(sdr.rx(), 2.5e6, 3.5e6) == pytest.approx(30, abs=0.5)
        sdr.tx_hardwaregain_chan0 = -89.75
        assert level_db(sdr.rx(), 2.5e6, 3.5e6) == pytest.approx(0, abs=0.5)
        board.inject("unplug")
        board.clear()
        assert (board.transmitting, board.gain_db) == (True, None)


def test_a_stock_board_refuses_a_far_lo_and_clamps_the_bandwidth_silently():
    with radio() as (sdr, board):
        with pytest.raises(OSError, match="Invalid argument"):
            sdr.rx_lo = 100_000_000
        sdr.rx_rf_bandwidth = 40_000_000
        assert (sdr.rx_rf_bandwidth, board.counters.bandwidth_writes) == (20_000_000, 2)


def test_three_queued_blocks_are_stale_after_a_retune():
    with radio(Signal(903e6, 1e6, 30), blocks=None, count=4096) as (sdr, _):
        sdr.rx()
        sdr.rx_lo = 1_000_000_000
        assert [level_db(sdr.rx(), 2.6e6, 3.4e6) > 15 for _ in range(5)] == [1, 1, 1, 0, 0]


def test_iiod_1_has_a_stale_block_even_with_a_queue_of_one():
    with radio(Signal(903e6, 1e6, 30), board=Board(iiod=1), count=4096) as (sdr, _):
        sdr.rx()
        sdr.rx_lo = 1_000_000_000
        assert [level_db(sdr.rx(), 2.6e6, 3.4e6) > 15 for _ in range(3)] == [1, 0, 0]
        assert sdr.ctx.version[0] == 1


@pytest.mark.parametrize("harmonics", [False, True])
def test_the_mixer_responds_at_three_times_its_lo_mirrored_and_at_five_times(harmonics):
    signals = Signal(2703e6, 1e6, 40), Signal(4505e6, 1e6, 40, carrier=True)
    with radio(*signals, board=Board(harmonics=harmonics)) as (sdr, _):
        samples = sdr.rx()
    levels_db = [level_db(samples, hz - 0.5e6, hz + 0.5e6) for hz in (-3e6, 5e6, 3e6)]
    assert levels_db == pytest.approx([30.5, 26, 0.2] if harmonics else [0, 0, 0], abs=0.5)


def test_one_crystal_drives_the_lo_and_the_sample_clock():
    with radio(Signal(907e6, 1e6, 30, carrier=True), board=Board(ppm=1000)) as (sdr, _):
        peak = np.abs(np.fft.fft(sdr.rx())).argmax()
    assert peak * RATE / 65536 == pytest.approx(907e6 / 1.001 - 900e6, abs=200)


def test_what_another_program_left_shows_in_the_samples():
    signal = Signal(903e6, 1e6, 40)
    for left in "lo_off", "loopback":
        with radio(signal, board=Board(left=(left,))) as (sdr, _):
            assert level_db(sdr.rx(), 2.5e6, 3.5e6) == pytest.approx(0, abs=0.5)
    with radio(signal, board=Board(left=("tracking_off",))) as (sdr, _):
        samples = sdr.rx()
    assert level_db(samples, -3.4e6, -2.6e6) == pytest.approx(15, abs=0.5)
    assert abs(samples.mean()) > 100
    with pytest.raises(OSError, match="Invalid argument"), radio(board=Board(left=("asleep",))):
        pass


def test_the_depth_of_the_queue_is_refused_while_a_buffer_is_open():
    with radio(count=4096) as (sdr, _):
        sdr.rx()
        with pytest.raises(OSError, match="busy"):
            sdr._rxadc.set_kernel_buffers_count(2)


def test_the_radio_is_busy_for_a_retune_a_capture_and_a_transfer():
    with radio(count=8192) as (sdr, board):
        sdr.rx()
        before_s = board.counters.busy_s
        sdr.rx_lo = 910_000_000
        sdr.rx()
        expected_s = 1.28e-3 + 8192 / RATE + 8192 / 6.8e6
        assert board.counters.busy_s - before_s == pytest.approx(expected_s)


def test_a_long_buffer_holds_each_pulse_at_its_length_and_period():
    pulses = Signal(903e6, 2e6, 30, carrier=True, pulse_s=0.5e-3, period_s=15e-3)
    with radio(pulses, count=900_000) as (sdr, _):
        on = np.abs(sdr.rx()) ** 2 > 800
    assert on.sum() == pytest.approx(3 * 10_000, rel=0.05)
    assert np.mean(on[:300_000] != on[300_000:600_000]) < 0.003


def test_a_fault_in_the_scene_starts_by_itself():
    import adi

    scene = Scene(boards=(Board(faults=(Fault("unplug"),)),))
    with Emulator(scene, count=2) as emulator:
        with pytest.raises(Exception, match="No device found"):
            adi.Pluto(emulator.uris[0])
        assert adi.Pluto(emulator.uris[1]).rx_lo == 2_400_000_000


def test_nonsense_is_refused_and_closing_leaves_no_thread():
    before = set(threading.enumerate())
    with Emulator(Scene()) as emulator:
        client = socket.create_connection(("127.0.0.1", int(emulator.uris[0].split(":")[2])))
        client.sendall(b"\xff\r\nOPEN iio:device2 999999999999 00000003\r\nREAD x y\r\n")
        with client.makefile("rb") as replies:
            assert [replies.readline() for _ in range(3)] == [b"-22\n", b"-22\n", b"-2\n"]
    client.close()
    assert set(threading.enumerate()) <= before
