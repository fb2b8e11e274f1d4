"""The finds, or the picks, as bookmarks for Gqrx and as memories for CHIRP."""

import csv
import io
from collections.abc import Iterator
from typing import NamedTuple

from ccs_drivers.units import format_hz
from ccs_hw.events.signals import touching
from ccs_hw.events.types import Result, StartEvent
from ccs_hw.spreadsheet import as_text

MICROPHONE_HZ = 200e3
"""The width of a pick that is no channel of a list."""
_AIRBAND_HZ = 108e6, 137e6
_MODES = (  # the widest signal of each, as Gqrx and CHIRP name it
    (12.5e3, "Narrow FM", "NFM"),
    (50e3, "Narrow FM", "FM"),
    (400e3, "WFM (mono)", "WFM"),
    (float("inf"), "Demod Off", "WFM"),
)
_STEPS_HZ = (5e3, 12.5e3, 6.25e3)
"""A radio takes only a frequency on one of its tuning steps. Nearly all have the first two."""
_WIDEST_ON_LAST_STEP_HZ = 25e3
"""Fewer radios have that one, and it is for narrow channels such as PMR446's."""
_COLOURS = {"busy": "#f0a020", "new": "#d0207a", "idle": "#8db8e0", "picked": "#20a060"}


class Find(NamedTuple):
    center_hz: float
    width_hz: float
    name: str | None
    tag: str
    is_exact: bool = True
    """Its frequency is a list's or a pick's, and not a measurement or the middle of a division."""

    def on_step(self) -> "Find":
        if self.is_exact:
            return self
        steps_hz = _STEPS_HZ if self.width_hz <= _WIDEST_ON_LAST_STEP_HZ else _STEPS_HZ[:-1]
        near_hz = (max(round(self.center_hz / step), 1) * step for step in steps_hz)
        return self._replace(center_hz=min(near_hz, key=lambda hz: abs(hz - self.center_hz)))

    @property
    def modes(self) -> tuple[str, str]:
        """A guess by its width: nothing is demodulated."""
        if _AIRBAND_HZ[0] <= self.center_hz < _AIRBAND_HZ[1] and self.width_hz <= _MODES[1][0]:
            return "AM", "AM"
        return next(row[1:] for row in _MODES if self.width_hz <= row[0])


def finds(result: Result, start: StartEvent, *, picks: bool) -> list[Find]:
    """By frequency. A signal in one named channel is that channel, as its owner tunes it."""
    if picks:
        named = {one.center_hz: one for one in result.channels if one.name}
        return [
            Find(hz, named[hz].width_hz, named[hz].name, "picked")
            if hz in named
            else Find(hz, MICROPHONE_HZ, f"Pick {number}", "picked")
            for number, hz in enumerate(result.picked, 1)
        ]
    if result.find == "idle":
        idle = (result.channels[index] for index in result.found)
        return [Find(one.center_hz, one.width_hz, one.name, "idle", bool(one.name)) for one in idle]
    found = set(result.found)
    signals = result.signals or touching(start.channels, dict.fromkeys(found))
    wanted = {}
    for signal in signals:
        is_watched = start.question.kind == "watch" and signal.new is not False
        if is_watched or signal.is_among(found):
            own = [result.channels[index] for index in signal.channels]
            one = own[0] if len(own) == 1 and own[0].name else signal
            tag = "new" if signal.new else "busy"
            wanted[one.center_hz] = Find(
                one.center_hz, one.width_hz, one.name, tag, one is not signal
            )
    return [wanted[hz] for hz in sorted(wanted)]


def gqrx(found: list[Find], note: str) -> Iterator[str]:
    """Its tags, an empty line without which no bookmark loads, and five fields with no quoting."""
    yield "# Tag name          ;  color\n"
    for tag in sorted({one.tag for one in found}):
        yield f"{tag:<20}; {_COLOURS[tag]}\n"
    yield "\n# Frequency ; Name                     ; Modulation          ;  Bandwidth; Tags\n"
    for one in found:
        name = _name(one, note).replace(";", ",")
        hz, width = round(one.center_hz), max(round(one.width_hz), 1)
        yield f"{hz:>12}; {name:<25}; {one.modes[0]:<20}; {width:>10}; {one.tag}\n"


def chirp(found: list[Find], note: str) -> Iterator[str]:
    """`Location` must come first, and a row with an empty `Mode` is lost."""
    writer = csv.writer(file := io.StringIO())
    writer.writerow(["Location", "Name", "Frequency", "Duplex", "rToneFreq", "Mode", "Comment"])
    memories = {one.on_step().center_hz: one for one in found}
    for location, heard in enumerate(memories.values(), 1):
        one = heard.on_step()
        if (name := _name(one, note)).startswith(tuple("=+-@")):  # a radio would show any quote
            name = as_text(name)
        comment = f"{one.tag}, {format_hz(one.width_hz)} wide, at {format_hz(heard.center_hz)}"
        mhz = f"{one.center_hz / 1e6:.6f}"
        writer.writerow([location, name, mhz, "", "88.5", one.modes[1], comment])
    yield file.getvalue()


def _name(one: Find, note: str) -> str:
    name = "".join(filter(str.isprintable, one.name or "")) or format_hz(one.center_hz)
    return f"{name} {note}".strip()
