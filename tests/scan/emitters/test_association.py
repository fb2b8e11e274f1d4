"""Association alone, on records that are written by hand."""

import json
import math

import numpy as np
import pytest
from msgspec.structs import replace

from ccs_dsp.histogram import Histogram
from ccs_dsp.spectrum_pairs import InFrequency
from ccs_dsp.time_pairs import InTime
from ccs_hw.scan.emitters.associate import Associator
from ccs_hw.scan.emitters.catalogue import Catalogue
from ccs_hw.scan.emitters.emission import Band, Edge, Emission, merged, stitched
from ccs_hw.scan.emitters.features import NAMES
from ccs_hw.scan.emitters.score import WEIGHTS_PATH
from ccs_hw.scan.emitters.table import BurstHistory, Table
from ccs_hw.scan.emitters.transmissions import OpenTransmissions

ROW_S, CELL_HZ = 1e-3, 1e3
PAIR = np.array([[0], [1]])


def burst(start_ms, end_ms, center_khz, width_khz=50, snr=300, levels=None, sharp=(True, True)):
    """A flat spectrum, and the relative `levels` of its rows or else a steady envelope."""
    edges_hz = 1e3 * np.linspace(
        center_khz - width_khz / 2, center_khz + width_khz / 2, width_khz + 1
    )
    edges_s, power = ROW_S * np.arange(start_ms, end_ms + 1), snr * width_khz * 1e3
    levels = np.ones(end_ms - start_ms) if levels is None else levels
    envelope = Histogram.of(edges_s, power * ROW_S * levels)
    spectrum = Histogram.of(edges_hz, np.full(width_khz, envelope.total / width_khz))
    return Emission(
        spectrum=spectrum, envelope=envelope, band=Band.of(spectrum),
        start=Edge(edges_s[0], 0.0, sharp[0]), end=Edge(edges_s[-1], 0.0, sharp[1]), power=power,
        peak_power=power, part_snr=snr, density=1.0, parts=frozenset([center_khz]), window=0,
        receiver=0, row_s=ROW_S, cell_hz=CELL_HZ,
    )  # fmt: skip


def transmissions(*bursts):
    ended = OpenTransmissions(Associator()).add(list(bursts), math.inf)
    return sorted((round(e.start.at_s * 1e3), round(e.end.at_s * 1e3)) for e in ended)


def in_time(weak, strong):
    table = Table([weak, strong])
    return InTime.of(table.records, table.envelopes, PAIR)


def repetition(pair, history):
    (recent := BurstHistory()).add(history)
    return recent.repetition(Table(pair), PAIR, 0)[0]


def test_the_stored_weights_are_for_these_features():
    assert tuple(json.loads(WEIGHTS_PATH.read_bytes())) == (*NAMES, "bias")


@pytest.mark.parametrize(("center_khz", "expected"), [(100, 1), (125, 0.5), (200, 0)])
def test_likeness_is_the_bhattacharyya_coefficient(center_khz, expected):
    table = Table([burst(0, 9, center_khz), burst(20, 40, 100)])
    found = InFrequency.of(table.records, table.spectra, PAIR, 0.0).likeness
    assert found == pytest.approx(expected, abs=0.03)


def test_envelopes_that_alternate_are_correlated_and_independent_ones_are_not():
    shares, others = np.random.default_rng(1).uniform(0.2, 0.8, (2, 100))
    mark, space, other = (burst(0, 100, 100, levels=x) for x in (shares, 1 - shares, others))
    assert in_time(mark, space).r < -0.9
    assert abs(in_time(mark, other).r) < 0.3  # three standard errors


def test_one_coincidence_counts_against_two_that_usually_send_alone():
    pair = burst(900, 910, 100, 4), burst(900, 910, 300, 4)
    alone, together = (
        [
            burst(at + lag * (khz > 200), at + lag * (khz > 200) + 10, khz, 4)
            for at in range(0, 800, 200)
            for khz in (100, 300)
        ]
        for lag in (70, 0)
    )
    assert repetition(pair, alone) < -1
    assert repetition(pair, together) > 1


def test_a_product_that_shows_only_now_and_then_still_joins_its_source():
    earlier = [burst(at, at + 150, 100, snr=3e4) for at in range(0, 1800, 300)]
    source, product = burst(1800, 1950, 100, snr=3e4), burst(1800, 1950, 400, snr=30)
    assert len(transmissions(*earlier, source, product)) == len(earlier) + 1


@pytest.mark.parametrize(("late_ms", "count"), [(8, 1), (200, 2)])
def test_the_edges_of_a_long_product_need_not_be_exact(late_ms, count):
    product = burst(late_ms, 3000 - late_ms, 900, snr=30)
    assert len(transmissions(burst(0, 3000, 100, snr=3e5), product)) == count


@pytest.mark.parametrize(("center_khz", "count"), [(130, 1), (400, 2)])
def test_a_weak_burst_joins_a_strong_one_only_under_its_emission_mask(center_khz, count):
    weak = burst(100, 160, center_khz, 10, snr=100)
    assert len(transmissions(burst(0, 400, 100, snr=1e4), weak)) == count


