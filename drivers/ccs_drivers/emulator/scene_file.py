"""Reads a scene from YAML. The keys are the dataclasses' fields, without their unit suffixes."""

from collections.abc import Callable
from dataclasses import MISSING, fields
from pathlib import Path
from typing import Any, cast

from ccs_drivers.emulator.scene import Board, Fault, Scene, Signal, Spur, file_key
from ccs_drivers.errors import InputError
from ccs_drivers.radio.profile_keys import pop_version
from ccs_drivers.units import parse_count, parse_db, parse_hz, parse_number, parse_seconds
from ccs_drivers.yaml_file import Node, check_key, read_yaml

_RECORDS = {"signals": Signal, "boards": Board, "spurs": Spur, "faults": Fault}
_LISTS = {*_RECORDS, "missing", "left", "steps_db"}
_BOOLEANS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}


def load_scene(path: str | Path | None = None) -> Scene:
    """Reads the scene in a file, or with no path the built-in scene."""
    path = Path(__file__).with_name("built_in.yaml") if path is None else Path(path)
    document = read_yaml(path)
    if not document:
        raise InputError(f"{path} is empty; add signals, or `antenna: off` for none")
    pop_version(path, document)
    return cast(Scene, _record(Scene, document, str(path)))


def _record(kind: Any, node: Node, where: str) -> Any:
    known = {file_key(field.name): field for field in fields(kind)}
    if not isinstance(node, dict):
        raise InputError(f"{where}: write it as `key: value`, with keys from {', '.join(known)}")
    values = {}
    for key, child in node.items():
        check_key(where, key, known)
        name, place = known[key].name, f"{where}, {key}"
        if name not in _LISTS:
            values[name] = _value(name, known[key].type, child, place)
        elif isinstance(child, list) or not child:
            items = enumerate(child, 1)
            values[name] = tuple(_value(name, str, item, f"{place} #{n}") for n, item in items)
        else:
            raise InputError(f"{place}: write a list, in [brackets] or with a `-` before each item")
    if lacking := [k for k, field in known.items() if field.default is MISSING and k not in node]:
        raise InputError(f"{where}: add {' and '.join(lacking)}")
    try:
        return kind(**values)
    except InputError as error:
        raise InputError(f"{where}: {error}") from error


def _value(name: str, kind: object, node: Node, where: str) -> object:
    if name in _RECORDS:
        return _record(_RECORDS[name], node, where)
    if not isinstance(node, str):
        raise InputError(f"{where}: give a single value")
    by_unit = {"hz": parse_hz, "s": parse_seconds, "db": parse_db}
    by_type: dict[object, Callable[[str], object]]
    by_type = {bool: _parse_boolean, int: parse_count, float: parse_number}
    try:
        return (by_unit.get(name.rpartition("_")[2]) or by_type.get(kind, str))(node.strip())
    except InputError as error:
        raise InputError(f"{where}: {error}") from error


def _parse_boolean(text: str) -> bool:
    if text.lower() not in _BOOLEANS:
        raise InputError(f"{text[:64]!r} is not true or false")
    return _BOOLEANS[text.lower()]
