"""The signals and boards of an emulated scene. Times count from the emulator's start."""

import math
import re
from dataclasses import dataclass
from pathlib import Path

from ccs_drivers.errors import InputError
from ccs_drivers.yaml_file import check_key, read_yaml
from ccs_drivers.yaml_record import file_key, pop_version, read_record

FAULTS = ("unplug", "hang", "late", "short", "repeat")
OPTIONAL = ("hw_serial", "hw_model", "available", "powerdown", "fastlock", "buffers_count")
LEFT = ("lo_off", "tracking_off", "clock_changed", "asleep", "loopback")
MAX_BOARDS = 64


def _check(record: object, **limits: tuple[float, float]) -> None:
    for field, (low, high) in limits.items():
        value = getattr(record, field)
        if value is not None and not low <= value <= high:
            raise InputError(f"{file_key(field)} is {value:g}; give {low:g} to {high:g}")


def _check_times(on_s: float, off_s: float) -> None:
    if not 0 <= on_s < off_s:
        raise InputError(f"on is {on_s:g} s and off is {off_s:g} s; give 0 ≤ on < off")


@dataclass(frozen=True)
class Signal:
    center_hz: float
    width_hz: float
    snr_db: float
    """The power while on, relative to the noise in the signal's own width."""
    carrier: bool = False
    """The signal is one tone at the centre, instead of noise that fills the width."""
    on_s: float = 0.0
    off_s: float = math.inf
    pulse_s: float | None = None
    """The signal is on for this long once in each period, starting at `on_s`."""
    period_s: float | None = None

    def __post_init__(self) -> None:
        _check(self, center_hz=(1e6, 1e10), width_hz=(1, 1e10), snr_db=(-60, 150))
        _check(self, pulse_s=(1e-6, 1e6), period_s=(1e-3, 1e6))
        _check_times(self.on_s, self.off_s)
        if (self.pulse_s is None) != (self.period_s is None):
            raise InputError("pulse and period go together; give both, such as 0.5ms and 150ms")
        if self.pulse_s and self.period_s and self.pulse_s > 0.9 * self.period_s:
            raise InputError(f"pulse is {self.pulse_s:g} s; give at most 0.9 of the period")


@dataclass(frozen=True)
class Spur:
    """A tone that the board generates, even with no antenna. Its level is as for a `Signal`."""

    center_hz: float
    width_hz: float
    snr_db: float
    follows_lo: bool = False
    """`center_hz` is an offset from the LO."""

    def __post_init__(self) -> None:
        centers = (-31e6, 31e6) if self.follows_lo else (1e6, 1e10)
        _check(self, center_hz=centers, width_hz=(1, 1e10), snr_db=(-60, 150))


@dataclass(frozen=True)
class Fault:
    kind: str
    """One of `FAULTS`."""
    on_s: float = 0.0
    off_s: float = math.inf
    delay_s: float = 3.0
    """The delay of each reply, for `late`."""

    def __post_init__(self) -> None:
        if self.kind not in FAULTS:
            raise InputError(f"{self.kind!r} is not a fault; use one of {', '.join(FAULTS)}")
        _check(self, delay_s=(0, 3600))
        _check_times(self.on_s, self.off_s)


@dataclass(frozen=True, kw_only=True)
class Board:
    serial: str | None = None
    """By default it is derived from the port. Set it to reuse a calibration between runs."""
    wide: bool = False
    """The board has the AD9364 modification."""
    gain_offset_db: float = 0.0
    ppm: float = 0.0
    """The clock error; positive if the clock runs fast."""
    image_db: float = -45.0
    dc_counts: float = 8.0
    spurs: tuple[Spur, ...] = ()
    faults: tuple[Fault, ...] = ()
    missing: tuple[str, ...] = ()
    """The members of `OPTIONAL` that the firmware lacks."""
    first_device: int = 0
    """The number of the first IIO device."""
    retune_s: float = 1.28e-3
    fastlock_s: float = 0.65e-3
    bandwidth_write_s: float = 14.3e-3
    link_rate_hz: float = 6.8e6
    """The throughput to the host, in samples per second."""
    harmonics: bool = False
    """The mixer also responds at three and five times the LO."""
    iiod: int = 0
    """The major version of iiod."""
    left: tuple[str, ...] = ()
    """The members of `LEFT` that another program left behind. A reboot clears them."""
    rate_needs_tx: bool = False
    """The board refuses to change its sample rate while the transmit LO is off."""
    dongle: bool = False
    """Emulates an RTL-SDR dongle behind rtl_tcp instead of a Pluto."""

    def __post_init__(self) -> None:
        _check(self, gain_offset_db=(-60, 60), ppm=(-1000, 1000), image_db=(-200, -10))
        _check(self, dc_counts=(0, 2047), first_device=(0, 99), link_rate_hz=(1e4, 1e12))
        _check(self, retune_s=(0, 60), fastlock_s=(0, 60), bandwidth_write_s=(0, 60), iiod=(0, 1))
        if self.serial is not None and not re.fullmatch(r"[\w.-]{1,64}", self.serial, re.ASCII):
            raise InputError(f"serial is {self.serial[:80]!r}; use 1 to 64 letters, digits or .-_")
        for name in self.missing:
            check_key("missing", name, OPTIONAL)
        for name in self.left:
            check_key("left", name, LEFT)


@dataclass(frozen=True)
class Scene:
    """Tilt, steps and drift are gain changes, so they affect signals and noise equally."""

    signals: tuple[Signal, ...] = ()
    boards: tuple[Board, ...] = ()
    """Any further boards use the defaults."""
    antenna: bool = True
    tilt_db: float = 0.0
    """The gain change per GHz above 1 GHz."""
    steps_db: tuple[float, ...] = (0.0, 0.0)
    """The gain changes at 1.3 GHz and at 4 GHz."""
    drift_db: float = 0.0
    """The amplitude of a sinusoidal gain drift."""
    drift_period_s: float = 600.0
    time_scale: float = 1.0
    """Real seconds per scene second. With 0, a board's clock jumps over each delay."""
    seed: int = 0

    def __post_init__(self) -> None:
        _check(self, tilt_db=(-20, 20), drift_db=(-40, 40), drift_period_s=(1e-3, 1e9))
        _check(self, time_scale=(0, 1000), seed=(0, 2**64))
        if 0 < self.time_scale < 1e-3:
            raise InputError(f"time_scale is {self.time_scale:g}; give 0, or 0.001 or more")
        if len(self.steps_db) != 2 or not all(abs(step) <= 40 for step in self.steps_db):
            raise InputError("steps must be two levels within ±40 dB, such as [-2, 3]")
        if len(self.boards) > MAX_BOARDS:
            raise InputError(f"there are {len(self.boards)} boards; give at most {MAX_BOARDS}")


def load_scene(path: str | Path | None = None) -> Scene:
    """Reads the scene in a YAML file, or with no path the built-in scene."""
    path = Path(__file__).with_name("built_in.yaml") if path is None else Path(path)
    document = read_yaml(path)
    if not document:
        raise InputError(f"{path} is empty; add signals, or `antenna: off` for none")
    pop_version(path, document)
    return read_record(Scene, document, str(path))
