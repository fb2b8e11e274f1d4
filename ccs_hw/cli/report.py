"""What ccs-scan prints: the result, and the changes of a watch."""

import json
import time
from collections import Counter
from collections.abc import Callable, Iterator, Sequence

import msgspec

from ccs_drivers.units import format_hz, format_seconds
from ccs_hw.cli.common import printable
from ccs_hw.events.types import ChannelResult, Event, LookEvent, Result, StartEvent, VerdictEvent
from ccs_hw.settings import Settings

MAX_ROWS = 200


class ChangePrinter:
    """A line for each change. As text, first verdicts that are not finds are left out."""

    def __init__(self, as_json: bool) -> None:
        self._as_json = as_json
        self._seen: set[int] = set()

    def __call__(self, event: Event) -> None:
        if isinstance(event, StartEvent):
            self._start = event
            if not self._as_json:
                revisit = format_seconds(event.question.revisit_s or 0)
                steady = len(event.windows) <= len(event.receivers)
                heard = "all the time" if steady else f"at least every {revisit}"
                print(
                    f"Watching {_count(len(event.channels), 'channel')}, each {heard}.", flush=True
                )
        if not isinstance(event, VerdictEvent):
            return
        replay = self._start.backend == "replay"
        if self._as_json:
            fields = ("index", "name", "center_hz", "verdict", "snr_db", "llr")
            when = {"time": event.at_s if replay else event.time}
            _print_json(when | {name: getattr(event, name) for name in fields})
        elif event.index in self._seen or event.verdict == self._start.question.find:
            clock = f"{event.at_s:8.3f} s" if replay else time.strftime("%X", time.localtime())
            snr = f"{event.snr_db:5.1f} dB" if event.verdict == "busy" else ""
            line = f"{clock}  {format_hz(event.center_hz):>15}  {event.verdict}  {snr:8}"
            print(f"{line}  {printable(event.name or '')}".rstrip(), flush=True)
        self._seen.add(event.index)


class Playhead:
    """How far into a recording a scan has heard."""

    at_s = 0.0

    def __call__(self, event: Event) -> None:
        if isinstance(event, LookEvent):
            self.at_s = max(self.at_s, event.at_s)


def print_result(result: Result, settings: Settings, playhead: Playhead, *, as_json: bool) -> None:
    if as_json:
        _print_json(result)
    else:
        lines = _watch_lines(result) if settings.watch else _scan_lines(result, settings)
        print(*lines, _effort(result), sep="\n", flush=True)
        if settings.recording and not settings.watch and result.status != "undecided":
            heard = format_seconds(playhead.at_s)
            print(f"This is the recording's first {heard}; --listen or --watch hears more.")


def _print_json(value: object) -> None:
    """In ASCII, so that no console's encoding, and no control in a name, can do harm."""
    text = msgspec.json.encode(value).decode()
    if not text.isascii() or "\x7f" in text:
        text = json.dumps(json.loads(text), separators=(",", ":")).replace("\x7f", "\\u007f")
    print(text, flush=True)


def _scan_lines(result: Result, settings: Settings) -> Iterator[str]:
    asked = settings.targets or settings.first
    found = _count(len(result.found), f"{result.find} channel")
    yield {
        "decided": f"Found {found} among {len(result.channels)}.",
        "fewer": f"Found {found} among {len(result.channels)}: there are fewer than {asked}.",
        "undecided": f"No full answer. Found {found} so far.",
        "failed": f"The receivers failed. Found {found} before that.",
    }[result.status]
    rows = [result.channels[index] for index in result.found]
    yield from _table(rows, ("SNR", "evidence"), lambda c: (_snr(c), f"{c.llr:.1f}"))
    verdicts = Counter(channel.verdict for channel in result.channels)
    counts = ", ".join(f"{verdicts[v]} {v}" for v in ("busy", "idle", "unknown") if verdicts[v])
    yield f"{counts}. The chance of any mistake is at most {result.error_bound:g}."
    if result.truth is not None:
        planted = ", ".join(map(str, result.truth[:20])) + ", ..." * (len(result.truth) > 20)
        yield f"This was a simulation; its targets were: {planted or 'none'}."


def _watch_lines(result: Result) -> Iterator[str]:
    rows = [channel for channel in result.channels if channel.occupancy]
    unknown = sum(channel.verdict == "unknown" for channel in result.channels)
    yield ""
    if result.status == "failed":
        yield "The receivers failed."
    yield f"{len(rows)} of {len(result.channels)} channels were busy at some time."
    yield from _table(
        rows,
        ("now", "occupancy", "last busy"),
        lambda c: (c.verdict, f"{c.occupancy:.1%}", f"at {format_seconds(c.last_busy_s or 0)}"),
    )
    if unknown:
        yield f"{_count(unknown, 'channel')} had no verdict."
    if result.longest_gap_s and result.longest_gap_s > 1e-3:
        yield f"No window went unheard for more than {format_seconds(result.longest_gap_s)}."


def _table(
    channels: Sequence[ChannelResult],
    titles: Sequence[str],
    cells: Callable[[ChannelResult], Sequence[str]],
) -> Iterator[str]:
    if not channels:
        return
    shown = channels[:MAX_ROWS]
    rows = [("channel", "centre", "width", *titles)]
    rows += [
        (str(c.index), format_hz(c.center_hz), format_hz(c.width_hz), *cells(c)) for c in shown
    ]
    names = ["name" * any(c.name for c in shown), *(printable(c.name or "") for c in shown)]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    yield ""
    for row, name in zip(rows, names, strict=True):
        yield "  ".join(["", *map(str.rjust, row, widths), name]).rstrip()
    if len(channels) > MAX_ROWS:
        yield f"  and {len(channels) - MAX_ROWS} more; --json lists them all"
    yield ""


def _effort(result: Result) -> str:
    effort = f"{_count(result.retunes, 'retune')} and {_count(result.looks, 'look')}"
    return f"{effort} in {format_seconds(result.seconds)}, with {result.policy}."


def _snr(channel: ChannelResult) -> str:
    """Far below the noise, the figure is only the error of the measurement."""
    return "-" if channel.snr_db is None or channel.snr_db <= -30 else f"{channel.snr_db:.1f} dB"


def _count(number: int, noun: str) -> str:
    return f"{number} {noun}{'s' * (number != 1)}"
