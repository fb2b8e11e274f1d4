"""Reads YAML with limits on its size, and with every scalar left as text.

YAML's own guesses are wrong for us: `1e-3` is a string to it, `off` a boolean, `430:470` a number
in base 60. So each reader parses the text with the parser that the key calls for.
"""

import difflib
import itertools
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any, TypeAlias

from ccs_drivers.errors import InputError

MAX_YAML_BYTES = 1 << 20
MAX_YAML_DEPTH = 16
MAX_NODES = 200_000  # counted with every alias expanded
_TOO_DEEP = f"is nested more than {MAX_YAML_DEPTH} levels deep"

Node: TypeAlias = "str | list[Node] | dict[str, Node]"


def read_yaml(path: Path) -> dict[str, Node]:
    """Returns the file's top-level mapping, which is empty for an empty file."""
    import yaml

    try:
        with path.open("rb") as file:
            data = file.read(MAX_YAML_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error
    if len(data) > MAX_YAML_BYTES:
        raise InputError(f"{path} is larger than 1 MiB, the limit for YAML")
    try:
        root = yaml.compose(data, yaml.BaseLoader)
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        raise InputError(f"{path}{line}: not valid YAML: {error.problem}") from error
    except yaml.YAMLError as error:
        raise InputError(
            f"{path} has a control character, or is not UTF-8 or UTF-16 text; save it as UTF-8"
        ) from error
    except (ValueError, OverflowError) as error:  # PyYAML lets these through
        raise InputError(f"{path}: not valid YAML: an escape or a number is too large") from error
    except RecursionError:
        raise InputError(f"{path} {_TOO_DEEP}") from None
    document = root and _expand(path, root, 1, itertools.count(1))
    if not document:
        return {}
    if not isinstance(document, dict):
        raise InputError(f"{path} must hold lines of the form `key: value`")
    return document


def check_key(where: str, key: str, known: Collection[str]) -> None:
    """Refuses an unknown key, and names the nearest valid one."""
    if key not in known:
        nearest = difflib.get_close_matches(key, known, n=1, cutoff=0)[0]
        raise InputError(f"{where}: unknown key {key!r}; the nearest valid one is {nearest!r}")


def _expand(path: Path, node: Any, depth: int, counter: Iterator[int]) -> Node:
    """Converts one of PyYAML's nodes. Each alias becomes a copy, so that the limits count it."""
    if next(counter) > MAX_NODES:
        raise InputError(f"{path} expands to more than {MAX_NODES:,} values")
    if node.id == "scalar":
        return str(node.value)
    if depth > MAX_YAML_DEPTH:
        raise InputError(f"{path} {_TOO_DEEP}")
    if node.id == "sequence":
        return [_expand(path, item, depth + 1, counter) for item in node.value]
    mapping: dict[str, Node] = {}
    for pair in node.value:
        key, value = (_expand(path, part, depth + 1, counter) for part in pair)
        if not isinstance(key, str):
            line = pair[0].start_mark.line + 1
            raise InputError(f"{path}, line {line}: not valid YAML: a key must be a single value")
        if key in mapping:
            raise InputError(f"{path}: {key!r} is given twice; write several values as a list")
        mapping[key] = value
    return mapping
