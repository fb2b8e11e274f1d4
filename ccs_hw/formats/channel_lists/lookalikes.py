"""Distinguishes a list with no header from a log, a configuration or prose with a few numbers."""

import itertools
import re
from collections.abc import Sequence

from ccs_hw.formats.channel_lists.numbers import parse
from ccs_hw.formats.channel_lists.rows import ListRow, Notes, Section

_SAMPLE_ROWS = 2000
_SETTING = (
    r"(?<![a-z])(?:[a-z]*freq[a-z]*|(?:sample|baud|bit)?rate|(?:band)?width|gain|ppm|size|offset"
    "|timeout|version|squelch|count|length|level|limit|interval|duration|threshold)(?![a-z])"
)
_SETTING_OR_NAME = r"(?<![a-z])(?:port|id|max|min|start|stop|step|cent(?:er|re)|hz)(?![a-z])"
_SMALL_WORD = "the|is|was|are|were|we|you|my|it|to|of|that|with|and|for|this|be|has|have|at|on|a"

# Patterns that mark a line as something else. Any words may follow a frequency that starts its
# line, so only the first table applies there. The last applies only to lines that gave a number.
_ANYWHERE = {
    "a log or a sweep": r"^\W*+(?:\d{4}[-/]\d\d[-/]\d\d[T ,;\t]+\d\d?:\d\d|1\d{9}\.0*+\d{3,}\W+\w)"
    r"|^\[ *+\d+\.\d{6}\]|^20\d\d[01]\d[0-3]\d[T _-]\d{6}",
    "raw data": r"^[-+\d.eE]++[\s,;|]++-(?:1\d|[1-9])\d(?:\.\d+)?(?: ?dB\w*)?$"
    r"|^(?:[-+\d.eE]++[\s,;|]*+){6,}$|^\d{1,4}(?:[\s,;|]++\d{1,3}){3,}$|\b[0-9A-Fa-f]{16}",
}
_UNLESS_FREQUENCY_FIRST = {
    "a log or a sweep": r"^.{0,30}\d\d:\d\d:\d\d|\b(?:INFO|DEBUG|WARN|WARNING|ERROR)[]:]",
    "code or markup": r"[{}][,;)]*$|^[{}]|</\w+>|/>|<\w+ \w+=|[=<>!~]=\s?\w|\w\(.*\)[;:]$"
    r'|(?:^|\s)--[a-z]{2}|\s-[a-zA-Z] ?\d|^"\w+"\s*:',
    "a setting": r"^[-\s]*+(?:(?:set|export|option) )?(?=[a-z]|\w*_)"
    rf"(?=(?i:[\w.-]*?(?:{_SETTING}|{_SETTING_OR_NAME})))"
    r"""[\w.-]++(?:\s*[=:]|\s+\S+$)|^[\w.\\-]++\s*+=[\s"']*+(?!\d\d)|\w=\S++\s++\w+=\S""",
}
_AROUND_A_NUMBER = {
    "a setting": rf"(?i)^(?=[a-z ]*?{_SETTING})(?!(?!cent)[a-z ]+ freq)[a-z ()]++[=:]",
    "a measurement": r"\d\s?(?:dB|(?:ms|[kMG]i?B|[kM]?S/s|[kM]?sps|bytes|%)(?!\w))",
    "prose": r'(?i)^(?![^:,;|\t]{1,30}[:,;|\t–-] *"?\d)\W*+[a-z]'  # unless a name sets it apart
    rf"(?:(?>.*?\b(?:{_SMALL_WORD})\s){{3}}|\S*+(?:\s++\S++){{14}}"
    r"|.*\b(?:is|was|are|were|to|of|about|than) \W?\d)",
}
_REMEDY = "list a frequency and its name a line, or give a table with a Frequency column"


def check(lines: Sequence[str], section: Section, notes: Notes) -> None:
    """Refuse the file unless its lines are mostly a frequency and its name, or headings."""
    rows = [row for row in section.rows[:_SAMPLE_ROWS] if parse(row.frequency)]
    by_line = {row.place: row.frequency for row in rows}
    if not rows or len(rows) > len(by_line) == 1:  # nothing to check, or one line of frequencies
        return
    last = int(rows[-1].place) if len(section.rows) > _SAMPLE_ROWS else len(lines)
    good = leading = 0
    foreign, others = [], []
    for number, line in enumerate(lines[:last], 1):
        line, frequency = line.strip()[:400], by_line.get(number)
        if not frequency and (line.startswith(("#", "//")) or not re.search(r"[\w{}]", line)):
            continue
        leads = bool(frequency and line.lstrip('-*•|" \t').startswith(frequency))
        tables = [_ANYWHERE, _UNLESS_FREQUENCY_FIRST, _AROUND_A_NUMBER]
        tables = tables[: 1 if leads else 3 if frequency else 2]
        signs = itertools.chain.from_iterable(table.items() for table in tables)
        if kind := next((kind for kind, sign in signs if re.search(sign, line)), None):
            foreign.append((number, line, f"looks like {kind}"))
        elif frequency:
            good, leading = good + 1, leading + leads
        else:
            others.append((number, line, "holds no frequency, like too many other lines"))

    whole = [row for row in rows if re.fullmatch(r"[0-9]{1,6}", row.frequency)]
    weak = len(whole) > len(rows) / 2 and not (section.unit_hz or notes.unit_given)
    led = leading >= good / 2
    # The less the numbers look like frequencies, the fewer other lines are tolerated.
    allowed = (good + 1 if led else good / 3) if weak else (5 if led else 2) * good + 1
    if foreign and len(foreign) >= good / (4 if weak else 1):
        number, line, cause = foreign[0]
    elif len(others) + len(foreign) > allowed:
        number, line, cause = (others or foreign)[0]
    else:
        if weak and _are_labels(whole):
            cause = "and the rest look like talkgroups or other labels, not frequencies; "
            cause += "if they are frequencies, give --frequency-unit"
            raise notes.error(whole[0].place, whole[0].frequency, cause)
        return
    hint = "; to search a sweep file, give it with no flag" * cause.endswith(("sweep", "raw data"))
    raise notes.error(number, line, f"{cause}, so this is not a channel list; {_REMEDY}{hint}")


def _are_labels(rows: Sequence[ListRow]) -> bool:
    """Whether the rows are named whole numbers that count up, or that are all years."""
    values = sorted({int(row.frequency) for row in rows if row.name})
    close = sum(high - low <= 2 for low, high in itertools.pairwise(values))
    counting = close >= max(len(values) / 4, 2 if values and values[-1] >= 10_000 else 4)
    return counting or all(1900 < int(row.frequency) < 2050 and row.name for row in rows)
