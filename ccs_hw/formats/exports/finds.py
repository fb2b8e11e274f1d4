"""Exports the finds or the picks as Gqrx bookmarks or CHIRP memories."""

import csv
import io
from collections.abc import Iterator
from typing import NamedTuple

from ccs_drivers.units import format_hz, format_seconds
from ccs_hw.events.signals import touching
from ccs_hw.events.types import Result, StartEvent
from ccs_hw.spreadsheet import as_text

_MICROPHONE_HZ = 200e3  # the width of a pick that is not a channel of a list
_AIRBAND_HZ = 108e6, 137e6
_MODES = (  # each mode's maximum width, and its names in Gqrx and CHIRP
    (12.5e3, "Narrow FM", "NFM"),
    (50e3, "Narrow FM", "FM"),
    (400e3, "WFM (mono)", "WFM"),
    (float("inf"), "Demod Off", "WFM"),
)
_STEPS_HZ = (5e3, 12.5e3, 6.25e3)
"""A radio accepts only frequencies on one of its tuning steps. Nearly all have the first two."""
_MAX_WIDTH_ON_LAST_STEP_HZ = 25e3  # that step is rarer, and is for narrow channels such as PMR446
_COLOURS = {"busy": "#f0a020", "new": "#d0207a", "idle": "#8db8e0", "picked": "#20a060"}


class Find(NamedTuple):
    center_hz: float
    width_hz: float
    name: str | None
    tag: str
    is_exact: bool = True
    """The frequency comes from a list or a pick, not from a measurement or a divided band."""
    transmissions: int | None = None
    period_s: float | None = None

    def on_step(self) -> "Find":
        """Round an inexact frequency to the nearest tuning step."""
        if self.is_exact:
            return self
        steps_hz = _STEPS_HZ if self.width_hz <= _MAX_WIDTH_ON_LAST_STEP_HZ else _STEPS_HZ[:-1]
        near_hz = (max(round(self.center_hz / step), 1) * step for step in steps_hz)
        return self._replace(center_hz=min(near_hz, key=lambda hz: abs(hz - self.center_hz)))

    @property
    def modes(self) -> tuple[str, str]:
        """The mode in Gqrx and in CHIRP, guessed from the width without demodulating."""
        if _AIRBAND_HZ[0] <= self.center_hz < _AIRBAND_HZ[1] and self.width_hz <= _MODES[1][0]:
            return "AM", "AM"
        return next(row[1:] for row in _MODES if self.width_hz <= row[0])


def finds(result: Result, start: StartEvent, *, picks: bool) -> list[Find]:
    """Return the finds by frequency. A signal within one named channel becomes that channel."""
    if picks:
        named = {c.center_hz: (c.width_hz, c.name) for c in result.channels if c.name}
        default = {hz: (_MICROPHONE_HZ, f"Pick {n}") for n, hz in enumerate(result.picked, 1)}
        return [Find(hz, *named.get(hz, default[hz]), "picked") for hz in result.picked]
    if result.find == "idle":
        idle = (result.channels[index] for index in result.found)
        return [Find(c.center_hz, c.width_hz, c.name, "idle", bool(c.name)) for c in idle]
    found = set(result.found)
    signals = result.signals or touching(start.channels, dict.fromkeys(found))
    wanted = {}
    for signal in signals:
        is_watched = start.question.kind == "watch" and signal.new is not False
        if is_watched or signal.is_among(found):
            channels = [result.channels[index] for index in signal.channels]
            item = channels[0] if len(channels) == 1 and channels[0].name else signal
            tag, is_exact = "new" if signal.new else "busy", item is not signal
            facts = tag, is_exact, signal.count, signal.period_s
            wanted[item.center_hz] = Find(item.center_hz, item.width_hz, item.name, *facts)
    return [wanted[hz] for hz in sorted(wanted)]


def gqrx(found: list[Find], note: str) -> Iterator[str]:
    """Yield the tags, an empty line that Gqrx requires, and bookmarks of five unquoted fields."""
    yield "# Tag name          ;  color\n"
    for tag in sorted({item.tag for item in found}):
        yield f"{tag:<20}; {_COLOURS[tag]}\n"
    yield "\n# Frequency ; Name                     ; Modulation          ;  Bandwidth; Tags\n"
    for item in found:
        name = _name(item, note).replace(";", ",")
        hz, width = round(item.center_hz), max(round(item.width_hz), 1)
        yield f"{hz:>12}; {name:<25}; {item.modes[0]:<20}; {width:>10}; {item.tag}\n"


def chirp(found: list[Find], note: str) -> Iterator[str]:
    """Yield CHIRP's CSV. `Location` must come first, and CHIRP drops a row with no `Mode`."""
    writer = csv.writer(file := io.StringIO())
    writer.writerow(["Location", "Name", "Frequency", "Duplex", "rToneFreq", "Mode", "Comment"])
    memories = {item.on_step().center_hz: item for item in found}
    for location, measured in enumerate(memories.values(), 1):
        item = measured.on_step()
        if (name := _name(item, note)).startswith(tuple("=+-@")):  # a radio would show any quote
            name = as_text(name)
        comment = f"{item.tag}, {format_hz(item.width_hz)} wide, at {format_hz(measured.center_hz)}"
        comment += f", heard {item.transmissions} times" * ((item.transmissions or 0) > 1)
        comment += f", every {format_seconds(item.period_s)}" if item.period_s else ""
        mhz = f"{item.center_hz / 1e6:.6f}"
        writer.writerow([location, name, mhz, "", "88.5", item.modes[1], comment])
    yield file.getvalue()


def _name(item: Find, note: str) -> str:
    name = "".join(filter(str.isprintable, item.name or "")) or format_hz(item.center_hz)
    return f"{name} {note}".strip()
