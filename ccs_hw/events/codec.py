"""Events to JSON and back. What comes in is checked here, so that the rest can trust it."""

from collections.abc import Sequence
from typing import get_args

import msgspec

from ccs_drivers.errors import CcsError
from ccs_hw.events.types import (
    VERSION,
    AliveEvent,
    AnyEvent,
    Dwell,
    Event,
    FaultEvent,
    LookEvent,
    Result,
    SavedEvent,
    Signal,
    SnapshotEvent,
    StartEvent,
    StopEvent,
    TransmissionEvent,
    TuneEvent,
    VerdictEvent,
)
from ccs_hw.limits import MAX_CHANNELS, MAX_RECEIVERS

TOPICS: dict[type[Event], bytes] = {
    kind: kind.__struct_config__.tag.encode() for kind in get_args(AnyEvent)
}
MAX_BYTES = 512 * MAX_CHANNELS
"""The longest event: the snapshot of a finished run takes some 450 bytes a channel."""
_MAX_SECONDS = 1e12
_MAX_TIME = 1e11  # within the years that a date can have

encode = msgspec.json.Encoder().encode
_decode = msgspec.json.Decoder(AnyEvent).decode


class Malformed(CcsError):
    """A message is not an event that this version can use."""


def decode(data: bytes) -> Event:
    """An event that is sound in itself. JSON has no NaN or infinity, so neither gets through."""
    try:
        event: Event = _decode(data)
    except (msgspec.DecodeError, UnicodeError, RecursionError) as error:
        raise Malformed(str(error)[:200]) from None
    if event.v != VERSION:
        raise Malformed(f"it is of version {event.v}, and this program reads version {VERSION}")
    _require(0 <= event.seq < 2**53, "seq")
    _require(abs(getattr(event, "at_s", 0)) < _MAX_SECONDS, "at_s")
    _require(abs(event.time) < _MAX_TIME, "time")
    if isinstance(event, LookEvent):
        _require(len(event.channels) == len(event.llr) == len(event.level_db), "a list's length")
        _require(0 <= event.heard_s < _MAX_SECONDS, "heard_s")
    elif isinstance(event, StartEvent):
        _check_start(event)
    elif isinstance(event, SnapshotEvent):
        _check_snapshot(event)
    return event


def check(event: Event | Dwell, start: StartEvent) -> None:
    """Raise Malformed unless all that the event points to is in the run."""
    if isinstance(event, LookEvent | TuneEvent | Dwell):
        _require(0 <= event.receiver < len(start.receivers), "receiver")
        _require(event.window is None or 0 <= event.window < len(start.windows), "window")
        if isinstance(event, LookEvent):
            _require(_within(event.channels, len(start.channels)), "a channel index")
    elif isinstance(event, VerdictEvent):
        _require(0 <= event.index < len(start.channels), "index")
    elif isinstance(event, FaultEvent):
        _require(0 <= event.receiver < len(start.receivers), "receiver")
    elif isinstance(event, TransmissionEvent):
        _require(-_MAX_SECONDS < event.start_s <= event.end_s < _MAX_SECONDS, "start_s or end_s")
        _check_signals([event], len(start.channels))
    elif isinstance(event, SavedEvent):
        _require(-_MAX_SECONDS < event.start_s <= event.end_s < _MAX_SECONDS, "start_s or end_s")
        _require(abs(event.center_hz) < 1e15 > event.width_hz >= 0, "a signal")
    elif isinstance(event, AliveEvent):
        _check_signals(event.signals, len(start.channels))
        for indexes in event.reasons.values():
            _require(_within(indexes, len(start.channels)), "a channel index")
    elif isinstance(event, StopEvent):
        _check_result(event.result, len(start.channels))


def _check_start(start: StartEvent) -> None:
    count = len(start.channels)
    _require(0 < count <= MAX_CHANNELS, "the number of channels")
    _require(len(start.receivers) <= MAX_RECEIVERS, "the number of receivers")
    _require(len(start.sources) in (0, len(start.receivers)), "the number of sources")
    _require(all(abs(c.center_hz) < 1e15 > c.width_hz > 0 for c in start.channels), "a channel")
    _require(all(_within(w.channels, count) for w in start.windows), "a window's channel index")


def _check_snapshot(s: SnapshotEvent) -> None:
    _check_start(s.start)
    _require(s.start.run == s.run, "run")
    count = len(s.start.channels)
    lists = (s.verdict, s.llr, s.level_db, s.heard_s, s.busy_s, s.last_busy_s)
    _require(all(len(values) == count for values in lists), "a list's length")
    for parts in (
        s.dwells,
        s.changes,
        s.faults,
        s.standing,
        s.transmissions,
        s.saved,
        filter(None, [s.alive]),
    ):
        for part in parts:
            check(part, s.start)
    if s.result:
        _check_result(s.result, count)


def _check_result(result: Result, count: int) -> None:
    _require(len(result.channels) == count, "the number of channels")
    _require(_within(result.found, count) and _within(result.truth or [], count), "a found index")
    _check_signals(result.signals, count)


def _check_signals(signals: Sequence[Signal | TransmissionEvent], count: int) -> None:
    for signal in signals:
        _require(abs(signal.center_hz) < 1e15 > signal.width_hz >= 0, "a signal")
        _require(_within(signal.channels, count), "a signal's channel index")


def _within(indexes: Sequence[int], count: int) -> bool:
    return not indexes or (min(indexes) >= 0 and max(indexes) < count)


def _require(holds: bool, what: str) -> None:
    if not holds:
        raise Malformed(f"{what} is out of range")
