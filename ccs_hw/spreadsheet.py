"""Names in a CSV, which come from users' lists and may be opened in a spreadsheet."""

import re

_NOT_TEXT = re.compile(
    r"[\W\d_]|(true|false)$|(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\W*\d", re.I
)


def as_text(name: str) -> str:
    """With a leading quote if it would be taken for a formula, a number, a date or a truth."""
    return f"'{name}" if _NOT_TEXT.match(name) else name
