"""Made-up transmissions, and readers of what is saved of them."""

import csv
import json
import wave

import numpy as np

from tests.scan.harness import noise


def synthesise(rate_hz, seconds, *senders, seed=0):
    """Returns faint noise plus each sender: (offset, start, end, baseband function of time)."""
    samples = noise(np.random.default_rng(seed), round(rate_hz * seconds), 1e-4)
    for offset_hz, start_s, end_s, baseband in senders:
        at = np.arange(round(start_s * rate_hz), round(end_s * rate_hz))
        times_s = at / rate_hz - start_s
        keyed = np.minimum(np.minimum(times_s, times_s[::-1]) / 1e-3, 1)
        samples[at] += 0.03 * keyed * baseband(times_s) * np.exp(2j * np.pi * offset_hz * times_s)
    return samples


def fm(tone_hz, deviation_hz):
    return lambda t: np.exp(1j * deviation_hz / tone_hz * np.sin(2 * np.pi * tone_hz * t))


def am(tone_hz, depth):
    return lambda t: 1 + depth * np.sin(2 * np.pi * tone_hz * t)


def recorded(folder, samples, rate_hz, center_hz=145e6, **capture):
    samples.tofile(folder / "input.sigmf-data")
    info = {"core:datatype": "cf32_le", "core:sample_rate": rate_hz, "core:version": "1.0.0"}
    capture |= {"core:sample_start": 0, "core:frequency": center_hz}
    path = folder / "input.sigmf-meta"
    path.write_text(json.dumps({"global": info, "captures": [capture], "annotations": []}))
    return path


def sigmf(path):
    """Returns a recording's metadata, samples and rate."""
    meta = json.loads(path.read_text())
    samples = np.fromfile(path.with_suffix(".sigmf-data"), "<c8")
    return meta, samples, meta["global"]["core:sample_rate"]


def sound(path):
    with wave.open(str(path)) as file:
        assert (file.getnchannels(), file.getsampwidth()) == (1, 2)
        return np.frombuffer(file.readframes(10**9), "<i2") / 32768, file.getframerate()


def tone(values, rate_hz):
    """The strongest frequency, and the share of the power that lies within 10 Hz of it."""
    power = abs(np.fft.rfft(values * np.hanning(len(values)))) ** 2
    hz = np.fft.rfftfreq(len(values), 1 / rate_hz)
    return hz[power.argmax()], power[abs(hz - hz[power.argmax()]) < 10].sum() / power.sum()


def rows(path):
    with path.open(newline="") as file:
        return list(csv.DictReader(file))
