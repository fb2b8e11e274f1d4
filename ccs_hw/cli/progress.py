"""A scan's live progress, when standard error is a terminal."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from ccs_drivers.units import format_seconds
from ccs_hw.events.types import Event, LookEvent, StartEvent, TuneEvent, VerdictEvent
from ccs_hw.scan.log import Sink

_BAR_REFRESH_S = 0.1


@contextmanager
def progress(*, rows_on_stdout: bool) -> Iterator[list[Sink]]:
    """Shows the bar, and yields the event sinks that update it: none if there is no terminal."""
    if not sys.stderr.isatty() or (rows_on_stdout and os.isatty(1)):  # Rows would garble it.
        yield []
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

    bar = Progress(
        SpinnerColumn(),
        BarColumn(bar_width=16),
        TextColumn("{task.description}"),
        TimeElapsedColumn(),
        console=Console(stderr=True, soft_wrap=True),
        transient=True,
        redirect_stdout=sys.stdout.isatty(),
    )
    task = bar.add_task("starting", total=None)
    settled: set[int] = set()
    busy: set[int] = set()
    channels = looks = retunes = 0
    shown_at = heard_s = 0.0
    duration_s: float | None = None

    def update(event: Event) -> None:
        nonlocal channels, looks, retunes, shown_at, heard_s, duration_s
        looks += isinstance(event, LookEvent)
        retunes += isinstance(event, TuneEvent)
        if isinstance(event, StartEvent):
            channels, duration_s = len(event.channels), event.duration_s
        elif isinstance(event, LookEvent):
            heard_s = max(heard_s, event.at_s)
        elif isinstance(event, VerdictEvent):
            (settled.discard if event.verdict == "unknown" else settled.add)(event.index)
            (busy.add if event.verdict == "busy" else busy.discard)(event.index)
        if event.time - shown_at > _BAR_REFRESH_S:
            shown_at = event.time
            done, total = (heard_s, duration_s) if duration_s else (len(settled), channels)
            text = f"{len(settled)}/{channels} settled, "
            if duration_s:
                text = f"{format_seconds(heard_s)} of {format_seconds(duration_s)} heard, "
            text += f"{len(busy)} busy, {retunes} retunes, {looks} looks"
            # The bar never quite completes, because that would stop its clock in a watch.
            bar.update(task, completed=done, total=total * 1.0001, description=text)

    with bar:
        yield [update]
