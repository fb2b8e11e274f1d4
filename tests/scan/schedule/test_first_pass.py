"""A source that sweeps by itself gives the first pass, and the policy retunes for the rest."""

import numpy as np
import pytest

from ccs_drivers.errors import ReceiverFault
from ccs_hw import IqBlock, ReceiverInfo, Settings, run_scan

RATE_HZ, BLOCK = 20e6, 8192
TONES_HZ = (433.5e6, 590.5e6, 755.5e6)
WINDOWS = 40


class SweepingRadio:
    def __init__(self, seed=1, *, sweep_block=BLOCK, skips=(), fails_at=None):
        self.info = ReceiverInfo(
            name=f"radio {seed}",
            sample_rate_hz=RATE_HZ,
            span_hz=10e6,
            reach_hz=((1e6, 6e9),),
            sweep_block=sweep_block,
            gain_edges_hz=(600e6,),
        )
        self.rng, self.skips, self.fails_at = np.random.default_rng(seed), skips, fails_at
        self.sweeps, self.tuned_hz = [], []

    def block(self, center_hz, count):
        samples = self.rng.standard_normal(2 * count, np.float32).view(np.complex64)
        for hz in TONES_HZ:
            if abs(hz - center_hz) < RATE_HZ / 2:
                samples += 2 * np.exp(2j * np.pi * (hz - center_hz) / RATE_HZ * np.arange(count))
        return IqBlock(samples, center_hz)

    def sweep(self, centers_hz):
        self.sweeps.append(centers_hz)
        for at, center_hz in enumerate(centers_hz):
            if at == self.fails_at:
                self.fails_at = None
                raise ReceiverFault("unplugged")
            if at not in self.skips:
                yield self.block(center_hz, BLOCK)

    def tune(self, center_hz, attenuation_db):
        self.tuned_hz.append(center_hz)

    def read(self, count):
        return self.block(self.tuned_hz[-1], count)

    def reconnect(self): ...
    def close(self): ...

    @property
    def retunes(self):
        """Within the band, so without the reference looks for its floor."""
        planned = set().union(*self.sweeps)
        return sum(hz in planned for hz in self.tuned_hz)


def scan(*radios, width="1M", **settings):
    result = run_scan(Settings(bands=f"400M:800M:{width}", **settings), receivers=radios)
    busy_hz = [result.channels[index].center_hz for index in sorted(result.found)]
    assert result.status == "decided" and busy_hz == pytest.approx(TONES_HZ, abs=1e5)
    return result


def test_one_sweep_settles_wide_channels_with_no_retune():
    scan(radio := SweepingRadio())
    assert ([*map(len, radio.sweeps)], radio.retunes) == ([WINDOWS], 0)


def test_narrower_channels_need_more_sweeps_unless_retunes_have_a_price():
    scan(radio := SweepingRadio(), width="200k")
    assert len(radio.sweeps) > 1 and radio.retunes < WINDOWS / 4
    scan(radio := SweepingRadio(), width="200k", retune_cost_s=1)
    assert not radio.sweeps


def test_what_a_sweep_leaves_out_is_measured_by_a_retune():
    scan(radio := SweepingRadio(skips=(WINDOWS - 5, WINDOWS - 1)))
    assert 2 <= radio.retunes <= 5


def test_sweeping_radios_divide_the_band_and_share_it_with_a_plain_radio():
    scan(
        one := SweepingRadio(1), other := SweepingRadio(2), plain := SweepingRadio(3, sweep_block=0)
    )
    assert max(one.sweeps[0]) < min(other.sweeps[0]) and not plain.sweeps


def test_a_fault_in_a_sweep_loses_no_window():
    result = scan(SweepingRadio(fails_at=7))
    assert any("is back" in warning for warning in result.warnings)


def test_a_scan_that_listens_does_not_sweep():
    scan(radio := SweepingRadio(), listen_s=0.002)
    assert not radio.sweeps