@pytest.mark.parametrize(("centers_khz", "count"), [(range(0, 2000, 200), 1), ((0, 1800), 2)])
def test_a_peak_of_a_rippled_band_joins_it_but_a_signal_between_two_tones_does_not(
    centers_khz, count
):
    steady = {"snr": 10, "sharp": (False, False)}
    band = merged([burst(0, 200, khz, **steady) for khz in centers_khz])
    assert len(transmissions(band, burst(0, 200, 700, 30, **steady))) == count


def test_faint_lines_far_apart_that_share_an_envelope_stay_apart():
    levels = np.random.default_rng(1).uniform(0.2, 1.8, 300)
    lines = [burst(0, 300, khz, 4, 8, levels, (False, False)) for khz in (100, 600)]
    assert len(transmissions(*lines)) == 2


def test_every_piece_that_a_tile_cut_off_is_joined_at_once():
    def tones(start_ms, end_ms):
        return [burst(start_ms, end_ms, khz, 20, sharp=(False, False)) for khz in (100, 140)]

    pending = OpenTransmissions(Associator())
    pending.add([merged(tones(0, 250))], 0.25), pending.add(tones(250, 300), 0.3)
    assert len(pending) == 1


def test_distant_tones_are_tested_while_both_are_on_however_long_a_row_is():
    shares = np.random.default_rng(1).uniform(0.2, 0.8, 120).repeat(25)
    tones = [
        replace(burst(0, 3000, khz, 4, levels=x, sharp=(False, False)), row_s=0.025)
        for khz, x in ((100, shares), (600, 1 - shares))
    ]
    pending = OpenTransmissions(Associator())
    pending.add(tones, 3.0)
    assert len(pending) == 1


def test_a_weak_piece_does_not_lengthen_what_it_overlaps():
    pieces = burst(0, 500, 100), burst(500, 600, 100), burst(500, 620, 130, 4, snr=10)
    assert merged(pieces).end.at_s == pytest.approx(0.6)


@pytest.mark.parametrize(("gap_ms", "count"), [(15, 1), (40, 2)])
def test_a_pause_ends_a_transmission(gap_ms, count):
    assert len(transmissions(burst(0, 150, 100), burst(150 + gap_ms, 400, 100))) == count


@pytest.mark.parametrize("reply", [{"width_khz": 150}, {"center_khz": 130}, {"snr": 15}])
def test_a_reply_of_another_width_centre_or_level_is_another_transmission(reply):
    request = burst(0, 20, 100)
    assert transmissions(request, burst(21, 45, **{"center_khz": 100} | reply)) == [
        (0, 20),
        (21, 45),
    ]


def test_a_fade_does_not_end_a_transmission():
    before, after = (
        burst(0, 200, 100, sharp=(True, False)),
        burst(900, 999, 100, sharp=(False, True)),
    )
    assert transmissions(before, after) == [(0, 999)]


@pytest.mark.parametrize(
    ("starts_ms", "count"),
    [
        ([0, 60, 120, 180, 240], 1),
        ([0, 100, 200, 300], 1),
        ([0, 60, 120], 3),
        ([0, 60, 140, 200], 4),
        ([0, 120, 240, 360], 4),
    ],
)
def test_four_slots_in_a_steady_rhythm_are_one_transmission(starts_ms, count):
    assert len(transmissions(*(burst(at, at + 27, 100) for at in starts_ms))) == count


def test_a_signal_that_is_added_to_a_steady_one_is_taken_out_of_it():
    host = [
        burst(a, b, 100, 100, 20, sharp=(False, False)) for a, b in ((0, 80), (80, 160), (160, 240))
    ]
    both = replace(
        merged([host[1], burst(80, 160, 120, 6, 5000)]),
        start=Edge(0.08, 0, True),
        end=Edge(0.16, 0, True),
    )
    assert transmissions(host[0], both, host[2]) == [(0, 240), (80, 160)]


def test_an_open_transmission_is_returned_only_when_nothing_can_continue_it():
    pending = OpenTransmissions(Associator())
    assert pending.add([burst(0, 200, 100)], 0.21) == []
    assert [len(pending.so_far()), len(pending.add([], 0.3)), len(pending)] == [1, 1, 0]


def test_two_windows_views_are_joined_at_their_own_levels():
    lower, upper = burst(0, 10, 100), replace(burst(50, 90, 150), window=1)
    whole = stitched([lower, upper], 0.0)
    assert whole.mean_spectrum.between(np.array([75e3, 125e3, 175e3])) == pytest.approx([15e6] * 2)


def test_a_signal_counts_its_transmissions_and_leaves_its_neighbours():
    catalogue = Catalogue(Associator())
    for at in range(0, 900, 300):
        catalogue.add(
            [replace(burst(at, at + 20, khz, snr=300 + at), count=1) for khz in (100, 160)]
        )
    assert sorted((round(e.band.center_hz), e.count) for e in catalogue) == [
        (100_000, 3),
        (160_000, 3),
    ]
