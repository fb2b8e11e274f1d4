"""What the host costs a wide scan: python tools/bench_host.py [--repeats N]

The radios are sources in this process, which hand out noise that was made beforehand. Rivals take
turns, and each figure is a ratio of median times. Run it on a quiet machine.
"""

import argparse
import time
import timeit

import numpy as np
import scipy.fft
from bench_radios import medians, show

from ccs_hw import IqBlock, ReceiverInfo, Settings, run_scan

LOOK = 8192
NOISE = 30 * np.random.default_rng(0).standard_normal(1 << 23, np.float32).view(np.complex64)


class Source:
    def __init__(self, number, tune_s, samples_per_s):
        self.info = ReceiverInfo(
            name=f"source {number}",
            sample_rate_hz=20e6,
            span_hz=16e6,
            reach_hz=((70e6, 6e9),),
            full_scale=2047,
        )
        self.tune_s, self.samples_per_s, self.at = tune_s, samples_per_s, number << 19

    def tune(self, center_hz, attenuation_db):
        self.center_hz = center_hz
        if self.tune_s:
            time.sleep(self.tune_s)

    def read(self, count):
        count = max(count, LOOK)
        if self.samples_per_s:
            time.sleep(count / self.samples_per_s)
        self.at = (self.at + count) % (len(NOISE) - count)
        return IqBlock(NOISE[self.at : self.at + count], self.center_hz)

    def reconnect(self): ...
    def close(self): ...


def scan(radios, tune_s=1.3e-3, samples_per_s=6.8e6):
    sources = [Source(number, tune_s, samples_per_s) for number in range(radios)]
    result = run_scan(Settings(bands="100M:6G:1M"), receivers=sources)
    assert (result.status, result.found) == ("decided", [])
    return result


def host_s():
    result = scan(1, 0, 0)
    return result.seconds / result.looks


def bare_fft_s():
    frames = NOISE[:LOOK].reshape(-1, 1024)
    return timeit.timeit(lambda: scipy.fft.fft(frames), number=300) / 300


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=7)
    repeats = parser.parse_args().repeats
    show("one radio / four", *medians(repeats, lambda: scan(1).seconds, lambda: scan(4).seconds))
    show(
        f"the host's time for a look of {LOOK} / its bare FFT",
        *medians(repeats, host_s, bare_fft_s),
    )
