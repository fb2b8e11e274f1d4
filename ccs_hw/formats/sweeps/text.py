"""Recognises the format of a sweep file in text, and converts its lines to tables."""

import itertools
import re
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass

from ccs_drivers.errors import Warn
from ccs_hw.formats.sweeps import rf_explorer, rows, traces
from ccs_hw.formats.sweeps.columns import MIN_POINTS, NOT_LEVEL
from ccs_hw.formats.sweeps.lines import Dialect, dialects, text_chunks
from ccs_hw.formats.sweeps.lookalikes import describe_lookalike
from ccs_hw.formats.sweeps.source import ByteChunk, Source
from ccs_hw.formats.sweeps.table import BadSweepsError, OnProblem, Part, SweepFormat

_SAMPLE_LINES, _SAMPLE_SIZE, _TAIL_BYTES = 200, 1 << 16, 1 << 18
NO_BOM = "is not plain text, or is UTF-16 with no byte-order mark; save it as CSV in UTF-8"
MISFIT = (
    "has rows whose edges and step do not fit their levels; if a spreadsheet has rounded them, "
    "use the original"
)
_FLAWS = {  # keyed by what most lines start with, in a file that fits no format
    r".{0,24}\d:\d\d[\d:.]*+(?:[,;\t ]++\d[\d.E+]*+){4}(?:[,;\t ]++-?\d[\d.]*+)": MISFIT,
    r"\d[\d.E+]{2,}+[,;\t ]++-(?:[4-9]|1\d)\d(?:[.,]\d*)?\s*$": (
        f"is a trace, but lacks {MIN_POINTS} frequencies that run one way; sweep a span, "
        "and do not let a spreadsheet round or sort it"
    ),
}


@dataclass(frozen=True)
class TextContent:
    source: Source
    encoding: str
    dialect: Dialect
    form: SweepFormat
    warn: Warn

    def parts(self, report: OnProblem) -> Iterator[Part]:
        source, before = self.source, 1
        for chunk in text_chunks(source.chunks(self.warn), self.encoding, source.name):
            if chunk.is_cut and source.was_stopped:
                return
            lines = self.dialect.lines(chunk.text)

            def bad(index: int, cause: str, lines: list[str] = lines, at: int = before) -> None:
                place = f"line {at + index}: {lines[index].strip()[:60]!r}"
                report(f"{cause}, and is left out", place)

            # A logger that was stopped in mid-number leaves -1 of -17.44, a false signal.
            if chunk.is_cut and re.search(r"\.\d+ *, *(-|-?\d{1,2})$", lines[0]):
                bad(0, "may be cut short")
            elif len((table := self.form.table(lines, bad)).keys):
                yield table, chunk.share
            before += len(lines)

    def last_stamp(self) -> str | None:
        end = ByteChunk(self.source.tail(_TAIL_BYTES), 1.0)
        tail = text_chunks([end], self.encoding, self.source.name)
        lines = self.dialect.lines("\n".join(chunk.text for chunk in tail))
        table = self.form.table(lines[1:] or [""], lambda *_: None)
        return table.stamp(len(table.keys) - 1) if len(table.keys) else None


def recognise(source: Source, head: bytes, unit_hz: float | None, warn: Warn) -> TextContent | None:
    if len(re.findall(rb"[\x01-\x08\x0e-\x19]", head)) > 8:
        return None  # binary data, so do not search it for a line break
    from charset_normalizer.utils import identify_sig_or_bom

    encoding, text = identify_sig_or_bom(head)[0] or "utf-8", ""  # only titles can be non-ASCII
    for text in _starts(source, encoding):
        if describe_lookalike(text):
            return None
        for dialect in dialects(text[:_SAMPLE_SIZE]):
            lines = dialect.lines(text)
            form = rows.recognise(lines) or rf_explorer.recognise(lines)
            if found := form or traces.recognise(lines, source.name, unit_hz, warn):
                return TextContent(source, encoding, dialect, found, warn)
    sample = text[:_SAMPLE_SIZE]
    # UTF-16 with no byte-order mark has a zero beside each character, even inside a CR LF.
    lines = sample.replace("\n\0\n", "\n").replace("\0", "").splitlines()[:_SAMPLE_LINES]
    if lines and NOT_LEVEL.search(lines[0].lower()):
        return None
    for pattern, flaw in _FLAWS.items():
        if sum(bool(re.match(pattern, line)) for line in lines) > len(lines) / 2:
            is_utf16 = sample.strip("\0").count("\0") > len(sample) / 4
            raise BadSweepsError(f"{source.name} {NO_BOM if is_utf16 else flaw}")
    return None


def _starts(source: Source, encoding: str) -> Iterator[str]:
    """Yield the first two chunks. A live pipe may start with a banner, so yield it as it grows."""
    with closing(source.start()) as chunks:
        texts = (chunk.text for chunk in text_chunks(chunks, encoding, source.name))
        text = next(texts, "")
        if not source.is_live:
            text = "\n".join([text, *itertools.islice(texts, 1)])
        yield text
        while source.is_live and text.count("\n") < _SAMPLE_LINES and (more := next(texts, None)):
            yield (text := f"{text}\n{more}")
