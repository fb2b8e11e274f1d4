"""The calibrations of all of a user's boards, in one versioned JSON file."""

import os
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import msgspec
import platformdirs

from ccs_drivers.errors import InputError, Warn
from ccs_drivers.pluto.calibration import Calibration

VERSION = 1


@dataclass(frozen=True)
class _Header:
    version: int


@dataclass(frozen=True)
class _File(_Header):
    calibrations: list[Calibration]


def calibration_path() -> Path:
    return platformdirs.user_config_path("ccs-hw") / "calibration.json"


def read_calibrations() -> list[Calibration]:
    path = calibration_path()
    try:
        data = path.read_bytes().removeprefix(b"\xef\xbb\xbf")
        if (version := msgspec.json.decode(data, type=_Header).version) == VERSION:
            return msgspec.json.decode(data, type=_File).calibrations
    except FileNotFoundError:
        return []
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error
    except (msgspec.DecodeError, UnicodeError, RecursionError) as error:
        raise InputError(f"{path} is damaged ({error}); delete it and calibrate again") from error
    raise InputError(
        f"{path} has version {version}, and this ccs-hw reads version {VERSION}; "
        "upgrade ccs-hw, or move the file away"
    )


def store_calibration(new: Calibration) -> None:
    """It replaces one with the same serial, gain and rate. A crash leaves the old file whole."""
    kept = [old for old in read_calibrations() if _key(old) != _key(new)]
    path = calibration_path().resolve()
    temporary = path.with_suffix(f".{os.getpid()}.tmp")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with temporary.open("wb") as file:
            file.write(msgspec.json.encode(_File(VERSION, [*kept, new])) + b"\n")
            file.flush()
            os.fsync(file.fileno())
        temporary.replace(path)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from error
    finally:
        with suppress(OSError):
            temporary.unlink()


def find_calibration(
    stored: list[Calibration],
    serial: str | None,
    gain_db: float,
    rate_hz: float,
    bandwidth_hz: float,
    warn: Warn,
) -> Calibration | None:
    own = [entry for entry in stored if entry.serial == serial]
    for entry in own:
        if _key(entry) == (serial, gain_db, rate_hz) and entry.bandwidth_hz == bandwidth_hz:
            return entry
    if own:
        held = "; ".join(_describe(c.gain_db, c.sample_rate_hz, c.bandwidth_hz) for c in own)
        warn(
            f"the calibration of board {serial} ({held}) does not match "
            f"{_describe(gain_db, rate_hz, bandwidth_hz)} and is not used; "
            f"run ccs-pluto calibrate --gain {gain_db:g} --sample-rate {rate_hz / 1e6:.9g}M"
        )
    return None


def _key(entry: Calibration) -> tuple[str, float, float]:
    return entry.serial, entry.gain_db, entry.sample_rate_hz


def _describe(gain_db: float, rate_hz: float, bandwidth_hz: float) -> str:
    text = f"gain {gain_db:g} dB at {rate_hz / 1e6:.9g} MS/s"
    return text if bandwidth_hz == rate_hz else f"{text}, {bandwidth_hz / 1e6:g} MHz wide"
