"""Writes the files of `--export` from a scan's result."""

from collections.abc import Iterable

from ccs_drivers.errors import Warn
from ccs_hw.events.levels import is_simulated
from ccs_hw.events.types import Event, Result, StartEvent, StopEvent
from ccs_hw.formats.exports import finds, scans
from ccs_hw.formats.output import Output, OutputSink
from ccs_hw.formats.overwrite import Guard
from ccs_hw.settings import Export

_FIND_WRITERS = {"gqrx": finds.gqrx, "chirp": finds.chirp}
_LEVEL_WRITERS = {"wwb": scans.wwb, "wsm": scans.wsm}


class Exporter(OutputSink):
    """An event sink that writes one export when the scan stops."""

    def __init__(
        self, export: Export, *, warn: Warn, picks: bool = False, guard: Guard | None = None
    ) -> None:
        """With `picks`, the picked frequencies are exported instead of the finds."""
        self._format, self._warn, self._picks = export.format, warn, picks
        self._output = Output(export.path, warn, guard)

    def __call__(self, event: Event) -> None:
        if isinstance(event, StartEvent):
            self._start = event
        elif isinstance(event, StopEvent):
            if (lines := self._lines(event.result)) is None:
                self._warn(f"{self._output.name} is not written, as the scan has nothing for it")
            else:
                self._output.write(["".join(lines).encode()])

    def _lines(self, result: Result) -> Iterable[str] | None:
        start, note = self._start, "(simulated)" * is_simulated(self._start)
        if self._format in _FIND_WRITERS:
            found = finds.finds(result, start, picks=self._picks)
            is_refused = self._format == "chirp" and not found  # CHIRP opens no empty table
            return None if is_refused else _FIND_WRITERS[self._format](found, note)
        levels = scans.trace(result, self._output.name, self._warn)
        source = f"ccs-hw {note}".strip()
        began = start.recorded_at or start.time
        return _LEVEL_WRITERS[self._format](levels, source, began) if levels else None
