"""Reads YAML with limits on its size, and with every scalar left as text.

YAML's own guesses are wrong for us: `1e-3` is a string to it, `off` a boolean, `430:470` a number
in base 60. So each reader parses the text with the parser that the key calls for.
"""

import difflib
from collections.abc import Collection
from pathlib import Path
from typing import TypeAlias

from ccs_drivers.errors import InputError

MAX_YAML_BYTES = 1 << 20
MAX_YAML_DEPTH = 16
MAX_NODES = 200_000
"""Counted with every alias expanded."""

Node: TypeAlias = "str | list[Node] | dict[str, Node]"


def read_yaml(path: Path) -> dict[str, Node]:
    """Returns the file's top-level mapping, which is empty for an empty file."""
    import yaml

    try:
        with path.open("rb") as file:
            data = file.read(MAX_YAML_BYTES + 1)
        if len(data) > MAX_YAML_BYTES:
            raise InputError(f"{path} is larger than 1 MiB, the limit for YAML")
        _check_structure(path, data)
        document = yaml.load(data, yaml.BaseLoader)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        raise InputError(f"{path}{line}: not valid YAML: {error.problem}") from error
    except yaml.YAMLError as error:
        raise InputError(
            f"{path} has a control character, or is not UTF-8 or UTF-16 text; save it as UTF-8"
        ) from error
    except InputError:
        raise
    except (ValueError, OverflowError) as error:  # PyYAML lets these through
        raise InputError(f"{path}: not valid YAML: an escape or a number is too large") from error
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


def _check_structure(path: Path, data: bytes) -> None:
    """Checks depth, size and repeated keys from the parser's events, without building anything."""
    import yaml

    nodes = 0
    sizes: dict[str | None, int] = {}
    heights: dict[str | None, int] = {}
    stack: list[tuple[yaml.CollectionStartEvent, int, list[yaml.Event]]] = []
    deepest = [0]  # the greatest depth so far within the file and each open collection
    for event in yaml.parse(data, yaml.BaseLoader):
        if isinstance(event, yaml.NodeEvent):
            if stack:
                stack[-1][2].append(event)
            if isinstance(event, yaml.AliasEvent):
                nodes += sizes.get(event.anchor, MAX_NODES)  # an open anchor contains itself
                deepest[-1] = max(deepest[-1], len(stack) + heights.get(event.anchor, 0))
            else:
                nodes += 1
                sizes[event.anchor] = 1 if isinstance(event, yaml.ScalarEvent) else MAX_NODES
        if isinstance(event, yaml.CollectionStartEvent):
            stack.append((event, nodes - 1, []))
            deepest.append(len(stack))
        elif isinstance(event, yaml.CollectionEndEvent):
            start, before, children = stack.pop()
            sizes[start.anchor] = nodes - before
            heights[start.anchor] = deepest[-1] - len(stack)
            deepest[-2:] = [max(deepest[-2:])]
            if isinstance(start, yaml.MappingStartEvent):
                _check_unique(path, [k.value for k in children[::2] if hasattr(k, "value")])
        if deepest[-1] > MAX_YAML_DEPTH:
            raise InputError(f"{path} is nested more than {MAX_YAML_DEPTH} levels deep")
        if nodes > MAX_NODES:
            raise InputError(
                f"{path} has an undefined alias, or expands to more than {MAX_NODES:,} values"
            )


def _check_unique(path: Path, keys: list[str]) -> None:
    seen: set[str] = set()
    for key in keys:
        if key in seen:
            raise InputError(f"{path}: {key!r} is given twice; write several values as a list")
        seen.add(key)
