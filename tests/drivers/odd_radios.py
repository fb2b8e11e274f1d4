"""Stand-ins for SoapySDR modules that we have only read, each with a habit from its source."""

import ctypes
from types import SimpleNamespace

import numpy as np

MTU = 4096
TONE_HZ = 433.92e6


class Module:
    """In the place of a `Handle`. At a gain of 30 dB its noise is 0.003 and a tone `amplitude`."""

    pointer = 1
    model = "plain"
    ports = ("RX",)
    keys = ()
    gain_range = (0, 60)
    amplitude = 0.01
    tones_hz = (TONE_HZ,)

    def __init__(self):
        self.rng = np.random.default_rng(1)
        self.values = {"Antenna": self.ports[0].encode()}
        self.calls = []
        self.made = 0

    def gain_db(self):
        return self.values["Gain"]

    def hears(self, hz):
        return True

    def make(self, count):
        rate_hz, lo_hz = self.values["SampleRate"], self.values["Frequency"]
        samples = 0.003 * self.rng.standard_normal(2 * count).view(complex)
        for hz in self.tones_hz:
            if abs(hz - lo_hz) < rate_hz / 2 and self.hears(hz):
                turns = (hz - lo_hz) / rate_hz * (self.made + np.arange(count))
                samples += self.amplitude * np.exp(2j * np.pi * turns)
        self.made += count
        samples *= 10 ** ((self.gain_db() - 30) / 20)
        return samples.view(float).clip(-1, 1).astype(np.float32).view(np.complex64)

    def read(self):
        return self.make(MTU)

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
            samples = self.read()
            ctypes.memmove(arguments[1]._obj, samples.ctypes.data, samples.nbytes)
            return MTU
        self.calls.append((name, *arguments))
        return MTU if name == "getStreamMTU" else 0


class Sdrplay(Module):
    """Both of its gains are reductions."""

    keys = ("biasT_ctrl",)
    ports = ("Antenna A", "Antenna B", "Hi-Z")

    def gain_db(self):
        assert 20 <= self.values["IFGR"] <= 59 and 0 <= self.values["RFGR"] <= 3
        return 71 - self.values["IFGR"] - 6 * self.values["RFGR"]


class Backwards(Module):
    def gain_db(self):
        return 60 - self.values["Gain"]


class Bladerf(Module):
    """Stopped or not, it runs on into 32 buffers."""

    def __init__(self):
        super().__init__()
        self.ring = []

    def read(self):
        self.ring += [self.make(MTU) for _ in range(33 - len(self.ring))]
        return self.ring.pop(0)


class Lime(Module):
    """Each port hears only its own band."""

    model = "LimeSDR-USB"
    ports = ("NONE", "LNAH", "LNAL", "LNAW")
    tones_hz = (TONE_HZ, 2400.32e6)
    low_port = b"LNAL"

    def hears(self, hz):
        return self.values["Antenna"] == (self.low_port if hz < 1.7e9 else b"LNAH")


class LimeMini(Lime):
    model = "LimeSDR-Mini"
    low_port = b"LNAW"
