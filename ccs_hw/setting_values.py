"""The types of the settings' values, and the parsers that accept them as text or as objects."""

import math
import os
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol

from ccs_drivers.errors import InputError
from ccs_drivers.units import format_hz, parse_count, parse_hz, parse_number, parse_seconds
from ccs_hw.channel import Channel
from ccs_hw.limits import MAX_CHANNELS

if TYPE_CHECKING:
    from ccs_hw.events.result import Result

Parse = Callable[[Any], Any]


@dataclass(frozen=True)
class Band:
    """A range of frequencies, and optionally the width of its channels."""

    low_hz: float
    high_hz: float
    width_hz: float | None = None

    def __post_init__(self) -> None:
        if not -1e12 <= self.low_hz < self.high_hz <= 1e12:
            raise InputError(
                f"{self.low_hz:g} to {self.high_hz:g} Hz is no range: LOW must be below HIGH, "
                "and both within 1 THz"
            )
        if self.width_hz is not None and not 0 < self.width_hz <= self.high_hz - self.low_hz:
            raise InputError(
                f"the channel width, {self.width_hz:g} Hz, must be above 0 and at most the "
                f"band's {format_hz(self.high_hz - self.low_hz)}"
            )


class Samples(Protocol):
    def __array__(self) -> Any: ...


@dataclass(frozen=True, eq=False, repr=False)
class _Array:
    """Wraps an array so that a `Settings` that holds it can be compared, hashed and tested."""

    array: Any

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Any:
        array = self.array.__array__()
        return array.astype(dtype or array.dtype, copy=bool(copy))


@dataclass(frozen=True)
class Export:
    format: str
    path: Path


def within(parse: Parse, low: float, high: float = math.inf) -> Parse:
    def checked(value: Any) -> Any:
        if low <= (number := parse(value)) <= high:
            return number
        limits = f"at least {low:,}" if high == math.inf else f"from {low:,} to {high:,}"
        raise InputError(f"{value} is out of range; it must be {limits}")

    return checked


def one_of(*words: str) -> Parse:
    def checked(value: Any) -> str:
        if (word := str(value).lower()) in words:
            return word
        raise InputError(f"{value!r} is not one of {', '.join(words)}")

    return checked


def switch(value: Any) -> bool:
    return one_of("true", "yes", "on", "false", "no", "off")(value) in ("true", "yes", "on")


def path(value: Any) -> Path:
    if not isinstance(value, str | os.PathLike) or value == "" or "\0" in str(value):
        raise InputError(f"{value!r} is not a path")
    return Path(os.path.expanduser(value))  # noqa: PTH111  (Path raises on an unknown user)


def recording(value: Any) -> Path | Samples:
    if isinstance(value, list | tuple | bytes | bytearray):
        raise InputError(f"a {type(value).__name__} is neither a path nor a NumPy array")
    if hasattr(value, "__array__") and not isinstance(value, str):
        return value if isinstance(value, _Array) else _Array(value)
    return path(value)


def baseline(value: Any) -> "Path | Result":
    from ccs_hw.events.result import Result

    return value if isinstance(value, Result) else path(value)


def band(value: Any) -> Band:
    if isinstance(value, Band):
        return value
    if len(parts := str(value).split(":")) not in (2, 3):
        raise InputError(f"{value!r} is not LOW:HIGH or LOW:HIGH:WIDTH, such as 430M:440M:25k")
    return Band(*map(parse_hz, parts))


def channels(value: Any) -> int | Path | tuple[Channel, ...]:
    if isinstance(value, list | tuple) and all(isinstance(item, Channel) for item in value):
        return tuple(value)
    if isinstance(value, Path) or not re.fullmatch(r"[-+]?[0-9.]+(e[0-9]+)?", str(value)):
        return path(value)
    count: int = within(parse_count, 1, MAX_CHANNELS)(value)
    return count


def export(value: Any) -> Export:
    if isinstance(value, Export):
        return value
    name, _, file = str(value).partition(":")
    if not file:
        raise InputError(f"{value!r} is not FORMAT:FILE, such as gqrx:bookmarks.csv")
    return Export(one_of("gqrx", "chirp", "wwb", "wsm")(name), path(file))


def unique(values: Iterable[Any]) -> tuple[Any, ...]:
    return tuple(dict.fromkeys(values))


def targets(value: Any) -> int | None:
    return None if str(value).lower() == "auto" else int(within(parse_count, 1)(value))


def port(value: Any) -> int:
    if not 0 <= (number := parse_count(value)) <= 65535:
        raise InputError(f"{value!r} is not a port; give 1 to 65535, or 0 for any free one")
    return number


def probability(value: Any) -> float:
    if not 1e-250 <= (chance := parse_number(value)) < 1:
        raise InputError(f"{value} is not a chance above 0 and below 1, such as 0.001")
    return chance


def clock_error(value: Any) -> float | str:
    radio, _, number = str(value).rpartition("=")
    ppm = float(within(parse_number, -1000, 1000)(number))
    return f"{radio}={ppm!r}" if radio else ppm


def clock_errors(values: Iterable[float | str]) -> float | tuple[float | str, ...] | None:
    """Returns all the values if any of them names a radio, and otherwise the last one."""
    clocks = tuple(values)
    named = any(isinstance(clock, str) for clock in clocks)
    return clocks if named else float(clocks[-1]) if clocks else None


duration = within(parse_seconds, 0, 10**9)
positive_duration = within(parse_seconds, 0.001, 10**9)
positive_hz = within(parse_hz, 1, 10**12)
nonnegative_hz = within(parse_hz, 0, 10**12)
scale = within(parse_number, 1e-9, 10**9)
