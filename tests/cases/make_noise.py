"""Receiver noise with no signal in it: python make_noise.py FOLDER"""

import sys
from pathlib import Path

import numpy as np
from scipy import signal

COUNT = 1 << 20
F = np.fft.fftfreq(COUNT)


def shaped(level_db, seed=1):
    white = np.random.default_rng(seed).standard_normal(2 * COUNT).view(complex)
    return 0.01 * np.fft.ifft(np.fft.fft(white) * 10 ** (level_db / 20))


def noises():
    click = 0.3 * shaped(0 * F)
    click[500_000:500_004] = 0.9
    return {
        "tilt": shaped(10 * F / 0.8),
        "offcentre": shaped(-10 * np.log10(1 + ((F - 0.08) / 0.25) ** 4)),
        "oneside": shaped(-10 * np.clip((F - 0.2) / 0.2, 0, None) ** 2),
        "dip": shaped(-4 * np.exp(-(((F + 0.25) / 0.04) ** 2))),
        "real": 0.01
        * signal.lfilter(
            *signal.butter(6, 0.8), np.random.default_rng(1).standard_normal(2 * COUNT)
        ).view(complex),
        "click": click,
    }


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    folder.mkdir(parents=True, exist_ok=True)
    for name, samples in noises().items():
        samples.astype("<c8").tofile(folder / f"{name}_433.92M_1000k.cf32")
