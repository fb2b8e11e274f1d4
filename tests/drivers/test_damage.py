import numpy as np

from ccs_drivers.damage import IntactSource
from ccs_drivers.source import IqBlock
from tests.scan.harness import SyntheticSource, noise


def damaged_at(index):
    """A source of gapless blocks of 4,096 samples, of which the first holds a NaN."""
    samples, source = noise(np.random.default_rng(1), 8192), SyntheticSource(1)
    samples[index] = np.nan
    blocks = (IqBlock(samples[at : at + 4096], 1e8, at / 1e6, gapless=True) for at in (0, 4096))
    source.read = lambda count: next(blocks)
    return IntactSource(source, lambda: False, lambda message: None)


def test_the_block_after_damage_is_not_gapless():
    for index, start_s in (2000, 2304e-6), (4095, 4096e-6):
        source = damaged_at(index)
        before, after = source.read(4096), source.read(4096)
        assert (before.gapless, after.gapless, after.start_s) == (True, False, start_s)


def test_no_sample_from_before_a_retune_is_delivered_after_it():
    source = damaged_at(2000)
    source.read(4096)
    source.tune(2e8, 0.0)
    assert source.read(4096).start_s == 4096e-6
