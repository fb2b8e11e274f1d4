"""Opens everything that a scan writes to, before it starts."""

from contextlib import ExitStack
from pathlib import Path

from ccs_drivers.errors import InputError
from ccs_drivers.source import ReceiverInfo
from ccs_hw.api.backends import Job
from ccs_hw.api.targets import OutputFiles
from ccs_hw.events.journal import Journal
from ccs_hw.events.publisher import Publisher
from ccs_hw.events.types import Event, StopEvent
from ccs_hw.scan.log import Sink
from ccs_hw.scan.record.finds import Write


def open_files(job: Job, targets: OutputFiles, stack: ExitStack) -> list[Sink]:
    """Returns the event sinks that write the scan's files and its MQTT messages."""
    settings, warn, progress = job.settings, job.warn, targets.progress
    sinks: list[Sink] = []
    writers: list[Sink] = []
    if settings.mqtt is not None:
        from ccs_hw.events.mqtt import MqttSink

        sinks.append(stack.enter_context(MqttSink(settings.mqtt, warn=warn)))
    if settings.interval_s and not (settings.csv and settings.watch):
        warn("--interval has no effect on this scan; it sets how often a --watch writes --csv rows")
    if settings.append and not (settings.csv or settings.transmissions or settings.journal):
        warn("--append has no effect on this scan; it is for --csv, --transmissions and --journal")
    if settings.csv:
        from ccs_hw.formats.exports.rtl_power import RtlPowerWriter

        writer = RtlPowerWriter(
            settings.csv,
            warn=warn,
            append=settings.append,
            interval_s=settings.interval_s,
            guard=targets.guard(settings.csv),
        )
        writers.append(stack.enter_context(writer))
    if settings.annotate and isinstance(settings.recording, Path) and job.recording:
        from ccs_hw.formats.exports.annotations import Annotator

        annotator = Annotator(
            settings.annotate,
            job.recording,
            settings.recording,
            warn=warn,
            per_signal=settings.per_signal,
            guard=targets.guard(settings.annotate),
        )
        writers.append(stack.enter_context(annotator))
    if settings.plot:
        from ccs_hw.formats.pictures.plot import Plotter

        guard = targets.guard(settings.plot)
        plotter = Plotter(settings.plot, warn=warn, recording=job.recording, guard=guard)
        writers.append(stack.enter_context(plotter))
    for export in settings.export:
        from ccs_hw.formats.exports.exporter import Exporter

        guard = targets.guard(export.path)
        exporter = Exporter(export, warn=warn, picks=bool(settings.pick), guard=guard)
        writers.append(stack.enter_context(exporter))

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


def open_publisher(job: Job, stack: ExitStack, *, needed: bool) -> Publisher | None:
    """Opens the ZeroMQ log. If it is `needed` and the default port is taken, uses a free port."""
    settings = job.settings
    if settings.publish.lower() == "off":
        return None

    def publish_on(endpoint: str | None) -> Publisher:
        publisher = Publisher(
            endpoint,
            warn=job.warn if endpoint or not needed else lambda _: None,
            secret_key=settings.secret_key,
            allowed_keys=settings.allowed_keys,
        )
        return stack.enter_context(publisher)

    publisher = publish_on(None if settings.publish == "default" else settings.publish)
    if needed and not publisher.endpoint:
        publisher = publish_on("tcp://127.0.0.1:*")
        job.warn(f"the default port is taken, so the log is on {publisher.endpoint}")
    return publisher if publisher.endpoint else None


def open_captures(job: Job, info: ReceiverInfo) -> Write | None:
    if not job.settings.record:
        return None
    if not info.span_hz:
        raise InputError("--record needs IQ samples, which a simulation does not have")
    from ccs_hw.formats.exports.captures import CaptureWriter

    return CaptureWriter(
        job.settings.record, warn=job.warn, recording=job.recording, full_scale=info.full_scale
    ).write
