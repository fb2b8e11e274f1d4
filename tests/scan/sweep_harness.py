"""Makes sweep files, and searches them."""

import numpy as np
import pytest

from ccs_hw import Settings, run_scan
from tests.formats.sweep_texts import rows, trace


def noise(shape, averaged=100, seed=1):
    return np.random.default_rng(seed).gamma(averaged, 1 / averaged, shape)


@pytest.fixture
def save(tmp_path):
    """Powers over a floor of -100, as rows of 100 kHz bins from 400 MHz, or as one trace."""

    def save(power, name="sweep.csv", bins=20):
        level_db = 10 * np.log10(power) - 100
        if power.ndim == 1:
            text = trace("{hz},{db:.2f}\n", 400 + 0.1 * np.arange(len(power)), level_db)
        else:
            text = rows(level_db, low_hz=400e6, step_hz=100e3, bins=bins)
        (tmp_path / name).write_text(text)
        return tmp_path / name

    return save


def search(path, **settings):
    return run_scan(Settings(recording=path, **settings))


def having(result, verdict):
    return [channel.index for channel in result.channels if channel.verdict == verdict]
