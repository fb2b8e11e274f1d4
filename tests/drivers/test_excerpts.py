import numpy as np
import pytest

from ccs_drivers.excerpts import EXCERPT_SAMPLES, EXCERPTS, sample_excerpts


@pytest.mark.parametrize("lengths", [[5], [40_000, 0, 100, 20_000], [3_000_000], [2500] * 1000])
def test_excerpts_run_from_end_to_end_and_use_no_sample_twice(lengths):
    runs = np.split(np.arange(sum(lengths)), np.cumsum(lengths)[:-1])
    excerpts = sample_excerpts(lengths, lambda run, at, n: (runs[run][at : at + n], n))
    indexes = np.concatenate(excerpts)
    assert len(indexes) == min(sum(lengths), EXCERPTS * EXCERPT_SAMPLES)
    assert (indexes[0], indexes[-1]) == (0, sum(lengths) - 1)
    assert 0 < np.diff(indexes).min() <= np.diff(indexes).max() <= max(sum(lengths) / EXCERPTS, 1)
