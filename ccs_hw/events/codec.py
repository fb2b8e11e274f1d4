"""Encodes events as JSON, and decodes and validates them, so that other code can trust them."""

from collections.abc import Sequence
from typing import Union

import msgspec

from ccs_drivers.errors import CcsError
from ccs_hw.events import types
from ccs_hw.limits import MAX_CHANNELS, MAX_RECEIVERS

TOPICS = {kind: str(kind.__struct_config__.tag).encode() for kind in types.Event.__subclasses__()}
MAX_EVENT_BYTES = 512 * MAX_CHANNELS
"""The longest event is the snapshot of a finished run, with about 450 bytes per channel."""
_MAX_SECONDS, _MAX_HZ = 1e12, 1e15  # beyond any real value, but safe for arithmetic
_MAX_UNIX_TIME = 1e11  # within the range of `datetime`
_Signal = types.Signal | types.TransmissionEvent | types.SavedEvent

encode = msgspec.json.Encoder().encode
_decode = msgspec.json.Decoder(Union[*TOPICS]).decode


class Malformed(CcsError):
    """A message is not an event that this version can use."""


def decode(data: bytes) -> types.Event:
    """Returns a self-consistent event, or raises Malformed. JSON cannot carry NaN or infinity."""
    try:
        event: types.Event = _decode(data)
    except (msgspec.DecodeError, UnicodeError, RecursionError) as error:
        raise Malformed(str(error)[:200]) from None
    if event.v != types.EVENT_VERSION:
        supported = f"this program reads version {types.EVENT_VERSION}"
        raise Malformed(f"it is of version {event.v}, and {supported}")
    _require(0 <= event.seq < 2**53, "seq")
    _require(abs(getattr(event, "at_s", 0)) < _MAX_SECONDS, "at_s")
    _require(abs(event.time) < _MAX_UNIX_TIME, "time")
    if isinstance(event, types.LookEvent):
        _require(len(event.channels) == len(event.llr) == len(event.level_db), "a list's length")
        _require(0 <= event.heard_s < _MAX_SECONDS, "heard_s")
    elif isinstance(event, types.StartEvent):
        _check_start(event)
    elif isinstance(event, types.SnapshotEvent):
        _check_snapshot(event)
    return event


def check(event: types.Event | types.Dwell, start: types.StartEvent) -> None:
    """Raises Malformed unless the event's indexes and ranges are valid for the run."""
    count = len(start.channels)
    if isinstance(event, types.LookEvent | types.TuneEvent | types.Dwell):
        _require(0 <= event.receiver < len(start.receivers), "receiver")
        _require(event.window is None or 0 <= event.window < len(start.windows), "window")
        if isinstance(event, types.LookEvent):
            _require(_within(event.channels, count), "a channel index")
    elif isinstance(event, types.VerdictEvent):
        _require(0 <= event.index < count, "index")
    elif isinstance(event, types.FaultEvent):
        _require(0 <= event.receiver < len(start.receivers), "receiver")
    elif isinstance(event, types.TransmissionEvent | types.SavedEvent):
        _require(-_MAX_SECONDS < event.start_s <= event.end_s < _MAX_SECONDS, "start_s or end_s")
        _check_signals([event], count)
    elif isinstance(event, types.AliveEvent):
        _check_signals(event.signals, count)
        for signal in event.signals:
            first_s, last_s = signal.first_s or 0, signal.last_s or 0
            _require(max(abs(first_s), abs(last_s)) < _MAX_SECONDS, "first_s or last_s")
        _require(all(_within(some, count) for some in event.reasons.values()), "a channel index")
    elif isinstance(event, types.StopEvent):
        _check_result(event.result, count)


def _check_start(start: types.StartEvent) -> None:
    count = len(start.channels)
    _require(0 < count <= MAX_CHANNELS, "the number of channels")
    _require(len(start.receivers) <= MAX_RECEIVERS, "the number of receivers")
    _require(len(start.sources) in (0, len(start.receivers)), "the number of sources")
    _require(all(abs(c.center_hz) < _MAX_HZ > c.width_hz > 0 for c in start.channels), "a channel")
    _require(all(_within(w.channels, count) for w in start.windows), "a window's channel index")


def _check_snapshot(s: types.SnapshotEvent) -> None:
    _check_start(s.start)
    _require(s.start.run == s.run, "run")
    count = len(s.start.channels)
    lists = (s.verdict, s.llr, s.level_db, s.heard_s, s.busy_s, s.last_busy_s)
    _require(all(len(values) == count for values in lists), "a list's length")
    parts = (*s.dwells, *s.changes, *s.faults, *s.standing, *s.transmissions, *s.saved, s.alive)
    for part in filter(None, parts):
        check(part, s.start)
    if s.result:
        _check_result(s.result, count)


def _check_result(result: types.Result, count: int) -> None:
    _require(len(result.channels) == count, "the number of channels")
    _require(_within(result.found, count) and _within(result.truth or [], count), "a found index")
    _check_signals(result.signals, count)


def _check_signals(signals: Sequence[_Signal], count: int) -> None:
    for signal in signals:
        _require(abs(signal.center_hz) < _MAX_HZ > signal.width_hz >= 0, "a signal")
        _require(_within(getattr(signal, "channels", ()), count), "a signal's channel index")


def _within(indexes: Sequence[int], count: int) -> bool:
    return not indexes or (min(indexes) >= 0 and max(indexes) < count)


def _require(is_valid: bool, what: str) -> None:
    if not is_valid:
        raise Malformed(f"{what} is out of range")
