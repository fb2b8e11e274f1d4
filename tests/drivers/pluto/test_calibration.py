from contextlib import closing
from dataclasses import replace

import pytest

from ccs_drivers.emulator import Board, Emulator, Scene, Signal, Spur
from ccs_drivers.errors import InputError, ReceiverFault
from ccs_drivers.pluto.calibrate import calibrate
from ccs_drivers.pluto.calibration_file import CALIBRATIONS, find_calibration, store_calibration
from tests.drivers.harness import open_all

pytestmark = pytest.mark.usefixtures("libiio")

# As users have it on disk. Never edit this: a new format gets a new version and a new fixture.
VERSION_1 = """{"version": 1, "calibrations": [{
  "serial": "bench", "gain_db": 40, "sample_rate_hz": 20000000, "bandwidth_hz": 20000000,
  "measured": "2026-01-05T10:00:00+00:00",
  "bands": [{"floors": [[800000000, 10.0], [1000000000, 20.0]], "shape": [0.5, 1.0, 1.0, 0.5],
             "rf_spurs": [[907000000, 2.0]], "lo_spurs": [[-1000000, 0.1]]}]}]}"""


def write(text):
    CALIBRATIONS.path.parent.mkdir(parents=True)
    CALIBRATIONS.path.write_text(text)


def emulate(*signals, spurs=(), **scene):
    return Emulator(Scene(signals, (Board(serial="bench", spurs=spurs),), time_scale=0, **scene))


def measure(emulator, band_hz, warn=pytest.fail):
    with closing(open_all(emulator.uris)[0]) as board:
        return calibrate(board, band_hz, warn)


def reference(emulator, center_hz, attenuation_db=0, **options):
    with closing(open_all(emulator.uris, **options)[0]) as board:
        board.tune(center_hz, attenuation_db)
        return board.read(1024).reference


def test_it_measures_the_floor_on_each_side_of_a_gain_edge_and_the_passband():
    with emulate(tilt_db=-2, steps_db=(6, 0)) as emulator:
        store_calibration(measure(emulator, (1280e6, 1320e6)))
        below, above = reference(emulator, 1299.9e6), reference(emulator, 1300.1e6)
    assert below.floor == pytest.approx(16 * 10**-0.06 + 0.33, rel=0.02)
    assert above.floor == pytest.approx(16 * 10**0.54 + 0.33, rel=0.02)
    assert [above.shape[part] for part in (64, 115)] == pytest.approx([1, 0.85], abs=0.03)
    assert below.spurs == above.spurs == ()  # the DC spike is not a spur


def test_it_separates_fixed_spurs_from_those_that_follow_the_lo():
    spurs = Spur(880e6, 10e3, 7), Spur(905.003e6, 1e6, 40), Spur(-2.5e6, 25e3, 15, follows_lo=True)
    with emulate(spurs=spurs) as emulator:
        result = measure(emulator, (870e6, 920e6))
        store_calibration(result)
        found = sorted((s.offset_hz, s.power) for s in reference(emulator, 901e6).spurs)
    assert [hz for hz, _ in result.bands[0].rf_spurs] == pytest.approx([880e6, 905.003e6], abs=2e3)
    assert [hz for hz, _ in found] == pytest.approx([-4.003e6, -2.5e6, 4.003e6], abs=1e3)
    assert [power for _, power in found] == pytest.approx([0.253, 0.632, 8000], rel=0.05)


@pytest.mark.parametrize(
    ("signal", "message"),
    [
        (Signal(900e6, 200e3, 20), "receives a signal of 2. dB near (899.9|900|900.1) MHz"),
        (Signal(900e6, 50e3, 20), "receives a signal"),
        (Signal(900e6, 34e6, 4), "receives a signal"),
        (Signal(900e6, 1e6, 80, carrier=True), "clips at"),
    ],
)
def test_it_refuses_when_the_antenna_is_plainly_on(signal, message):
    with emulate(signal) as emulator, pytest.raises(ReceiverFault, match=message):
        measure(emulator, (870e6, 930e6))


def test_a_faint_leak_is_left_out_with_a_warning():
    warnings = []
    with emulate(Signal(900e6, 10e6, 3)) as emulator:
        result = measure(emulator, (800e6, 1000e6), warnings.append)
    assert ["tunings were left out" in warning for warning in warnings] == [True]
    assert result.bands[0].rf_spurs == ()
    assert result.reference(900e6, -45).floor == pytest.approx(16.3, rel=0.02)


def test_a_version_1_file_is_used_within_its_range_and_without_attenuation():
    write(VERSION_1)
    with emulate() as emulator:
        found = reference(emulator, 900e6, warn=pytest.fail)
        assert reference(emulator, 1100e6) is reference(emulator, 900e6, 6) is None
    assert (found.floor, found.shape) == (15, (0.5, 1, 1, 0.5))
    assert [(s.offset_hz, s.power) for s in found.spurs] == [(-1e6, 1.5), (7e6, 1.0)]


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (VERSION_1, {"gain_db": 50}, "does not match gain 50 dB at 20 MS/s"),
        (VERSION_1, {"sample_rate_hz": 10e6}, "does not match gain 40 dB at 10 MS/s"),
        (VERSION_1.replace('"version": 1', '"version": 2'), {}, "has version 2"),
        (VERSION_1[:200], {}, "is damaged"),
        (VERSION_1.replace("10.0", "-10.0"), {}, "is damaged"),
        (VERSION_1.replace("1000000000", "800000000"), {}, "is damaged"),
    ],
    ids=["gain", "rate", "newer", "cut short", "negative", "unsorted"],
)
def test_a_calibration_that_does_not_fit_is_not_used_and_the_user_is_told(text, options, message):
    write(text)
    warnings = []
    with emulate() as emulator:
        assert reference(emulator, 900e6, warn=warnings.append, **options) is None
    assert [message in warning for warning in warnings] == [True]


def test_storing_replaces_its_own_entry_keeps_the_rest_and_spares_a_newer_file():
    write(VERSION_1)
    (old,) = CALIBRATIONS.read()
    entries = [replace(old, serial="other"), replace(old, gain_db=50), replace(old, measured="now")]
    for entry in entries:
        store_calibration(entry)
    assert CALIBRATIONS.read() == entries
    CALIBRATIONS.path.write_text('{"version": 2}')
    with pytest.raises(InputError, match="has version 2"):
        store_calibration(old)
    assert [path.read_text() for path in CALIBRATIONS.path.parent.iterdir()] == ['{"version": 2}']


def test_a_second_band_keeps_the_first():
    with emulate() as emulator:
        for band_hz in (420e6, 440e6), (860e6, 880e6):
            store_calibration(measure(emulator, band_hz))
        floors = [reference(emulator, hz, warn=pytest.fail).floor for hz in (430e6, 870e6)]
        assert reference(emulator, 600e6) is None
    assert floors == pytest.approx([16.3, 16.3], rel=0.03)


def test_a_range_that_is_measured_again_replaces_only_that_part():
    write(VERSION_1)
    (old,) = CALIBRATIONS.read()
    band = replace(old.bands[0], floors=((850e6, 99.0), (900e6, 99.0)))
    for _ in range(2):
        store_calibration(replace(old, bands=(band,), measured="now"))
    assert [entry.measured for entry in CALIBRATIONS.read()] == [old.measured, "now"]
    found = find_calibration(old.serial, 40, 20e6, 20e6, pytest.fail)
    assert found.reference(870e6, -45).floor == 99
    for hz in 800e6, 840e6, 910e6, 1000e6:
        assert found.reference(hz, -45) == old.reference(hz, -45)
