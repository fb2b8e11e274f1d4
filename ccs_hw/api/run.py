"""Runs a scan from its settings to its result."""

import logging
import math
import queue
import threading
import time
from collections.abc import Generator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, ExitStack
from pathlib import Path

from ccs_drivers.errors import Warn
from ccs_drivers.source import IqSource
from ccs_hw.api import outputs, streams, surveys
from ccs_hw.api.backends import BACKENDS, Backend, Job
from ccs_hw.api.clearance import EnrichingLog
from ccs_hw.api.inputs import read_job
from ccs_hw.api.targets import OutputFiles
from ccs_hw.core.policies import PolicyFactory
from ccs_hw.events.types import Event, Result
from ccs_hw.scan.assemble import assemble, load_stages
from ccs_hw.scan.assemble.config import ScanConfig, find_policy
from ccs_hw.scan.assemble.sources import SourceConfig, busy_model
from ccs_hw.scan.log import Sink
from ccs_hw.settings import RADIOS, Settings

_LOG = logging.getLogger("ccs_hw")
MAX_WARNINGS = 200
"""Warnings kept for the result. Later ones are only logged, so that a long watch does not grow."""


def run_scan(
    settings: Settings,
    *,
    receivers: Sequence[IqSource] | None = None,
    policy: PolicyFactory | None = None,
    on_event: Sink | None = None,
    stop: threading.Event | None = None,
) -> Result:
    """Scan, and return what is known when the question is answered, time is up or `stop` is set.

    `receivers` replace the backend, and are closed at the end. `policy` replaces the named one.
    `on_event` is called with each event in order; the scan waits for it. Warnings go to the
    `ccs_hw` logger and into the result. Raises `InputError` for bad settings or files, and
    `ReceiverFault` if no receiver can be opened.
    """
    stop = stop or threading.Event()
    with Scan(settings, _LOG.warning, receivers, policy, stop=stop) as scan:
        return scan.run([on_event] if on_event else [], stop)


def stream_scan(
    settings: Settings,
    *,
    receivers: Sequence[IqSource] | None = None,
    policy: PolicyFactory | None = None,
) -> Generator[Event, None, None]:
    """The events of a scan as they happen; the last holds the result. Closing it ends the scan."""
    events: queue.Queue[Event | BaseException | None] = queue.Queue(4096)
    stop = threading.Event()

    def work() -> None:
        try:
            run_scan(settings, receivers=receivers, policy=policy, on_event=events.put, stop=stop)
        except BaseException as error:
            events.put(error)
        events.put(None)

    thread = threading.Thread(target=work, name="ccs scan", daemon=True)
    thread.start()
    try:
        while (item := events.get()) is not None:
            if isinstance(item, BaseException):
                raise item
            yield item
    finally:
        stop.set()
        while thread.is_alive():
            thread.join(0.01)
            while not events.empty():
                events.get()


