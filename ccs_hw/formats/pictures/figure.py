"""Draws `--plot`. Imported only when a scan has ended, as matplotlib is slow to load."""

import io
import math
import warnings
from collections import Counter
from datetime import datetime
from importlib import import_module
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch, Rectangle
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray

from ccs_drivers.units import format_hz, format_seconds
from ccs_hw.events.columns import columns, edges, regrid
from ccs_hw.events.levels import LOWEST_DB, STEPS_PER_DB, has_waterfall, is_recording, is_simulated
from ccs_hw.events.signals import of_result, strength
from ccs_hw.events.types import Result, Signal
from ccs_hw.formats.pictures.picture import MOST_SIGNALS, Picture

Floats = NDArray[np.float64]

_WIDTH_IN, _DPI, _PIXELS = 10, 120, 960
_MOST_PANELS, _LABEL_ROWS, _LABEL_POINTS = 5, 3, 7.5
# In rising order of what shows where channels share a pixel.
_COLOURS = {"idle": "#8db8e0", "unknown": "#9a9a9a", "busy": "#f0a020", "new": "#d0207a"}
_UNHEARD: dict[str, Any] = {"facecolor": "#dcdcdc", "edgecolor": "#bcbcbc", "hatch": "////"}
_STYLE: Any = {
    "font.size": 9,
    "text.parse_math": False,  # a name may hold dollar signs
    "text.usetex": False,
    "svg.fonttype": "none",
    "axes.formatter.useoffset": False,
}


def render(picture: Picture, result: Result, file_format: str) -> bytes:
    # The warnings are of glyphs that the font lacks, and the like.
    with mpl.rc_context(_STYLE), warnings.catch_warnings(action="ignore"):
        file = io.BytesIO()
        draw(picture, result).savefig(file, format=file_format, dpi=_DPI)
    return file.getvalue()


