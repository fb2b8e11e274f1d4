"""The text that ccs-scan prints for a result."""

from collections import Counter
from collections.abc import Callable, Iterator
from typing import NamedTuple

from ccs_drivers.units import format_hz, format_seconds
from ccs_hw.cli import tables
from ccs_hw.cli.tables import channel_cells, count, evidence, measures, signal_cells, table
from ccs_hw.events.result import REASONS, ChannelResult, Result, Signal, Transmission
from ccs_hw.events.signals import format_length
from ccs_hw.events.types import StartEvent
from ccs_hw.settings import Settings

_TITLES = ("channel", "centre", "width", "SNR", "level")
_MAX_SIDE_ROWS = 20  # the limit for a table that is not the answer itself
_AVERAGED_SWEEPS = (
    "Each level is a mean over its sweep, so the time on the air may be much less than the share "
    "of sweeps, or than a length."
)
_SWEEP_REASONS = {
    "unheard": "the file holds no level there, or rows that were left out",
    "outside": "the file does not cover all of it",
    "shape": "may be wide signals or the shape of the instrument's floor: --plot shows it",
}


def summary(result: Result, start: StartEvent, settings: Settings) -> Iterator[str]:
    body = _watch_summary if start.question.kind == "watch" else _scan_summary
    yield from body(result, start, settings)
    if start.sweeps:
        yield f"{count(result.looks, 'sweep')} searched in {format_seconds(result.seconds)}."
        return
    effort = f"{count(result.retunes, 'retune')} and {count(result.looks, 'look')}"
    yield f"{effort} in {format_seconds(result.seconds)}, with {result.policy}."
    if result.truth is not None:
        planted = ", ".join(map(str, result.truth[:20])) + ", ..." * (len(result.truth) > 20)
        yield f"This was a simulation; its targets were: {planted or 'none'}."
    elif start.simulated:
        yield "This was a simulation: the radios were emulated, and their signals made up."


def is_by_signal(settings: Settings) -> bool:
    return settings.show == "signals" and settings.find == "busy"


def is_by_range(settings: Settings) -> bool:
    """Whether to list free ranges. Channels are listed instead if counted, new or from a list."""
    counted = settings.first or settings.targets or settings.baseline
    is_band = isinstance(settings.channels, int | None)
    return settings.show == "signals" and settings.find == "idle" and is_band and not counted


def _scan_summary(result: Result, start: StartEvent, settings: Settings) -> Iterator[str]:
    question, named = start.question, set(result.found)
    found = count(len(named), f"{result.find} channel")
    if question.baseline:
        found = count(len(named), "new channel" if result.find == "busy" else "vacated channel")
    among = f"Found {found} among {len(result.channels)}"
    signals = [signal for signal in result.signals if signal.is_among(named)]
    lists_new = bool(question.baseline) and is_by_signal(settings)
    if lists_new and not question.count:  # a signal may be new only by its occupancy
        signals = [signal for signal in result.signals if signal.new]
    if lists_new and signals:
        among = f"Found {count(len(signals), 'new signal')} among {len(result.channels)} channels"
    headline = {
        "decided": f"{among}.",
        "fewer": among + f": there are fewer than {question.count}" * bool(question.count) + ".",
        "undecided": f"No full answer. {among}.",
        "failed": f"The receivers failed. Found {found} before that.",
    }[result.status]
    if is_by_range(settings):
        yield headline
        yield from _free(result)
    elif is_by_signal(settings) and signals:
        holds = f" They hold {count(len(signals), 'signal')}."
        if outside := sum(not signal.channels for signal in signals):
            holds = f" Heard {count(len(signals), 'signal')}, {outside} outside the usable span."
        yield headline + holds * bool(outside or (len(named) > 1 and not lists_new))
        yield from _signal_table(signals, result, start)
        yield from _transmissions(result)
    else:
        yield headline
        rows, titles = [result.channels[index] for index in result.found], (*_TITLES, "evidence")
        yield from table(rows, titles, lambda c: (*channel_cells(c), evidence(c.llr)))
    yield from _picks(result, settings)
    verdicts = Counter(channel.verdict for channel in result.channels)
    counts = ", ".join(f"{verdicts[v]} {v}" for v in ("busy", "idle", "unknown") if verdicts[v])
    if result.error_bound is None:
        yield f"{counts}. A sweep file does not say enough to bound the chance of a mistake."
    else:
        yield f"{counts}. The chance of any mistake is at most {result.error_bound:g}."
    yield from _reasons(result, start)
    if verdicts["idle"]:
        yield from _meaning_of_idle(result, start, settings)


