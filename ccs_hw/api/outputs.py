"""Opens everything that a scan writes to, before it starts."""

import itertools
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
from ccs_hw.settings import Settings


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
    if settings.annotate and isinstance(settings.recording, Path) and job.recording:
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

        plotter = Plotter(settings.plot, warn=warn, recording=job.recording)
        sinks.append(stack.enter_context(plotter))
    for export in settings.export:
        from ccs_hw.formats.exports.exporter import Exporter

        sinks.append(stack.enter_context(Exporter(export, warn=warn, picks=bool(settings.pick))))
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

    return CaptureWriter(
        job.settings.record, warn=job.warn, recording=job.recording, full_scale=info.full_scale
    ).write


def written(settings: Settings) -> list[tuple[str, Path]]:
    """Each output's flag and path."""
    flags = ("csv", "annotate", "record", "journal", "plot", "save", "transmissions")
    outputs = [(flag, getattr(settings, flag)) for flag in flags]
    outputs += [("export", export.path) for export in settings.export]
    return [(flag, path) for flag, path in outputs if path]


def spare_files(job: Job) -> None:
    """A simulation that was not asked for by name replaces nothing: a radio was likely meant."""
    settings = job.settings
    if settings.is_given("backend"):
        return
    for flag, path in written(settings):
        old = Path(os.path.realpath(path))
        is_stream = str(path) == "-" or str(path.absolute()).startswith(("/dev/std", "/dev/fd/"))
        if is_stream or flag == "journal" or not old.is_file() or not old.stat().st_size:
            continue  # a journal is never replaced, and says which runs were simulated
        if settings.append and flag in ("csv", "transmissions"):
            job.warn(f"no radio is named, so simulated rows are added to {path}")
            continue
        suffix = "".join(old.suffixes[-2 if old.suffix.lower() == ".gz" else -1 :])
        stem = old.name.removesuffix(suffix)
        names = (old.with_name(f"{stem}.old{number}{suffix}") for number in itertools.count(1))
        kept = next(name for name in names if not os.path.lexists(name))
        try:
            old.rename(kept)
        except OSError as error:
            raise InputError(
                f"a simulation would replace {path}, which cannot be kept ({error.strerror}); "
                "name a radio or another file, or give --backend sim"
            ) from error
        job.warn(
            f"no radio is named, so {path} gets a simulation; the old file is kept as {kept.name}"
        )


def check_apart(job: Job, kept: Sequence[Path]) -> None:
    """No output may be an input, one of the `kept` files, or another output."""
    settings = job.settings
    inputs = [settings.channels, settings.recording, settings.baseline, settings.profile]
    inputs += [settings.secret_key, settings.plan, *kept]
    taken = [Path(path) for path in inputs if isinstance(path, str | Path)]
    if job.recording:
        taken += [job.recording.path, job.recording.path.with_suffix(".sigmf-meta")]
    roles = {path: "an input of this scan" for path in taken if path.exists()}
    for flag, output in written(settings):
        for path, role in roles.items():
            if _same_file(output, path):
                raise InputError(f"--{flag} {output} is also {role}; name another")
        roles[output] = f"where --{flag} writes"


def _same_file(one: Path, other: Path) -> bool:
    try:
        return one.samefile(other)
    except OSError:
        return os.path.realpath(one) == os.path.realpath(other)
