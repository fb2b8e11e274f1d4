"""Sweep files as their programs write them."""

import time

import numpy as np

MHZ = 470 + 0.125 * np.arange(16)
LEVELS = np.random.default_rng(1).normal(-100, 2, (3, 16)).round(2)


def rows(levels=LEVELS, *, low_hz=470e6, step_hz=125e3, bins=8, extra=1, period_s=10, order=None):
    """rtl_power's, unless there is no `extra` level."""
    text = []
    for number, sweep in enumerate(levels):
        moment = time.gmtime(1_773_480_605 + number * period_s)
        hops = sweep.reshape(-1, bins).tolist()
        for hop in order or range(len(hops)):
            edges = (round(low_hz + n * bins * step_hz) for n in (hop, hop + 1))
            cells = [time.strftime("%Y-%m-%d, %H:%M:%S", moment), *edges, f"{step_hz:.2f}", 64]
            cells += [f"{db:.2f}" for db in hops[hop] + hops[hop][-1:] * extra]
            text.append(", ".join(map(str, cells)) + "\n")
    return "".join(text)


def trace(line, mhz=MHZ, levels=LEVELS[0]):
    points = zip(mhz.tolist(), levels.tolist(), strict=True)
    return "".join(
        line.format(mhz=f, hz=round(f * 1e6), khz=round(f * 1e3), db=db) for f, db in points
    )
