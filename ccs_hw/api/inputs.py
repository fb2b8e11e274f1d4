"""Reads the files that the settings name, and works out the channels."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from ccs_drivers.errors import InputError, Warn
from ccs_drivers.meter import USABLE
from ccs_drivers.pipe import PipeFormat, is_pipe
from ccs_drivers.recording import Recording
from ccs_hw.api import surveys
from ccs_hw.api.backends import Job
from ccs_hw.band_plan import BandPlan
from ccs_hw.channel import Channel
from ccs_hw.scan.plan import bands
from ccs_hw.settings import Band, Settings

SENSORS_STRETCH = 1.12
"""With --save-as cu8 the span is this much wider, as sensors are often recorded near its edge. An
alias from there costs only a spare file."""


def read_job(
    settings: Settings, warn: Warn, note: Warn, must_stop: Callable[[], bool] = lambda: False
) -> Job:
    """A pipe of sweeps ends once `must_stop` returns true."""
    survey = surveys.open_source(settings, must_stop, warn, note)
    recording, pipe = (None, None) if survey else _open_samples(settings, warn, note)
    if survey:
        surveys.check_flags(survey, settings, warn)
    wanted = settings.channels
    if isinstance(wanted, Path):
        wanted = _read_list(wanted, settings, warn)
    if wanted is not None and not isinstance(wanted, int):
        channels = bands.inside(wanted, settings.bands, warn)
    elif survey:
        channels = surveys.file_channels(survey, settings, warn)
    else:
        is_whole_span = (recording or pipe) and not (settings.bands or wanted or settings.baseline)
        stretch = SENSORS_STRETCH if is_whole_span and set(settings.save_as) == {"cu8"} else 1
        spans = settings.bands or _usable_spans(recording, pipe, stretch * USABLE)
        count = wanted or round(stretch * bands.DEFAULT_COUNT)
        channels = bands.divide(spans or [bands.DEFAULT_BAND], count)
    channels = bands.without(channels, settings.ignore)
    baseline = settings.baseline
    if earlier := surveys.open_sweeps(baseline, settings, warn):
        baseline = surveys.as_baseline(earlier, channels, settings, warn)
    elif isinstance(baseline, Path):
        from ccs_hw.formats.result_file import read_result

        baseline = read_result(baseline)
    plan = None
    if settings.plan:
        plan = BandPlan(_read_list(settings.plan, settings, warn, as_plan=True))
    return Job(settings, channels, recording, warn, baseline, pipe, survey, plan)


def _read_list(
    path: Path, settings: Settings, warn: Warn, *, as_plan: bool = False
) -> list[Channel]:
    from ccs_hw.formats.channel_lists import read_channels

    width_hz, unit_hz = settings.channel_width_hz, settings.unit_hz
    return read_channels(
        path, default_width_hz=width_hz, unit_hz=unit_hz, warn=warn, as_plan=as_plan
    )


def _open_samples(
    settings: Settings, warn: Warn, note: Warn
) -> tuple[Recording | None, PipeFormat | None]:
    if not (given := settings.recording):
        return None, None
    from ccs_hw.formats.recordings import open_recording, unfiled

    if isinstance(given, Path) and not is_pipe(given):
        recording = open_recording(
            given,
            center_hz=settings.center_hz,
            sample_rate_hz=settings.sample_rate_hz,
            format=settings.format,
            warn=warn,
            note=note,
        )
    elif settings.annotate:
        raise InputError("--annotate describes a file; save the samples to one first")
    elif isinstance(given, Path):
        return None, unfiled.open_pipe(given, settings)
    else:
        recording = unfiled.open_array(given, settings)
    moved = (replace(c, center_hz=c.center_hz + settings.offset_hz) for c in recording.captures)
    return replace(recording, captures=tuple(moved)), None


def _usable_spans(recording: Recording | None, pipe: PipeFormat | None, share: float) -> list[Band]:
    """A band for each centre frequency, cut back where it overlaps the one below."""
    spans: list[Band] = []
    tunings = {(pipe.center_hz, share * pipe.sample_rate_hz / 2)} if pipe else set()
    if recording:
        tunings = {(c.center_hz, share * recording.rate_hz(c) / 2) for c in recording.captures}
    for center_hz, half_hz in sorted(tunings, key=lambda pair: (pair[0] - pair[1], -pair[1])):
        low_hz = max(center_hz - half_hz, spans[-1].high_hz) if spans else center_hz - half_hz
        if center_hz + half_hz - low_hz > half_hz / 50:
            spans.append(Band(low_hz, center_hz + half_hz))
    return spans
