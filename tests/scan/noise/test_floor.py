"""Whole scans of recordings and radios whose noise floor has one flaw, or several at once."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.signal

from ccs_hw import IqBlock, OutOfSamples
from tests.scan.harness import SyntheticSource, mhz, noise, scan, shaped_noise
from tools import real_air

COUNT = 1 << 17
TIME = np.arange(COUNT)


def scan_marks(samples, **settings):
    """A letter for each channel: # busy, . idle, or the first of its reason."""
    result, _ = scan(recording=samples, center_hz=1e8, sample_rate_hz=1e6, **settings)
    marks = {"busy": "#", "idle": "."}
    return "".join(marks.get(c.verdict) or c.reason[0] for c in result.channels), result.warnings


def tone(offset, power):
    return power**0.5 * np.exp(2j * np.pi * offset * TIME)


def qpsk(rng, share):
    """With the density 1 over that share of the rate."""
    symbols = 1j ** rng.integers(4, size=round(share * COUNT))
    return scipy.signal.resample(symbols, COUNT) * share**0.5


def ofdm(rng, size, share):
    used = np.abs(np.fft.fftfreq(size)) < share / 2
    symbols = np.fft.ifft(1j ** rng.integers(4, size=(COUNT // size, size)) * used, norm="ortho")
    return np.hstack((symbols[:, -size // 8 :], symbols)).ravel()[:COUNT]


@pytest.fixture
def rng():
    return np.random.default_rng(7)


@pytest.mark.parametrize("depth_db", [45, 80])
def test_a_stopband_is_filtered_and_is_never_the_floor(rng, depth_db):
    fir = scipy.signal.firwin(201, 0.2, window=("kaiser", scipy.signal.kaiser_beta(depth_db)), fs=1)
    marks, _ = scan_marks(scipy.signal.fftconvolve(noise(rng, COUNT) + tone(0.1, 0.1), fir, "same"))
    assert marks[:24] + marks[76:] == "f" * 48
    assert marks[26:74] == "." * 36 + "#" + "." * 11


def test_a_passband_that_is_off_the_centre_is_no_signal(rng):
    passed = scipy.signal.lfilter(scipy.signal.firwin(101, 0.4), 1, noise(rng, COUNT))
    marks, _ = scan_marks(passed * tone(0.08, 1))
    assert (set(marks), marks[38:62]) == ({"f", "."}, "." * 24)


@pytest.mark.parametrize(("order", "corner"), [(1, 0.015), (1, 0.06), (4, 0.03)])
def test_the_notch_of_a_dc_blocker_is_filtered_and_is_never_the_floor(rng, order, corner):
    blocker = scipy.signal.butter(order, corner, "highpass", output="sos")
    marks, _ = scan_marks(scipy.signal.sosfilt(blocker, noise(rng, COUNT) + tone(0.1, 0.1)))
    assert (marks[:42], marks[49:51], marks[58:]) == ("." * 42, "ff", "....#" + "." * 37)


def with_flat_notch(samples, half_width):
    gains = 1 - 0.9 * np.exp(-(np.minimum(abs(np.fft.fftfreq(COUNT)) / half_width, 3) ** 6))
    return np.fft.ifft(np.fft.fft(samples) * gains)


@pytest.mark.parametrize("half_width", [0.004, 0.007, 0.01, 0.014, 0.02])
def test_a_narrow_notch_with_a_flat_bottom_is_not_the_floor(rng, half_width):
    marks, _ = scan_marks(with_flat_notch(noise(rng, COUNT) + tone(0.1, 0.1), half_width))
    assert (marks[:45], marks[55:]) == ("." * 45, "." * 7 + "#" + "." * 37)


@pytest.mark.parametrize("way", [1, -1])
def test_noise_beyond_a_notch_that_a_signal_half_hides_is_not_busy(rng, way):
    samples = shaped_noise(rng, COUNT, 1, [(way * 0.031, 0.06, 22)])
    marks = scan_marks(with_flat_notch(samples, 0.015))[0][::way]
    assert "#" not in marks[:47] + marks[60:] and marks[52:57] == "#" * 5


def test_a_level_gap_on_the_centre_is_no_notch(rng):
    marks, _ = scan_marks(shaped_noise(rng, COUNT, 1, [(-0.26, 0.46, 15), (0.26, 0.46, 15)]))
    assert marks[:45] + marks[55:] == "#" * 90


def test_a_narrow_signal_with_no_floor_beside_it_is_detected_by_its_envelope(rng):
    marks, _ = scan_marks(1e4 * qpsk(rng, 0.03) + noise(rng, COUNT))
    assert (marks[49:51], set(marks)) == ("##", {"#", "f"})


def test_a_plateau_that_may_be_a_passband_or_a_signal_is_unknown(rng):
    assert set(scan_marks(shaped_noise(rng, COUNT, 1, [(0, 0.5, 32)]))[0]) == {"f", "s"}


def test_a_smooth_dome_is_the_floor_only_if_it_is_gaussian(rng):
    dome = np.exp(-((np.fft.fftfreq(COUNT) / 0.55) ** 2))
    marks = [
        scan_marks(np.fft.ifft(np.fft.fft(samples) * dome) + noise(rng, COUNT, 0.02))[0]
        for samples in (noise(rng, COUNT), qpsk(rng, 0.9))
    ]
    assert (marks[0], "." in marks[1], marks[1][30:70]) == ("." * 100, False, "#" * 40)


@pytest.mark.parametrize("size", [64, 512, 4096])
def test_ofdm_that_fills_the_rate_is_detected_by_its_prefix(rng, size):
    assert "." not in scan_marks(10 * ofdm(rng, size, 1.1) + noise(rng, COUNT))[0]


@pytest.mark.parametrize("power", [20, 60])
def test_a_pair_of_pulses_is_no_prefix(rng, power):
    on = (TIME % 8192 < 120) & (TIME % 60 < 30)
    marks, _ = scan_marks(noise(rng, COUNT) + tone(0.1, power) * on)
    assert (marks[62], marks[:40]) == ("#", "." * 40)


@pytest.mark.parametrize("period", [900, 40_000])
def test_noise_that_fills_the_rate_is_a_signal_if_it_pauses(rng, period):
    on = TIME % period < 0.6 * period
    assert scan_marks(noise(rng, COUNT, 10) * on + noise(rng, COUNT))[0] == "#" * 100


def test_pulses_too_dense_for_a_pause_are_not_the_floor(rng):
    assert "." not in scan_marks(noise(rng, COUNT, 300) * (TIME % 60 < 12) + noise(rng, COUNT))[0]


@pytest.mark.parametrize("gain", [0.4, 2.5])
def test_a_step_that_stays_is_the_gain_and_gives_a_warning(rng, gain):
    samples = noise(rng, COUNT) + tone(0.1, 30)
    marks, [warning] = scan_marks(samples * np.where(TIME < 50_000, 1, gain))
    assert (marks, "steps by 8 dB" in warning) == ("." * 62 + "#" + "." * 37, True)


@pytest.mark.parametrize("way", [1, -1])
def test_a_receiver_that_starts_loud_is_no_signal(rng, way):
    samples = (noise(rng, COUNT) + tone(0.1, 0.1)) * np.where(TIME < 2500, 8, 1)[::way]
    assert scan_marks(samples)[0] == "." * 62 + "#" + "." * 37


def test_the_noise_that_a_loud_signal_compresses_is_not_the_floor(rng):
    on = (TIME % 40_000 < 16_000) & (TIME % 1000 < 700)
    dips = np.where(TIME % 4096 < 160, 0.4, 1)
    marks, _ = scan_marks(np.where(on, tone(0.1, 30), noise(rng, COUNT) * dips))
    assert "#" not in marks[:40]


def test_rare_dips_are_no_pauses_while_the_gain_falls(rng):
    gain = np.geomspace(1, 0.45, COUNT) * np.where(TIME % 4096 < 128, 0.4, 1)
    assert scan_marks(noise(rng, COUNT) * gain)[0] == "." * 100


@pytest.mark.parametrize(("clicks", "rest"), [(1, "."), (9, "s")])
def test_a_click_is_no_signal_and_many_leave_nothing_idle(rng, clicks, rest):
    samples = noise(rng, COUNT) + tone(0.1, 1)
    samples[10_000::13_000][:clicks] += 300
    marks, warnings = scan_marks(samples)
    assert (marks, "click" in warnings[0]) == (rest * 62 + "#" + rest * 37, True)


@pytest.mark.parametrize("at", range((1 << 15) - 1000, (1 << 15) + 600, 250))
def test_a_click_is_detected_on_the_join_of_two_looks(rng, at):
    assert scan_marks(noise(rng, COUNT) + 300 * (at == TIME))[0] == "." * 100


class Clicking(SyntheticSource):
    """A radio with a weak signal at 100.155 MHz, and clicks at these samples of its stay there."""

    info = replace(SyntheticSource.info, reach_hz=((50e6, 200e6),), live=True)

    def __init__(self, clicks):
        super().__init__(1)
        self.clicks, self.position = np.array(clicks), 0

    def tune(self, center_hz, attenuation_db):
        self.center_hz = center_hz

    def read(self, count):
        samples = shaped_noise(self.rng, count, 1e6, [(100.155e6 - self.center_hz, 9e3, 6)])
        if abs(self.center_hz - 100e6) < 0.5e6:
            samples += 3000 * np.isin(self.position + np.arange(count), self.clicks)
            self.position += count
        return IqBlock(samples * 1e-4, self.center_hz)


@pytest.mark.parametrize("listen_s", [0, 0.1])
def test_on_a_radio_a_click_is_no_signal_and_hides_none(listen_s):
    result, _ = scan(Clicking([2500]), bands="99.7M:100.3M:10k", listen_s=listen_s)
    assert (mhz(result, "busy"), len(mhz(result, "idle"))) == ([100.155], 59)
    assert "click" in result.warnings[0]


def test_on_a_radio_endless_clicks_leave_nothing_idle():
    result, _ = scan(Clicking(range(2500, 10**7, 9000)), bands="99.7M:100.3M:10k")
    assert mhz(result, "idle") == []


class Blocking(Clicking):
    def read(self, count):
        samples = scipy.signal.lfilter([1, -1], [1, -0.82], super().read(count + 500).samples)
        return IqBlock(samples[500:].astype("c8"), self.center_hz)


def test_a_radio_measures_what_its_notch_hides_from_another_centre():
    result, _ = scan(Blocking([]), bands="99.7M:100.3M:10k", listen_s=0)
    assert (mhz(result, "busy"), len(mhz(result, "idle"))) == ([100.155], 59)


class Dropping(Clicking):
    def read(self, count):
        block, at = super().read(count), self.position - count + np.arange(count)
        return replace(block, samples=block.samples * ((at < 30_000) | (at > 45_000)))


def test_zeros_that_a_radio_fills_a_gap_with_are_no_floor():
    result, _ = scan(Dropping([]), bands="99.7M:100.3M:10k", listen_s=0.1)
    assert (mhz(result, "busy"), len(mhz(result, "idle"))) == ([100.155], 59)


class Playing(SyntheticSource):
    def __init__(self, samples):
        super().__init__(0, until_s=1)
        self.samples, self.at = samples.astype("c8"), 0

    def read(self, count):
        if (first := self.at) >= len(self.samples):
            raise OutOfSamples
        self.at += count
        return IqBlock(self.samples[first : self.at], 100e6, first / 1e6, first > 0)


@pytest.mark.parametrize(
    "gain", [np.where(TIME < 2500, 8, 1), TIME > 40_000], ids=["loud at first", "silent at first"]
)
def test_a_source_that_is_read_to_its_end_is_treated_as_a_recording(rng, gain):
    samples = (noise(rng, COUNT) + tone(0.1, 0.1)) * gain
    result, _ = scan(Playing(samples), bands="99.6M:100.4M:8k")
    assert (mhz(result, "busy"), len(mhz(result, "idle"))) == ([100.1], 99)


def test_the_crests_of_a_loud_signal_are_no_click(rng):
    keyed = tone(0.1, 1e4) * (TIME % 26_000 < 13_000)
    marks, warnings = scan_marks(noise(rng, COUNT) + keyed)
    assert (marks[62], marks[:30], warnings) == ("#", "." * 30, [])


def test_a_short_wide_burst_is_not_the_splatter_of_a_steady_signal(rng):
    samples = (
        noise(rng, COUNT) + tone(0.1, 3e4) + noise(rng, COUNT, 30) * (TIME % 40_000 // 1500 == 9)
    )
    assert scan_marks(samples)[0] == "#" * 100


def test_samples_lost_from_a_loud_carrier_are_no_wide_burst(rng):
    marks, _ = scan_marks(noise(rng, COUNT) + tone(0.1, 3e4) * np.where(TIME < 50_000, 1, -1))
    assert (marks[62], marks[:25]) == ("#", "." * 25)


def test_a_gain_that_wanders_by_less_than_a_signal_is_followed(rng):
    assert scan_marks(noise(rng, COUNT) * 10 ** (2 * np.sin(TIME / 9000) / 20))[0] == "." * 100


def test_a_burst_of_bare_carrier_on_the_centre_is_no_dc_spike(rng):
    swell = np.clip(2 - abs(TIME - 60_000) / 12_000, 0, 1) ** 2
    assert scan_marks(noise(rng, COUNT) + 0.3 + 3 * swell)[0][49:51] == "##"


def test_a_long_rise_that_goes_back_is_unknown(rng):
    result, _ = scan(
        recording=noise(rng, COUNT) * np.where(abs(TIME - 65_000) < 30_000, 3, 1),
        center_hz=1e8,
        sample_rate_hz=24e3,
    )
    assert {channel.reason for channel in result.channels} == {"shape"}


def test_what_is_loud_only_while_the_converter_clips_is_in_doubt(rng):
    on = np.clip(2 - abs(TIME - 60_000) / 5_000, 0, 1) ** 2
    samples = noise(rng, COUNT, 4) + on * tone(0.1003, 300**2) + (on == 1) * tone(-0.22, 50)
    marks, _ = scan_marks(samples.view(float).round().clip(-128, 127).view(complex))
    assert (marks[62], marks[22]) == ("#", "c")
    assert marks.count("#") <= 3 and marks.count(".") > 50


HARD = {
    10: (6, 21, 37, 38, 48, 110, 121, 160, 203, 223, 387, 435),
    11: (361, 777),
    12: (72, 567, 837),
    20: (27, 177, 439, 969),
    22: (153, 770, 1288),
    23: (167, 471, 1400, 1826),
    31: (776, 899, 901, 1353, 1359, 1983),
    32: (102, 124, 160),
    40: (34,),
    41: (49,),
    42: (917, 1285, 1770),
}


@pytest.mark.parametrize("seed", [(s, 7, index) for s in HARD for index in HARD[s]], ids=str)
def test_flaws_that_hide_each_other_give_no_wrong_verdict(seed):
    """Among them: a gain step beside clipping or pauses, and OFDM in a narrow passband."""
    assert real_air.trial(seed, [], 0.001, real_air.FLAWS[:7])["wrong"] == 0
