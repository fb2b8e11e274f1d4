"""Reads a scan's settings from YAML, where each key is a long flag."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ccs_drivers.errors import InputError
from ccs_drivers.yaml_file import check_key, read_yaml
from ccs_hw.settings import Option

_VERSION = "1"
_NULLS = ("", "~", "null")


def read_config(path: Path, options: Mapping[str, Option]) -> dict[str, Any]:
    """Return the checked values, keyed like `options`. Paths are treated as on the command line."""
    names = {option.flag: name for name, option in options.items()}
    values: dict[str, Any] = {}
    for written, value in read_yaml(path).items():
        key = written.lower().replace("_", "-").removeprefix("--")
        check_key(str(path), key, [*names, "version"])
        if key == "version":
            if value != _VERSION:
                raise InputError(f"{path}: version {value} is not known; this release reads 1")
            continue
        option = options[names[key]]
        items = value if isinstance(value, list) and option.repeats else [value]
        if names[key] in values:
            raise InputError(f"{path}: {key!r} is given twice")
        if not all(isinstance(item, str) for item in items):
            expected = "a value or a list of values" if option.repeats else "a single value"
            raise InputError(f"{path}: {written} takes {expected}")
        try:
            if value not in _NULLS:
                values[names[key]] = option.convert(value)
        except InputError as error:
            raise InputError(f"{path}: {written}: {error}") from None
    return values