def draw(picture: Picture, result: Result) -> Figure:
    start, grid = picture.start, edges(picture.start.channels)
    signals, panels = _signals(picture, result), _panels(grid)
    heights = [1.0, 1.15] if has_waterfall(start) else [1.0]
    figure = Figure(figsize=(_WIDTH_IN, 2 + 2 * len(heights)), layout="constrained")
    axes = figure.subplots(
        len(heights),
        len(panels),
        sharex="col",
        sharey="row",
        squeeze=False,
        height_ratios=heights,
        width_ratios=[pixels.shape[1] for pixels in panels],
    )
    rows = np.zeros((max(picture.rows, default=0) + 1, grid.shape[1]), np.uint8)
    for slot, row in picture.rows.items():
        rows[slot] = row
    mean_db, peak_db = picture.spectrum.level_db(), _decibels(rows.max(axis=0))
    kinds = np.array([1 + list(_COLOURS).index(c.verdict) for c in result.channels])
    kinds[[i for i, c in enumerate(result.channels) if c.new]] = len(_COLOURS)
    loudest = max(10.0, np.nanmax([*mean_db, *peak_db, start.question.busy_level_db or 0]))
    axes[0, 0].set(ylim=(-0.14 * loudest, 1.42 * loudest), ylabel="dB over the noise floor")
    for n, pixels in enumerate(panels):
        shifted = np.nan_to_num([mean_db + 1000, peak_db + 1000, columns(kinds)])  # 0 is nothing
        mean, peak, kind = regrid(shifted, _widened(grid, pixels), pixels)
        mean, peak = (np.where(values > 0, values - 1000, np.nan) for values in (mean, peak))
        _spectrum(axes[0, n], pixels, mean, peak, kind, start.question.busy_level_db)
        _label(axes[0, n], pixels, signals, np.fmax(mean, peak), loudest)
        if has_waterfall(start):
            image = _waterfall(axes[1, n], pixels, picture, rows, grid, loudest)
        axes[-1, n].xaxis.set_major_locator(MaxNLocator(max(2, pixels.shape[1] // 90)))
    axes[-1, len(panels) // 2].set_xlabel("MHz")
    if has_waterfall(start):
        words = f"dB over the floor, peak in {format_seconds(picture.step_s)}"
        figure.colorbar(image, ax=axes[1], label=words, pad=0.01, aspect=25)
    figure.legend(
        handles=_legend(picture, result), loc="outside lower center", ncols=8, frameon=False
    )
    figure.suptitle(_title(picture, result, signals), x=0.01, ha="left", fontsize=10)
    return figure


def _signals(picture: Picture, result: Result) -> list[Signal]:
    """Those of the result and those that came and went, each once, the strongest first."""
    final = of_result(picture.start.channels, result)
    signals, taken = list(final), {i for signal in final for i in signal.channels}
    for middle, signal in sorted(picture.passed.items(), key=lambda p: strength(p[1]))[::-1]:
        if middle not in taken:
            signals.append(signal)
            taken.update(signal.channels)
    return sorted(signals, key=strength, reverse=True)


def _panels(grid: Floats) -> list[Floats]:
    """The edges of each panel's pixels. Wide stretches with no channel are cut out."""
    order = np.argsort(grid[0], kind="stable")
    low, high = grid[0, order], np.maximum.accumulate(grid[1, order])
    gaps, extent, cuts = low[1:] - high[:-1], high[-1] - low[0], []
    for at in np.argsort(-gaps)[: _MOST_PANELS - 1]:
        if gaps[at] > max(0.25 * extent, 20 * np.median(grid[1] - grid[0])):
            cuts.append(at + 1)
            extent -= gaps[at]
    parts = np.split(np.arange(len(low)), sorted(cuts))
    weights = np.array([(3 + len(part)) ** 0.3 for part in parts])
    panels = []
    for part, weight in zip(parts, weights / weights.sum(), strict=True):
        first, last = low[part[0]], high[part[-1]]
        pad = (last - first) / len(part) if cuts else 0
        marks = np.linspace(first - pad, last + pad, round(_PIXELS * weight) + 1)
        panels.append(np.array([marks[:-1], marks[1:]]))
    return panels


def _widened(grid: Floats, pixels: Floats) -> Floats:
    """No column is drawn so thin that it vanishes."""
    middle, half = grid.mean(axis=0), (pixels[1, 0] - pixels[0, 0]) / 2
    return np.array([np.minimum(grid[0], middle - half), np.maximum(grid[1], middle + half)])


def _decibels(steps: NDArray[np.uint8]) -> Floats:
    return np.where(steps > 0, steps / STEPS_PER_DB + LOWEST_DB, np.nan)


def _spectrum(
    axes: Axes, pixels: Floats, mean: Floats, peak: Floats, kind: Floats, busy_db: float | None
) -> None:
    mhz = np.append(pixels[0], pixels[1, -1]) / 1e6
    bottom = axes.get_ylim()[0]
    for code, colour in enumerate(_COLOURS.values(), 1):
        # A channel that was never heard still shows its verdict, as a stub.
        level = np.where(kind == code, np.fmax(mean, 0.7 * bottom), bottom)
        axes.stairs(level, mhz, baseline=bottom, fill=True, color=colour, linewidth=0)
    if not np.isnan(peak).all():
        axes.stairs(peak, mhz, baseline=None, color="#303030", linewidth=0.6)
    axes.axhline(0, color="#1c4f82", linewidth=0.8)
    if busy_db is not None:
        axes.axhline(busy_db, color="#b05a00", linewidth=0.8, linestyle="--")
    axes.set_xlim(mhz[0], mhz[-1])
    axes.grid(axis="y", alpha=0.2)


def _label(axes: Axes, pixels: Floats, signals: list[Signal], level: Floats, top: float) -> None:
    """As many as there is room for, in rows above the trace, each with a line to its signal."""
    count = pixels.shape[1]
    taken: list[list[tuple[float, float]]] = [[] for _ in range(_LABEL_ROWS)]
    for signal in [s for s in signals if pixels[0, 0] <= s.center_hz < pixels[1, -1]][:200]:
        digits = max(0, math.ceil(-math.log10(max(signal.width_hz, 1) / 1e6 / 50)))
        number = f"{signal.center_hz / 1e6:.{min(6, digits)}f}"
        name = "".join(filter(str.isprintable, signal.name or ""))
        text = ("new " if signal.new else "") + (name[:24] or number)
        at = int(np.searchsorted(pixels[1], signal.center_hz))
        half = 0.46 * _LABEL_POINTS * len(text) + 3
        x = min(max(at, half), count - half)
        for row, spans in enumerate(taken):
            if all(x + half < left or x - half > right for left, right in spans):
                spans.append((x - half, x + half))
                colour = _COLOURS["new"] if signal.new else "#202020"
                y, mhz = top * (1.08 + 0.11 * row), signal.center_hz / 1e6
                axes.plot([mhz, mhz], [np.nan_to_num(level[at]), y], ":", c="#909090", lw=0.6)
                axes.text(
                    np.interp(x, [0, count], axes.get_xlim()).item(),
                    y,
                    text,
                    color=colour,
                    size=_LABEL_POINTS,
                    ha="center",
                    bbox={"facecolor": "white", "edgecolor": "none", "pad": 0.5},
                    in_layout=False,
                )
                break


def _waterfall(
    axes: Axes, pixels: Floats, picture: Picture, rows: NDArray[np.uint8], grid: Floats, top: float
) -> Any:
    grid = _widened(grid, pixels)
    times = [0.0, len(rows) * picture.step_s, max(picture.end_s, picture.step_s)]
    if is_recording(picture.start) or picture.end_s < 5:
        axes.set_ylabel("seconds from the start")
    else:
        began = _on_the_clock(axes, picture)
        times = [began + s / 86400 for s in times]
    axes.add_patch(Rectangle((0, 0), 1, 1, transform=axes.transAxes, zorder=0, **_UNHEARD))
    extent = (pixels[0, 0] / 1e6, pixels[1, -1] / 1e6, times[1], times[0])
    options: Any = {"aspect": "auto", "interpolation": "nearest", "zorder": 1}
    no_channel = regrid(np.ones((1, grid.shape[1])), grid, pixels) == 0
    blank = np.where(no_channel, 1.0, np.nan)
    axes.imshow(blank, "gray", vmin=0, vmax=1, extent=(*extent[:2], times[2], times[0]), **options)
    level_db = _decibels(regrid(rows, grid, pixels))
    image = axes.imshow(level_db, "viridis", vmin=0, vmax=top, extent=extent, **options)
    axes.set_ylim(times[2], times[0])
    axes.label_outer()
    return image


def _on_the_clock(axes: Axes, picture: Picture) -> float:
    """Label the time axis with local times. Returns the start, in matplotlib's days."""
    dates: Any = import_module("matplotlib.dates")  # it has no annotations
    zone = import_module("dateutil.tz").tzlocal()  # follows summer time; matplotlib brings it
    pattern = "%d %b %H:%M" if picture.end_s > 6 * 3600 else "%H:%M:%S"
    axes.yaxis.set_major_locator(dates.AutoDateLocator(zone, minticks=3))
    axes.yaxis.set_major_formatter(dates.DateFormatter(pattern, zone))
    axes.set_ylabel("local time")
    return float(dates.date2num(datetime.fromtimestamp(picture.start.time, zone)))


def _legend(picture: Picture, result: Result) -> list[Any]:
    counts = Counter("new" if c.new else c.verdict for c in result.channels)
    reasons = Counter(c.reason for c in result.channels if c.verdict == "unknown" and c.reason)
    words = {kind: kind for kind in _COLOURS}
    if picture.start.question.kind == "watch":
        words["busy"] = "busy at the end"
    if reasons:
        words["unknown"] += f" ({', '.join(reason for reason, _ in reasons.most_common(3))})"
    handles: list[Any] = [Patch(color=_COLOURS[k], label=words[k]) for k in _COLOURS if counts[k]]
    handles.append(Line2D([], [], color="#1c4f82", linewidth=0.8, label="noise floor"))
    if picture.start.question.busy_level_db is not None:
        handles.append(Line2D([], [], color="#b05a00", linewidth=0.8, ls="--", label="threshold"))
    if has_waterfall(picture.start):
        handles.append(Line2D([], [], color="#303030", lw=0.6, label="peak; bars are the mean"))
        handles.append(Patch(label="not heard", **_UNHEARD))
    return handles


def _title(picture: Picture, result: Result, signals: list[Signal]) -> str:
    start = picture.start
    answer = _plural(len(signals), "signal")
    if len(picture.passed) >= MOST_SIGNALS:
        answer = f"At least {answer}"
    if start.question.kind == "watch":
        answer += f", {_plural(picture.transmissions, 'transmission')}"
    elif result.find == "idle":
        answer = f"{_plural(len(result.found), 'idle channel')} found"
    if start.question.baseline:
        new = sum(bool(signal.new) for signal in signals)
        answer += f", {new:,} new against {start.question.baseline}" * (result.find == "busy")
    low_hz, high_hz = start.channels[0].low_hz, max(c.high_hz for c in start.channels)
    answer += f", from {format_hz(low_hz)} to {format_hz(high_hz)}"
    began = datetime.fromtimestamp(start.time).astimezone()
    facts = [start.recording] if start.recording else [f"{began:%Y-%m-%d %H:%M:%S %Z}"]
    facts += [] if is_recording(start) else [f"{len(start.receivers)} × {start.backend}"]
    facts += [format_seconds(picture.end_s), _plural(len(start.channels), "channel")]
    if result.status in ("undecided", "failed"):
        facts.append(f"the scan {'failed' if result.status == 'failed' else 'ended undecided'}")
    lines = ("SIMULATED: " if is_simulated(start) else "") + answer, " · ".join(facts)
    return "\n".join("".join(filter(str.isprintable, line))[:130] for line in lines)


def _plural(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