def _signal_table(signals: list[Signal], result: Result, start: StartEvent) -> Iterator[str]:
    def with_share(signal: Signal) -> tuple[str, ...]:
        share = max(result.channels[index].sweep_share or 0 for index in signal.channels)
        return *signal_cells(signal), _percent(share) if share else ""

    def with_times(signal: Signal) -> tuple[str, ...]:
        return *signal_cells(signal), f"{signal.first_s or 0:.3f} s", f"{signal.last_s or 0:.3f} s"

    def with_evidence(signal: Signal) -> tuple[str, ...]:
        llrs = [result.channels[index].llr or 0 for index in signal.channels]
        return *signal_cells(signal), evidence(max(llrs)) if llrs else ""

    if start.sweeps:
        yield from _with_repeats(signals, (*_TITLES, "of sweeps"), with_share)
        if start.overstates_time and result.looks > 1:
            yield _AVERAGED_SWEEPS
    elif start.question.listen_s and start.recording:
        yield from _with_repeats(signals, (*_TITLES, "first", "last"), with_times)
    else:
        yield from _with_repeats(signals, (*_TITLES, "evidence"), with_evidence)


def _with_repeats(
    signals: list[Signal], titles: tuple[str, ...], cells: Callable[[Signal], tuple[str, ...]]
) -> Iterator[str]:
    """Yields a table of signals that ends with their counts and periods, if any has one."""

    def row(signal: Signal) -> tuple[str, ...]:
        period = format_seconds(signal.period_s) if signal.period_s else ""
        return *cells(signal), str(signal.count or ""), period

    return table(signals, (*titles, "count", "period"), row)


def _meaning_of_idle(result: Result, start: StartEvent, settings: Settings) -> Iterator[str]:
    opening = f"Idle means {_no_signal(result, settings)}"
    if start.sweeps:
        yield f"{opening} in any sweep."
        return
    times_s = [channel.heard_s or 0 for channel in result.channels if channel.verdict == "idle"]
    heard = format_seconds(min(times_s))
    if max(times_s) >= 1.1 * min(times_s):
        heard += f" to {format_seconds(max(times_s))}"
    if (burst_s := result.shortest_burst_s) and burst_s < min(times_s):
        yield f"{opening} lasting {format_seconds(burst_s)}, in the {heard} heard."
    else:
        yield f"{opening} throughout the {heard} heard; --listen finds bursts."
    if start.recording:
        yield "A recording cannot show a steady carrier on its centre, or noise that fills it."


def _no_signal(result: Result, settings: Settings) -> str:
    limits = [] if result.min_snr_db is None else [f"of {result.min_snr_db:g} dB or more"]
    limits += [f"over {settings.threshold}"] if settings.threshold else []
    return f"no signal {' and '.join(limits)}".rstrip()


def _transmissions(result: Result) -> Iterator[str]:
    """Lists the transmissions, unless each signal has just one."""
    if (total := result.transmission_count or len(result.transmissions)) > len(result.signals):
        yield f"{count(total, 'transmission')}:"
        titles = ("start", "length", *_TITLES[1:])
        yield from table(result.transmissions, titles, _transmission_cells, _MAX_SIDE_ROWS)


def _transmission_cells(item: Transmission) -> tuple[str, ...]:
    return f"{item.start_s:.3f} s", format_length(item), *measures(item)


