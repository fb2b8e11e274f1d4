"""The noise floor at a fixed gain: of a radio, or of a source that the user supplies."""

import numpy as np
import pytest

from ccs_hw import IqBlock, ReceiverInfo
from tests.scan.harness import SyntheticSource, mhz, noise, scan, shaped_noise


class Radio(SyntheticSource):
    info = ReceiverInfo(name="r", sample_rate_hz=20e6, span_hz=16e6, reach_hz=((70e6, 6e9),))

    def tune(self, center_hz, attenuation_db):
        self.center_hz = center_hz

    def read(self, count):
        rate_hz = self.info.sample_rate_hz
        near = [(hz - self.center_hz, *rest) for hz, *rest in self.signals(0)]
        return IqBlock(shaped_noise(self.rng, count, rate_hz, near), self.center_hz)


def pulsed(kind, period, power):
    """A source with noise of this power over its whole rate, for three fifths of each period."""

    class Pulsed(kind):
        def read(self, count):
            block, on = super().read(count), np.arange(count) % period < 0.6 * period
            block.samples[:] += noise(self.rng, count, power) * on
            return block

    return Pulsed


def test_a_radio_that_listens_finds_the_floor_in_the_pauses_of_a_signal_that_is_everywhere():
    result, _ = scan(pulsed(Radio, 100_000, 8)(1), bands="900M:916M:1M", listen_s="20ms")
    assert len(result.found) == 16


def test_a_users_source_finds_the_floor_in_pauses_that_are_shorter_than_a_block():
    result, _ = scan(pulsed(SyntheticSource, 900, 30)(2, until_s=0.3), bands="99.6M:100.4M:25k")
    assert len(result.found) == 32


def test_a_narrow_signal_that_fades_is_not_missed_in_a_wide_channel():
    centers = [500.5 + 4 * index for index in range(200)]
    signals = [(f * 1e6, 15e3, 22) for f in centers]  # 3.8 dB over a whole channel
    result, _ = scan(Radio(3, lambda _: signals), bands="500M:1300M:1M")
    assert mhz(result, "busy") == centers


def test_a_weak_signal_that_fills_a_crowded_window_is_not_absorbed_into_its_floor():
    strong = [(902.5e6 + 3e6 * index, 2e6, 15) for index in range(-1, 5)]
    for seed in range(8):
        signals = [*strong, (908e6, 16e6, -1), (904e6, 1e6, 1)]  # 3.1 dB together
        result, _ = scan(Radio(seed, lambda _, s=signals: s), bands="883.5M:931.5M:1M")
        assert 904 in mhz(result, "busy")


class Skirted(Radio):
    def read(self, count):
        block, skirt = super().read(count), 0.017 / (np.abs(np.fft.fftfreq(count)) + 0.002)
        block.samples[:] += np.fft.ifft(noise(self.rng, count) * np.sqrt(skirt), norm="ortho")
        return block


@pytest.mark.parametrize("kind", [Radio, Skirted])
def test_a_crowded_band_with_signals_where_the_floor_is_measured(kind):
    """The signals do not change the fitted shape, and the gaps between wide ones are idle."""
    for seed in range(60):
        rng, signals, low = np.random.default_rng(seed), [], 760
        while low < 1100:
            low, width = low + int(rng.exponential(4)) + 1, int(np.exp(rng.uniform(0, 3.1)))
            signals.append(((low + width / 2) * 1e6, width * 1e6, rng.uniform(10, 30)))
            low += width
        result, _ = scan(kind(seed, lambda _, signals=signals: signals))
        for channel in result.channels:
            is_on = any(abs(channel.center_hz - hz) < width / 2 for hz, width, _ in signals)
            assert channel.verdict == ("busy" if is_on else "idle"), seed


def test_a_signal_that_begins_just_beside_the_centre_stays_in_its_channels():
    class Dongle(Radio):
        info = ReceiverInfo(name="d", sample_rate_hz=2.4e6, span_hz=1.92e6, reach_hz=((24e6, 2e9),))

    source = Dongle(0, lambda _: [(431.075e6, 250e3, 25)])
    assert scan(source, bands="430M:436M:25k")[0].found == list(range(38, 48))
