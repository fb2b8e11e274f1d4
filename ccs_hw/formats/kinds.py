"""The kinds of file that the commands write, and how an existing file is recognised as one."""

import re
from codecs import BOM_UTF8

from ccs_hw.formats.exports import rtl_power_text
from ccs_hw.formats.overwrite import HeadTest, Kind
from ccs_hw.formats.saved.rows import is_log
from ccs_hw.formats.text import ascii_part

_JOURNAL_START = b'{"type":"start"'
_WWB_LINE = re.compile(r"-?\d{1,5}\.\d+, ?(-\d+(\.\d+)?|\d+\.\d)")
"""Megahertz and a level. A positive level needs one decimal, as we write it, or may be a width."""
_BY_MATPLOTLIB = re.compile(
    rb"tEXtSoftware\0Matplotlib|<dc:title>Matplotlib v|\A%PDF-1.4\n%\xac\xdc \xab\xba\n"
)
"""The signatures that matplotlib leaves in a PNG, an SVG and a PDF."""


def _has_line(pattern: str) -> HeadTest:
    return lambda head: re.search(pattern, ascii_part(head), re.MULTILINE | re.IGNORECASE)


def _is_journal(head: bytes) -> bool:
    return _JOURNAL_START.startswith(head.removeprefix(BOM_UTF8).lstrip()[: len(_JOURNAL_START)])


def _is_wwb(head: bytes) -> bool:
    lines = ascii_part(head).strip().splitlines() or [""]
    return all(map(_WWB_LINE.fullmatch, lines[:-1] or lines))  # the last line may be cut off


def _is_history(head: bytes) -> bool:
    """Recognise an SQLite file with our application ID, or one that has never had a table."""
    application, schema_changes = head[68:72], head[40:44]
    is_blank = application == schema_changes == bytes(4)
    return head.startswith(b"SQLite format 3\0") and (application == b"CCSH" or is_blank)


ROWS = Kind("a file of rtl_power rows", rtl_power_text.is_rows, rtl_power_text.is_own_layout)
TRANSMISSIONS = Kind("a list of transmissions", is_log, is_ours=lambda _: True)
JOURNAL = Kind(
    "a journal", _is_journal, if_exists="choose another name, or give --append", may_be_stream=False
)
PLOT = Kind(
    "a picture",
    re.compile(rb"\x89PNG\r\n|%PDF-|(\xef\xbb\xbf)?\s*(<[?!][^>]*>\s*)*<svg").match,
    is_ours=lambda head: _BY_MATPLOTLIB.search(head) and b"inkscape" not in head,
)
# These programs save the user's own work in the same formats, so no such file counts as ours.
EXPORTS = {
    "gqrx": Kind(
        "a file of Gqrx bookmarks",
        _has_line(r"^# *(tag name|frequency) *;|^ *\d+ *;[^;\n]*; *[a-z][^;\n]*; *\d+ *;"),
    ),
    "chirp": Kind("a file of CHIRP memories", _has_line(r'^"?location"?[,;\t].*frequency')),
    "wwb": Kind("a scan for Wireless Workbench", _is_wwb),
    "wsm": Kind("a scan for Wireless Systems Manager", _has_line("^frequency;rf level")),
}
HISTORY = Kind("a history", _is_history, may_be_stream=False)
KEY = Kind("a key", _has_line("public-key"), if_exists="choose another name", may_be_stream=False)
