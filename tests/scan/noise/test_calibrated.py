"""A scan with what `ccs-pluto calibrate` stored."""

import pytest

from ccs_drivers.emulator import Board, Emulator, Scene, Signal, Spur
from tests.scan.harness import mhz, scan

SPURS = (Spur(920.5e6, 1e6, 12), Spur(880.3e6, 1e6, 30), Spur(2.4e6, 1e6, 8, follows_lo=True))
WEAK_AND_WIDE = Signal(910e6, 500e6, 3)


@pytest.fixture
def calibrated(libiio, command):
    """Scans with a board that was calibrated from 800 to 1000 MHz."""

    def run(signals, **settings):
        scene = Scene(signals, (Board(spurs=SPURS),), tilt_db=-2, antenna=False, time_scale=0)
        with Emulator(scene) as emulator:
            done = command(
                "ccs-pluto", "calibrate", "--uri", emulator.uris[0], "-f", "800M:1000M", "--yes"
            )
            assert done.returncode == 0, done.stderr
            emulator.boards[0].antenna = True
            return scan(backend="pluto", uris=emulator.uris, **settings)[0]

    return run


def test_the_boards_own_spurs_are_no_signals_and_the_floor_needs_no_reference_look(calibrated):
    result = calibrated((Signal(920.5e6, 500e3, 25), Signal(933.5e6, 1e6, 3)))
    assert (result.status, mhz(result, "busy"), result.retunes) == ("decided", [920.5, 933.5], 9)


def test_a_signal_of_any_width_is_found_down_to_min_snr(calibrated):
    assert len(calibrated((WEAK_AND_WIDE,)).found) == 100


def test_a_calibration_at_another_gain_is_not_used_and_gives_a_warning(calibrated):
    result = calibrated((), gain_db=45)
    assert {880.5, 920.5} <= set(mhz(result, "busy"))
    assert "calibrat" in result.warnings[0]


def test_outside_the_calibrated_range_reference_looks_measure_the_floor(calibrated):
    result = calibrated((Signal(510e6, 100e6, 10),), bands="500M:516M:1M")
    assert len(result.found) == 16
