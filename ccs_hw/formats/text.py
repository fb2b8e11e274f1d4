"""Text as people save it: the one place that bounds, decodes and parses a user's text file."""

import codecs
import contextlib
import json
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from ccs_drivers.errors import InputError

MAX_BYTES = 256 << 20
MAX_DEPTH = 32

_MARKS = (  # UTF-32 first: its little-endian mark starts with that of UTF-16
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)
_SAMPLE = 1 << 20
_SCRIPTS = (  # each with what a word in it looks like
    ("cp1251", "Windows-1251", "[«№]?[А-ЯЁІЇЄ]*[а-яёіїє]*»?"),
    ("cp932", "Shift JIS", "[\u3000-\u30ff\u4e00-\u9fff\uff01-\uff5e]+"),
    ("euc_kr", "EUC-KR", "[\uac00-\ud7a3]+"),
    ("gb2312", "GB2312", "[\u3000-\u303f\u4e00-\u9fff\uff01-\uff5e]+"),
)
_STRAY_BYTE, _NOT_ASCII = re.compile("[\udc80-\udcff]"), re.compile("[^\0-\x7f]+")
_STRAYS_AS_WESTERN = {0xDC00 + b: bytes([b]).decode("cp1252", "replace") for b in range(128, 256)}
_NOT_BRACKETS = re.compile(r'(?:"(?:[^"\\]++|\\.)*+"?|[^][{}"]++)++', re.DOTALL)


def read_bytes(path: Path) -> bytes:
    try:
        if path.stat().st_size <= MAX_BYTES:
            with path.open("rb") as file:
                data = file.read(MAX_BYTES + 1)  # a pipe has no size to go by
            if len(data) <= MAX_BYTES:
                return data
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}; check the path") from error
    raise InputError(f"{path} is larger than the limit of {MAX_BYTES >> 20} MiB; split it")


def wide_encoding(head: bytes) -> str | None:
    """Which UTF-16 or UTF-32 a text is in, if any, by its mark or its zero bytes."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    even, odd = head[::2].count(0), head[1::2].count(0)
    if abs(odd - even) > len(head) / 8:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def decode(data: bytes) -> tuple[str, str | None]:
    """The text, and the name of its code page if that had to be guessed."""
    head = data[:4096]
    if wide := wide_encoding(head):
        return data.decode(wide, "replace").lstrip("\ufeff"), None
    data = data.removeprefix(codecs.BOM_UTF8)
    declared = re.match(rb"""\s*<\?xml[^>]*encoding=["']([\w-]+)""", head)
    for encoding in ("utf-8", declared[1].decode()) if declared else ("utf-8",):
        with contextlib.suppress(UnicodeError, LookupError):
            if not encoding.lower().startswith(("utf-16", "utf-32")):  # left from another saving
                return data.decode(encoding).lstrip("\ufeff"), None
    return _guess(data)


def _guess(data: bytes) -> tuple[str, str]:
    """Western words have an accent here and there; other scripts come in whole words."""
    for encoding, name, word in _SCRIPTS:
        with contextlib.suppress(UnicodeError):
            text = data.decode(encoding)
            runs = _NOT_ASCII.findall(text, 0, _SAMPLE)
            words = [run for run in runs if re.fullmatch(word, run)]
            if len(words) > 0.9 * len(runs) and sum(map(len, words)) >= 2 * len(runs):
                return text, name
    text = data.decode("utf-8", "surrogateescape")
    runs = _NOT_ASCII.findall(text, 0, _SAMPLE)
    if 2 * sum(bool(_STRAY_BYTE.search(run)) for run in runs) <= len(runs):
        return text.translate(_STRAYS_AS_WESTERN), "UTF-8 mixed with Windows-1252"
    return data.decode("cp1252", "replace"), "Windows-1252"


def parse_json(path: Path, text: str, pairs: Callable[[Any], Any] | None = None) -> Any:
    brackets = np.frombuffer(_NOT_BRACKETS.sub("", text).encode(), np.uint8)
    steps = np.where(np.isin(brackets, list(b"[{")), np.int8(1), np.int8(-1))
    if steps.cumsum(dtype=np.int32).max(initial=0) > MAX_DEPTH:
        raise InputError(f"{path} is nested more than the limit of {MAX_DEPTH} levels deep")
    try:
        return json.loads(text, strict=False, object_pairs_hook=pairs)
    except json.JSONDecodeError as error:
        raise InputError(
            f"{path}, line {error.lineno}: not valid JSON ({error.msg}); mend it or save it again"
        ) from error
    except ValueError as error:
        raise InputError(f"{path} holds a number with thousands of digits; remove it") from error
