"""The keys of a profile's file, and how the value of each is read."""

from collections.abc import Callable
from typing import Any, TypeVar

from ccs_drivers.errors import InputError
from ccs_drivers.radio.handling import RETUNES, Stage
from ccs_drivers.units import parse_count, parse_db, parse_hz, parse_number, parse_seconds
from ccs_drivers.yaml_file import Node, check_key

T = TypeVar("T")
Range = tuple[float, float]

KINDS = ("pluto", "rtlsdr", "soapy", "hackrf")
MAX_STAGES = 16


def number(parse: Callable[[str], float], low: float, high: float) -> Callable[[Node], float]:
    def read(node: Node) -> float:
        if not low <= (value := parse(_text(node))) <= high:
            raise InputError(f"{node} is out of range; give {low:g} to {high:g}")
        return value

    return read


def _text(node: Node) -> str:
    if not isinstance(node, str):
        raise InputError("give a single value")
    if not node.isprintable():
        raise InputError(f"{node[:40]!r} has a control character")
    return node


def _list(item: Callable[[Node], T]) -> Callable[[Node], tuple[T, ...]]:
    def read(node: Node) -> tuple[T, ...]:
        if not isinstance(node, list):
            raise InputError("write a list, in [brackets]")
        return tuple(map(item, node))

    return read


def _one_of(*words: str) -> Callable[[Node], str]:
    def read(node: Node) -> str:
        if (word := str(node).lower()) not in words:
            raise InputError(f"give one of {', '.join(words)}")
        return word

    return read


def _flag(node: Node) -> bool:
    return _one_of("true", "false", "yes", "no")(node) in ("true", "yes")


def _gaps(item: Callable[[Node], float]) -> Callable[[Node], tuple[Range, ...]]:
    def read(node: Node) -> tuple[Range, ...]:
        gaps = _list(_range(item))(node)
        if (ends := [end for gap in gaps for end in gap]) != sorted(ends):
            raise InputError("give rising gaps that do not overlap")
        return gaps

    return read


def _range(item: Callable[[Node], float], *, may_be_one: bool = False) -> Callable[[Node], Range]:
    def read(node: Node) -> Range:
        values = _list(item)(node)
        if len(values) != 2 or values[0] > values[1] or (values[0] == values[1] and not may_be_one):
            raise InputError("write [lowest, highest]")
        return values[0], values[1]

    return read


def _stage(node: Node) -> Stage:
    if not isinstance(node, dict) or "name" not in node or ("from" in node) != ("to" in node):
        raise InputError("write each as {name: LNA, from: 0, to: 40, step: 8}")
    for key in node:
        check_key("a stage", key, ("name", "from", "to", "step", "worth"))
    value, size = number(parse_db, -200, 200), number(parse_db, 0.01, 100)
    first, last = (value(node["from"]), value(node["to"])) if "to" in node else (0.0, None)
    step, worth = (size(node.get(key, "1")) for key in ("step", "worth"))
    return Stage(_text(node["name"]), first, last, step, worth)


def _stages(node: Node) -> tuple[Stage, ...]:
    stages = _list(_stage)(node)
    if len(stages) > MAX_STAGES or sum(s.steps * s.step * s.worth for s in stages) > 200:
        raise InputError(f"give at most {MAX_STAGES} stages, of 200 dB in all")
    reached: dict[str, float | None] = {}
    for stage in stages:
        if reached.get(stage.name, stage.first) != stage.first:
            raise InputError(f"{stage.name} must go on from where its last stretch ended")
        reached[stage.name] = stage.last
    return stages


_frequency, _rate = number(parse_hz, 1e3, 1e11), number(parse_hz, 1e5, 1e9)
_gain = number(parse_db, -100, 200)
KEYS: dict[str, Callable[[Node], Any]] = {
    "models": _list(_text),
    "kind": _one_of(*KINDS),
    "driver": _text,
    "lo": _range(_frequency),
    "lo_gaps": _gaps(_frequency),
    "sample_rate": _range(_rate),
    "rate_gaps": _gaps(_rate),
    "default_sample_rate": _rate,
    "least_watch_rate": _rate,
    "bandwidth": _range(_rate),
    "bandwidth_steps": _list(_rate),
    "usable_span": number(parse_number, 0.1, 1),
    "default_gain": _gain,
    "gain_edges": _list(_frequency),
    "gains": _list(_range(_gain, may_be_one=True)),
    "gain_steps": _list(_gain),
    "antennas": _list(_text),
    "image": number(parse_db, -120, -10),
    "clock_ppm": number(parse_number, 0, 1000),
    "bits": number(parse_count, 0, 32),
    "full_scale": number(parse_number, 1e-3, 1e6),
    "overload": number(parse_db, -40, 0),
    "filter": number(parse_number, 0.2, 1),
    "alias": number(parse_db, -120, 0),
    "harmonics": _flag,
    "gain_stages": _stages,
    "gain_unit": number(parse_db, 0.1, 20),
    "retune": _one_of(*RETUNES),
    "settle": number(parse_seconds, 0, 1),
    "stale_samples": number(parse_count, 0, 1 << 22),
    "stop_resets": _flag,
    "skips_buffers": _flag,
    "stream_args": _text,
    "bias_tee": _text,
}
"""Each is a field of `Profile` or `Handling`, less its unit."""
