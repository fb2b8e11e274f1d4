"""A survey that is written as text: which form it has, and its lines as tables."""

import itertools
import re
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass

from ccs_drivers.errors import Warn
from ccs_hw.formats.sweeps import rf_explorer, rows, traces
from ccs_hw.formats.sweeps.columns import LEAST_POINTS, NOT_LEVEL
from ccs_hw.formats.sweeps.lines import Dialect, dialects, pieces
from ccs_hw.formats.sweeps.lookalikes import describe_lookalike
from ccs_hw.formats.sweeps.source import ByteChunk, Source
from ccs_hw.formats.sweeps.table import Part, SpoiltError, TextForm, Trouble
from ccs_hw.formats.text import wide_encoding

_SAMPLE, _SAMPLE_SIZE, _TAIL_BYTES = 200, 1 << 16, 1 << 18
MISFIT = (
    "has rows whose edges and step do not fit their levels; if a spreadsheet has rounded them, "
    "use the original"
)
_FLAWS = {  # by what most lines start with, in a file that no form can read
    r".{0,24}\d:\d\d[\d:.]*+(?:[,;\t ]++\d[\d.E+]*+){4}(?:[,;\t ]++-?\d[\d.]*+)": MISFIT,
    r"\d[\d.E+]{2,}+[,;\t ]++-(?:[4-9]|1\d)\d(?:[.,]\d*)?\s*$": (
        f"is a trace, but lacks {LEAST_POINTS} frequencies that run one way; sweep a span, "
        "and do not let a spreadsheet round or sort it"
    ),
}


@dataclass(frozen=True)
class Text:
    source: Source
    encoding: str
    dialect: Dialect
    form: TextForm
    warn: Warn

    def parts(self, trouble: Trouble) -> Iterator[Part]:
        source, before = self.source, 1
        for piece in pieces(source.chunks(self.warn), self.encoding, source.name):
            if piece.is_cut and source.was_stopped:
                return
            lines = self.dialect.lines(piece.text)

            def bad(index: int, cause: str, lines: list[str] = lines, at: int = before) -> None:
                place = f"line {at + index}: {lines[index].strip()[:60]!r}"
                trouble(f"{cause}, and is left out", place)

            # A logger that was stopped in mid-number leaves -1 of -17.44, which looks loud.
            if piece.is_cut and re.search(r"\.\d+ *, *(-|-?\d{1,2})$", lines[0]):
                bad(0, "may be cut short")
            elif len((table := self.form.table(lines, bad)).keys):
                yield Part(table, piece.share)
            before += len(lines)

    def last_stamp(self) -> str | None:
        tail = pieces(
            [ByteChunk(self.source.tail(_TAIL_BYTES), 1.0)], self.encoding, self.source.name
        )
        lines = self.dialect.lines("\n".join(piece.text for piece in tail))
        table = self.form.table(lines[1:] or [""], lambda *_: None)
        return table.stamp(len(table.keys) - 1) if len(table.keys) else None


def recognise(source: Source, head: bytes, unit_hz: float | None, warn: Warn) -> Text | None:
    if len(re.findall(rb"[\x01-\x08\x0e-\x19]", head)) > 8:
        return None  # a recording is spared the search for a line break
    encoding, text = wide_encoding(head) or "utf-8", ""
    for text in _starts(source, encoding):
        if describe_lookalike(text):
            return None
        for dialect in dialects(text[:_SAMPLE_SIZE]):
            lines = dialect.lines(text)
            form = rows.recognise(lines) or rf_explorer.recognise(lines)
            if found := form or traces.recognise(lines, source.name, unit_hz, warn):
                return Text(source, encoding, dialect, found, warn)
    lines = text[:_SAMPLE_SIZE].splitlines()[:_SAMPLE]
    if lines and NOT_LEVEL.search(lines[0].lower()):
        return None
    for pattern, flaw in _FLAWS.items():
        if sum(bool(re.match(pattern, line)) for line in lines) > len(lines) / 2:
            raise SpoiltError(f"{source.name} {flaw}")
    return None


def _starts(source: Source, encoding: str) -> Iterator[str]:
    """Its first two pieces. A live pipe may begin with a banner, so it is tried as it grows."""
    with closing(source.start()) as chunks:
        texts = (piece.text for piece in pieces(chunks, encoding, source.name))
        text = next(texts, "")
        if not source.is_live:
            text = "\n".join([text, *itertools.islice(texts, 1)])
        yield text
        while source.is_live and text.count("\n") < _SAMPLE and (more := next(texts, None)):
            yield (text := f"{text}\n{more}")
