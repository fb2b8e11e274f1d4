"""Opens everything that a scan writes to, before it starts."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack
from functools import partial
from pathlib import Path

from ccs_drivers.errors import InputError
from ccs_drivers.source import ReceiverInfo
from ccs_hw.api.backends import Job
from ccs_hw.api.targets import OutputFiles
from ccs_hw.events.journal import Journal
from ccs_hw.events.publisher import BindError, Publisher
from ccs_hw.events.sockets import DEFAULT_ENDPOINT
from ccs_hw.events.types import Event, StopEvent
from ccs_hw.scan.log import Sink
from ccs_hw.scan.record.finds import Write


def open_files(job: Job, targets: OutputFiles, stack: ExitStack) -> list[Sink]:
    """Returns the event sinks that write the scan's files and its MQTT messages."""
    settings, warn, progress = job.settings, job.warn, targets.progress
    sinks: list[Sink] = []
    if settings.mqtt is not None:
        from ccs_hw.events.mqtt import MqttSink

        sinks.append(stack.enter_context(MqttSink(settings.mqtt, warn=warn)))
    if settings.interval_s and not (settings.csv and settings.watch):
        warn("--interval has no effect on this scan; it sets how often a --watch writes --csv rows")
    if settings.append and not (settings.csv or settings.transmissions or settings.journal):
        warn("--append has no effect on this scan; it is for --csv, --transmissions and --journal")
    writers = [stack.enter_context(writer) for writer in _writers(job, targets)]

    def write(event: Event) -> None:
        if isinstance(event, StopEvent) and not progress.has_heard:
            return  # there is nothing to draw or to export
        for writer in writers:
            writer(event)

    if writers:
        sinks.append(write)
    if settings.journal:
        sinks.append(stack.enter_context(Journal(settings.journal, warn=warn, progress=progress)))
    return sinks


def _writers(job: Job, targets: OutputFiles) -> Iterator[AbstractContextManager[Sink]]:
    settings, warn, guard = job.settings, job.warn, targets.guard
    if path := settings.csv:
        from ccs_hw.formats.exports.rtl_power import RtlPowerWriter

        yield RtlPowerWriter(
            path,
            warn=warn,
            append=settings.append,
            interval_s=settings.interval_s,
            guard=guard(path),
        )
    if settings.annotate and isinstance(settings.recording, Path) and job.recording:
        from ccs_hw.formats.exports.annotations import Annotator

        yield Annotator(
            settings.annotate,
            job.recording,
            settings.recording,
            warn=warn,
            per_signal=settings.per_signal,
            guard=guard(settings.annotate),
        )
    if path := settings.plot:
        from ccs_hw.formats.pictures.plot import Plotter

        yield Plotter(path, warn=warn, recording=job.recording, guard=guard(path))
    for export in settings.export:
        from ccs_hw.formats.exports.exporter import Exporter

        yield Exporter(export, warn=warn, picks=bool(settings.pick), guard=guard(export.path))


def open_publisher(job: Job, stack: ExitStack, *, needed: bool) -> Publisher | None:
    """Opens the ZeroMQ log. If it is `needed` and the default port is taken, uses a free port."""
    settings = job.settings
    if settings.publish.lower() == "off":
        return None
    secret_key, allowed_keys = settings.secret_key, settings.allowed_keys
    publish_on = partial(Publisher, warn=job.warn, secret_key=secret_key, allowed_keys=allowed_keys)
    is_default = settings.publish == "default"
    try:
        publisher = publish_on(DEFAULT_ENDPOINT if is_default else settings.publish)
    except BindError as error:
        if not is_default:
            raise InputError(f"{error}; give --publish another endpoint") from error
        if not needed:
            job.warn(f"{error}; going on without the log (--publish names another endpoint)")
            return None
        publisher = publish_on("tcp://127.0.0.1:*")
        job.warn(f"the default port is taken, so the log is on {publisher.endpoint}")
    return stack.enter_context(publisher)


def open_captures(job: Job, info: ReceiverInfo) -> Write | None:
    if not job.settings.record:
        return None
    if not info.span_hz:
        raise InputError("--record needs IQ samples, which a simulation does not have")
    from ccs_hw.formats.exports.captures import CaptureWriter

    return CaptureWriter(
        job.settings.record, warn=job.warn, recording=job.recording, full_scale=info.full_scale
    ).write
