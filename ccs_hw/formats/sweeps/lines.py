"""A text file of any size, a piece at a time, and its cells however a spreadsheet saved them."""

import gzip
import io
import math
import re
import unicodedata
import zlib
from collections.abc import Generator, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from ccs_drivers.errors import InputError, Warn
from ccs_hw.formats.text import wide_encoding

PIECE = 1 << 20
MAX_LINE = 64 << 20
"""In characters. A row of the most bins that a scan can have is shorter."""

_GZIP = b"\x1f\x8b"
_QUOTED = re.compile(r'=?"([^"\n]*)"')
_NO_LEVEL = re.compile(r"-?1\.#[A-Z]+0*|-?nan\(ind\)|#NAME\?|#N/A")
"""Windows prints infinity as -1.#J, and a spreadsheet takes -inf for a formula."""
_SPLIT_PAIR = re.compile(r"(?m)^(\d+),(\d{3,6}), ?(-\d+)(?:,(\d+))?[ ,]*$")
_NUMBER = re.compile(r"'?([-+]?[\d.]+(?:e[-+]?\d+)?)(?: ?(?:db[a-zµμ/]*|[kmg]?hz))?(?: +[-+\d].*)?")
_SPACED = re.compile(r"(?<=\d)[ '’](?=\d{3}(?!\d))")


class Piece(NamedTuple):
    text: str
    """Whole lines."""
    share: float
    """How much of the file lies before its end."""
    is_cut: bool = False
    """It is the last, and the file has no line break at its end."""


def pieces(path: Path, warn: Warn, *, last_bytes: int = 0) -> Generator[Piece, None, None]:
    """With `last_bytes`, only those, and nothing of a compressed file."""
    try:
        with path.open("rb") as raw:
            size, is_packed = max(path.stat().st_size, 1), raw.peek(2).startswith(_GZIP)
            file = gzip.GzipFile(fileobj=raw) if is_packed else raw
            encoding = wide_encoding(file.peek(4096)[:4096]) or "utf-8"
            if last_bytes and is_packed:
                return
            if last_bytes:
                raw.seek(max(size - last_bytes, 0) // 4 * 4)
            text = io.TextIOWrapper(file, encoding, "replace")
            rest = ""
            for more in _blocks(text, path, warn):
                whole, _, rest = (rest + more.replace("\ufeff", "")).rpartition("\n")
                if len(rest) > MAX_LINE:
                    raise InputError(f"{path} has a line of over {MAX_LINE >> 20} MiB; check it")
                if whole:
                    yield Piece(whole, raw.tell() / size)
            if rest := rest.strip("\0\x1a"):
                yield Piece(rest, 1.0, is_cut=True)
    except (OSError, EOFError, zlib.error) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"cannot read {path}: {cause}; check the file") from error


def _blocks(text: io.TextIOBase, path: Path, warn: Warn) -> Iterator[str]:
    """What comes before damage is kept: a logger that is killed leaves its gzip open."""
    parts: list[str] = []
    try:
        while part := text.read(PIECE // 128):
            parts.append(part)
            if len(parts) == 128:
                yield "".join(parts)
                parts = []
    except (EOFError, zlib.error, gzip.BadGzipFile):
        warn(f"{path} is cut short or damaged; reading what comes before that")
    yield "".join(parts)


@dataclass(frozen=True)
class Dialect:
    delimiter: str
    """Empty where commas part both the cells and the decimals of a frequency and its level."""
    group: str = ""
    """The mark between thousands."""

    def lines(self, text: str) -> list[str]:
        """With commas between the cells, points in the numbers, and no quotes."""
        if "#" in text or "(" in text:
            text = _NO_LEVEL.sub("nan", text)
        if not self.delimiter:
            return _SPLIT_PAIR.sub(r"\1.\2,\3.\4", text).split("\n")
        if '"' in text:
            text = _QUOTED.sub(lambda cell: self._plain(cell[1]), text)
        if self.delimiter == " ":
            text = self._plain(text).replace("\t", " ")
            if "  " in text or "\n " in text or text.startswith(" "):
                text = re.sub(r"(?m)^ +| +(?= )", "", text)
        elif self.delimiter != ",":
            text = self._plain(text)
        return text.replace(self.delimiter, ",").split("\n")

    def _plain(self, text: str) -> str:
        if self.group:
            text = re.sub(rf"(?<=\d)(?<!:\d\d)[{self.group}](?=\d{{3}}(?!\d))", "", text)
        return text.replace(",", ".")


def dialects(sample: str) -> Iterator[Dialect]:
    """Those that a text may be in, the likeliest first."""
    count = sample.count("\n") + 1
    if len(_SPLIT_PAIR.findall(sample)) > 0.8 * count:
        yield Dialect("")
    for delimiter in "\t;|, ":
        if delimiter in sample:
            cells = " ".join(_QUOTED.findall(sample)) if delimiter == "," else sample
            # A number with two marks shows that the first parts thousands.
            grouped = re.search(r"(?<![\d.,-])\d{1,3}([.,])\d{3}[.,]\d", cells)
            # So does a level with the other mark, beside a frequency such as 470.125.
            grouped = grouped or re.search(
                r"(?m)^\d{1,3}([.,])\d{3}[\t;|] *-\d+(?!\1)[.,]\d", cells
            )
            yield Dialect(delimiter, grouped[1] if grouped else "")


def number(cell: str) -> float | None:
    """NaN for a cell that says it has no value; None for one that is empty or no number."""
    try:
        return float(cell)
    except ValueError:
        text = unicodedata.normalize("NFKC", cell).strip().lower()
    text = re.sub(r"^\((.*)\)$|^([\d.]+)-$", r"-\1\2", re.sub("[−–]", "-", text))
    if text in ("n/a", "na", "null", "none", "-"):
        return math.nan
    try:
        return float(match[1]) if (match := _NUMBER.fullmatch(_SPACED.sub("", text))) else None
    except ValueError:
        return None
