"""Converts the timestamps of sweeps, in any spreadsheet's format, to seconds since the first."""

import contextlib
import functools
import re
from collections.abc import Sequence
from datetime import UTC, date, datetime, timedelta

from ccs_hw.formats.sweeps.table import OnProblem

_TIME = re.compile(r"(?<![\d:])(\d\d?):(\d\d)(?::(\d\d))?(\.\d+)?(?: ?([ap])\.?m)?", re.I)
_DATE_PART = re.compile(r"\d+|jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec")
_DATE_FORMATS = {
    "ymd": ("%Y %m %d", "%Y %b %d"),
    "dmy": ("%d %m %Y", "%d %m %y", "%d %b %Y", "%d %b %y"),
    "mdy": ("%m %d %Y", "%m %d %y", "%b %d %Y", "%b %d %y"),
}
_SERIAL_ZERO = date(1899, 12, 30).toordinal()  # day 0 of a spreadsheet's serial dates
_DAY_S = 86400
NOMINAL_S = 1.0  # the assumed time between sweeps, if the file does not give it


class TimeStampParser:
    """Gives times that never decrease, even across a clock change or files joined out of order."""

    def __init__(self, stamps: Sequence[str], in_utc: bool, report: OnProblem) -> None:
        """`stamps` are samples, first to last. The date order that spans the fewest days wins."""
        self._report = report
        spans = {}
        for order in _DATE_FORMATS:
            days = [_day(_TIME.sub("", stamp), order) for stamp in stamps]
            if days and all(days):
                spans[order] = abs((days[-1] or 0) - (days[0] or 0))
        self._order = min(spans, key=spans.__getitem__, default="")
        self.time: float | None = None
        """The Unix time of the first stamp, or None if its date is ambiguous."""
        firsts = {_seconds(stamps[0], order) for order in spans if order != "ymd"}
        first_s = _seconds(stamps[0], self._order) if spans else None
        if first_s is not None and (self._order == "ymd" or len(firsts) == 1):
            with contextlib.suppress(OverflowError, ValueError):
                zero = datetime(1, 1, 1, tzinfo=UTC if in_utc else None)
                self.time = (zero + timedelta(seconds=first_s - _DAY_S)).timestamp()
        self._last_s: float | None = None
        self._now_s, self._step_s = -NOMINAL_S, NOMINAL_S

    def between(self, first: str, last: str) -> float:
        first_s, last_s = _seconds(first, self._order), _seconds(last, self._order)
        return 0.0 if first_s is None or last_s is None else max(last_s - first_s, 0)

    def next(self, stamp: str) -> float:
        """Return the next sweep's time, in seconds since the first."""
        seconds, step_s, problem = _seconds(stamp, self._order), self._step_s, ""
        if seconds is None:
            if stamp.strip():
                problem = "has a time that cannot be read; it is put after the sweep before"
        elif self._last_s is not None:
            if seconds >= self._last_s:
                step_s = seconds - self._last_s
                self._step_s = min(step_s, 2 * self._step_s) or self._step_s
            else:
                problem = "is earlier than the sweep before it, and is put after that"
        if problem:
            self._report(problem, f"the sweep of {' '.join(stamp.split())[:60]}")
        self._last_s = seconds
        self._now_s += step_s
        return self._now_s


@functools.lru_cache(maxsize=16)
def _seconds(stamp: str, order: str) -> float | None:
    if not (time := _TIME.search(stamp)):
        return None
    hours, minutes, seconds, fraction, half = time.groups()
    if fraction and not seconds:  # a spreadsheet shows 09:30:05.120400 as 30:05.1
        hours, minutes, seconds = "0", hours, minutes
    hour = int(hours) % 12 + 12 * (half.lower() == "p") if half else int(hours)
    day = _day(stamp[: time.start()] + stamp[time.end() :], order) if order else 0
    if day is None:
        return None
    return day * _DAY_S + hour * 3600 + int(minutes) * 60 + int(seconds or 0) + float(fraction or 0)


@functools.lru_cache(maxsize=64)
def _day(text: str, order: str) -> int | None:
    """Return the day's ordinal, if the text is a date with its parts in that order."""
    parts = " ".join(_DATE_PART.findall(text.lower())[:3])
    if order == "ymd" and re.fullmatch(r"\d{5}", parts):
        return _SERIAL_ZERO + int(parts)
    parts = re.sub(r"^(\d{4})(\d\d)(\d\d)$", r"\1 \2 \3", parts)
    for date_format in _DATE_FORMATS[order]:
        with contextlib.suppress(ValueError):
            return datetime.strptime(parts, date_format).toordinal()
    return None
