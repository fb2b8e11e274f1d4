"""Radio profiles: the limits of each model, read from the YAML files in `firmware_configs`."""

import math
from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial
from pathlib import Path
from typing import Annotated, TypeVar

from ccs_drivers.errors import InputError
from ccs_drivers.radio.quirks import Quirks
from ccs_drivers.units import format_hz
from ccs_drivers.yaml_file import Node, check_key, read_yaml
from ccs_drivers.yaml_record import (
    errors_at,
    fields_by_key,
    one_of,
    pop_version,
    read_record,
    within,
)

T = TypeVar("T")
Range = tuple[float, float]


def _check_range(ends: tuple[float, ...], *, may_be_equal: bool = False) -> tuple[float, ...]:
    if len(ends) != 2 or ends[0] > ends[1] or (ends[0] == ends[1] and not may_be_equal):
        raise InputError("write [lowest, highest]")
    return ends


def _check_gaps(gaps: tuple[Range, ...]) -> tuple[Range, ...]:
    if (ends := [end for gap in gaps for end in gap]) != sorted(ends):
        raise InputError("give rising gaps that do not overlap")
    return gaps


# The checks apply to values from a file, and not to those that a radio reports.
Frequency = Annotated[float, within(1e3, 1e11)]
Rate = Annotated[float, within(1e5, 1e9)]
Gain = Annotated[float, within(-100, 200)]
RangeOf = Annotated[tuple[T, T], _check_range]
GainRange = Annotated[tuple[Gain, Gain], partial(_check_range, may_be_equal=True)]


@dataclass(frozen=True, kw_only=True)
class Profile:
    """The fields are the keys of a profile file, with a unit suffix. See docs/radios.md."""

    name: str
    models: tuple[str, ...] = ()
    lo_hz: RangeOf[Frequency]
    sample_rate_hz: RangeOf[Rate]
    bandwidth_hz: RangeOf[Rate]
    usable_span: Annotated[float, within(0.1, 1)]
    """The flat fraction of the sample rate, or of the bandwidth if that is less."""
    default_sample_rate_hz: Rate
    default_gain_db: Gain
    gain_edges_hz: tuple[Frequency, ...]
    gains_db: tuple[GainRange, ...]
    """The legal gains in each gain band. An edge belongs to the band below it."""
    image_db: Annotated[float, within(-120, -10)]
    kind: Annotated[str, one_of("pluto", "rtlsdr", "soapy", "hackrf")] = "pluto"
    lo_gaps_hz: Annotated[tuple[RangeOf[Frequency], ...], _check_gaps] = ()
    rate_gaps_hz: Annotated[tuple[RangeOf[Rate], ...], _check_gaps] = ()
    """Unsupported ranges. The ends of a gap are themselves supported."""
    gain_steps_db: tuple[Gain, ...] = ()
    """If empty, every whole dB is available."""
    clock_ppm: Annotated[float, within(0, 1000)] = 25.0
    driver: str = ""
    """The name of the radio's SoapySDR driver."""
    bandwidth_steps_hz: tuple[Rate, ...] = ()
    bits: Annotated[int, within(0, 32)] = 0
    """The sample resolution, if it is so low that the noise may not dither the ADC."""
    least_watch_rate_hz: Rate = 1e6
    """Below this rate, a tuning has too little spectrum beside a signal to estimate the floor."""
    antennas: tuple[str, ...] = ()
    """The port for each gain band. If empty, the radio's default port is used."""
    harmonics: bool = False
    """The mixer also responds at three and five times the LO, and no filter rejects that."""
    quirks: Quirks = Quirks()  # noqa: RUF009
    is_known: bool = True
    """False if the profile was built from what the radio reports, and not read from a file."""

    @cached_property
    def reach_hz(self) -> tuple[Range, ...]:
        return _without(self.lo_hz, self.lo_gaps_hz)

    @cached_property
    def rates_hz(self) -> tuple[Range, ...]:
        return _without(self.sample_rate_hz, self.rate_gaps_hz)

    def reaches(self, lo_hz: float) -> bool:
        return any(low <= lo_hz <= high for low, high in self.reach_hz)

    def samples_at(self, rate_hz: float) -> bool:
        return any(low <= rate_hz <= high for low, high in self.rates_hz)

    def filter_hz(self, rate_hz: float) -> float:
        """Returns the widest filter that keeps aliases out of the span, or else the narrowest."""
        widths_hz = [(hz, hz) for hz in self.bandwidth_steps_hz] or [self.bandwidth_hz]
        return highest_up_to(self.quirks.filter * rate_hz, widths_hz)

    def span_hz(self, rate_hz: float, filter_hz: float) -> float:
        return self.usable_span * min(self.quirks.filter * rate_hz, filter_hz)

    def gain_at(self, lo_hz: float, wanted_db: float) -> float:
        return self.nearest_gain(wanted_db, self.gains_db[self.band(lo_hz)])

    def nearest_gain(self, wanted_db: float, limits_db: Range) -> float:
        low, high = limits_db
        if steps_db := [step for step in self.gain_steps_db if low <= step <= high]:
            return min(steps_db, key=lambda step: abs(step - wanted_db))
        return min(max(round(wanted_db), math.ceil(low)), math.floor(high))

    def band(self, lo_hz: float) -> int:
        """Returns the index of the gain band that contains the LO."""
        return bisect_left(self.gain_edges_hz, lo_hz)

    def gains_within(self, lo_hz: Range) -> tuple[Range, ...]:
        return self.gains_db[self.band(lo_hz[0]) : self.band(lo_hz[1]) + 1]