def _free(result: Result) -> Iterator[str]:
    if not result.free:
        yield "Nothing is free."
        return
    total_hz = sum(r.high_hz - r.low_hz for r in result.free)
    yield f"{format_hz(total_hz)} is free, in {count(len(result.free), 'range')}, widest first:"
    max_rows = _MAX_SIDE_ROWS if result.picked else tables.MAX_TABLE_ROWS
    rows = [(r.low_hz, r.high_hz, r.high_hz - r.low_hz) for r in result.free]
    yield from table(rows, ("from", "to", "width"), lambda row: [*map(format_hz, row)], max_rows)


class _Pick(NamedTuple):
    number: int
    hz: float
    name: str | None


def _picks(result: Result, settings: Settings) -> Iterator[str]:
    if not settings.pick:
        return
    named = [c for c in result.channels if c.name and c.verdict == "idle"]

    def name(hz: float) -> str | None:
        around = (c for c in named if abs(c.center_hz - hz) <= c.width_hz / 2)
        nearest = min(around, key=lambda c: abs(c.center_hz - hz), default=None)
        return nearest.name if nearest else None

    picks = [_Pick(number, hz, name(hz)) for number, hz in enumerate(result.picked, 1)]
    short = f" of {settings.pick}" * (len(picks) < settings.pick)
    clear = ", clear of one another and of their intermodulation" * (len(picks) > 1)
    yield f"Picked {len(picks)}{short}{clear}."
    yield from table(picks, ("pick", "frequency"), lambda p: (str(p.number), format_hz(p.hz)))


def _watch_summary(result: Result, start: StartEvent, settings: Settings) -> Iterator[str]:
    rows = [channel for channel in result.channels if channel.busy_share]
    share = "of sweeps" if start.sweeps else "occupancy"
    yield ""
    if result.status == "failed":
        yield "The receivers failed."
    yield f"{len(rows)} of {len(result.channels)} channels were busy at some time."
    if is_by_signal(settings):
        signals = [signal for signal in result.signals if signal.new is not False]
        if start.question.baseline:
            yield f"{count(len(signals), 'signal')} new since {start.question.baseline}."

        def cells(signal: Signal) -> tuple[str, ...]:
            channels = [result.channels[index] for index in signal.channels]
            last = f"at {format_seconds(signal.last_s or 0)}"
            if not channels:
                return *signal_cells(signal), "", "", last
            main = min(channels, key=lambda channel: abs(channel.center_hz - signal.center_hz))
            return *signal_cells(signal), main.verdict, _percent(main.busy_share), last

        titles = (*_TITLES[:3], "peak", "level", "now", share, "last busy")
        yield from _with_repeats(signals, titles, cells)
    elif not is_by_range(settings):

        def row(channel: ChannelResult) -> tuple[str, ...]:
            last = f"at {format_seconds(channel.last_busy_s or 0)}"
            return *channel_cells(channel)[:3], channel.verdict, _percent(channel.busy_share), last

        yield from table(rows, (*_TITLES[:3], "now", share, "last busy"), row)
    if result.find == "idle":
        yield from _free(result)
    yield from _picks(result, settings)
    yield from _reasons(result, start)
    if result.min_snr_db is not None:
        yield f"Idle means {_no_signal(result, settings)} while it was heard."
    if result.heard_share is not None:
        yield f"Each channel was heard for at least {_percent(result.heard_share)} of the time."
    if result.longest_gap_s and result.longest_gap_s > 1e-3:
        yield f"No window went unheard for more than {format_seconds(result.longest_gap_s)}."


def _percent(share: float) -> str:
    return "<0.1%" if share < 0.0005 else f"{share:.1%}"


def _reasons(result: Result, start: StartEvent) -> Iterator[str]:
    texts = REASONS | _SWEEP_REASONS if start.sweeps else REASONS
    reasons = Counter(channel.reason for channel in result.channels if channel.reason)
    for reason, number in reasons.most_common():
        yield f"  {number} unknown ({reason}): {texts[reason]}"
