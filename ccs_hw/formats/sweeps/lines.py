"""Streams a text file of any size, and normalises the cells that a spreadsheet has saved."""

import codecs
import io
import math
import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ccs_drivers.errors import InputError
from ccs_dsp.arrays import Floats
from ccs_hw.formats.sweeps.source import ByteChunk

UNREADABLE = "is not a row of levels"
_MAX_LINE_LENGTH = 64 << 20  # longer than a row with the maximum number of bins

_QUOTED = re.compile(r'=?"([^"\n]*)"')
_NO_LEVEL = re.compile(r"-?1\.#[A-Z]+0*|-?nan\(ind\)|#NAME\?|#N/A")
"""Windows prints infinity as -1.#J, and a spreadsheet reads -inf as a formula."""
_SPLIT_PAIR = re.compile(r"(?m)^(\d+),(\d{3,6}), ?(-\d+)(?:,(\d+))?[ ,]*$")
_NUMBER = re.compile(r"'?([-+]?[\d.]+(?:e[-+]?\d+)?)(?: ?(?:db[a-zµμ/]*|[kmg]?hz))?(?: +[-+\d].*)?")
_GROUPED_BESIDE_LEVEL = re.compile(r"(?m)^\d{1,3}([.,])\d{3}[\t;|] *-\d+(?!\1)[.,]\d")
_SPACED = re.compile(r"(?<=\d)[ '’](?=\d{3}(?!\d))")


class TextChunk(NamedTuple):
    text: str
    """Whole lines."""
    share: float
    """The share of the file that has been read."""
    is_cut: bool = False
    """This is the last line, and it has no line break."""


def text_chunks(chunks: Iterable[ByteChunk], encoding: str, name: str) -> Iterator[TextChunk]:
    decoder = io.IncrementalNewlineDecoder(codecs.getincrementaldecoder(encoding)("replace"), True)
    rest = ""
    for data, share in chunks:
        whole, _, rest = (rest + decoder.decode(data).replace("\ufeff", "")).rpartition("\n")
        if len(rest) > _MAX_LINE_LENGTH:
            raise InputError(f"{name} has a line of over {_MAX_LINE_LENGTH >> 20} MiB; check it")
        if whole:
            yield TextChunk(whole, share)
    rest += decoder.decode(b"", True)
    if text := rest.strip("\0\x1a\n"):
        yield TextChunk(text, 1.0, is_cut=not rest.endswith("\n"))


@dataclass(frozen=True)
class Dialect:
    delimiter: str
    """Empty if commas separate both the cells and the decimals of a frequency and its level."""
    group: str = ""
    """The thousands separator."""

    def lines(self, text: str) -> list[str]:
        """Return the lines with commas between cells, decimal points, and no quotes."""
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
    """Yield the dialects that the text may be in, the likeliest first."""
    count = sample.count("\n") + 1
    if len(_SPLIT_PAIR.findall(sample)) > 0.8 * count:
        yield Dialect("")
    for delimiter in "\t;|, ":
        if delimiter in sample:
            cells = " ".join(_QUOTED.findall(sample)) if delimiter == "," else sample
            # The first of two marks in a number separates thousands. So does the mark in a
            # frequency such as 470.125, if the level beside it has the other mark.
            grouped = re.search(r"(?<![\d.,-])\d{1,3}([.,])\d{3}[.,]\d", cells)
            grouped = grouped or _GROUPED_BESIDE_LEVEL.search(cells)
            yield Dialect(delimiter, grouped[1] if grouped else "")


def number(cell: str) -> float | None:
    """Parse a cell. Return NaN if it says that it has no value, or None if it is not a number."""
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


def numbers(lines: Sequence[str], columns: Sequence[int]) -> Floats | None:
    """Parse the columns quickly with NumPy. Return None unless they all hold plain numbers."""
    if not lines or not lines[0]:
        return None
    try:
        values = np.loadtxt(lines, delimiter=",", usecols=columns, comments=None, ndmin=2)
    except ValueError:
        return None
    return values if len(values) == len(lines) else None  # loadtxt skips empty lines
