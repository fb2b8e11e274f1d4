"""Recognises our other outputs, which a user may give in place of a sweep file."""

import re

_TIME = r'"?(?:\d{4}-\d\d-\d\dT[\d:.]+Z)?"?[,;\t]'
_KINDS = {
    rf"\W*start\W+end\W+start_s\W+duration_s\W|{_TIME}{_TIME}(?:\d+\.\d{{6}},){{2}}\d+,\d+,": (
        "a list of transmissions, as --transmissions writes; to keep levels that can be searched "
        "again, scan with --csv"
    ),
    r'\{"type": ?"': "a journal of events; open it with ccs-dashboard --journal",
    r'\{\s*"status": ?"|\{"time":[^\n]*"verdict"': "the result of a scan; give it as --baseline",
    r"\W*Location\W.*Frequency|# *(?:Tag name|Frequency) *;": (
        "a list of channels; give it as --channels"
    ),
    r'\[\s*\{\s*"policy"': "the figures of ccs-simulate, which hold no levels",
}


def describe_lookalike(head: str) -> str | None:
    """Say which of our outputs starts like this, and what to do with it. None for any other."""
    return next((kind for start, kind in _KINDS.items() if re.match(start, head)), None)
