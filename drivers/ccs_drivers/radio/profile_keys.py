"""The keys of a profile file, and the parser for each value."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

from ccs_drivers.errors import InputError
from ccs_drivers.radio.quirks import RETUNES, GainStage
from ccs_drivers.units import parse_count, parse_db, parse_hz, parse_number, parse_seconds
from ccs_drivers.yaml_file import Node, check_key

T = TypeVar("T")
Parser = Callable[[Node], T]

MAX_STAGES = 16


def pop_version(path: Path, document: dict[str, Node]) -> None:
    """Removes the `version` key of a profile or a scene, and refuses any version but 1."""
    if (version := document.pop("version", "1")) != "1":
        raise InputError(
            f"{path}: version {str(version)[:20]!r} is not known; "
            "write `version: 1`, or upgrade ccs-hw"
        )


def parse_in_range(parse: Callable[[str], float], low: float, high: float, node: Node) -> float:
    if not low <= (value := parse(_text(node))) <= high:
        raise InputError(f"{node} is out of range; give {low:g} to {high:g}")
    return value


def _number(parse: Callable[[str], float], low: float, high: float) -> Parser[float]:
    return partial(parse_in_range, parse, low, high)


def _text(node: Node) -> str:
    if not isinstance(node, str):
        raise InputError("give a single value")
    if not node.isprintable():
        raise InputError(f"{node[:40]!r} has a control character")
    return node


def _list(item: Parser[T], node: Node) -> tuple[T, ...]:
    if not isinstance(node, list):
        raise InputError("write a list, in [brackets]")
    return tuple(map(item, node))


def _one_of(words: tuple[str, ...], node: Node) -> str:
    if (word := str(node).lower()) not in words:
        raise InputError(f"give one of {', '.join(words)}")
    return word


def _range(item: Parser[float], node: Node, *, may_be_equal: bool = False) -> tuple[float, ...]:
    ends = _list(item, node)
    if len(ends) != 2 or ends[0] > ends[1] or (ends[0] == ends[1] and not may_be_equal):
        raise InputError("write [lowest, highest]")
    return ends


def _gaps(item: Parser[float], node: Node) -> tuple[tuple[float, ...], ...]:
    gaps = _list(partial(_range, item), node)
    if (ends := [end for gap in gaps for end in gap]) != sorted(ends):
        raise InputError("give rising gaps that do not overlap")
    return gaps


def _stage(node: Node) -> GainStage:
    if not isinstance(node, dict) or "name" not in node or ("from" in node) != ("to" in node):
        raise InputError("write each as {name: LNA, from: 0, to: 40, step: 8}")
    for key in node:
        check_key("a stage", key, ("name", "from", "to", "step", "worth"))
    value, size = _number(parse_db, -200, 200), _number(parse_db, 0.01, 100)
    first, last = (value(node["from"]), value(node["to"])) if "to" in node else (0.0, None)
    step, worth = (size(node.get(key, "1")) for key in ("step", "worth"))
    return GainStage(_text(node["name"]), first, last, step, worth)


def _stages(node: Node) -> tuple[GainStage, ...]:
    stages = _list(_stage, node)
    if len(stages) > MAX_STAGES or sum(s.steps * s.step * s.worth for s in stages) > 200:
        raise InputError(f"give at most {MAX_STAGES} stages, of 200 dB in all")
    reached: dict[str, float | None] = {}
    for stage in stages:
        if reached.get(stage.name, stage.first) != stage.first:
            raise InputError(f"{stage.name} must go on from where its last stretch ended")
        reached[stage.name] = stage.last
    return stages


_frequency, _rate = _number(parse_hz, 1e3, 1e11), _number(parse_hz, 1e5, 1e9)
_gain = _number(parse_db, -100, 200)
KEYS: dict[str, Parser[Any]] = {
    "models": partial(_list, _text),
    "kind": partial(_one_of, ("pluto", "rtlsdr", "soapy", "hackrf")),
    "driver": _text,
    "lo": partial(_range, _frequency),
    "lo_gaps": partial(_gaps, _frequency),
    "sample_rate": partial(_range, _rate),
    "rate_gaps": partial(_gaps, _rate),
    "default_sample_rate": _rate,
    "least_watch_rate": _rate,
    "bandwidth": partial(_range, _rate),
    "bandwidth_steps": partial(_list, _rate),
    "usable_span": _number(parse_number, 0.1, 1),
    "default_gain": _gain,
    "gain_edges": partial(_list, _frequency),
    "gains": partial(_list, partial(_range, _gain, may_be_equal=True)),
    "gain_steps": partial(_list, _gain),
    "antennas": partial(_list, _text),
    "image": _number(parse_db, -120, -10),
    "clock_ppm": _number(parse_number, 0, 1000),
    "bits": _number(parse_count, 0, 32),
    "full_scale": _number(parse_number, 1e-3, 1e6),
    "overload": _number(parse_db, -40, 0),
    "filter": _number(parse_number, 0.2, 1),
    "alias": _number(parse_db, -120, 0),
    "harmonics": lambda node: _one_of(("true", "false", "yes", "no"), node) in ("true", "yes"),
    "gain_stages": _stages,
    "gain_unit": _number(parse_db, 0.1, 20),
    "retune": partial(_one_of, RETUNES),
    "settle": _number(parse_seconds, 0, 1),
    "stale_samples": _number(parse_count, 0, 1 << 22),
    "stop_resets": lambda node: _one_of(("true", "false", "yes", "no"), node) in ("true", "yes"),
    "skips_buffers": lambda node: _one_of(("true", "false", "yes", "no"), node) in ("true", "yes"),
    "stream_args": _text,
    "bias_tee": _text,
}
"""Each key is a field of `Profile` or `Quirks`, without the unit suffix."""
