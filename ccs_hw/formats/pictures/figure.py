"""Lays out the figure of `--plot`. It is imported late, because matplotlib is slow to load."""

import io
import warnings
from collections import Counter
from datetime import datetime
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from ccs_drivers.recording import Recording
from ccs_drivers.units import format_hz, format_seconds
from ccs_dsp.arrays import Floats
from ccs_hw.events.columns import columns, edges, regrid
from ccs_hw.events.levels import Row, has_waterfall, is_recording, is_simulated
from ccs_hw.events.signals import of_result, strength
from ccs_hw.events.types import Result, Signal
from ccs_hw.formats.pictures import trace, waterfall
from ccs_hw.formats.pictures.panels import panels_of, widened
from ccs_hw.formats.pictures.picture import MAX_PICTURE_SIGNALS, Picture
from ccs_hw.formats.pictures.spectrogram import spectrogram

_WIDTH_IN, _DPI, _LEGEND_COLUMNS = 10, 120, 7
_THRESHOLD_LINE: Any = {"color": "#b05a00", "linewidth": 0.8, "linestyle": "--"}
_STYLE: Any = {
    "font.size": 9,
    "text.parse_math": False,  # a name may hold dollar signs
    "text.usetex": False,
    "svg.fonttype": "none",
    "axes.formatter.useoffset": False,
}


def render(picture: Picture, result: Result, suffix: str, recording: Recording | None) -> bytes:
    # matplotlib warns about things such as glyphs that the font lacks.
    with mpl.rc_context(_STYLE), warnings.catch_warnings(action="ignore"):
        file = io.BytesIO()
        draw(picture, result, recording).savefig(file, format=suffix, dpi=_DPI)
    return file.getvalue()


