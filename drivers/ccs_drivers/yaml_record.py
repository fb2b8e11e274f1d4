"""Builds dataclasses from YAML, for radio profiles and the emulator's scenes.

A key is a field's name without its unit suffix, because the value carries the unit: `on: 5ms` sets
`on_s`. The suffix, or else the field's type, selects the parser. A tuple is written as a list, and
a dataclass as a mapping. In `Annotated[T, check]`, `check` returns the value or raises InputError.
"""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import MISSING, Field, fields, is_dataclass
from pathlib import Path
from typing import Annotated, Any, TypeVar, get_args, get_origin

from ccs_drivers.errors import InputError
from ccs_drivers.units import parse_count, parse_db, parse_hz, parse_number, parse_seconds
from ccs_drivers.yaml_file import Node, check_key

T = TypeVar("T")

_BOOLEANS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}


def pop_version(path: Path, document: dict[str, Node]) -> None:
    """Removes the `version` key, and refuses any version but 1."""
    if (version := document.pop("version", "1")) != "1":
        raise InputError(
            f"{path}: version {str(version)[:20]!r} is not known; "
            "write `version: 1`, or upgrade ccs-hw"
        )


def file_key(field: str) -> str:
    return re.sub(r"_(hz|s|db)$", "", field)


def fields_by_key(kind: Any) -> dict[str, Field[Any]]:
    return {file_key(field.name): field for field in fields(kind)}


def read_record(kind: type[T], node: Node, where: str, example: str = "", **given: object) -> T:
    """Builds a `kind`. The `given` fields are not read from the file.

    Every error message starts with `where`. The one for a missing key ends with `example`.
    """
    known = {key: field for key, field in fields_by_key(kind).items() if field.name not in given}
    if not isinstance(node, dict):
        raise InputError(f"{where}: write it as `key: value`, with keys from {', '.join(known)}")
    values = {}
    for key, child in node.items():
        check_key(where, key, known)
        field = known[key]
        values[field.name] = _read(field.type, field.name, child, f"{where}, {key}")
    if lacking := [k for k, field in known.items() if field.default is MISSING and k not in node]:
        raise InputError(f"{where}: add {' and '.join(lacking)}{example}")
    with errors_at(where):
        return kind(**values, **given)


def within(low: float, high: float) -> Callable[[float], float]:
    def check(value: float) -> float:
        if not low <= value <= high:
            raise InputError(f"{value:g} is out of range; give {low:g} to {high:g}")
        return value

    return check


def one_of(*words: str) -> Callable[[str], str]:
    def check(word: str) -> str:
        if word.lower() not in words:
            raise InputError(f"give one of {', '.join(words)}")
        return word.lower()

    return check


@contextmanager
def errors_at(where: str) -> Iterator[None]:
    """Puts the file and the key before the message of an `InputError`."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{where}: {error}") from error


def _read(hint: Any, name: str, node: Node, where: str) -> Any:
    """Parses the value, or an item of the value, of the field `name`, as the type `hint`."""
    origin, arguments = get_origin(hint), get_args(hint)
    if origin is Annotated:
        inner, check = arguments
        value = _read(inner, name, node, where)
        with errors_at(where):
            return check(value)
    if origin is tuple:
        if node and not isinstance(node, list):
            raise InputError(f"{where}: write a list, in [brackets] or with a `-` before each item")
        items = enumerate(node, 1)
        return tuple(_read(arguments[0], name, item, f"{where} #{n}") for n, item in items)
    if origin:  # `T | None`, where only the default can be None
        return _read(arguments[0], name, node, where)
    if is_dataclass(hint):
        return read_record(hint, node, where)  # type: ignore[arg-type]
    with errors_at(where):
        if not isinstance(node, str):
            raise InputError("give a single value")
        return (_BY_UNIT.get(name.rpartition("_")[2]) or _BY_TYPE[hint])(node.strip())


def _parse_text(text: str) -> str:
    if not text.isprintable():
        raise InputError(f"{text[:40]!r} has a control character")
    return text


def _parse_boolean(text: str) -> bool:
    if text.lower() not in _BOOLEANS:
        raise InputError(f"{text[:64]!r} is not true or false")
    return _BOOLEANS[text.lower()]


_BY_UNIT = {"hz": parse_hz, "s": parse_seconds, "db": parse_db}
_BY_TYPE: dict[type, Callable[[str], object]]
_BY_TYPE = {str: _parse_text, bool: _parse_boolean, int: parse_count, float: parse_number}
