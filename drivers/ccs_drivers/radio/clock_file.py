"""Stores the measured clock error of each radio, by serial number."""

from dataclasses import dataclass
from typing import Annotated

from msgspec import Meta

from ccs_drivers.errors import InputError, Warn
from ccs_drivers.radio.device import Device
from ccs_drivers.radio.request import MAX_PPM
from ccs_drivers.radio.stored import JsonStore


@dataclass(frozen=True)
class ClockCalibration:
    serial: str
    ppm: Annotated[float, Meta(ge=-MAX_PPM, le=MAX_PPM)]
    reference_hz: float
    measured: str  # an ISO 8601 time


CLOCKS = JsonStore("clocks.json", "clocks", ClockCalibration)


def store_clock(new: ClockCalibration) -> None:
    CLOCKS.write([*(old for old in CLOCKS.read() if old.serial != new.serial), new])


def stored_ppm(device: Device, warn: Warn) -> float | None:
    if not device.serial or not device.serial_is_unique:
        return None
    try:
        return {clock.serial: clock.ppm for clock in CLOCKS.read()}.get(device.serial)
    except InputError as error:
        warn(f"no stored clock error is used: {error}")
        return None
