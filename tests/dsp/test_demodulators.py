import numpy as np
import pytest

from ccs_dsp import demodulators

TIMES = np.arange(4000)


def test_fm_gives_the_instantaneous_frequency_less_the_carrier():
    steps = 0.5 * np.sin(0.05 * TIMES)
    samples = np.exp(1j * np.cumsum(2.9 + steps)).astype(np.complex64)  # the sum passes π
    assert demodulators.demodulate_fm(samples, 2.9, np.ones(1)) == pytest.approx(
        steps[1:], abs=1e-5
    )


@pytest.mark.parametrize("omega_tau", [0, 1, 3])
def test_deemphasis_has_the_response_of_one_pole(omega_tau):
    taps = demodulators.deemphasis_taps(15.0)
    gain = abs(taps @ np.exp(-1j * omega_tau / 15 * np.arange(len(taps))))
    assert gain == pytest.approx((1 + omega_tau**2) ** -0.5, rel=0.015)  # 2·exp(−5) is cut off


def test_a_time_constant_of_zero_is_no_filter():
    assert demodulators.deemphasis_taps(0).tolist() == [1]


def test_am_does_not_change_the_measured_power_or_frequency_of_the_carrier():
    samples = 3 * (1 + 0.8 * np.sin(2 * np.pi * TIMES / 50)) * np.exp(0.3j * TIMES)
    power, products = demodulators.carrier_by_frame(samples.astype(np.complex64), 300)
    assert power == pytest.approx([9] * 14, rel=1e-5)  # the last frame is short
    assert np.angle(products) == pytest.approx([0.3] * 14, abs=1e-5)


@pytest.mark.parametrize("count", [1, 7, 200])
def test_the_average_of_a_constant_does_not_droop_at_the_ends(count):
    assert demodulators.hann_average(np.full(count, 2.0), 50) == pytest.approx([2] * count)


@pytest.mark.parametrize("error_s", [-0.05, 0, 0.05])
def test_the_squelch_finds_the_edges_of_a_carrier_and_bridges_a_fade(error_s):
    power = np.random.default_rng(0).gamma(20, 1 / 20, 500)
    power[100:400] += 100
    power[250:260] = 1
    on = demodulators.squelch(0.002 * np.arange(500), power, 0.2 + error_s, 0.8 - error_s)
    assert on == slice(101, 399)
