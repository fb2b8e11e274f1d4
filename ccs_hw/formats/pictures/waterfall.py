"""Draws the lower half of a figure: levels over time, and a box around each transmission."""

from datetime import datetime
from importlib import import_module
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PatchCollection
from matplotlib.patches import Rectangle
from numpy.typing import NDArray

from ccs_dsp.arrays import Floats
from ccs_hw.events.columns import edges, regrid
from ccs_hw.events.levels import LOWEST_DB, STEPS_PER_DB, is_recording
from ccs_hw.events.types import Transmission
from ccs_hw.formats.pictures.panels import widened
from ccs_hw.formats.pictures.picture import Picture

NO_DATA: dict[str, Any] = {"facecolor": "#dcdcdc", "edgecolor": "#bcbcbc", "hatch": "////"}
BOX: dict[str, Any] = {"facecolor": "none", "edgecolor": "#ff4040", "linewidth": 0.8}
CUT_BOX: dict[str, Any] = BOX | {"linestyle": "--"}  # the start or the end was not heard
_MAX_BOXES = 1000
_MARGIN = 0.005  # the share of the panel by which a box stands off, so as not to hide a thin signal


def decibels(steps: NDArray[np.uint8]) -> Floats:
    return np.where(steps > 0, steps / STEPS_PER_DB + LOWEST_DB, np.nan)


def draw(
    axes: Axes, pixels: Floats, level_db: Floats, step_s: float, picture: Picture, top: float
) -> Any:
    """Draw one panel, and return its image for the colour bar."""
    start, grid = picture.start, edges(picture.start.channels)
    times = [0.0, len(level_db) * step_s, max(picture.end_s, step_s)]
    began = start.recorded_at if start.sweeps else None if is_recording(start) else start.time
    if began is None or picture.end_s < 5:
        axes.set_ylabel("sweeps" if start.untimed else "seconds from the start")
    else:
        first = _use_clock_axis(axes, began, picture.end_s)
        times = [first + s / 86400 for s in times]
    axes.add_patch(Rectangle((0, 0), 1, 1, transform=axes.transAxes, zorder=0, **NO_DATA))
    extent = (pixels[0, 0] / 1e6, pixels[1, -1] / 1e6, times[1], times[0])
    options: Any = {"aspect": "auto", "interpolation": "nearest", "zorder": 1}
    no_channel = regrid(np.ones((1, grid.shape[1])), widened(grid, pixels), pixels) == 0
    blank = np.where(no_channel, 1.0, np.nan)
    axes.imshow(blank, "gray", vmin=0, vmax=1, extent=(*extent[:2], times[2], times[0]), **options)
    image = axes.imshow(level_db, "viridis", vmin=0, vmax=top, extent=extent, **options)
    axes.set_ylim(times[2], times[0])
    axes.label_outer()
    return image


def draw_boxes(axes: Axes, sent: list[Transmission]) -> None:
    """Outline the strongest transmissions, on a panel whose time axis is in seconds."""
    across, down = (_MARGIN * abs(np.ptp(ends)) for ends in (axes.get_xlim(), axes.get_ylim()))
    boxes = []
    for box in sorted(sent, key=lambda box: -(box.snr_db or 0))[:_MAX_BOXES]:
        corner = (box.center_hz - box.width_hz / 2) / 1e6 - across, box.start_s - down
        size = box.width_hz / 1e6 + 2 * across, box.end_s - box.start_s + 2 * down
        boxes.append(Rectangle(corner, *size, **CUT_BOX if box.whole is False else BOX))
    axes.add_collection(PatchCollection(boxes, match_original=True, zorder=2), autolim=False)


def _use_clock_axis(axes: Axes, began: float, length_s: float) -> float:
    """Label the time axis with local times. Returns the start, in matplotlib's days."""
    dates: Any = import_module("matplotlib.dates")  # it has no annotations
    zone = import_module("dateutil.tz").tzlocal()  # follows summer time; matplotlib brings it
    pattern = "%d %b %H:%M" if length_s > 6 * 3600 else "%H:%M:%S"
    axes.yaxis.set_major_locator(dates.AutoDateLocator(zone, minticks=3))
    axes.yaxis.set_major_formatter(dates.DateFormatter(pattern, zone))
    axes.set_ylabel("local time")
    return float(dates.date2num(datetime.fromtimestamp(began, zone)))
