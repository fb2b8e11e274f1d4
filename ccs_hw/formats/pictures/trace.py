"""Draws the upper half of a figure: each channel's level and verdict, and labels for the finds."""

import math
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes

from ccs_drivers.units import format_hz
from ccs_dsp.arrays import Floats
from ccs_hw.events.types import Result, Signal

FREE, PICK = "#c9ecd2", "#0a6b35"
FLOOR_LINE: dict[str, Any] = {"color": "#1c4f82", "linewidth": 0.8}
_COLOURS = {"idle": "#8db8e0", "unknown": "#9a9a9a", "busy": "#f0a020", "new": "#d0207a"}
_IDLE_COLOURS = {"idle": "#4cb872", "unknown": "#9a9a9a", "busy": "#d9c3a0", "new": "#d0207a"}
"""Where channels share a pixel, the later colour wins."""
_LABEL_ROWS, _LABEL_POINTS = 3, 7.5
_MAX_FLOOR_SPREAD_DB = 3.0  # if the channels' floors are this close, one level axis fits them all


class Label(NamedTuple):
    hz: float
    text: str
    colour: str


def colours(result: Result) -> dict[str, str]:
    return _IDLE_COLOURS if result.find == "idle" else _COLOURS


def draw(
    axes: Axes, pixels: Floats, mean: Floats, peak: Floats, kind: Floats, result: Result
) -> None:
    """Draw one panel. `kind` is each pixel's index into the colours, counted from 1."""
    mhz = np.append(pixels[0], pixels[1, -1]) / 1e6
    bottom, top = axes.get_ylim()
    free = [(item.low_hz / 1e6, (item.high_hz - item.low_hz) / 1e6) for item in result.free]
    axes.broken_barh(free, (bottom, top - bottom), color=FREE, linewidth=0, zorder=0)
    for code, colour in enumerate(colours(result).values(), 1):
        # A channel that was never measured still shows its verdict, as a stub.
        level = np.where(kind == code, np.fmax(mean, 0.7 * bottom), bottom)
        axes.stairs(level, mhz, baseline=bottom, fill=True, color=colour, linewidth=0)
    if not np.isnan(peak).all():
        axes.stairs(peak, mhz, baseline=None, color="#303030", linewidth=0.6)
    axes.axhline(0, **FLOOR_LINE)
    if picks := [hz / 1e6 for hz in result.picked]:
        axes.vlines(picks, bottom, 0.45 * top, color=PICK, linewidth=1.6)
        axes.plot(picks, [0.45 * top] * len(picks), "v", color=PICK, markersize=5)
    axes.set_xlim(mhz[0], mhz[-1])
    axes.grid(axis="y", alpha=0.2)


def draw_levels(axes: Axes, result: Result) -> None:
    """Add an axis of absolute channel power, if that is known and one scale fits all channels."""
    unit = "dBm" if any(item.level_dbm is not None for item in result.channels) else "dBFS"
    floors_db = [
        level - 10 * math.log10(1 + 10 ** (item.snr_db / 10))
        for item in result.channels
        if (level := item.level_dbm if unit == "dBm" else item.level_dbfs) is not None
        and item.snr_db is not None
    ]
    if floors_db and np.ptp(np.quantile(floors_db, [0.05, 0.9])) < _MAX_FLOOR_SPREAD_DB:
        floor_db = float(np.quantile(floors_db, 0.4))  # noise under its floor reads as the floor
        conversions = (lambda db: np.add(db, floor_db), lambda db: np.subtract(db, floor_db))
        axes.secondary_yaxis("right", conversions).set_ylabel(f"{unit} in a channel")


def labels(result: Result, signals: list[Signal]) -> Iterator[Label]:
    """Yield the labels, the most important first."""
    if result.find == "idle":
        yield from (Label(hz, f"{hz / 1e6:.9g}", PICK) for hz in result.picked)
        for item in () if result.picked else result.free:
            width_hz = item.high_hz - item.low_hz
            text = f"{format_hz(width_hz, width_hz / 100)} free"
            yield Label(item.low_hz + width_hz / 2, text, PICK)
        return
    for signal in signals:
        digits = max(0, math.ceil(-math.log10(max(signal.width_hz, 1) / 1e6 / 50)))
        number = f"{signal.center_hz / 1e6:.{min(6, digits)}f}"
        name = "".join(filter(str.isprintable, signal.name or ""))
        text = ("new " if signal.new else "") + (name[:24] or number)
        if signal.level_dbm is not None:
            text += f" ({signal.level_dbm:z.0f} dBm)"
        elif signal.level_dbfs is not None:
            text += f" ({signal.level_dbfs:z.0f} dBFS)"
        yield Label(signal.center_hz, text, _COLOURS["new"] if signal.new else "#202020")


def draw_labels(
    axes: Axes, pixels: Floats, wanted: Iterable[Label], level: Floats, top: float
) -> None:
    """Draw as many labels as fit, in rows above the trace, each with a leader line."""
    count, box = pixels.shape[1], {"facecolor": "white", "edgecolor": "none", "pad": 0.5}
    style: Any = {"size": _LABEL_POINTS, "ha": "center", "bbox": box, "in_layout": False}
    taken: list[list[tuple[float, float]]] = [[] for _ in range(_LABEL_ROWS)]
    visible = [label for label in wanted if pixels[0, 0] <= label.hz < pixels[1, -1]]
    for hz, text, colour in visible[:200]:
        at = int(np.searchsorted(pixels[1], hz))
        half = 0.46 * _LABEL_POINTS * len(text) + 3
        x = min(max(at, half), count - half)
        for row, spans in enumerate(taken):
            if all(x + half < left or x - half > right for left, right in spans):
                spans.append((x - half, x + half))
                y, mhz = top * (1.08 + 0.11 * row), hz / 1e6
                axes.plot([mhz, mhz], [np.nan_to_num(level[at]), y], ":", c="#909090", lw=0.6)
                text_mhz = np.interp(x, [0, count], axes.get_xlim()).item()
                axes.text(text_mhz, y, text, color=colour, **style)
                break
