"""Writes the file of `--plot`."""

from importlib.util import find_spec
from pathlib import Path

from ccs_drivers.errors import InputError, Warn
from ccs_drivers.recording import Recording
from ccs_hw.events.types import Event, StartEvent, StopEvent
from ccs_hw.formats.output import Output, OutputSink
from ccs_hw.formats.overwrite import Guard
from ccs_hw.formats.pictures.picture import Picture

_FORMATS = ("png", "svg", "pdf")


def plot_format(path: Path) -> str:
    """Return the format that the suffix names, or raise `InputError` if it cannot be drawn."""
    if (name := path.suffix.lower().removeprefix(".")) not in _FORMATS:
        raise InputError(f"--plot {path} is of no known format: end it in .png, .svg or .pdf")
    if find_spec("matplotlib") is None:
        raise InputError("--plot needs matplotlib: pip install 'ccs-hw[plot]'")
    return name


class Plotter(OutputSink):
    """An event sink that writes the figure when the scan stops."""

    def __init__(
        self,
        path: Path,
        *,
        warn: Warn,
        recording: Recording | None = None,
        guard: Guard | None = None,
    ) -> None:
        self._path, self._warn, self._recording = path, warn, recording
        self._format = plot_format(path)
        self._output = Output(path, warn, guard)
        self.picture: Picture | None = None

    def __call__(self, event: Event) -> None:
        if isinstance(event, StartEvent):
            self.picture = Picture(event)
        elif self.picture:
            self.picture.add(event)
            if isinstance(event, StopEvent):
                try:
                    from ccs_hw.formats.pictures.figure import render

                    file = render(self.picture, event.result, self._format, self._recording)
                    self._output.write([file])
                except Exception as error:  # a failure in matplotlib must not lose the result
                    self._warn(f"cannot draw {self._path}: {error}; the result is unaffected")
