"""Mocks of SoapySDR modules, each with a quirk that was read from the module's source."""

import ctypes
from collections import deque
from types import SimpleNamespace

import numpy as np

from ccs_drivers.soapy.library import HAS_TIME, TIMEOUT

MTU = 4096
TONE_HZ = 433.92e6


class Module:
    """Replaces a `SoapyHandle`. At 30 dB of gain its noise is 0.003 and a tone is `amplitude`."""

    pointer = 1
    model = "plain"
    ports = ("RX",)
    keys = ()
    gain_range = (0, 60)
    amplitude = 0.01
    tones_hz = (TONE_HZ,)
    has_time = False

    def __init__(self):
        self.rng = np.random.default_rng(1)
        self.values = {"Antenna": self.ports[0].encode()}
        self.calls = []
        self.made = self.starts = 0
        self.is_active = False
        self.queue = deque()

    def gain_db(self):
        return self.values["Gain"]

    def receives(self, hz):
        return True

    def make(self, count):
        rate_hz, lo_hz = self.values["SampleRate"], self.values["Frequency"]
        samples = 0.003 * self.rng.standard_normal(2 * count).view(complex)
        for hz in self.tones_hz:
            if abs(hz - lo_hz) < rate_hz / 2 and self.receives(hz):
                turns = (hz - lo_hz) / rate_hz * (self.made + np.arange(count))
                samples += self.amplitude * np.exp(2j * np.pi * turns)
        self.made += count
        samples *= 10 ** ((self.gain_db() - 30) / 20)
        return samples.view(float).clip(-1, 1).astype(np.float32).view(np.complex64)

    def read(self, timeout_us):
        """Returns None on timeout. With no timeout, only queued buffers are returned."""
        if self.queue:
            return self.queue.popleft()
        return self.make(MTU) if self.is_active and timeout_us else None

    def activateStream(self):
        self.is_active, self.starts = True, self.starts + 1

    def deactivateStream(self):
        self.is_active = False

    def hardware(self):
        return self.model, {}

    def antennas(self):
        return self.ports

    def setting_keys(self):
        return list(self.keys)

    def set_up_stream(self, arguments):
        return 1

    def ranges(self, name):
        return {"getFrequencyRange": [(1e6, 3.8e9)], "getSampleRateRange": [(1e6, 2e6)]}.get(
            name, []
        )

    def channel(self, name, *arguments):
        self.calls.append((name, *arguments))
        if name == "getGainRange":
            return SimpleNamespace(minimum=self.gain_range[0], maximum=self.gain_range[1], step=0)
        if name == "setGainElement":
            self.values[arguments[0].decode()] = arguments[1]
        elif name.startswith("set"):
            self.values[name[3:]] = arguments[0]
        return self.values.get(name[3:]) if name.startswith("get") else None

    def device(self, name, *arguments):
        if name == "readStream":
            _, target, _, flags, time_ns, timeout_us = arguments
            if (samples := self.read(timeout_us)) is None:
                return TIMEOUT
            ctypes.memmove(target._obj, samples.ctypes.data, samples.nbytes)
            flags._obj.value = HAS_TIME * self.has_time
            time_ns._obj.value = round((self.made - MTU) / self.values["SampleRate"] * 1e9)
            return MTU
        self.calls.append((name, *arguments))
        getattr(self, name, lambda: None)()
        return MTU if name == "getStreamMTU" else 0


class Sdrplay(Module):
    """Both of its gains are reductions. It ignores a stop, and each close undoes only one start."""

    keys = ("biasT_ctrl",)
    ports = ("Antenna A", "Antenna B", "Hi-Z")

    def __init__(self):
        super().__init__()
        self.filling = []

    def channel(self, name, *arguments):
        if name == "setFrequency" and self.is_active:
            self.queue.extend(self.make(MTU) for _ in range(8 - len(self.queue)))
            self.filling = [self.make(MTU)]
        return super().channel(name, *arguments)

    def read(self, timeout_us):
        if self.filling and timeout_us and not self.queue:
            return self.filling.pop()
        return super().read(timeout_us)

    def deactivateStream(self):
        pass

    def closeStream(self):
        self.starts -= 1
        self.is_active = self.starts > 0

    def gain_db(self):
        assert 20 <= self.values["IFGR"] <= 59 and 0 <= self.values["RFGR"] <= 3
        return 71 - self.values["IFGR"] - 6 * self.values["RFGR"]


class InvertedGain(Module):
    def gain_db(self):
        return 60 - self.values["Gain"]


class Bladerf(Module):
    """Keeps filling 32 buffers even while it is stopped."""

    def read(self, timeout_us):
        self.queue.extend(self.make(MTU) for _ in range(33 - len(self.queue)))
        return self.queue.popleft()


class Queued(Module):
    """Like SoapyRemote and SoapyUHD, keeps unread samples through a stop."""

    def deactivateStream(self):
        self.queue.extend(self.make(MTU) for _ in range(100))
        super().deactivateStream()


class Lime(Module):
    """Each port receives only its own band. Lost samples show only in the time stamps."""

    model = "LimeSDR-USB"
    ports = ("NONE", "LNAH", "LNAL", "LNAW")
    tones_hz = (TONE_HZ, 2400.32e6)
    low_port = b"LNAL"
    has_time = True

    def receives(self, hz):
        return self.values["Antenna"] == (self.low_port if hz < 1.7e9 else b"LNAH")


class LimeMini(Lime):
    model = "LimeSDR-Mini"
    low_port = b"LNAW"
