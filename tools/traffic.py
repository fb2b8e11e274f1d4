"""Scores the list of transmissions on made-up traffic: python tools/traffic.py [FIRST_SEED]

A scene is a second at 2 MS/s with ten bursts of six modulations, 15 to 150 ms long and at 12 to
40 dB. Every third is a close neighbour of the one before. A burst is matched if a transmission's
box has an intersection over union of 0.6 with its own, whose width holds 99 % of its power.

With --pulses N it counts so many short pulses instead, and gives the memory that this took.
"""

import argparse
import resource
import tempfile
import time
from collections import Counter
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ccs_hw import Settings, run_scan

RATE_HZ, CENTER_HZ, BURSTS = 2e6, 868e6, 10


class Box(NamedTuple):
    start_s: float
    end_s: float
    low_hz: float
    high_hz: float

    def common(self, other, spare_s=0.0, spare_hz=0.0):
        seconds = min(self.end_s, other.end_s) - max(self.start_s, other.start_s) + spare_s
        hertz = min(self.high_hz, other.high_hz) - max(self.low_hz, other.low_hz) + spare_hz
        return max(seconds, 0) * max(hertz, 0)

    def matches(self, other):
        common = self.common(other)
        return common >= 0.6 * (self.common(self) + other.common(other) - common)


def lowpass(values, cutoff_hz, order=2):
    offsets = np.fft.fftfreq(len(values), 1 / RATE_HZ) / cutoff_hz
    return np.fft.ifft(np.fft.fft(values) * np.exp(-(offsets**order)))


def symbols(rng, count, baud, alphabet):
    return rng.choice(alphabet, count)[(np.arange(count) * baud / RATE_HZ).astype(int)]


def modulated(offsets_hz):
    return np.exp(2j * np.pi / RATE_HZ * np.cumsum(offsets_hz.real))


def burst(kind, rng, count):
    baud, noise = rng.uniform(2e3, 20e3), rng.standard_normal(2 * count).view(complex)
    if kind == "keyed":
        return lowpass(symbols(rng, count, baud / 2, [0.0, 1.0]), baud)
    if kind == "two tones":
        shift_hz = rng.uniform(15e3, 50e3)
        return modulated(lowpass(symbols(rng, count, baud, [-shift_hz, shift_hz]), 3 * baud))
    if kind == "four levels":
        return modulated(lowpass(symbols(rng, count, baud, [-3, -1, 1, 3]), baud) * baud / 4)
    if kind == "phase":
        return lowpass(symbols(rng, count, 5 * baud, [1, 1j, -1, -1j]), 3 * baud, 8)
    if kind == "speech":
        sound = lowpass(noise, 2e3).real
        return modulated(3e3 * sound / sound.std())
    return lowpass(noise, 4 * baud, 40)


KINDS = ("keyed", "two tones", "four levels", "phase", "speech", "flat")


def scene(seed):
    """The samples, and the kind and box of each burst."""
    rng = np.random.default_rng(seed)
    samples, truth = rng.standard_normal(2 * int(RATE_HZ)).view(complex) / 2**0.5, []
    misfits = 0
    while len(truth) < BURSTS:
        kind, count = KINDS[rng.integers(len(KINDS))], int(rng.uniform(0.015, 0.15) * RATE_HZ)
        count -= count % 2048
        wave = burst(kind, rng, count) * np.minimum(np.hanning(count) * (count / 600) ** 2, 1)
        shares = np.fft.fftshift(np.abs(np.fft.fft(wave)) ** 2).cumsum()
        edges_hz = (shares.searchsorted(shares[-1] * np.array([0.005, 0.995])) / count - 0.5) * 2e6
        start_s, offset_hz = rng.uniform(0.03, 0.83), rng.uniform(-7e5, 7e5)
        if len(truth) % 3 == 2 and misfits < 10:
            last = truth[-1][1]
            start_s = min(last.start_s + rng.uniform(0.005, 0.012), 0.84)
            offset_hz = last.low_hz - rng.uniform(16e3, 40e3) - edges_hz[1]
        box = Box(start_s, start_s + count / RATE_HZ, *(edges_hz + offset_hz))
        is_placed = max(-box.low_hz, box.high_hz) < 7.8e5 and not box.low_hz < 1e4 > -box.high_hz
        if not is_placed or any(box.common(other, 0.04, 15e3) for _, other in truth):
            misfits += 1
            continue
        power = 10 ** rng.uniform(1.2, 4) * np.ptp(edges_hz) / RATE_HZ
        wave *= np.sqrt(power / np.mean(np.abs(wave) ** 2)) * modulated(np.full(count, offset_hz))
        samples[round(start_s * RATE_HZ) :][:count] += wave
        truth.append((kind, box))
        misfits = 0
    return (samples / 300).astype(np.complex64), truth


def score(seeds):
    """How many were listed, and the kinds of the bursts that none matched."""
    listed, missed = 0, Counter()
    for seed in seeds:
        samples, truth = scene(seed)
        result = run_scan(Settings(recording=samples, center_hz=CENTER_HZ, sample_rate_hz=RATE_HZ))
        boxes = [
            Box(
                t.start_s, t.end_s, *(t.center_hz - CENTER_HZ + w * t.width_hz for w in (-0.5, 0.5))
            )
            for t in result.transmissions
        ]
        listed += len(boxes)
        missed.update(kind for kind, box in truth if not any(map(box.matches, boxes)))
    return listed, missed


def pulses(count):
    """Trains of 100 pulses of 50 µs, every 120 ms, at 1 MS/s."""
    rng, train = np.random.default_rng(0), np.zeros(120_000, complex)
    train[:20_000] = 40 * np.exp(0.9j * np.arange(20_000)) * (np.arange(20_000) % 200 < 50)
    with tempfile.TemporaryDirectory() as folder:
        with (path := Path(folder, "pulses_868M_1000k.cs8")).open("wb") as file:
            noise = rng.normal(0, 3, 1 << 21)
            for start in rng.integers(0, len(noise) - 2 * len(train), count // 100):
                file.write((noise[start:][: 2 * len(train)] + train.view(float)).astype("i1"))
        started = time.perf_counter()
        result = run_scan(Settings(recording=path))
    peak_mib = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(f"{count // 100} trains: {result.transmission_count} counted, ", end="")
    print(f"{len(result.transmissions)} listed, in {time.perf_counter() - started:.0f} s", end="")
    print(f" and {peak_mib:.0f} MiB")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("first_seed", nargs="?", type=int, default=100)
    parser.add_argument("--pulses", type=int)
    options = parser.parse_args()
    if options.pulses:
        pulses(options.pulses)
    else:
        listed, missed = score(range(options.first_seed, options.first_seed + 12))
        print(f"{12 * BURSTS - missed.total()} of {12 * BURSTS} matched, with {listed} listed")
        print("missed:", dict(missed) or "none")
