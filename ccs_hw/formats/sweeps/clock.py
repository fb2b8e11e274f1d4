"""From the stamps of sweeps to seconds since the first, however a spreadsheet spelt them."""

import contextlib
import functools
import re
from collections.abc import Callable, Sequence
from datetime import UTC, date, datetime, timedelta

_TIME = re.compile(r"(?<![\d:])(\d\d?):(\d\d)(?::(\d\d))?(\.\d+)?(?: ?([ap])\.?m)?", re.I)
_MONTHS = "jan feb mar apr may jun jul aug sep oct nov dec".split()  # noqa: SIM905
_ORDERS = ("ymd", "dmy", "mdy")
_SERIAL_ZERO = date(1899, 12, 30).toordinal()
"""A spreadsheet counts days from here."""
_DAY_S = 86400
NOMINAL_S = 1.0
"""How far apart sweeps are taken to be where the file does not say."""


class TimeStampParser:
    """It never runs backwards, as local time does in autumn, or two files joined out of order."""

    def __init__(
        self, stamps: Sequence[str], *, in_utc: bool, doubt: Callable[[str], None]
    ) -> None:
        """`stamps` are some of the file's, first to last. They show which number is the month."""
        self._doubt = doubt
        spans = {}
        for order in _ORDERS:
            days = [_day(_TIME.sub("", stamp), order) for stamp in stamps]
            if days and all(days):
                spans[order] = abs((days[-1] or 0) - (days[0] or 0))
        self._order = min(spans, key=spans.__getitem__, default="")
        self.time: float | None = None
        """The Unix time of the first stamp, unless its date may be read in two ways."""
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
        seconds = _seconds(stamp, self._order)
        step_s = self._step_s
        if seconds is None:
            if stamp.strip():
                self._doubt("has a time that cannot be read; it is put after the sweep before")
        elif self._last_s is not None:
            if seconds >= self._last_s:
                step_s = seconds - self._last_s
                self._step_s = min(step_s, 2 * self._step_s) or self._step_s
            else:
                self._doubt("is earlier than the sweep before it, and is put after that")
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
    """Its ordinal, if the text is a date with its parts in that order."""
    words = re.findall(rf"\d+|{'|'.join(_MONTHS)}", text.lower())[:3]
    if len(words) == 1 and order == "ymd" and words[0].isdigit():
        if len(words[0]) == 5:
            return _SERIAL_ZERO + int(words[0])
        words = [words[0][:4], words[0][4:6], words[0][6:]]
    parts = dict(zip(order, words, strict=False))
    try:
        year, month, day = parts["y"], parts["m"], parts["d"]
        if len(year) != 4 and (order == "ymd" or len(year) != 2):
            return None
        number = int(month) if month.isdigit() else _MONTHS.index(month) + 1
        return date(int(year) + 2000 * (len(year) == 2), number, int(day)).toordinal()
    except (KeyError, ValueError):
        return None
