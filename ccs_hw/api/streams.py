"""Sources whose length is not known beforehand: a pipe, and a user's own."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from ccs_drivers.damage import sound_part
from ccs_drivers.errors import InputError, OutOfSamples, Warn
from ccs_drivers.iq_receiver import IqReceiver
from ccs_drivers.meter import USABLE
from ccs_drivers.pipe import IqPipe
from ccs_drivers.replay import WIDEST
from ccs_drivers.source import IqBlock, IqSource, ReceiverInfo
from ccs_drivers.units import format_seconds
from ccs_hw.api.backends import Backend, Job

IsUp = Callable[[], bool]

PIPE_S = 365 * 86400.0
"""The chance of a false burst is shared out over a stated time, which is the most that is heard."""
OWN_SAMPLES = 1 << 25
"""A user's source may have no end, and its scan must return. This many take seconds."""
OWN_BLOCK = 1 << 15
"""Reads stay short, as for a file, so that progress shows and a timeout is met."""


def piped(job: Job, is_up: IsUp) -> Backend:
    assert job.pipe
    rate_hz, center_hz = job.pipe.sample_rate_hz, job.pipe.center_hz
    for flag, value in ("window", job.settings.window_hz), ("receivers", job.settings.receivers):
        if value:
            job.warn(f"--{flag} has no effect on a pipe, which is heard whole")
    needs_hz = [2 * abs(one.center_hz - center_hz) + one.width_hz for one in job.channels]
    span_hz = max([USABLE * rate_hz, *(hz for hz in needs_hz if hz <= WIDEST * rate_hz)])
    return Backend([IqReceiver(IqPipe(job.pipe, span_hz, is_up, job.warn))], stream_s=PIPE_S)


def own(job: Job, sources: Sequence[IqSource], is_up: IsUp) -> Backend:
    infos, settings = [source.info for source in sources], job.settings
    if len({(info.live, info.sample_rate_hz) for info in infos}) != 1:
        raise InputError("a scan needs one or more receivers, of one kind and one sample rate")
    for info in infos:
        if not info.reach_hz or not 0.1 * info.live < info.span_hz / info.sample_rate_hz <= 0.95:
            raise InputError(f"{info.name} needs a reach, and a span of 0.1 to 0.95 of its rate")
    if not (infos[0].live or settings.watch or settings.listen_s is not None):
        if _takes_one_tuning(job, infos):
            ending = [IqReceiver(_Ending(source, is_up, job.warn)) for source in sources]
            # It is the source that ends the listening, and says so.
            return Backend(ending, stream_s=2 * OWN_SAMPLES / infos[0].sample_rate_hz)
        job.warn(
            f"{infos[0].name} cannot hear all the channels at once, so it is not heard to its end; "
            "give listen_s to stay on each window for longer than the evidence needs"
        )
    return Backend([IqReceiver(source) for source in sources])


def _takes_one_tuning(job: Job, infos: Sequence[ReceiverInfo]) -> bool:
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


class _Ending:
    """Ends a source that does not, so that what was heard of it is judged as a whole."""

    def __init__(self, source: IqSource, is_up: IsUp, warn: Warn) -> None:
        self.info = replace(source.info, max_block=min(source.info.max_block, OWN_BLOCK))
        self.tune, self.reconnect, self.close = source.tune, source.reconnect, source.close
        self._source, self._is_up, self._warn = source, is_up, warn
        self._heard = 0
        self._rest: IqBlock | None = None

    def read(self, count: int) -> IqBlock:
        """Without the stretches that no radio could have given, as from a file."""
        while True:
            block, self._rest = self._rest or self._next(count), None
            sound, used, damage = sound_part(np.ascontiguousarray(block.samples, np.complex64))
            if not damage:
                return block
            self._warn(f"{self.info.name} holds {damage}; those stretches are left out")
            if len(rest := block.samples[used:]):
                later_s = used / self.info.sample_rate_hz
                start_s = None if block.start_s is None else block.start_s + later_s
                self._rest = replace(block, samples=rest, start_s=start_s, gapless=False)
            if sound:
                return replace(block, samples=block.samples[:sound])

    def _next(self, count: int) -> IqBlock:
        if self._heard > OWN_SAMPLES or self._is_up():
            length = format_seconds(self._heard / self.info.sample_rate_hz)
            remedy = "; give listen_s for more, or for less" * (self._heard > OWN_SAMPLES)
            self._warn(f"{self.info.name} had not ended, so only {length} of it is heard{remedy}")
            raise OutOfSamples
        block = self._source.read(count)
        self._heard += len(block.samples)
        return block