class Scan(AbstractContextManager["Scan"]):
    """A scan that is checked and ready: its files are open and its receivers are connected."""

    def __init__(
        self,
        settings: Settings,
        warn: Warn,
        receivers: Sequence[IqSource] | None = None,
        policy: PolicyFactory | None = None,
        *,
        log_owner: ExitStack | None = None,
        inputs: Sequence[Path] = (),
        csv_is_last_word: bool = False,
        note: Warn = _LOG.info,
        stop: threading.Event | None = None,
    ) -> None:
        """With a `log_owner`, the ZeroMQ publisher is required, and stays open until that closes.

        `inputs` are files that the caller has read for this scan, which no output may replace.
        `note` receives messages that are not warnings. `stop` ends the wait for the first sweep
        on a pipe.
        """
        self._show_warning = warn
        self._stop = stop or threading.Event()
        self._start_clock(settings)
        self._warnings: list[str] = []
        with ExitStack() as stack:
            # Once a runner has the receivers, it closes them itself, each in its own thread.
            self._unstarted = stack.enter_context(ExitStack())
            for source in receivers or ():
                self._unstarted.callback(source.close)
            find_policy(settings.policy)
            if receivers is None:
                busy_model(settings, exact=settings.backend_name == "sim")  # before a radio opens
                for flag in settings.unused():
                    self._warn(f"--{flag} has no effect on this scan")
            self._job = job = read_job(settings, self._warn, note, self._must_stop)
            self._targets = OutputFiles(
                job, inputs, has_receivers=receivers is not None, csv_is_last_word=csv_is_last_word
            )
            self._sinks = outputs.open_files(job, self._targets, stack)
            self.publisher = outputs.open_publisher(job, log_owner or stack, needed=bool(log_owner))
            self._backend = self._connect(receivers)
            self._sources = _sources(job, self._backend, is_custom=bool(receivers))
            self._session = assemble(self._config(policy, stack), self._sources)
            self._stack = stack.pop_all()

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def run(
        self, sinks: Sequence[Sink], stop: threading.Event, *, real_time: bool = True
    ) -> Result:
        """Runs the scan. With `real_time`, a simulated watch keeps to the wall clock."""
        settings = self._job.settings
        if self.publisher and settings.wait_for_subscriber:
            self.publisher.wait_for_subscriber(stop)
        progress = self._targets.progress
        sinks = [*self._sinks, *filter(None, [self.publisher]), *sinks]
        if self._targets.all:
            sinks.insert(0, progress)
        self._stop = stop
        log = EnrichingLog(sinks, self._job, live=self._sources.live)
        with progress.noting_failure():
            self._drive(log, real_time=real_time and settings.watch and self._sources.exact)
        if self._targets.all and not progress.has_heard:
            self._show_warning("nothing was heard, so earlier output files are left as they were")
        return log.result

    def _connect(self, custom: Sequence[IqSource] | None) -> Backend:
        job = self._job
        if job.survey:
            return surveys.open_backend(job.survey, watch=job.settings.watch)
        if custom is not None:
            return streams.custom(job, custom, self._must_stop)
        with ThreadPoolExecutor(1, "ccs loader") as loader:
            if job.settings.backend in RADIOS:  # opening one is mostly waiting, so import meanwhile
                loader.submit(load_stages, job.settings)
            piped = job.pipe and streams.piped(job, self._must_stop)
            backend = piped or BACKENDS[job.settings.backend_name](job)
            for receiver in backend.receivers:
                self._unstarted.callback(receiver.close)
        return backend

    def _config(self, policy: PolicyFactory | None, stack: ExitStack) -> ScanConfig:
        job, settings, recorder = self._job, self._job.settings, None
        if job.survey and (path := settings.transmissions):
            self._sinks.append(surveys.open_transmission_log(job, path, self._targets, stack))
        elif settings.save or settings.transmissions:
            from ccs_hw.api.saving import open_recorder

            recorder = open_recorder(job, self._sources, self._targets, stack, self._sinks)
        return ScanConfig(
            settings,
            job.channels,
            self._warn,
            self._warnings,
            is_list=not isinstance(settings.channels, int | None),
            baseline=job.baseline,
            policy=policy,
            record=outputs.open_captures(job, self._sources.receivers[0]),
            recorder=recorder,
        )

    def _drive(self, log: EnrichingLog, *, real_time: bool) -> None:
        from ccs_hw.scan.runner import ThreadedRunner, run_in_step  # slow to import

        session, receivers = self._session, self._backend.receivers
        survey = self._job.survey

        def should_stop() -> bool:
            if survey and not session.looks:  # its first sweeps were read when it was opened
                return False
            # A stream ends itself instead, so that its quiet channels can still be called idle.
            return not self._backend.stream_s and (self._must_stop() or log.is_enough())

        session.start(log)
        if not (survey and survey.is_open):  # a pipe of sweeps has been read since it was opened
            self._start_clock(self._job.settings)
        if not survey:
            self._unstarted.pop_all()
        try:
            # The files must learn of a failure before the stop event, on which they are written.
            with self._targets.progress.noting_failure():
                if self._sources.live:
                    runner = ThreadedRunner(session, receivers)
                    self._stack.callback(runner.join)
                    runner.run(should_stop)
                else:
                    run_in_step(session, receivers, should_stop, real_time=real_time)
        finally:  # however it ends, the journal and the subscribers get the result
            session.finish(self._backend.truth())

    def _start_clock(self, settings: Settings) -> None:
        self._deadline = time.perf_counter() + (settings.timeout_s or math.inf)

    def _must_stop(self) -> bool:
        return self._stop.is_set() or time.perf_counter() > self._deadline

    def _warn(self, message: str) -> None:
        if message not in self._warnings:
            if len(self._warnings) < MAX_WARNINGS:
                self._warnings.append(message)
            self._show_warning(message)


def _sources(job: Job, backend: Backend, *, is_custom: bool) -> SourceConfig:
    infos, given = [receiver.info for receiver in backend.receivers], job.settings.recording
    if job.survey:
        return SourceConfig(infos, "replay", job.survey.name, survey=job.survey)
    if is_custom:
        return SourceConfig(infos, "custom", stream_s=backend.stream_s)
    if job.pipe:
        return SourceConfig(infos, "replay", job.pipe.name, stream_s=backend.stream_s)
    if job.recording:
        name = (given if isinstance(given, Path) else job.recording.path).name
        return SourceConfig(infos, "replay", name, job.recording.duration_s)
    return SourceConfig(infos, job.settings.backend_name)
