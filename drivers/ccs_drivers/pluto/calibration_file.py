"""Stores and looks up the calibrations of the user's boards."""

from dataclasses import replace

from ccs_drivers.errors import InputError, Warn
from ccs_drivers.pluto.calibration import Calibration
from ccs_drivers.radio.stored import JsonStore

CALIBRATIONS = JsonStore("calibration.json", "calibrations", Calibration)


def store_calibration(new: Calibration) -> None:
    """Replaces only the range that was measured again, for the same board and settings."""
    entries = []
    for old in CALIBRATIONS.read():
        if _key(old) != _key(new):
            entries.append(old)
        elif rest := old.bands_outside(new):
            entries.append(replace(old, bands=rest))
    CALIBRATIONS.write([*entries, new])


def find_calibration(
    serial: str | None, gain_db: float, rate_hz: float, bandwidth_hz: float, warn: Warn
) -> Calibration | None:
    try:
        for_board = [entry for entry in CALIBRATIONS.read() if entry.serial == serial]
    except InputError as error:
        warn(f"no calibration is used: {error}")
        return None
    key = serial, gain_db, rate_hz, bandwidth_hz
    if matching := [entry for entry in for_board if _key(entry) == key]:
        bands = sorted((b for entry in matching for b in entry.bands), key=lambda b: b.range_hz)
        return replace(matching[-1], bands=tuple(bands))
    if for_board:
        stored = "; ".join(dict.fromkeys(_describe(*_key(entry)[1:]) for entry in for_board))
        warn(
            f"the calibration of board {serial} ({stored}) does not match "
            f"{_describe(gain_db, rate_hz, bandwidth_hz)} and is not used; "
            f"run ccs-pluto calibrate --gain {gain_db:g} --sample-rate {rate_hz / 1e6:.9g}M"
        )
    return None


def _key(entry: Calibration) -> tuple[str, float, float, float]:
    return entry.serial, entry.gain_db, entry.sample_rate_hz, entry.bandwidth_hz


def _describe(gain_db: float, rate_hz: float, bandwidth_hz: float) -> str:
    text = f"gain {gain_db:g} dB at {rate_hz / 1e6:.9g} MS/s"
    return text if bandwidth_hz == rate_hz else f"{text}, {bandwidth_hz / 1e6:g} MHz wide"
