"""Compares a survey with hackrf_sweep: python tools/bench_hackrf.py [--repeats N]

The real hackrf_sweep runs over the same stand-in for libhackrf. The programs run alternately.
Our scan is timed from its first tuning to its last verdict. Run it on a quiet machine.
"""

import argparse
import json
import statistics
import tempfile
from pathlib import Path

from bench_dongles import COMMANDS, show, timed
from stand_ins import for_benchmark

FIVE_HZ = (433.92e6, 912.34e6, 2450.25e6, 3777.77e6, 5868.35e6)
SIXTY_HZ = tuple(88.5e6 + 97e6 * n for n in range(60))


def ours(environment, tones_hz):
    argv = [COMMANDS / "ccs-scan", "--uri", "hackrf:0", "-f", "10M:6G:1M", "--json"]
    result = json.loads(timed(argv, environment, tones_hz)[1])
    found_mhz = [result["channels"][index]["center_hz"] // 1e6 for index in sorted(result["found"])]
    assert (result["status"], found_mhz) == ("decided", [hz // 1e6 for hz in tones_hz]), found_mhz
    return result["seconds"], result["retunes"]


def against_hackrf_sweep(environment, tones_hz, repeats):
    argv = ["hackrf_sweep", "-1", "-f", "10:6000", "-w", "1000000"]
    runs = [
        (timed(argv, environment, tones_hz)[0], *ours(environment, tones_hz))
        for _ in range(repeats)
    ]
    sweep_s, scan_s, retunes = map(statistics.median, zip(*runs, strict=True))
    what = f"a scan with {len(tones_hz)} carriers / hackrf_sweep -1"
    show(what, scan_s, sweep_s, f"{retunes:g} tunings to its 600")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=5)
    flags = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        environment = for_benchmark("hackrf", "hackrf_sweep", Path(name))
        for tones_hz in FIVE_HZ, SIXTY_HZ:
            against_hackrf_sweep(environment, tones_hz, flags.repeats)
