"""Formats events as lines. They contain the scanner's text, which the caller must sanitise."""

from collections.abc import Iterator
from pathlib import Path

from ccs_drivers.units import format_hz, format_seconds
from ccs_hw.dashboard.sources import Live
from ccs_hw.events import types
from ccs_hw.events.codec import TOPICS
from ccs_hw.events.follower import Follower
from ccs_hw.events.journal import open_journal, whole_lines
from ccs_hw.events.signals import format_length

_MAX_FOUND = 10


def journal_lines(path: Path) -> Iterator[str]:
    follower, formatter = Follower(), _Formatter()
    with open_journal(path) as file:
        for line in whole_lines(file):
            yield from formatter.lines(follower.update(line), follower, link="")


def live_lines(scanners: list[Live]) -> Iterator[str]:
    formatters = [_Formatter() for _ in scanners]
    while True:
        for scanner, formatter in zip(scanners, formatters, strict=True):
            prefix = f"{scanner.name}  " if len(scanners) > 1 else ""
            for _ in range(1000):  # Then the next scanner has its turn.
                event = scanner.step(0.02 / len(scanners))
                for line in formatter.lines(event, scanner.follower(), scanner.status().link):
                    yield prefix + line
                if event is None:
                    break


class _Formatter:
    def __init__(self) -> None:
        self._link, self._skipped, self._lost = "", 0, 0

    def lines(self, event: types.Event | None, follower: Follower, link: str) -> Iterator[str]:
        run = follower.run
        lost = run.lost if run else 0
        if link != self._link:
            yield f"-- {link}"
        if follower.skipped > self._skipped:
            yield f"-- skipped a message ({follower.skipped} so far): {follower.why_skipped}"
        if lost > self._lost:
            yield f"-- lost {lost - self._lost} events"
        self._link, self._skipped, self._lost = link, follower.skipped, lost
        if event and run:
            at_s = getattr(event, "at_s", run.state.at_s)
            topic = TOPICS[type(event)].decode()
            yield f"{at_s:10.3f}  {topic:8}  {_describe(event, run.state.start)}"


def _describe(event: types.Event, start: types.StartEvent) -> str:
    def label(index: int) -> str:
        channel = start.channels[index]
        return format_hz(channel.center_hz) + (f" ({channel.name})" if channel.name else "")

    match event:
        case types.TuneEvent():
            where = format_hz(event.center_hz)
            return f"{start.receivers[event.receiver]} to {where}: {event.reason}"
        case types.LookEvent() if event.channels:
            llr, index = max(zip(event.llr, event.channels, strict=True))
            return f"{start.receivers[event.receiver]}: evidence {llr:+.1f} at {label(index)}"
        case types.LookEvent():
            return f"{start.receivers[event.receiver]}: no evidence"
        case types.PhaseEvent():
            return event.phase
        case types.VerdictEvent():
            has_snr = event.verdict == "busy" and event.snr_db is not None
            note = f" ({event.reason})" if event.reason else " (new)" if event.new else ""
            snr = f", SNR {event.snr_db:.1f} dB" if has_snr else ""
            return f"{label(event.index)} is {event.verdict}{note}{snr}"
        case types.TransmissionEvent():
            where = format_hz(event.center_hz) + (f" ({event.name})" if event.name else "")
            bound = "at most " * (start.overstates_time and event.whole is not False)
            length = bound + format_length(event)
            snr = "" if event.snr_db is None else f", SNR {event.snr_db:.1f} dB"
            new = ", new" if event.new else ""
            return f"{where}, {format_hz(event.width_hz)} wide, for {length}{snr}{new}"
        case types.SavedEvent():
            return ", ".join(file.path for file in event.files) + " (in part)" * (not event.whole)
        case types.AliveEvent():
            unknown = "".join(f", {len(some)} {why}" for why, some in event.reasons.items())
            return f"{len(event.signals)} on the air{unknown}"
        case types.FaultEvent():
            return f"{start.receivers[event.receiver]} {event.kind}: {event.message}"
        case types.SnapshotEvent(result=None):
            counts = (f"{event.verdict.count(v)} {v}" for v in ("busy", "idle", "unknown"))
            return f"run {event.run}: {', '.join(counts)}, after {event.retunes} retunes"
        case types.StopEvent(result=result) | types.SnapshotEvent(result=result) if result:
            found = ", ".join(map(label, result.found[:_MAX_FOUND])) or "none"
            if len(result.found) > _MAX_FOUND:
                found += f" and {len(result.found) - _MAX_FOUND} more"
            cost = f"{result.retunes} retunes, {format_seconds(result.seconds)}"
            return f"{result.status}; {result.find}: {found}; {cost}"
    sizes = f"{len(start.channels)} channels, {len(start.receivers)} receivers"
    backend = start.backend + (" (simulated)" if start.simulated and start.backend != "sim" else "")
    return f"run {event.run}: {start.question.kind}, {sizes}, {backend}, {start.policy}"