def draw(picture: Picture, result: Result, recording: Recording | None = None) -> Figure:
    """Draw the figure. With a `recording`, its spectrogram replaces the waterfall."""
    start, grid = picture.start, edges(picture.start.channels)
    signals, panels = _signals(picture, result), panels_of(grid)
    heights = [1.0, 1.5 if recording else 1.15] if _has_time(picture) else [1.0]
    figure = Figure(figsize=(_WIDTH_IN, 2 + 1.9 * sum(heights)), layout="constrained")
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
    for slot, row in picture.rows.items() if _has_time(picture) else ():
        rows[slot] = row
    mean_db, peak_db = picture.spectrum.level_db(), waterfall.decibels(rows.max(axis=0))
    order = list(trace.colours(result))
    kinds = np.array([1 + order.index("new" if c.new else c.verdict) for c in result.channels])
    busy_db, labels = start.question.busy_level_db, list(trace.labels(result, signals))
    top_db = max(10.0, np.nanmax([*mean_db, *peak_db, busy_db or 0]))
    axes[0, 0].set(ylim=(-0.14 * top_db, 1.42 * top_db), ylabel="dB over the noise floor")
    for n, pixels in enumerate(panels):
        shifted = np.nan_to_num([mean_db + 1000, peak_db + 1000, columns(kinds)])  # 0 is no data
        mean, peak, kind = regrid(shifted, widened(grid, pixels), pixels)
        mean, peak = (np.where(values > 0, values - 1000, np.nan) for values in (mean, peak))
        trace.draw(axes[0, n], pixels, mean, peak, kind, result)
        if busy_db is not None:
            axes[0, n].axhline(busy_db, **_THRESHOLD_LINE)
        trace.draw_labels(axes[0, n], pixels, labels, np.fmax(mean, peak), top_db)
        axes[-1, n].xaxis.set_major_locator(MaxNLocator(max(2, pixels.shape[1] // 90)))
    trace.draw_levels(axes[0, -1], result)
    axes[-1, len(panels) // 2].set_xlabel("MHz")
    if _has_time(picture):
        step_s, images, top, label = _waterfall_images(picture, panels, rows, top_db, recording)
        for panel, pixels, level_db in zip(axes[1], panels, images, strict=True):
            image = waterfall.draw(panel, pixels, level_db, step_s, picture, top)
        figure.colorbar(image, ax=axes[1], label=label, pad=0.01, aspect=25)
        for panel in axes[1] if _has_boxes(picture, result) else ():
            waterfall.draw_boxes(panel, result.transmissions)
    handles = _legend(picture, result)
    across = len(handles) if len(handles) <= _LEGEND_COLUMNS else -(-len(handles) // 2)
    figure.legend(handles=handles, loc="outside lower center", ncols=across, frameon=False)
    figure.suptitle(_title(picture, result, signals), x=0.01, ha="left", fontsize=10)
    return figure


def _has_time(picture: Picture) -> bool:
    return has_waterfall(picture.start) and picture.start.sweeps != 1


def _has_boxes(picture: Picture, result: Result) -> bool:
    """Whether to outline transmissions. Those of a sweep file are just the waterfall's cells."""
    return bool(result.transmissions) and is_recording(picture.start) and not picture.start.sweeps


def _waterfall_images(
    picture: Picture, panels: list[Floats], rows: Row, top: float, recording: Recording | None
) -> tuple[float, list[Floats], float, str]:
    """Return the time step, each panel's image, and the colour bar's maximum and label."""
    if recording and picture.end_s and picture.floor_db is not None:
        step_s, images, is_whole = spectrogram(recording, picture.end_s, panels)
        images = [image - picture.floor_db for image in images]
        top = max(15.0, *(np.nanmax(image, initial=0) for image in images))
        label = "dB over the floor" + ("" if is_whole else ", in the start of each row")
        return step_s, images, top, label
    grid, step_s = edges(picture.start.channels), picture.step_s
    images = [waterfall.decibels(regrid(rows, widened(grid, pixels), pixels)) for pixels in panels]
    return step_s, images, top, f"dB over the floor, peak in {format_seconds(step_s)}"


def _signals(picture: Picture, result: Result) -> list[Signal]:
    """Return the result's signals and the earlier ones of a watch, once each, strongest first."""
    final = of_result(picture.start.channels, result)
    signals, taken = list(final), {i for signal in final for i in signal.channels}
    for middle, signal in sorted(picture.passed.items(), key=lambda p: strength(p[1]))[::-1]:
        if signal.channels and middle not in taken:
            signals.append(signal)
            taken.update(signal.channels)
    return sorted(signals, key=strength, reverse=True)


def _legend(picture: Picture, result: Result) -> list[Any]:
    counts = Counter("new" if c.new else c.verdict for c in result.channels)
    reasons = Counter(c.reason for c in result.channels if c.verdict == "unknown" and c.reason)
    colours = trace.colours(result)
    words = {kind: kind for kind in colours}
    if picture.start.question.kind == "watch":
        words["busy"] = "busy at the end"
    if reasons:
        words["unknown"] += f" ({', '.join(reason for reason, _ in reasons.most_common(3))})"
    handles: list[Any] = [Patch(color=trace.FREE, label="free")] if result.free else []
    if result.picked:
        handles.append(Line2D([], [], color=trace.PICK, marker="v", label="picked"))
    handles += [Patch(color=colours[k], label=words[k]) for k in colours if counts[k]]
    handles.append(Line2D([], [], label="noise floor", **trace.FLOOR_LINE))
    if picture.start.question.busy_level_db is not None:
        handles.append(Line2D([], [], label="threshold", **_THRESHOLD_LINE))
    if _has_time(picture):
        handles.append(Line2D([], [], color="#303030", lw=0.6, label="peak; bars are the mean"))
        handles.append(Patch(label="not heard", **waterfall.NO_DATA))
    if _has_boxes(picture, result):
        handles.append(Patch(label="transmission", **waterfall.BOX))
        if any(sent.whole is False for sent in result.transmissions):
            handles.append(Patch(label="start or end not heard", **waterfall.CUT_BOX))
    return handles


def _title(picture: Picture, result: Result, signals: list[Signal]) -> str:
    start = picture.start
    answer = _plural(len(signals), "signal")
    if start.question.kind == "watch" and len(picture.passed) >= MAX_PICTURE_SIGNALS:
        answer = f"At least {answer}"
    if result.find == "idle":
        free_hz = sum(item.high_hz - item.low_hz for item in result.free)
        answer = f"{format_hz(free_hz, free_hz / 100)} free in {_plural(len(result.free), 'range')}"
        answer += f", {len(result.picked)} picked" * bool(result.picked)
    elif start.question.kind == "watch" or result.transmissions:
        answer += f", {_plural(picture.transmissions, 'transmission')}"
    if start.question.baseline:
        new = sum(bool(signal.new) for signal in signals)
        answer += f", {new:,} new against {start.question.baseline}" * (result.find == "busy")
    low_hz, high_hz = start.channels[0].low_hz, max(c.high_hz for c in start.channels)
    step_hz = start.channels[0].width_hz / 100
    answer += f", from {format_hz(low_hz, step_hz)} to {format_hz(high_hz, step_hz)}"
    began = datetime.fromtimestamp(start.time).astimezone()
    facts = [start.recording] if start.recording else [f"{began:%Y-%m-%d %H:%M:%S %Z}"]
    facts += [] if is_recording(start) else [f"{len(start.receivers)} × {start.backend}"]
    facts += [_plural(result.looks, "sweep")] if start.sweeps else []
    facts += [format_seconds(picture.end_s)] if start.sweeps != 1 and not start.untimed else []
    facts.append(_plural(len(start.channels), "channel"))
    if result.status in ("undecided", "failed"):
        facts.append(f"the scan {'failed' if result.status == 'failed' else 'ended undecided'}")
    lines = ("SIMULATED: " if is_simulated(start) else "") + answer, " · ".join(facts)
    return "\n".join("".join(filter(str.isprintable, line))[:130] for line in lines)


def _plural(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
