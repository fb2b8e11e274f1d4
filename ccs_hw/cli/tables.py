"""Formats channels and signals as aligned tables, showing only significant digits."""

from collections.abc import Callable, Iterator, Sequence
from typing import TypeVar

from ccs_drivers.units import format_hz
from ccs_hw.cli.common import printable
from ccs_hw.events.types import ChannelResult, Signal, Transmission, TransmissionEvent

MAX_TABLE_ROWS = 200
Row = TypeVar("Row")


def channel_hz(hz: float, width_hz: float) -> str:
    """Formats a frequency finely enough for its raster, as in 446.00625 MHz for 12.5 kHz steps."""
    return format_hz(hz, width_hz / 1000)


def table(
    items: Sequence[Row],
    titles: Sequence[str],
    cells: Callable[[Row], Sequence[str]],
    max_rows: int = MAX_TABLE_ROWS,
) -> Iterator[str]:
    """Yields a table's lines. Empty columns are left out, and any names go in a last column."""
    if not items:
        return
    shown = items[:max_rows]
    columns = [c for c in zip(titles, *map(cells, shown), strict=True) if any(c[1:])]
    names = [printable(getattr(item, "name", None) or "") for item in shown]
    widths = [max(map(len, column)) for column in columns]
    yield ""
    for *row, name in zip(*columns, ["name" * any(names), *names], strict=True):
        yield "  ".join(["", *map(str.rjust, row, widths), name]).rstrip()
    if len(items) > max_rows:
        yield f"  and {len(items) - max_rows} more; --json lists them"
    yield ""


def channel_cells(channel: ChannelResult) -> tuple[str, ...]:
    sizes = (channel_hz(hz, channel.width_hz) for hz in (channel.center_hz, channel.width_hz))
    return str(channel.index), *sizes, snr(channel.snr_db), level(channel)


def signal_cells(signal: Signal) -> tuple[str, ...]:
    ends = dict.fromkeys(signal.channels[:1] + signal.channels[-1:])
    return "-".join(map(str, ends)) or "outside", *measures(signal)


def measures(item: Signal | Transmission) -> tuple[str, ...]:
    return format_hz(item.center_hz), format_hz(item.width_hz), snr(item.snr_db), level(item)


def level(item: ChannelResult | Signal | Transmission | TransmissionEvent) -> str:
    if item.level_dbm is not None:
        return f"{item.level_dbm:.1f} dBm"
    return "" if item.level_dbfs is None else f"{item.level_dbfs:.1f} dBFS"


def snr(snr_db: float | None) -> str:
    """Shows a dash far below the noise, where the figure is only measurement error."""
    return "-" if snr_db is None or snr_db <= -30 else f"{snr_db:.1f} dB"


def evidence(llr: float | None) -> str:
    if not llr:
        return ""
    return f"{llr:.1f}" if abs(llr) < 100 else f"{llr:.0f}" if abs(llr) < 1e5 else f"{llr:.0e}"


def count(number: int, noun: str) -> str:
    return f"{number} {noun}{'s' * (number != 1)}"
