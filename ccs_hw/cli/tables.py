"""Channels and signals as aligned rows, with no more digits than they have."""

from collections.abc import Callable, Iterator, Sequence
from typing import TypeVar

from ccs_drivers.units import format_hz
from ccs_hw.cli.common import printable
from ccs_hw.events.types import ChannelResult, Signal, Transmission, TransmissionEvent

MAX_ROWS = 200
Row = TypeVar("Row")


def channel_hz(hz: float, width_hz: float) -> str:
    """Fine enough for any raster, such as 446.00625 MHz in steps of 12.5 kHz."""
    return format_hz(hz, width_hz / 1000)


def table(
    things: Sequence[Row],
    titles: Sequence[str],
    cells: Callable[[Row], Sequence[str]],
    most: int = MAX_ROWS,
) -> Iterator[str]:
    """A column whose cells are all empty is left out. Names, if there are any, come last."""
    if not things:
        return
    shown = things[:most]
    columns = [one for one in zip(titles, *map(cells, shown), strict=True) if any(one[1:])]
    names = [printable(getattr(one, "name", None) or "") for one in shown]
    widths = [max(map(len, column)) for column in columns]
    yield ""
    for *row, name in zip(*columns, ["name" * any(names), *names], strict=True):
        yield "  ".join(["", *map(str.rjust, row, widths), name]).rstrip()
    if len(things) > most:
        yield f"  and {len(things) - most} more; --json lists them"
    yield ""


def channel_cells(channel: ChannelResult) -> tuple[str, ...]:
    sizes = (channel_hz(hz, channel.width_hz) for hz in (channel.center_hz, channel.width_hz))
    return str(channel.index), *sizes, snr(channel.snr_db), level(channel)


def signal_cells(signal: Signal) -> tuple[str, ...]:
    ends = dict.fromkeys(signal.channels[:1] + signal.channels[-1:])
    return "-".join(map(str, ends)) or "outside", *measures(signal)


def measures(one: Signal | Transmission) -> tuple[str, ...]:
    return format_hz(one.center_hz), format_hz(one.width_hz), snr(one.snr_db), level(one)


def level(one: ChannelResult | Signal | Transmission | TransmissionEvent) -> str:
    if one.level_dbm is not None:
        return f"{one.level_dbm:.1f} dBm"
    return "" if one.level_dbfs is None else f"{one.level_dbfs:.1f} dBFS"


def snr(snr_db: float | None) -> str:
    """Far below the noise, the figure is only the error of the measurement."""
    return "-" if snr_db is None or snr_db <= -30 else f"{snr_db:.1f} dB"


def evidence(llr: float | None) -> str:
    if not llr:
        return ""
    return f"{llr:.1f}" if abs(llr) < 100 else f"{llr:.0f}" if abs(llr) < 1e5 else f"{llr:.0e}"


def count(number: int, noun: str) -> str:
    return f"{number} {noun}{'s' * (number != 1)}"
