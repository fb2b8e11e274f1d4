"""Lists signals for display, from the busy channels if the scanner has reported none."""

from collections.abc import Mapping, Sequence

from ccs_drivers.units import format_seconds
from ccs_hw.channel import Channel
from ccs_hw.events.free import MAX_GAP_WIDTHS
from ccs_hw.events.types import Result, Signal, Transmission, TransmissionEvent


def can_merge(lower: Channel, upper: Channel) -> bool:
    """Returns whether two neighbours may hold one signal. Named channels are never merged."""
    is_adjacent = upper.low_hz - lower.high_hz < lower.width_hz * MAX_GAP_WIDTHS
    return is_adjacent and not (lower.name or upper.name)


def merge(channels: Sequence[Channel], snr_db: Mapping[int, float | None]) -> Signal:
    """Returns one signal that spans the channels whose indexes are the keys of `snr_db`."""
    low_hz = min(channels[i].low_hz for i in snr_db)
    high_hz = max(channels[i].high_hz for i in snr_db)
    return Signal(
        center_hz=(low_hz + high_hz) / 2,
        width_hz=high_hz - low_hz,
        snr_db=max((db for db in snr_db.values() if db is not None), default=None),
        name=channels[min(snr_db)].name,
        channels=sorted(snr_db),
    )


def touching(channels: Sequence[Channel], snr_db: Mapping[int, float | None]) -> list[Signal]:
    """Returns a signal for each group of adjacent channels among the keys of `snr_db`."""
    groups: list[dict[int, float | None]] = []
    for i in sorted(snr_db):
        if not (i - 1 in snr_db and can_merge(channels[i - 1], channels[i])):
            groups.append({})
        groups[-1][i] = snr_db[i]
    return [merge(channels, group) for group in groups]


def strength(signal: Signal) -> tuple[bool, float]:
    """A sort key that ranks new signals highest, and then strong ones."""
    return bool(signal.new), signal.snr_db or 0.0


def format_length(sent: Transmission | TransmissionEvent) -> str:
    """Formats a transmission's length, as a lower bound if its start or its end was not heard."""
    return "≥ " * (sent.whole is False) + format_seconds(sent.end_s - sent.start_s)


def of_result(channels: Sequence[Channel], result: Result) -> list[Signal]:
    busy = {i: c.snr_db for i, c in enumerate(result.channels) if c.verdict == "busy"}
    return result.signals or touching(channels, busy)
