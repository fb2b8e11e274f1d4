"""Radios that retune, with a clock of their own: a watch of them is the same on any machine."""

import math
from dataclasses import dataclass, field
from unittest import mock

import numpy as np

from ccs_drivers.iq_receiver import IqReceiver
from ccs_hw import IqBlock, ReceiverInfo, Settings
from ccs_hw.api.inputs import read_job
from ccs_hw.scan.assemble import assemble
from ccs_hw.scan.assemble.config import ScanConfig
from ccs_hw.scan.assemble.sources import SourceConfig
from ccs_hw.scan.log import EventLog
from ccs_hw.scan.session import Report, Session
from tests.scan.harness import noise

RATE_HZ = 1e6


@dataclass
class Sender:
    """Noise that fills a width, during each of `times`, as (start, end)."""

    center_hz: float
    width_hz: float
    snr_db: float
    times: list = field(default_factory=lambda: [(0, math.inf)])

    def __post_init__(self):
        self.edges = np.ravel(self.times)

    def share(self, seconds):
        return np.diff(np.minimum(self.times, seconds)).sum() / seconds


def periodic(length_s, period_s, until_s, first_s=0.0):
    return [(start, start + length_s) for start in np.arange(first_s, until_s, period_s)]


def at_random(length_s, period_s, until_s, seed):
    """The same on average, with pauses of a tenth of the period or more."""
    pauses = np.random.default_rng(seed).exponential(0.9 * period_s - length_s, 10_000)
    starts = (pauses + 0.1 * period_s + length_s).cumsum()
    return [(start, start + length_s) for start in starts[starts < until_s]]


class Radio:
    """It hears 800 kHz at once. `retune_s` and `read_s` are lost at each retune and each read."""

    def __init__(self, senders, seed, retune_s, read_s):
        self.info = ReceiverInfo(
            name=f"radio {seed}", sample_rate_hz=RATE_HZ, span_hz=0.8e6, reach_hz=((50e6, 200e6),)
        )
        self.senders, self.retune_s, self.read_s = senders, retune_s, read_s
        self.rng = np.random.default_rng(seed)
        self.time_s = 0.0

    def tune(self, center_hz, attenuation_db):
        self.center_hz = center_hz
        self.time_s += self.retune_s

    def read(self, count):
        start_s = self.time_s + self.read_s
        self.time_s = start_s + count / RATE_HZ
        samples = noise(self.rng, count)
        for sender in self.senders:
            offset_hz = sender.center_hz - self.center_hz
            if abs(offset_hz) > (RATE_HZ + sender.width_hz) / 2:
                continue
            on = sender.edges.searchsorted(start_s + np.arange(count) / RATE_HZ, "right") % 2
            if on.any():
                inside = abs(np.fft.fftfreq(count, 1 / RATE_HZ) - offset_hz) < sender.width_hz / 2
                lines = noise(self.rng, count, 10 ** (sender.snr_db / 10)) * inside
                samples += np.fft.ifft(lines, norm="ortho") * on
        return IqBlock(samples, self.center_hz, start_s)


def watch(senders, seconds, *, radios=1, retune_s=0.002, read_s=0.002, seed=0, **settings):
    """The result and the events."""
    settings, warnings, events = Settings(watch=True, **settings), [], []
    sources = [Radio(senders, [seed, index], retune_s, read_s) for index in range(radios)]
    receivers = list(map(IqReceiver, sources))
    job = read_job(settings, warnings.append, warnings.append)
    config = ScanConfig(settings, job.channels, warnings.append, warnings, baseline=job.baseline)
    session = assemble(config, SourceConfig([source.info for source in sources], "custom"))
    now_s, pending = 0.0, {}

    def send(index):
        source = sources[index]
        source.time_s = now_s
        for request in session.requests([index]):
            if request.reason:
                receivers[index].tune(request.tuning)
            tuned_s, look = source.time_s, receivers[index].acquire(request.look_size)()
            pending[index] = request, look, request.reason and retune_s, source.time_s - tuned_s

    with mock.patch.object(Session, "seconds", property(lambda _: now_s)):
        session.start(EventLog([events.append]))
        while now_s < seconds:
            for index in sorted(set(range(radios)) - set(pending)):
                send(index)
            now_s, index = min((sources[index].time_s, index) for index in pending)
            report = Report(*pending.pop(index))
            if session.run_ahead(report.request):
                send(index)
            session.report(session.read([report]))
        return session.finish(None), events
