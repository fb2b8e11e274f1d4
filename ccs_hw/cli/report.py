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
from ccs_hw.events.result import Result, Signal
from ccs_hw.events.signals import format_length
from ccs_hw.events.types import AliveEvent, Event, StartEvent, TransmissionEvent, VerdictEvent
from ccs_hw.settings import Settings

_TimedEvent = AliveEvent | TransmissionEvent | VerdictEvent
_SIMULATED = "This is a simulation: no radio is listening, and every signal is made up."


class Printer:
    """An event sink. In a watch it prints each signal, each change of verdict, or what is free."""

    def __init__(self, settings: Settings, *, as_json: bool) -> None:
        self._as_json = as_json
        self._settings = settings
        self._by_signal = is_by_signal(settings) and not as_json
        self._by_range = is_by_range(settings) and not as_json
        self._free_line = ""
        self._seen: set[int] = set()
        """The channels that have been printed, or have had a first verdict."""

    def __call__(self, event: Event) -> None:
        if isinstance(event, StartEvent):
            self._print_start(event)
        elif not self._watch:
            return
        elif isinstance(event, VerdictEvent) and self._by_range:
            self._is_idle[event.index] = event.verdict == "idle"
        elif isinstance(event, AliveEvent) and self._by_range:
            self._print_free(event)
        elif isinstance(event, VerdictEvent) and not self._by_signal:
            self._print_change(event)
        elif isinstance(event, AliveEvent) and self._by_signal:
            for signal in event.signals:
                if self._seen.isdisjoint(_keys(signal)):
                    self._print_signal(event, signal, signal.first_s or 0, "busy")
            self._seen = {index for signal in event.signals for index in _keys(signal)}
        elif isinstance(event, TransmissionEvent) and self._by_signal:
            self._print_signal(event, event, event.start_s, f"was busy for {format_length(event)}")
            self._seen.difference_update(_keys(event))

    def close(self, result: Result) -> None:
        if not self._as_json:
            print(*summary(result, self._start, self._settings), sep="\n", flush=True)
            return
        _print_json(result)
        if self._start.simulated and self._watch:
            common.note("this was a simulation")

    def _print_start(self, start: StartEvent) -> None:
        self._start, self._watch = start, start.question.kind == "watch"
        self._is_idle = np.zeros(len(start.channels), bool)
        if start.simulated and not self._as_json:
            print(_SIMULATED, flush=True)
        elif start.simulated and self._watch:  # only the final JSON object has a `simulated` key
            common.say(_SIMULATED)
        if self._watch and not self._as_json:
            revisit = format_seconds(start.question.revisit_s or 0)
            never_retunes = len(start.windows) <= len(start.receivers)
            when = "with no need to retune" if never_retunes else f"at least every {revisit}"
            when = "as it is swept" if start.sweeps else when
            print(f"Watching {count(len(start.channels), 'channel')}, each {when}.", flush=True)

    def _print_change(self, event: VerdictEvent) -> None:
        """Prints a change of verdict. Text omits a channel's first verdict unless it is a find."""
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
            text = f"{center:>15}  {event.verdict}  {detail:>8}"
            self._print_line(event, event.at_s, text, event.name)
        if is_find or not question.baseline:
            self._seen.add(event.index)

    def _print_free(self, event: AliveEvent) -> None:
        """Prints the free ranges if they have changed. Alive events come about once a second."""
        ranges = free_ranges(edges_of(self._start.channels), self._is_idle)
        widest = [f"{format_hz(r.low_hz)} to {format_hz(r.high_hz)}" for r in ranges[:3]]
        total = format_hz(sum(r.high_hz - r.low_hz for r in ranges))
        more = f" and {len(ranges) - 3} more" * (len(ranges) > 3)
        line = f"{total} free now: {', '.join(widest)}{more}" if ranges else "nothing is free now"
        if line != self._free_line:
            self._free_line = line
            self._print_line(event, event.at_s, line, None)

    def _print_signal(
        self, event: _TimedEvent, signal: Signal | TransmissionEvent, start_s: float, state: str
    ) -> None:
        if signal.new is not False:
            sizes = f"{format_hz(signal.center_hz):>15}  {format_hz(signal.width_hz):>10}"
            strength = f"{snr(signal.snr_db):>8}  {level(signal):>11}".rstrip()
            self._print_line(event, start_s, f"{sizes}  {strength}  {state}", signal.name)

    def _print_line(self, event: _TimedEvent, at_s: float, text: str, name: str | None) -> None:
        """Starts with the time of day, or the time into the scan for a recording or simulation."""
        clock = f"{at_s:8.3f} s"
        if not self._start.recording and not self._start.simulated:
            clock = time.strftime("%X", time.localtime(event.time - event.at_s + at_s))
        print(f"{clock}  {text}  {common.printable(name or '')}".rstrip(), flush=True)


def _keys(signal: Signal | TransmissionEvent) -> list[int]:
    """Returns a signal's channels. All signals outside the usable span share the key -1."""
    return signal.channels or [-1]


def _print_json(value: object) -> None:
    """Prints ASCII, which is safe in any console encoding and with control characters in names."""
    text = msgspec.json.encode(value).decode()
    if not text.isascii() or "\x7f" in text:
        text = json.dumps(json.loads(text), separators=(",", ":")).replace("\x7f", "\\u007f")
    print(text, flush=True)
