"""Reads, decodes and parses users' text files, with limits on their size and depth."""

import json
import re
from collections.abc import Callable
from contextlib import suppress
from math import inf
from pathlib import Path
from typing import Any

import numpy as np

from ccs_drivers.errors import InputError

MAX_TEXT_BYTES = 256 << 20
MAX_NESTING = 32
NO_BOM = "is not plain text, or is UTF-16 with no byte-order mark; save it as CSV in UTF-8"

_CODE_PAGES = ["cp1252", "cp1251", "cp932", "euc_kr"]  # the most common first
_NOT_BRACKETS = re.compile(r'(?:"(?:[^"\\]++|\\.)*+"?|[^][{}"]++)++', re.DOTALL)


def read_bytes(path: Path) -> bytes:
    try:
        if path.stat().st_size <= MAX_TEXT_BYTES:
            with path.open("rb") as file:
                data = file.read(MAX_TEXT_BYTES + 1)  # a pipe reports no size
            if len(data) <= MAX_TEXT_BYTES:
                return data
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}; check the path") from error
    raise InputError(f"{path} is larger than the limit of {MAX_TEXT_BYTES >> 20} MiB; split it")


def decode(data: bytes) -> tuple[str, str | None]:
    """Return the text, and what is wrong with the file if some characters may be misread."""
    from charset_normalizer import from_bytes, utils

    bom = utils.identify_sig_or_bom(data)[0]
    try:
        return data.decode(bom or "utf_8").lstrip("\ufeff"), None
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
    # An XML declaration that says UTF-8 or UTF-16 is often left over from an earlier saving.
    declared = None if bom else utils.any_specified_encoding(data)
    if declared and not declared.startswith("utf"):
        with suppress(UnicodeError, LookupError):
            return data.decode(declared), None
    if bom or not (matches := from_bytes(data, cp_isolation=_CODE_PAGES, threshold=inf)):
        return data.decode(bom or "utf_8", "replace").lstrip("\ufeff"), f"is damaged at line {line}"
    # `matches.best()` also weighs the language, which a short list of names does not show.
    guess = min(matches, key=lambda m: (m.chaos, _CODE_PAGES.index(m.encoding))).encoding
    return data.decode(guess, "replace"), f"is not UTF-8 at line {line}, and is read as {guess}"


def ascii_part(head: bytes) -> str:
    """Return the ASCII characters of a file's start, which may be binary or cut anywhere."""
    return head.replace(b"\0", b"").decode("ascii", "ignore")


def parse_json(path: Path, text: str, pairs: Callable[[Any], Any] | None = None) -> Any:
    """Parse JSON of bounded depth. `pairs` builds each object from its keys and values."""
    brackets = np.frombuffer(_NOT_BRACKETS.sub("", text).encode(), np.uint8)
    steps = np.where(np.isin(brackets, list(b"[{")), np.int8(1), np.int8(-1))
    if steps.cumsum(dtype=np.int32).max(initial=0) > MAX_NESTING:
        raise InputError(f"{path} is nested more than the limit of {MAX_NESTING} levels deep")
    try:
        return json.loads(text, strict=False, object_pairs_hook=pairs)
    except json.JSONDecodeError as error:
        cause = f"not valid JSON ({error.msg}); mend it or save it again"
        raise InputError(f"{path}, line {error.lineno}: {cause}") from error
    except ValueError as error:
        raise InputError(f"{path} holds a number with thousands of digits; remove it") from error
