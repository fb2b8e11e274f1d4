"""Opens a sweep file, either to search it or to use it as a baseline."""

import math
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

from ccs_drivers.errors import InputError, Warn
from ccs_drivers.pipe import is_pipe
from ccs_hw.api.backends import Backend, Job
from ccs_hw.api.targets import OutputFiles
from ccs_hw.channel import Channel
from ccs_hw.events.types import Event, Result, StopEvent, TransmissionEvent
from ccs_hw.scan.assemble import assemble
from ccs_hw.scan.assemble.config import ScanConfig
from ccs_hw.scan.assemble.sources import SourceConfig
from ccs_hw.scan.log import EventLog, Sink
from ccs_hw.scan.plan import bands
from ccs_hw.settings import Band, Settings
from ccs_hw.survey import Survey

_NEED_SAMPLES = {"annotate", "record", "save"}
_UNUSED = {"listen", "policy", "receivers", "window", "center", "sample-rate", "revisit"}
_UNUSED |= {"false-change-every"}


def open_sweeps(path: object, settings: Settings, warn: Warn) -> Survey | None:
    """None unless `path` is a sweep file."""
    if not isinstance(path, Path):
        return None
    from ccs_hw.formats import sweeps

    if not sweeps.is_sweep_file(path):
        if path == settings.recording:
            sweeps.refuse_lookalike(path)
        return None
    return _with_offset(sweeps.open_survey(path, unit_hz=settings.unit_hz, warn=warn), settings)


def open_source(
    settings: Settings, must_stop: Callable[[], bool], warn: Warn, note: Warn
) -> Survey | None:
    """None unless sweeps are to be searched. A pipe holds them unless a flag describes samples."""
    path = settings.recording
    if settings.format or not isinstance(path, Path):
        return None
    if not is_pipe(path) or settings.center_hz is not None or settings.sample_rate_hz:
        return open_sweeps(path, settings, warn)
    from ccs_hw.formats.sweeps import open_pipe

    watch = settings.watch
    survey = open_pipe(
        path, unit_hz=settings.unit_hz, is_watched=watch, must_stop=must_stop, warn=warn
    )
    if survey.is_open and not watch:
        note(f"reading {survey.name} until it ends, or Ctrl-C; --watch shows signals as they come")
    return _with_offset(survey, settings)


def _with_offset(survey: Survey, settings: Settings) -> Survey:
    shift_hz = settings.offset_hz
    return replace(survey, low_hz=survey.low_hz + shift_hz, high_hz=survey.high_hz + shift_hz)


def check_flags(survey: Survey, settings: Settings, warn: Warn) -> None:
    what = "sweeps on a pipe" if survey.is_open else "a sweep file, which is searched whole"
    for _, option in settings.changed():
        if option.flag in _NEED_SAMPLES:
            raise InputError(f"--{option.flag} needs IQ samples, and {survey.name} has only levels")
        if option.flag in _UNUSED or (option.flag == "watch" and not survey.is_open):
            warn(f"--{option.flag} has no effect on {what}")
        elif option.flag == "transmissions" and not survey.is_timed:
            warn(f"{survey.name} gives no times, so it has no transmissions to list")
        elif option.flag == "dbm-offset" and survey.in_dbm:
            warn(f"--dbm-offset has no effect on {survey.name}, which is in dBm")


def file_channels(survey: Survey, settings: Settings, warn: Warn) -> list[Channel]:
    """The file's bins, unless the settings give a count or a width."""
    from ccs_hw.scan.plan.sweep_bins import bin_channels

    whole = [Band(float(survey.low_hz[0]), float(survey.high_hz[-1]))]
    if isinstance(settings.channels, int):
        return bands.divide(settings.bands or whole, settings.channels)
    channels = bands.divide([band for band in settings.bands if band.width_hz], 0)
    if bare := [band for band in settings.bands or whole if not band.width_hz]:
        try:
            channels += bands.inside(bin_channels(survey), bare, warn)
        except InputError:
            raise InputError(f"no bin of {survey.name} lies inside --band; check it") from None
    return channels


def open_backend(survey: Survey, *, watch: bool) -> Backend:
    from ccs_hw.sweep_receiver import SweepReceiver

    receiver = SweepReceiver(survey, watch=watch and survey.is_open)
    return Backend([receiver], stream_s=math.inf if survey.is_open else None)


def open_transmission_log(job: Job, path: Path, targets: OutputFiles, stack: ExitStack) -> Sink:
    """Writes the rows of `--transmissions`. With no samples to save, it needs no recorder."""
    from ccs_hw.formats.saved.rows import TransmissionLog

    rows = TransmissionLog(path, job.warn, append=job.settings.append, guard=targets.guard(path))
    stack.callback(rows.close)
    began = job.survey.time if job.survey else None

    def write(event: Event) -> None:
        if isinstance(event, TransmissionEvent):
            rows.add(event, began and began + event.start_s, None)
        elif isinstance(event, StopEvent):
            rows.finish()

    return write


def as_baseline(
    survey: Survey, channels: Sequence[Channel], settings: Settings, warn: Warn
) -> Result:
    """Searches an earlier sweep file on this scan's channels."""
    from ccs_hw.scan.runner import run_in_step

    plain = Settings(
        error=settings.error,
        min_snr_db=settings.min_snr_db,
        noise_uncertainty_db=settings.noise_uncertainty_db,
    )
    receivers = open_backend(survey, watch=False).receivers
    sources = SourceConfig([receivers[0].info], "replay", survey.name, survey=survey)
    session = assemble(ScanConfig(plain, channels, warn), sources)
    session.start(EventLog([]))
    run_in_step(session, receivers, lambda: False, real_time=False)
    if (result := session.finish(None)).status == "failed":
        raise InputError(f"{survey.name} could not be read to its end, so it is no baseline")
    return result
