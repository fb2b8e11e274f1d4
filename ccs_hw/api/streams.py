"""Makes backends of sources of unknown length: a pipe, or a user's `IqSource`."""

from collections.abc import Callable, Sequence
from dataclasses import replace

from ccs_drivers.damage import IntactSource
from ccs_drivers.errors import InputError, OutOfSamples, Warn
from ccs_drivers.iq_receiver import IqReceiver
from ccs_drivers.meter import USABLE
from ccs_drivers.pipe import IqPipe
from ccs_drivers.replay import MAX_SPAN_SHARE
from ccs_drivers.source import IqBlock, IqSource, ReceiverInfo
from ccs_drivers.units import format_seconds
from ccs_hw.api.backends import Backend, Job

ShouldStop = Callable[[], bool]

MAX_PIPE_S = 365 * 86400.0
"""The chance of a false burst is spread over a stated time, after which a scan of a pipe ends."""
MAX_USER_SAMPLES = 1 << 25
"""A user's source may have no end, and its scan must return. This many take seconds to scan."""
MAX_USER_BLOCK = 1 << 15
"""Reads stay short, as for a file, so that progress shows and a timeout is met."""


def piped(job: Job, should_stop: ShouldStop) -> Backend:
    assert job.pipe
    rate_hz, center_hz = job.pipe.sample_rate_hz, job.pipe.center_hz
    for flag, value in ("window", job.settings.window_hz), ("receivers", job.settings.receivers):
        if value:
            job.warn(f"--{flag} has no effect on a pipe, which is heard whole")
    needs_hz = [2 * abs(one.center_hz - center_hz) + one.width_hz for one in job.channels]
    span_hz = max([USABLE * rate_hz, *(hz for hz in needs_hz if hz <= MAX_SPAN_SHARE * rate_hz)])
    pipe = IqPipe(job.pipe, span_hz, should_stop, job.warn)
    return Backend([IqReceiver(pipe)], stream_s=MAX_PIPE_S)


def custom(job: Job, sources: Sequence[IqSource], should_stop: ShouldStop) -> Backend:
    infos, settings = [source.info for source in sources], job.settings
    if len({(info.live, info.sample_rate_hz) for info in infos}) != 1:
        raise InputError("a scan needs one or more receivers, of one kind and one sample rate")
    for info in infos:
        if not info.reach_hz or not 0.1 * info.live < info.span_hz / info.sample_rate_hz <= 0.95:
            raise InputError(f"{info.name} needs a reach, and a span of 0.1 to 0.95 of its rate")
    if infos[0].live:
        return Backend([IqReceiver(source) for source in sources])
    stream_s = None
    if not settings.watch and settings.listen_s is None:
        if _fits_one_tuning(job, infos):
            sources = [_Limited(source, should_stop, job.warn) for source in sources]
            stream_s = 2 * MAX_USER_SAMPLES / infos[0].sample_rate_hz  # `_Limited` ends it sooner
        else:
            job.warn(
                f"{infos[0].name} cannot hear all the channels at once, so it is not heard to its "
                "end; give listen_s to stay on each window for longer than the evidence needs"
            )
    intact = [IntactSource(source, should_stop, job.warn) for source in sources]
    return Backend([IqReceiver(source) for source in intact], stream_s=stream_s)


def _fits_one_tuning(job: Job, infos: Sequence[ReceiverInfo]) -> bool:
    reach_hz = [reach for info in infos for reach in info.reach_hz]
    edges_hz = [
        min(max(edge_hz, low_hz), high_hz)
        for low_hz, high_hz in reach_hz
        for one in job.channels
        if low_hz <= one.center_hz <= high_hz
        for edge_hz in (one.low_hz, one.high_hz)
    ]
    width_hz = max(edges_hz, default=0) - min(edges_hz, default=0)
    return width_hz <= min(info.span_hz for info in infos) * (1 + 1e-9)


class _Limited:
    """Ends an endless source, so that the samples read so far are treated as a whole recording."""

    def __init__(self, source: IqSource, should_stop: ShouldStop, warn: Warn) -> None:
        self.info = replace(source.info, max_block=min(source.info.max_block, MAX_USER_BLOCK))
        self.tune, self.reconnect, self.close = source.tune, source.reconnect, source.close
        self._source, self._should_stop, self._warn = source, should_stop, warn
        self._received = 0

    def read(self, count: int) -> IqBlock:
        if (at_limit := self._received > MAX_USER_SAMPLES) or self._should_stop():
            length = format_seconds(self._received / self.info.sample_rate_hz)
            remedy = "; give listen_s for more, or for less" if at_limit else ""
            self._warn(f"{self.info.name} had not ended, so only {length} of it is heard{remedy}")
            raise OutOfSamples
        block = self._source.read(count)
        self._received += len(block.samples)
        return block
