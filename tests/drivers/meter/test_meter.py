import numpy as np
import pytest

from ccs_drivers.meter import EnergyMeter
from ccs_drivers.meter.clipping import ClipDetector
from ccs_drivers.receiver import LookSize, Tuning
from ccs_drivers.source import CalibratedSpur, IqBlock, ReceiverInfo, Reference
from tests.scan.harness import noise, shaped_noise

RATE_HZ = 1e6
EDGES_HZ = np.arange(-400e3, 401e3, 25e3)


def meter(live=True):
    info = ReceiverInfo(
        name="m", sample_rate_hz=RATE_HZ, span_hz=0.8e6, reach_hz=(), live=live, full_scale=2047
    )
    return EnergyMeter(info, Tuning(0.0, EDGES_HZ[:-1], EDGES_HZ[1:]))


def tone(offset_hz, power, count=16384):
    return (power**0.5 * np.exp(2j * np.pi * offset_hz / RATE_HZ * np.arange(count))).astype("c8")


def levels(samples, reference=None):
    look = meter().measure(IqBlock(samples, 0.0, reference=reference), split=False)
    return look.energy[0] / look.count


@pytest.mark.parametrize("steep", [False, True], ids=["hann", "blackman-harris"])
@pytest.mark.parametrize("live", [True, False], ids=["live", "recorded"])
def test_the_energy_of_noise_has_the_mean_and_variance_of_its_count(live, steep):
    rng, strong = np.random.default_rng(1), tone(450e3, 1e3 * steep)
    looks = [
        meter(live).measure(IqBlock(noise(rng, 16384, 4) + strong, 0.0), False) for _ in range(300)
    ]
    energy = np.array([look.energy[0] for look in looks]) / 4
    count = np.array([look.count for look in looks])
    assert (energy / count).mean() == pytest.approx(1, abs=0.004)
    # Gamma(n) has variance n. The count errs a little on the safe side, in narrow channels.
    assert 0.88 < ((energy - count) ** 2 / count).mean() < 1.03


@pytest.mark.parametrize("split", [False, True])
def test_a_look_is_sized_to_give_what_was_asked_and_little_more(split):
    count = meter().samples_for(LookSize(500.0, split=split))
    look = meter().measure(IqBlock(noise(np.random.default_rng(2), count), 0.0), split)
    assert 500 <= look.count.min() * len(look.energy) < 650


def test_a_tone_lands_in_its_channel_with_its_power():
    found = levels(noise(np.random.default_rng(3), 16384) + tone(112e3, 2.5))
    assert found[20] == pytest.approx(101, rel=0.06)
    assert np.delete(found, 20).max() < 1.35


def test_a_dc_offset_is_cut_out():
    assert levels(noise(np.random.default_rng(4), 16384) + np.complex64(300)).max() < 1.35


def test_a_calibrated_spur_is_cut_out_but_not_a_signal_on_top_of_it():
    quiet = noise(np.random.default_rng(5), 16384)
    reference = Reference(1.0, (), (CalibratedSpur(112e3, 1.0),))
    assert levels(quiet + tone(112e3, 1.0), reference).max() < 1.35
    assert levels(quiet + tone(112e3, 10.0), reference)[20] > 300


def test_a_pulse_on_the_join_of_two_gapless_blocks_is_not_lost():
    samples = noise(np.random.default_rng(6), 16384)
    samples[8192 - 30 : 8192 + 30] += tone(112e3, 1e3, 60)
    one = meter()
    one.measure(IqBlock(samples[:8192], 0.0), split=True)
    look = one.measure(IqBlock(samples[8192:], 0.0, gapless=True), split=True)
    assert (look.energy / look.count)[0, 20] > 1000


def measured(values, clip_detector=None):
    info = ReceiverInfo(name="m", sample_rate_hz=RATE_HZ, span_hz=0.8e6, reach_hz=())
    one = EnergyMeter(info, Tuning(0.0, EDGES_HZ[:-1], EDGES_HZ[1:]), clip_detector)
    return one.measure(IqBlock(values.astype("f4").view("c8"), 0.0), split=True)


def test_samples_with_no_noise_are_no_evidence():
    look = measured(np.zeros(16384))
    assert look.spectra is None and not look.count.any()


@pytest.mark.parametrize("unit", [1, 16, 1 / 2048], ids=["12 bits", "shifted", "floats"])
@pytest.mark.parametrize(("amplitude", "clips"), [(2600, True), (1900, False), (0, False)])
def test_rails_that_no_file_states_are_found_from_the_samples(unit, amplitude, clips):
    samples = noise(np.random.default_rng(7), 16384, 2) + tone(112.3e3, amplitude**2)
    clip_detector = ClipDetector(32767, certain=False)
    look = measured(samples.view("f4").round().clip(-2048, 2047) * unit, clip_detector)
    assert (look.spectra.distortion is not None) == clips
    assert clip_detector.full_scale == pytest.approx(2047 * unit if clips else 32767, rel=1e-3)


@pytest.mark.parametrize("coherent", [True, False])
def test_an_image_is_measured_by_its_coherence(coherent):
    rng = np.random.default_rng(8)
    source, other = (shaped_noise(rng, 65536, RATE_HZ, [(112.5e3, 20e3, 50)]) for _ in range(2))
    samples = source + np.float32(0.03) * (source if coherent else other).conj()
    look = meter().measure(IqBlock(samples, 0.0), split=False)
    share = look.image[0, 11] / look.energy[0, 11]
    assert 1.8 < share < 2.2 if coherent else share < 0.05
