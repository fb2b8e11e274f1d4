"""Opens everything that a scan writes to, before it starts."""

import os
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path

from ccs_drivers.errors import InputError
from ccs_drivers.source import ReceiverInfo
from ccs_hw.api.backends import Job
from ccs_hw.events.journal import Journal
from ccs_hw.events.publisher import Publisher
from ccs_hw.scan.findings.recorder import Write
from ccs_hw.scan.log import Sink


def open_files(job: Job, stack: ExitStack) -> list[Sink]:
    settings, warn = job.settings, job.warn
    sinks: list[Sink] = []
    if settings.mqtt is not None:
        from ccs_hw.events.mqtt import MqttSink

        sinks.append(stack.enter_context(MqttSink(settings.mqtt, warn=warn)))
    if settings.interval_s and not (settings.csv and settings.watch):
        warn("--interval has no effect on this scan; it paces the --csv rows of a --watch")
    if settings.append and not (settings.csv or settings.journal):
        warn("--append has no effect on this scan; it is for --csv and --journal")
    if settings.csv:
        from ccs_hw.formats.exports.rtl_power import RtlPowerWriter

        writer = RtlPowerWriter(
            settings.csv, warn=warn, append=settings.append, interval_s=settings.interval_s
        )
        sinks.append(stack.enter_context(writer))
    if settings.annotate and settings.recording and job.recording:
        from ccs_hw.formats.exports.annotations import Annotator

        annotator = Annotator(
            settings.annotate,
            job.recording,
            settings.recording,
            warn=warn,
            per_signal=settings.per_signal,
        )
        sinks.append(stack.enter_context(annotator))
    if settings.plot:
        from ccs_hw.formats.pictures.plot import Plotter

        sinks.append(stack.enter_context(Plotter(settings.plot, warn=warn)))
    if settings.journal:
        journal = Journal(settings.journal, warn=warn, append=settings.append)
        sinks.append(stack.enter_context(journal))
    return sinks


def open_publisher(job: Job, stack: ExitStack, *, needed: bool) -> Publisher | None:
    """If the log is `needed` and the default port is taken, it goes to a free one."""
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

    return CaptureWriter(job.settings.record, warn=job.warn).write


def check_apart(job: Job, kept: Sequence[Path]) -> None:
    """No output may be an input, one of the `kept` files, or another output."""
    settings = job.settings
    flags = ("csv", "annotate", "record", "journal", "plot")
    outputs = {flag: getattr(settings, flag) for flag in flags}
    inputs = [settings.channels, settings.recording, settings.baseline, settings.profile]
    inputs += [settings.secret_key, *kept]
    taken = [Path(path) for path in inputs if isinstance(path, str | Path)]
    if job.recording:
        taken += [job.recording.path, job.recording.path.with_suffix(".sigmf-meta")]
    roles = {path: "an input of this scan" for path in taken if path.exists()}
    for flag, output in outputs.items():
        if output:
            for path, role in roles.items():
                if _same_file(output, path):
                    raise InputError(f"--{flag} {output} is also {role}; name another")
            roles[output] = f"where --{flag} writes"


def _same_file(one: Path, other: Path) -> bool:
    try:
        return one.samefile(other)
    except OSError:
        return os.path.realpath(one) == os.path.realpath(other)
