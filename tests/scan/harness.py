"""Small ways to run a scan on a known band."""

import math
import threading
from dataclasses import replace

import numpy as np

from ccs_drivers.emulator import Emulator
from ccs_hw import (
    IqBlock,
    LookEvent,
    OutOfSamples,
    ReceiverInfo,
    Settings,
    run_scan,
)


def scan(*sources, **settings):
    """The result and the events. Air with no end is heard only as long as the evidence needs."""
    if any(getattr(source, "until_s", None) == math.inf for source in sources):
        settings.setdefault("listen_s", 0)
    events = []
    result = run_scan(Settings(**settings), receivers=sources or None, on_event=events.append)
    return result, events


def on_plutos(scene, count=1, **settings):
    with Emulator(replace(scene, time_scale=0), count=count) as emulator:
        return scan(backend="pluto", uris=emulator.uris, **settings)


def watch_plutos(scene, seconds, count=1, **settings):
    """In real time, until a look ends after so many seconds."""
    events, stop = [], threading.Event()

    def follow(event):
        events.append(event)
        if isinstance(event, LookEvent) and event.at_s > seconds:
            stop.set()

    with Emulator(scene, count=count) as emulator:
        settings = Settings(uris=emulator.uris, watch=True, timeout_s=60, **settings)
        return run_scan(settings, on_event=follow, stop=stop), events


def mhz(result, verdict):
    return [round(c.center_hz / 1e6, 6) for c in result.channels if c.verdict == verdict]


def at(result, center_mhz):
    return min(result.channels, key=lambda channel: abs(channel.center_hz - center_mhz * 1e6))


def of_kind(events, kind):
    return [event for event in events if isinstance(event, kind)]


def noise(rng, count, power=1.0):
    samples = rng.standard_normal(2 * count, np.float32).view(np.complex64)
    return samples * np.float32(math.sqrt(power / 2))


def shaped_noise(rng, count, rate_hz, signals):
    """Noise of power 1, plus signals given as (offset, width, SNR in dB)."""
    offsets = np.fft.fftfreq(count, 1 / rate_hz)
    density = np.ones(count)
    for offset_hz, width_hz, snr_db in signals:
        density[abs(offsets - offset_hz) < width_hz / 2] += 10 ** (snr_db / 10)
    return np.fft.ifft(noise(rng, count) * np.sqrt(density), norm="ortho").astype(np.complex64)


class SyntheticSource:
    """A source around 100 MHz at 1 MS/s, which keeps its own time.

    `signals(time_s)` says what is on the air and `gain_db(time_s)` how loud it all is.
    """

    info = ReceiverInfo(
        name="air", sample_rate_hz=1e6, span_hz=0.8e6, reach_hz=((99.6e6, 100.4e6),), live=False
    )

    def __init__(self, seed, signals=lambda time_s: (), gain_db=lambda time_s: 0, until_s=math.inf):
        self.rng = np.random.default_rng(seed)
        self.signals, self.gain_db, self.until_s = signals, gain_db, until_s
        self.time_s = 0.0
        self.closed = False

    def tune(self, center_hz, attenuation_db):
        pass

    def read(self, count):
        if self.time_s >= self.until_s:
            raise OutOfSamples
        samples = shaped_noise(self.rng, count, 1e6, self.signals(self.time_s))
        samples *= np.float32(10 ** (self.gain_db(self.time_s) / 20))
        start_s, self.time_s = self.time_s, self.time_s + count / 1e6
        return IqBlock(samples, 100e6, start_s)

    def reconnect(self):
        pass

    def close(self):
        self.closed = True


BUILT_IN = [868.5, 881.5, 915.5, 937.5, 951.5]
