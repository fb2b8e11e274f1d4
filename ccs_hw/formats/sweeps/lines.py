"""A text file of any size, a piece at a time, and its cells however a spreadsheet saved them."""

import codecs
import io
import math
import re
import unicodedata
from collections.abc import Generator, Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

from ccs_drivers.errors import InputError
from ccs_hw.formats.sweeps.source import ByteChunk

MAX_LINE = 64 << 20
"""In characters. A row of the most bins that a scan can have is shorter."""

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


def pieces(chunks: Iterable[ByteChunk], encoding: str, name: str) -> Generator[Piece, None, None]:
    decoder = io.IncrementalNewlineDecoder(codecs.getincrementaldecoder(encoding)("replace"), True)
    rest = ""
    for data, share in chunks:
        whole, _, rest = (rest + decoder.decode(data).replace("\ufeff", "")).rpartition("\n")
        if len(rest) > MAX_LINE:
            raise InputError(f"{name} has a line of over {MAX_LINE >> 20} MiB; check it")
        if whole:
            yield Piece(whole, share)
    rest += decoder.decode(b"", True)
    if text := rest.strip("\0\x1a\n"):
        yield Piece(text, 1.0, is_cut=not rest.endswith("\n"))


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
