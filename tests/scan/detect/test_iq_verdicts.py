"""From Gaussian IQ, through the FFT and an estimated floor, to verdicts."""

import math

import numpy as np
import pytest

from ccs_hw import InputError, IqBlock, LookEvent, ReceiverInfo
from tests.scan.harness import SyntheticSource, mhz, of_kind, scan, shaped_noise

BAND = "99.6M:100.4M:25k"
CHANNEL_HZ = 112.5e3
"""The centre of channel 20, from the middle of the span."""


def test_mistakes_stay_within_the_stated_chance_with_no_margin_to_spare():
    """No uncertainty, and signals exactly as weak as allowed: the least favourable band."""
    trials, error, mistakes = 250, 0.5, 0
    signals = [(CHANNEL_HZ, 25e3, -7), (-CHANNEL_HZ - 100e3, 25e3, -7)]
    for seed in range(trials):
        result, _ = scan(
            SyntheticSource(seed, lambda _: signals),
            bands=BAND,
            min_snr_db=-7,
            noise_uncertainty_db=0,
            error=error,
        )
        assert result.status == "decided"
        mistakes += result.found != [7, 20]
    assert 0 < mistakes <= error * trials


def test_a_channel_between_the_two_hypotheses_does_not_stall_the_scan():
    low, high = 10**0.05, 2 / 10**0.05
    no_drift_db = 10 * math.log10(math.log(high / low) / (1 / low - 1 / high) - 1)
    question = {"bands": BAND, "min_snr_db": 0, "noise_uncertainty_db": 0.5}
    sweep_s = scan(SyntheticSource(0), policy="sweep", **question)[1][-2].at_s
    for seed in range(20):
        result, events = scan(
            SyntheticSource(seed, lambda _: [(CHANNEL_HZ, 25e3, no_drift_db)]), **question
        )
        assert result.status == "decided"
        assert of_kind(events, LookEvent)[-1].at_s < 1.5 * sweep_s


def test_the_snr_wall_is_refused_with_a_value_that_works():
    with pytest.raises(InputError, match=r"SNR wall.*least usable value is -2\.3"):
        scan(SyntheticSource(0), min_snr_db=-3)
    assert scan(SyntheticSource(0), bands=BAND, min_snr_db=-2.3)[0].status == "decided"


@pytest.mark.parametrize("snr_db", [3, 10, 30])
def test_the_reported_snr_is_the_true_one(snr_db):
    result, _ = scan(
        SyntheticSource(1, lambda _: [(CHANNEL_HZ, 25e3, snr_db)]), bands=BAND, error=1e-60
    )
    assert result.found == [20]
    assert result.channels[20].snr_db == pytest.approx(snr_db, abs=1)


def test_a_small_quiet_part_is_enough_for_the_floor():
    result, _ = scan(SyntheticSource(2, lambda _: [(-50e3, 700e3, 5)]), bands=BAND)
    assert result.found == list(range(28))


class RollingOff(SyntheticSource):
    """A radio whose passband is down by `depth_db` at the edges of its span."""

    info = ReceiverInfo(name="r", sample_rate_hz=1e6, span_hz=0.8e6, reach_hz=((90e6, 500e6),))

    def __init__(self, signals, depth_db, order):
        super().__init__(5, signals)
        self.depth_db, self.order = depth_db, order

    def tune(self, center_hz, attenuation_db):
        self.center_hz = center_hz

    def read(self, count):
        near = [(f - self.center_hz, width_hz, snr_db) for f, width_hz, snr_db in self.signals]
        spectrum = np.fft.fft(shaped_noise(self.rng, count, 1e6, near))
        spectrum *= 10 ** (-self.depth_db / 20 * np.abs(np.fft.fftfreq(count) / 0.4) ** self.order)
        return IqBlock(np.fft.ifft(spectrum).astype(np.complex64), self.center_hz)


@pytest.mark.parametrize(
    ("depth_db", "order"), [(0, 2), (0.6, 6), (1.5, 2), (2, 4), (3, 6), (2, 12)]
)
@pytest.mark.parametrize(("min_snr_db", "uncertainty_db"), [(3, 1), (0, 0.5), (-6, 0.3)])
def test_roll_off_neither_hides_an_edge_nor_lifts_the_middle(
    depth_db, order, min_snr_db, uncertainty_db
):
    busy = [0, 9, 31, 32, 63]
    signals = [(100e6 + (index + 0.5) * 25e3, 25e3, min_snr_db) for index in busy]
    result, _ = scan(
        RollingOff(signals, depth_db, order),
        bands="100M:101.6M:25k",
        min_snr_db=min_snr_db,
        noise_uncertainty_db=uncertainty_db,
    )
    assert (result.status, result.found) == ("decided", busy)


def test_a_signal_at_the_mirror_of_a_far_stronger_one_is_not_taken_for_an_image():
    signals = [(CHANNEL_HZ, 20e3, 56), (-CHANNEL_HZ, 20e3, 11)]
    result, _ = scan(SyntheticSource(3, lambda _: signals), bands=BAND)
    assert (result.status, mhz(result, "busy")) == ("decided", [99.8875, 100.1125])


def test_a_recording_that_is_too_short_leaves_the_rest_unknown():
    source = SyntheticSource(4, lambda _: [(CHANNEL_HZ, 25e3, 20)], until_s=0.1)
    result, _ = scan(source, bands=BAND, listen_s="5s")
    assert (result.status, result.found, mhz(result, "idle")) == ("undecided", [20], [])
    assert source.closed
