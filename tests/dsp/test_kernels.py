"""Each compiled kernel against its NumPy twin, in every build that this host can run."""

import copy
import importlib
import pkgutil
import sys
import threading

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ccs_dsp
from ccs_dsp import kernels
from ccs_dsp.kernels.fusion import OPERATIONS, fuse
from ccs_dsp.spectrum_pairs import InFrequency
from ccs_dsp.time_pairs import InTime
from ccs_hw.scan.emitters import features, transmissions
from tests.conftest import missing
from tests.dsp.kernel_cases import CASES, noise, pairs, records

for module in pkgutil.iter_modules(ccs_dsp.__path__):
    importlib.import_module(f"ccs_dsp.{module.name}")

SIZES = st.integers(1, 48)
ANY_CASE = given(seed=st.integers(0, 2**32), rows=SIZES, columns=SIZES)
TOLERANCE = 1e-4
"""Of an array's largest value. Single precision gives about a tenth of that in a long sum."""


@pytest.fixture(scope="module")
def builds():
    if not kernels.BUILDS:
        missing("the kernels were not compiled; install a C compiler, and then ccs-hw again")
    return list(kernels.BUILDS)


def assert_same(found, expected):
    if isinstance(expected, tuple | list):
        for one, other in zip(found, expected, strict=True):
            assert_same(one, other)
    elif isinstance(expected, np.ndarray) and expected.dtype.kind in "fc":
        largest = np.abs(expected[np.isfinite(expected)]).max(initial=1e-3)
        np.testing.assert_allclose(found, expected, 0, TOLERANCE * largest, strict=True)
    elif isinstance(expected, float):
        assert found == pytest.approx(expected, rel=TOLERANCE, abs=TOLERANCE)
    else:
        np.testing.assert_array_equal(found, expected, strict=True)


def test_every_kernel_has_a_case():
    assert set(CASES) == set(kernels.TWINS)


@pytest.mark.parametrize("name", CASES)
@settings(max_examples=40)
@ANY_CASE
def test_a_kernel_equals_its_twin(builds, name, seed, rows, columns):
    twin, arguments = kernels.TWINS[name], CASES[name](np.random.default_rng(seed), rows, columns)
    expected = twin(*(changed := copy.deepcopy(arguments)))
    for build in builds:
        own = copy.deepcopy(arguments)
        assert_same(kernels.compiled(twin, build)(*own), expected)
        assert_same(own, changed)


@pytest.mark.parametrize("name", CASES)
def test_a_kernel_refuses_wrong_arguments_and_leaks_nothing(builds, name):
    function = kernels.compiled(kernels.TWINS[name], builds[-1])
    arguments = CASES[name](np.random.default_rng(1), 5, 7)
    wrong = [arguments[:-1], (*arguments, 1)]
    wrong += [(*arguments[:at], "text", *arguments[at + 1 :]) for at in range(len(arguments))]
    arrays = [one for one in arguments if isinstance(one, np.ndarray | list)]
    references = list(map(sys.getrefcount, arrays))
    for given_arguments in wrong:
        with pytest.raises((ValueError, TypeError)):
            function(*given_arguments)
    function(*arguments)
    assert list(map(sys.getrefcount, arrays)) == references


def test_sizes_and_indexes_are_checked(builds):
    cusum, sums = (kernels.compiled(kernels.TWINS[n], builds[-1]) for n in ("cusum", "range_sums"))
    with pytest.raises(ValueError, match="cusum needs arrays whose sizes match"):
        cusum(np.zeros(3), np.zeros((2, 4)))
    with pytest.raises(ValueError, match="range_sums needs"):
        sums(np.zeros(8, "f4"), np.array([[0], [9]]))


def test_samples_need_not_be_aligned(builds):
    samples = noise(np.random.default_rng(1), 100).astype("c8")
    unaligned = np.frombuffer(b"0" + samples.tobytes(), "c8", offset=1)
    extremes = kernels.compiled(kernels.TWINS["extremes"], builds[-1])
    assert_same(extremes([unaligned]), extremes([samples]))


def test_a_long_kernel_releases_the_interpreter_lock(builds):
    """With so long a switch interval, the other thread runs only if this one gives the lock up."""
    powers = kernels.compiled(kernels.TWINS["_block_powers"], builds[-1])
    arguments = [np.ones(1 << 20, "c8")], np.ones(2048, "f4"), 512, 1000, 1
    (lock := threading.Lock()).acquire()
    calls, seen, before_s = 0, [], sys.getswitchinterval()
    thread = threading.Thread(target=lambda: lock.acquire() and seen.append(calls))
    sys.setswitchinterval(1000)
    try:
        thread.start()
        lock.release()
        while not seen and calls < 2000:
            powers(*arguments)
            calls += 1
        assert seen
    finally:
        sys.setswitchinterval(before_s)
        thread.join()


@settings(max_examples=20)
@ANY_CASE
@np.errstate(invalid="ignore", divide="ignore")
def test_each_fused_operation_equals_numpys(builds, seed, rows, columns):
    def apply_each(pair, one):
        masks = pair > 0, one > 0
        results = {
            ufunc.__name__: ufunc(
                *(masks if "f" not in "".join(ufunc.types) else (pair, one))[: ufunc.nin]
            )[1]
            for ufunc in OPERATIONS
        }
        return results | {"numbers": 2 - pair[0] / 3}

    values = np.random.default_rng(seed).choice([-2.5, -1, 0, 1, 3, np.inf, np.nan], (3, columns))
    for build in builds:
        found = fuse(apply_each, build)(values[:2], values[2])
        for name, expected in apply_each(values[:2], values[2]).items():
            assert_same(found[name], expected.astype(float))


def test_a_fused_function_cannot_branch(builds):
    with pytest.raises(TypeError, match="cannot branch"):
        fuse(lambda x: {"y": x if x > 0 else -x}, builds[-1])(np.ones(1))


@settings(max_examples=40)
@ANY_CASE
def test_the_fused_functions_of_association_equal_their_sources(builds, seed, rows, columns):
    rng = np.random.default_rng(seed)
    (table, spectra, envelopes), chosen = records(rng, rows + 1), pairs(rng, rows, 20 * columns)
    f, t = InFrequency.of(table, spectra, chosen, 2e-5), InTime.of(table, envelopes, chosen)
    extents = np.c_[table[:, :4], table[:, [12, 14, 6, 9]], rng.integers(2, size=len(table))].T
    for function, *arguments in (
        (features._of_bursts, f, t),
        (features._of_transmissions, f, t.lengths[0]),
        (transmissions._test_candidates, *extents[:, chosen].swapaxes(0, 1), t.shared, t.silence),
    ):
        found = function(*arguments)
        for name, expected in function.__wrapped__(*arguments).items():
            assert_same(found[name], expected.astype(float))
