"""Reads, decodes and parses users' text files, with limits on their size and depth."""

import json
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from ccs_drivers.errors import InputError

MAX_TEXT_BYTES = 256 << 20
MAX_NESTING = 32

_CODE_PAGES = ["cp1252", "cp1251", "cp932", "euc_kr"]  # the most common first
_UNMARKED = ["utf_16_le", "utf_16_be"]  # with no byte-order mark; almost any bytes fit these
_MAX_CHAOS = 3.0  # the library scores UTF-16 read as bytes above this, and any short list below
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


def decode(path: Path, data: bytes) -> tuple[str, str | None]:
    """Return the text, and the name of its code page if that had to be guessed."""
    from charset_normalizer import from_bytes, utils

    bom, stated = utils.identify_sig_or_bom(data)[0], utils.any_specified_encoding(data) or "utf_8"
    tried = [bom] if bom else ["utf_8", stated, *_CODE_PAGES, *_UNMARKED]
    matches = from_bytes(data, threshold=_MAX_CHAOS, cp_isolation=tried, enable_fallback=False)
    if not matches:
        raise InputError(f"{path} is damaged, or is not text; save it as UTF-8")
    # The library's own ranking suits prose. On a short list it may prefer a code page to UTF-8.
    best = min(matches, key=lambda m: (
        m.encoding in _UNMARKED, m.encoding not in tried[:2] and m.chaos, tried.index(m.encoding)
    ))  # fmt: skip
    return str(best), best.encoding if best.encoding in {*_CODE_PAGES} - {stated} else None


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
