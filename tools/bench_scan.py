"""How a scan scales, with no radio: python tools/bench_scan.py [--only NAME]

Each figure is a ratio measured in this run. Memory is read from /proc, so this needs Linux.
"""

import argparse
import os
import statistics
import subprocess
import sys
import tempfile
import time
import tracemalloc
from pathlib import Path

import numpy as np

from ccs_hw import Settings, run_scan

SCAN = str(Path(sys.executable).with_name("ccs-scan"))


def samples():
    auto = [run_scan(Settings(seed=seed)) for seed in range(200)]
    sweep = run_scan(Settings(policy="sweep", seed=0))
    looks = statistics.mean(result.looks for result in auto)
    retunes = statistics.mean(result.retunes for result in auto)
    print(f"auto / sweep, samples for 100 channels: {looks:.0f} / {sweep.looks}", end="")
    print(f" = {looks / sweep.looks:.3f}, with {retunes:g} retunes")


def channels():
    def per_look_s(count, scans, **question):
        results = [run_scan(Settings(channels=count, seed=s, **question)) for s in range(scans)]
        return sum(r.seconds for r in results) / sum(r.looks for r in results)

    for name, question in (("auto", {}), ("--targets 1", {"targets": 1})):
        few_s, many_s = per_look_s(500, 30, **question), per_look_s(50_000, 1, **question)
        print(f"a look at 50,000 / 500 channels, {name}: {many_s * 1e6:.1f} / ", end="")
        print(f"{few_s * 1e6:.1f} µs = {many_s / few_s:.2f}")
    for count in (5_000, 50_000, 500_000):
        tracemalloc.start()
        run_scan(Settings(channels=count, first=1, plant=count // 2, seed=0))
        peak = tracemalloc.get_traced_memory()[1]
        print(f"peak memory at {count} channels: {peak / count:.0f} B each")
        tracemalloc.stop()


def recording():
    """Noise at 2.048 MS/s, with a burst every half second."""
    samples = 6 * np.random.default_rng(0).standard_normal(1 << 21, np.float32).view(np.complex64)
    samples[:10_000] += 30 * np.exp(0.7j * np.arange(10_000))

    def write(folder, size):
        with (path := Path(folder, "air_100M_2048k.cf32")).open("wb") as file:
            file.writelines([samples] * round(size / samples.nbytes))
        return path

    def peak_mib(path):
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        process = subprocess.Popen([SCAN, path, "--publish", "off"], **quiet)
        _, status, usage = os.wait4(process.pid, 0)
        assert status == 0
        return usage.ru_maxrss / 1024

    with tempfile.TemporaryDirectory() as folder:
        long_mib, short_mib = (peak_mib(write(folder, size)) for size in (4e9, 1e9))
        print(f"peak memory for a 4 GB / 1 GB recording: {long_mib:.0f} / ", end="")
        print(f"{short_mib:.0f} MiB = {long_mib / short_mib:.2f}")


def start_up():
    def seconds(*argv):
        start = time.perf_counter()
        subprocess.run(argv, check=True, stdout=subprocess.DEVNULL)
        return time.perf_counter() - start

    pairs = [
        (seconds(SCAN, "--help"), seconds(sys.executable, "-c", "import numpy")) for _ in range(21)
    ]
    help_s, numpy_s = np.median(pairs, axis=0)
    print(f"--help / import numpy: {help_s:.3f} / {numpy_s:.3f} s = {help_s / numpy_s:.2f}")


if __name__ == "__main__":
    parts = (recording, samples, channels, start_up)  # memory first, while it is low
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=[part.__name__ for part in parts])
    only = parser.parse_args().only
    for part in parts:
        if only in (None, part.__name__):
            part()
