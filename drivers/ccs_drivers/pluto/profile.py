"""What a kind of board can do, from the YAML files in `firmware_configs`."""

from bisect import bisect_left
from collections.abc import Callable
from dataclasses import dataclass, fields
from functools import cache
from pathlib import Path
from typing import TypeVar

from ccs_drivers.errors import InputError
from ccs_drivers.units import parse_db, parse_hz, parse_number
from ccs_drivers.yaml_file import Node, check_key, read_yaml

T = TypeVar("T")
Range = tuple[float, float]

VERSION = "1"


@dataclass(frozen=True)
class Profile:
    name: str
    models: tuple[str, ...]
    lo_hz: Range
    sample_rate_hz: Range
    bandwidth_hz: Range
    usable_span: float
    """The flat share of the sample rate, or of the bandwidth if that is less."""
    default_sample_rate_hz: float
    default_gain_db: float
    gain_edges_hz: tuple[float, ...]
    gains_db: tuple[Range, ...]
    """The legal gains in each gain band. An edge belongs to the band below it."""
    image_db: float

    def band(self, lo_hz: float) -> int:
        return bisect_left(self.gain_edges_hz, lo_hz)

    def gains_within(self, lo_hz: Range) -> tuple[Range, ...]:
        return self.gains_db[self.band(lo_hz[0]) : self.band(lo_hz[1]) + 1]


def config_folder() -> Path:
    """`firmware_configs`: the checkout's if this runs from one, else the copy in the wheel."""
    package = Path(__file__).resolve().parents[1]
    checkout = package.parents[1] / "firmware_configs"
    return checkout if package.parent.name == "drivers" else package / "firmware_configs"


@cache
def built_in_profiles() -> tuple[Profile, ...]:
    """The one with the narrowest range first."""
    profiles = map(_read, config_folder().glob("*.yaml"))
    return tuple(sorted(profiles, key=lambda profile: profile.lo_hz[1] - profile.lo_hz[0]))


def load_profile(name_or_file: str) -> Profile:
    for profile in built_in_profiles():
        if profile.name == name_or_file.lower():
            return profile
    path = Path(name_or_file)
    if not path.suffix and len(name_or_file) < 255 and not path.is_file():
        names = ", ".join(profile.name for profile in built_in_profiles())
        raise InputError(f"there is no profile {name_or_file!r}; give {names} or a YAML file")
    return _read(path)


def pick_profile(lo_hz: Range | None, model: str) -> Profile:
    """The widest that the board's LO range allows, else by its model, else the narrowest."""
    profiles = built_in_profiles()
    if lo_hz:
        fit = [p for p in profiles if lo_hz[0] <= p.lo_hz[0] and p.lo_hz[1] <= lo_hz[1]]
    else:
        fit = [p for p in profiles if any(name.lower() in model.lower() for name in p.models)]
    return fit[-1] if fit else profiles[0]


def _number(parse: Callable[[str], float], low: float, high: float) -> Callable[[Node], float]:
    def read(node: Node) -> float:
        if not low <= (value := parse(_text(node))) <= high:
            raise InputError(f"{node} is out of range; give {low:g} to {high:g}")
        return value

    return read


def _text(node: Node) -> str:
    if not isinstance(node, str):
        raise InputError("give a single value")
    return node


def _list(item: Callable[[Node], T]) -> Callable[[Node], tuple[T, ...]]:
    def read(node: Node) -> tuple[T, ...]:
        if not isinstance(node, list):
            raise InputError("write a list, in [brackets]")
        return tuple(map(item, node))

    return read


def _range(item: Callable[[Node], float]) -> Callable[[Node], Range]:
    def read(node: Node) -> Range:
        values = _list(item)(node)
        if len(values) != 2 or values[0] >= values[1]:
            raise InputError("write [lowest, highest]")
        return values[0], values[1]

    return read


def _read(path: Path) -> Profile:
    document = read_yaml(path)
    if (version := document.pop("version", VERSION)) != VERSION:
        raise InputError(
            f"{path}: version {str(version)[:20]!r} is not known; "
            f"write `version: {VERSION}`, or upgrade ccs-hw"
        )
    document.setdefault("models", [])
    frequency, rate = _number(parse_hz, 1e6, 1e11), _number(parse_hz, 1e5, 1e9)
    gain = _number(parse_db, -100, 100)
    keys = [field.name.removesuffix("_hz").removesuffix("_db") for field in fields(Profile)[1:]]
    for key in document:
        check_key(str(path), key, keys)

    def get(key: str, parse: Callable[[Node], T]) -> T:
        if key not in document:
            raise InputError(f"{path}: add {key}, as in {config_folder() / 'ad9363.yaml'}")
        try:
            return parse(document[key])
        except InputError as error:
            raise InputError(f"{path}, {key}: {error}") from error

    rates_hz = get("sample_rate", _range(rate))
    edges_hz, gains_db = get("gain_edges", _list(frequency)), get("gains", _list(_range(gain)))
    if list(edges_hz) != sorted(set(edges_hz)) or len(gains_db) != len(edges_hz) + 1:
        raise InputError(f"{path}: give rising gain_edges, and one more range of gains than edges")
    legal_db = min(low for low, _ in gains_db), max(high for _, high in gains_db)
    return Profile(
        name=path.stem,
        models=get("models", _list(_text)),
        lo_hz=get("lo", _range(frequency)),
        sample_rate_hz=rates_hz,
        bandwidth_hz=get("bandwidth", _range(rate)),
        usable_span=get("usable_span", _number(parse_number, 0.1, 1)),
        default_sample_rate_hz=get("default_sample_rate", _number(parse_hz, *rates_hz)),
        default_gain_db=get("default_gain", _number(parse_db, *legal_db)),
        gain_edges_hz=edges_hz,
        gains_db=gains_db,
        image_db=get("image", _number(parse_db, -120, -10)),
    )