def merge_ranges(ranges: Sequence[Range], max_gap: float = 0.0) -> list[Range]:
    """Joins the sorted ranges that overlap or lie at most `max_gap` apart."""
    merged: list[Range] = []
    for low, high in ranges:
        if merged and low <= merged[-1][1] + max_gap:
            merged[-1] = merged[-1][0], max(high, merged[-1][1])
        else:
            merged.append((low, high))
    return merged


def highest_up_to(limit: float, ranges: Sequence[Range]) -> float:
    """Returns the highest value in the ranges that is at most `limit`, or else their lowest."""
    return max((min(high, limit) for low, high in ranges if low <= limit), default=min(ranges)[0])


def envelope(ranges: Sequence[Range]) -> Range:
    return min(low for low, _ in ranges), max(high for _, high in ranges)


def _without(whole: Range, gaps: Sequence[Range]) -> tuple[Range, ...]:
    ends = [whole[0], *(end for gap in gaps for end in gap), whole[1]]
    parts = zip(ends[::2], ends[1::2], strict=True)
    clipped = ((max(low, whole[0]), min(high, whole[1])) for low, high in parts)
    return tuple((low, high) for low, high in clipped if low <= high)


def format_ranges(ranges: Sequence[Range]) -> str:
    return ", ".join(" to ".join(dict.fromkeys(map(format_hz, ends))) for ends in ranges)


def config_folder() -> Path:
    """Returns `firmware_configs` in the checkout if there is one, or else in the wheel."""
    package = Path(__file__).resolve().parents[1]
    checkout = package.parents[1] / "firmware_configs"
    return checkout if package.parent.name == "drivers" else package / "firmware_configs"


def built_in_names() -> list[str]:
    return sorted(path.stem for path in config_folder().glob("*.yaml"))


@cache
def built_in_profile(name: str) -> Profile:
    return _read(config_folder() / f"{name}.yaml")


def built_in_profiles() -> list[Profile]:
    return [built_in_profile(name) for name in built_in_names()]


def load_profile(name_or_file: str) -> Profile:
    if name_or_file.lower() in (names := built_in_names()):
        return built_in_profile(name_or_file.lower())
    path = Path(name_or_file)
    if not path.suffix and len(name_or_file) < 255 and not path.is_file():
        raise InputError(
            f"there is no profile {name_or_file!r}; give {', '.join(names)} or a YAML file"
        )
    return _read(path)


def _document(path: Path) -> dict[str, Node]:
    """Returns the keys of a profile file, merged with those of its base."""
    pop_version(path, document := read_yaml(path))
    keys = {"base", *fields_by_key(Profile), *fields_by_key(Quirks)} - {
        "name",
        "quirks",
        "is_known",
    }
    for key in document:
        check_key(str(path), key, keys)
    if (base := document.pop("base", None)) is None:
        # No Pluto has a preselector, so its profile need not say so.
        is_pluto = str(document.get("kind", "pluto")).lower() == "pluto"
        return {"harmonics": str(is_pluto)} | document
    if base not in built_in_names():
        raise InputError(f"{path}, base: give one of {', '.join(built_in_names())}")
    return _document(config_folder() / f"{base}.yaml") | document


def _read(path: Path) -> Profile:
    document, where = _document(path), str(path)
    quirk_nodes = {key: document.pop(key) for key in fields_by_key(Quirks) if key in document}
    quirks = read_record(Quirks, quirk_nodes, where)
    example = f", as in {config_folder() / 'ad9363.yaml'}"
    profile = read_record(Profile, document, where, example, name=path.stem, quirks=quirks)
    edges_hz, gains_db = profile.gain_edges_hz, profile.gains_db
    if list(edges_hz) != sorted(set(edges_hz)) or len(gains_db) != len(edges_hz) + 1:
        raise InputError(f"{path}: give rising gain_edges, and one more range of gains than edges")
    if len(profile.antennas) not in (0, len(gains_db)):
        raise InputError(f"{path}: give one of the antennas for each range of gains")
    with errors_at(f"{path}, default_sample_rate"):
        within(*profile.sample_rate_hz)(profile.default_sample_rate_hz)
    with errors_at(f"{path}, default_gain"):
        within(*envelope(gains_db))(profile.default_gain_db)
    return replace(profile, gain_steps_db=profile.gain_steps_db or quirks.gains())
