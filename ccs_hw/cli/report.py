"""What ccs-scan prints, as the scan goes and when it ends."""

import json
import time

import msgspec
import numpy as np

from ccs_drivers.units import format_hz, format_seconds
from ccs_hw.cli import common
from ccs_hw.cli.summary import is_by_range, is_by_signal, summary
from ccs_hw.cli.tables import channel_hz, count, level, snr
from ccs_hw.events.free import edges_of, free_ranges
from ccs_hw.events.types import (
    AliveEvent,
    Event,
    Result,
    Signal,
    StartEvent,
    TransmissionEvent,
    VerdictEvent,
)
from ccs_hw.settings import Settings

_SIMULATED = "This is a simulation: no radio is listening, and every signal is made up."


class Printer:
    """A sink of events. A watch prints each signal, each channel's change, or what is free."""

    def __init__(self, settings: Settings, *, as_json: bool) -> None:
        self._as_json = as_json
        self._settings = settings
        self._by_signal = is_by_signal(settings) and not as_json
        self._by_range = is_by_range(settings) and not as_json
        self._free_line = ""
        self._seen: set[int] = set()
        """The channels that have had a line, or a first verdict."""

    def __call__(self, event: Event) -> None:
        if isinstance(event, StartEvent):
            self._open(event)
        elif not self._watch:
            return
        elif isinstance(event, VerdictEvent) and self._by_range:
            self._is_idle[event.index] = event.verdict == "idle"
        elif isinstance(event, AliveEvent) and self._by_range:
            self._free(event)
        elif isinstance(event, VerdictEvent) and not self._by_signal:
            self._change(event)
        elif isinstance(event, AliveEvent) and self._by_signal:
            for signal in event.signals:
                if self._seen.isdisjoint(_places(signal)):
                    self._signal(event, signal, signal.first_s or 0, "busy")
            self._seen = {index for signal in event.signals for index in _places(signal)}
        elif isinstance(event, TransmissionEvent) and self._by_signal:
            length = format_seconds(event.end_s - event.start_s)
            self._signal(event, event, event.start_s, f"was busy for {length}")
            self._seen.difference_update(_places(event))

    def close(self, result: Result) -> None:
        if not self._as_json:
            print(*summary(result, self._start, self._settings), sep="\n", flush=True)
            return
        _print_json(result)
        if self._start.simulated and self._watch:
            common.note("this was a simulation")

    def _open(self, start: StartEvent) -> None:
        self._start, self._watch = start, start.question.kind == "watch"
        self._is_idle = np.zeros(len(start.channels), bool)
        if start.simulated and not self._as_json:
            print(_SIMULATED, flush=True)
        elif start.simulated and self._watch:  # a result says so itself, and a change does not
            common.say(_SIMULATED)
        if self._watch and not self._as_json:
            revisit = format_seconds(start.question.revisit_s or 0)
            steady = len(start.windows) <= len(start.receivers)
            heard = "with no need to retune" if steady else f"at least every {revisit}"
            heard = "as it is swept" if start.sweeps else heard
            print(f"Watching {count(len(start.channels), 'channel')}, each {heard}.", flush=True)

    def _change(self, event: VerdictEvent) -> None:
        """As text, first verdicts that are not finds are left out."""
        question = self._start.question
        if self._as_json:
            fields = ("index", "name", "center_hz", "verdict", "snr_db", "llr")
            line = {"time": event.at_s if self._start.recording else event.time}
            line |= {name: getattr(event, name) for name in fields}
            extra = {"reason": event.reason, "new": event.new}
            _print_json(line | {name: value for name, value in extra.items() if value is not None})
            return
        is_find = event.new if question.baseline else event.verdict == question.find
        if is_find or event.index in self._seen:
            center = channel_hz(event.center_hz, self._start.channels[event.index].width_hz)
            detail = snr(event.snr_db) if event.verdict == "busy" else event.reason or ""
            self._line(event, event.at_s, f"{center:>15}  {event.verdict}  {detail:>8}", event.name)
        if is_find or not question.baseline:
            self._seen.add(event.index)

    def _free(self, event: AliveEvent) -> None:
        """At most each second, and only if it has changed."""
        ranges = free_ranges(edges_of(self._start.channels), self._is_idle)
        widest = [f"{format_hz(one.low_hz)} to {format_hz(one.high_hz)}" for one in ranges[:3]]
        total = format_hz(sum(one.high_hz - one.low_hz for one in ranges))
        more = f" and {len(ranges) - 3} more" * (len(ranges) > 3)
        line = f"{total} free now: {', '.join(widest)}{more}" if ranges else "nothing is free now"
        if line != self._free_line:
            self._free_line = line
            self._line(event, event.at_s, line, None)

    def _signal(
        self,
        event: AliveEvent | TransmissionEvent,
        signal: Signal | TransmissionEvent,
        start_s: float,
        what: str,
    ) -> None:
        if signal.new is not False:
            sizes = f"{format_hz(signal.center_hz):>15}  {format_hz(signal.width_hz):>10}"
            strength = f"{snr(signal.snr_db):>8}  {level(signal):>11}".rstrip()
            self._line(event, start_s, f"{sizes}  {strength}  {what}", signal.name)

    def _line(
        self,
        event: AliveEvent | TransmissionEvent | VerdictEvent,
        at_s: float,
        text: str,
        name: str | None,
    ) -> None:
        """Made-up stations get the scan's clock, as a recording does, and no time of day."""
        clock = f"{at_s:8.3f} s"
        if not self._start.recording and not self._start.simulated:
            clock = time.strftime("%X", time.localtime(event.time - event.at_s + at_s))
        print(f"{clock}  {text}  {common.printable(name or '')}".rstrip(), flush=True)


def _places(signal: Signal | TransmissionEvent) -> list[int]:
    """Its channels. All that lie outside the usable span have one place between them."""
    return signal.channels or [-1]


def _print_json(value: object) -> None:
    """In ASCII, so that no console's encoding, and no control in a name, can do harm."""
    text = msgspec.json.encode(value).decode()
    if not text.isascii() or "\x7f" in text:
        text = json.dumps(json.loads(text), separators=(",", ":")).replace("\x7f", "\\u007f")
    print(text, flush=True)
