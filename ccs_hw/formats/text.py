"""Reads, decodes and parses users' text files, with limits on their size and depth."""

import json
import re
from collections.abc import Callable
from math import inf
from pathlib import Path
from typing import Any

import numpy as np

from ccs_drivers.errors import InputError

MAX_TEXT_BYTES = 256 << 20
MAX_NESTING = 32

_UNICODE = ("utf_8", "utf_16", "utf_32")  # the library tries the last two only after a BOM
_CODE_PAGES = ("cp1252", "cp1251", "cp932", "euc_kr")  # the most common first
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
    """Return the text, and its code page if that had to be guessed. Binary data gives U+FFFD."""
    from charset_normalizer import from_bytes
    from charset_normalizer.utils import any_specified_encoding

    known = [*_UNICODE, any_specified_encoding(data) or "ascii"]  # as in an XML declaration
    tried = [*known, *_CODE_PAGES]
    matches = from_bytes(data, cp_isolation=tried, threshold=inf, preemptive_behaviour=False)
    if not matches:
        return "\ufffd" * len(data), None
    # `matches.best()` suits prose: on a short list, it may prefer a code page to valid UTF-8.
    hit = min(matches, key=lambda m: (m.encoding not in known and m.chaos, tried.index(m.encoding)))
    return str(hit), None if hit.encoding in known else hit.encoding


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
