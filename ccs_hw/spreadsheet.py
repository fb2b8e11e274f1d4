"""Escapes users' channel names for a CSV file that may be opened in a spreadsheet."""

import re

_NOT_TEXT = re.compile(
    r"[\W\d_]|(true|false)$|(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\W*\d", re.I
)


def as_text(name: str) -> str:
    """Prefix a quote if a spreadsheet would read the name as a formula, number, date or boolean."""
    return f"'{name}" if _NOT_TEXT.match(name) else name
