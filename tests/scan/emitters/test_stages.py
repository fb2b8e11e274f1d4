"""Segment, split and measure, each alone, on spectrograms that are drawn as boxes."""

import numpy as np
import pytest

from ccs_hw.scan.emitters.emission import merged
from ccs_hw.scan.emitters.measure import measure
from ccs_hw.scan.emitters.segment import segment
from ccs_hw.scan.emitters.spectrogram import Grid, Spectrogram
from ccs_hw.scan.emitters.split import split

ROWS, PARTS, CELLS, ROW_S, CELL_HZ, COUNT = 100, 20, 16, 1e-3, 100.0, 2.0


def tile(*boxes, gap_at=None):
    """A box is its rows, its cells and its SNR. Before the row `gap_at`, a second goes unheard."""
    power = np.ones((ROWS, PARTS * CELLS))
    for (first, stop), (low, high), snr in boxes:
        power[first:stop, low:high] += snr
    on = power.reshape(ROWS, PARTS, CELLS).mean(axis=2) > 2
    power *= np.random.default_rng(1).gamma(COUNT, 1 / COUNT, power.shape)
    edges_hz, spans = CELL_HZ * np.arange(PARTS * CELLS + 1), np.arange(PARTS) + np.c_[0, 1].T
    adjacent = np.ones(PARTS - 1, bool)
    grid = Grid(0, np.arange(PARTS), adjacent, CELLS * spans, edges_hz[:-1], edges_hz[1:], 0, False)
    starts_s = ROW_S * np.arange(ROWS) + (np.arange(ROWS) >= (gap_at or ROWS))
    return Spectrogram(
        grid, (power - 1).astype("f4"), on, np.full(on.shape, COUNT), np.zeros(on.shape),
        np.array((starts_s, starts_s + ROW_S)), np.ones(PARTS * CELLS, "f4"), np.ones(ROWS),
        np.zeros(ROWS, int),
    )  # fmt: skip


def extents(patches):
    return sorted((p.rows.start, p.rows.stop, p.cells.start, p.cells.stop) for p in patches)


def bursts(drawn):
    return [patch for component in segment(drawn) for patch in split(component)]


def test_components_have_a_margin_of_one_part():
    drawn = tile(((10, 30), (32, 64), 50), ((20, 90), (160, 176), 50))
    assert extents(segment(drawn)) == [(10, 30, 16, 80), (20, 90, 144, 192)]


@pytest.mark.parametrize(("second", "count"), [(40, 1), (45, 2)])
def test_a_short_silence_is_closed(second, count):
    drawn = tile(((10, 30), (32, 64), 50), ((second, 60), (32, 64), 50))
    assert len(list(segment(drawn))) == count


def test_a_component_has_nothing_of_another_in_its_box():
    drawn = tile(((0, 90), (16, 32), 50), ((80, 90), (16, 300), 50), ((10, 30), (200, 216), 900))
    outer, _ = sorted(segment(drawn), key=lambda patch: patch.rows.start)
    assert outer.excess[:50, 100:].mean() == pytest.approx(0, abs=0.05)


def test_one_rectangle_is_not_split():
    assert extents(bursts(tile(((10, 90), (32, 200), 50)))) == [(10, 90, 16, 224)]


def test_neighbours_are_split_at_the_valley_and_each_keeps_its_own_times():
    low, high = extents(bursts(tile(((10, 60), (32, 100), 300), ((30, 90), (108, 200), 20))))
    assert (low[:2], high[:2]) == ((10, 61), (29, 90))
    assert 100 <= low[3] == high[2] <= 108


@pytest.mark.parametrize(
    "reply", [((64, 128), 5000), ((64, 128), 250), ((32, 160), 25), ((96, 160), 50)],
    ids=["far stronger", "stronger", "wider", "off centre"],
)  # fmt: skip
def test_a_reply_with_no_gap_is_split_at_the_change(reply):
    first, second = extents(bursts(tile(((10, 50), (64, 128), 50), ((50, 90), *reply))))
    assert (first[1], second[0]) == pytest.approx((50, 50), abs=1)


def test_a_record_has_the_times_band_and_level_of_its_burst():
    drawn = tile(((9, 10), (64, 128), 40), ((10, 50), (64, 128), 100))
    [found] = (measure(patch, 1.0) for patch in bursts(drawn))
    assert (found.start.at_s, found.end.at_s) == pytest.approx((0.0096, 0.05), abs=2e-4)
    assert found.band[:3] == pytest.approx((6430, 9600, 12770), abs=100)
    assert found.power / found.band.width_hz == pytest.approx(100, rel=0.06)
    assert (found.parts, found.is_whole, found.start.is_sharp) == ({4, 5, 6, 7}, True, True)


@pytest.mark.parametrize(("rows", "gap_at"), [((0, 50), None), ((50, 100), None), ((20, 50), 50)])
def test_a_burst_at_the_edge_of_what_was_heard_is_not_whole(rows, gap_at):
    drawn = tile((rows, (64, 128), 100), gap_at=gap_at)
    assert [measure(patch, 1.0).is_whole for patch in bursts(drawn)] == [False]


def test_the_time_between_looks_does_not_weight_the_power():
    boxes = ((0, 1), (64, 128), 70), ((1, 100), (64, 128), 100)
    drawn = tile(*boxes, gap_at=1)
    [found] = (measure(patch, 1.0) for patch in bursts(drawn))
    skirt = found.with_power(np.array([12.8e3, 13e3]), np.array([found.power / 1000]))
    powers = [found.power, merged([found, skirt]).power]
    assert powers == pytest.approx([100 * 64 * CELL_HZ] * 2, rel=0.03)


def test_a_burst_too_weak_to_be_detected_by_itself_has_no_record():
    drawn = tile(((10, 50), (64, 128), 3))
    assert [measure(patch, 10.0) for patch in bursts(drawn)] == [None]
