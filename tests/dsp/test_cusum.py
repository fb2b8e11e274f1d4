import itertools
import math

import numpy as np
import pytest

from ccs_dsp.cusum import BurstSegmenter, cusum, viterbi


def test_cusum_matches_its_recursion():
    rng = np.random.default_rng(1)
    statistic, evidence = rng.exponential(size=20), rng.normal(-0.2, 1, (200, 20))
    last, peak = cusum(statistic, evidence)
    history = [statistic := np.maximum(statistic + row, 0) for row in evidence]
    assert last == pytest.approx(statistic)
    assert peak == pytest.approx(np.max(history, axis=0))


def test_false_alarms_in_noise_keep_to_lordens_bound():
    rows, columns, threshold = 100, 4000, 7.0
    # The log-likelihood ratio of one exponential sample, for a mean of 3 against 1.
    evidence = np.random.default_rng(2).exponential(size=(rows, columns)) * 2 / 3 - math.log(3)
    alarms = BurstSegmenter(columns).detect(slice(None), evidence) >= threshold
    assert 0 < alarms.mean() <= rows * math.exp(-threshold)


def test_the_statistic_does_not_depend_on_where_looks_are_cut():
    evidence = np.random.default_rng(3).normal(-0.3, 1, (60, 50))
    segmenter = BurstSegmenter(50)
    peaks = [segmenter.detect(slice(None), look) for look in np.split(evidence, [1, 7, 40])]
    last, peak = cusum(np.zeros(50), evidence)
    assert segmenter.statistic == pytest.approx(last)
    assert np.max(peaks, axis=0) == pytest.approx(peak)


@pytest.mark.parametrize("columns", [1, 5, 90])
def test_viterbi_finds_the_best_of_all_paths(columns):
    rng, rows, cost = np.random.default_rng(columns), 10, 1.5
    evidence, carried = rng.normal(0, 2, (rows, columns)), rng.normal(0, 2, columns)
    paths = np.array(list(itertools.product([0, 1], repeat=rows + 1)))
    switches = np.abs(np.diff(paths)).sum(axis=1, keepdims=True)
    scores = paths @ np.vstack((carried, evidence)) - cost * switches
    on, _ = viterbi(evidence, np.ones(columns, bool), cost, carried)
    assert (on == paths[scores.argmax(axis=0), 1:].T).all()
