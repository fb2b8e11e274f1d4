import numpy as np
import pytest

from ccs_drivers.meter import Meter
from ccs_drivers.receiver import Ask, Tuning
from ccs_drivers.source import IqBlock, ReceiverInfo, Reference, Spur
from tests.scan.harness import noise

RATE_HZ = 1e6
EDGES_HZ = np.arange(-400e3, 401e3, 25e3)


def meter(live=True):
    info = ReceiverInfo(
        name="m", sample_rate_hz=RATE_HZ, span_hz=0.8e6, reach_hz=(), live=live, full_scale=2047
    )
    return Meter(info, Tuning(0.0, EDGES_HZ[:-1], EDGES_HZ[1:]))


def tone(offset_hz, power, count=16384):
    return (power**0.5 * np.exp(2j * np.pi * offset_hz / RATE_HZ * np.arange(count))).astype("c8")


def levels(samples, reference=None):
    look = meter().measure(IqBlock(samples, 0.0, reference=reference), split=False)
    return look.energy[0] / look.count


@pytest.mark.parametrize("steep", [False, True], ids=["hann", "blackman-harris"])
@pytest.mark.parametrize("live", [True, False], ids=["plain", "overlapped"])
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
    count = meter().samples_for(Ask(500.0, split=split))
    look = meter().measure(IqBlock(noise(np.random.default_rng(2), count), 0.0), split)
    assert 500 <= look.count.min() * len(look.energy) < 650


def test_a_tone_lands_in_its_channel_with_its_power():
    found = levels(noise(np.random.default_rng(3), 16384) + tone(112e3, 2.5))
    assert found[20] == pytest.approx(101, rel=0.06)
    assert np.delete(found, 20).max() < 1.35


def test_a_dc_offset_is_cut_out():
    assert levels(noise(np.random.default_rng(4), 16384) + np.complex64(300)).max() < 1.35


def test_a_calibrated_spur_is_cut_out_but_not_a_signal_on_top_of_it():
    quiet, reference = (
        noise(np.random.default_rng(5), 16384),
        Reference(1.0, (), (Spur(112e3, 1.0),)),
    )
    assert levels(quiet + tone(112e3, 1.0), reference).max() < 1.35
    assert levels(quiet + tone(112e3, 10.0), reference)[20] > 300


def test_a_pulse_on_the_join_of_two_gapless_blocks_is_not_lost():
    samples = noise(np.random.default_rng(6), 16384)
    samples[8192 - 30 : 8192 + 30] += tone(112e3, 1e3, 60)
    one = meter()
    one.measure(IqBlock(samples[:8192], 0.0), split=True)
    look = one.measure(IqBlock(samples[8192:], 0.0, gapless=True), split=True)
    assert (look.energy / look.count)[0, 20] > 1000


@pytest.mark.parametrize(("scale", "why"), [(1500, "clipped"), (0, "empty")])
def test_samples_that_cannot_be_trusted_are_no_evidence(scale, why):
    samples = noise(np.random.default_rng(7), 8192) * np.float32(scale)
    assert meter().measure(IqBlock(samples, 0.0), split=False).spoiled == why
