"""A sweep file's search against numpy.loadtxt of its numbers, in CPU time and peak memory.

python tools/bench_sweeps.py [--megabytes 100] [--form wide hackrf narrow]
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

FORMS = {  # hops, bins in each, step, powers averaged, and whether the last level comes twice
    "wide": (20, 512, 4882.81, 200, True),
    "hackrf": (200, 11, 454545.45, 1, False),
    "narrow": (920, 1, 1e6, 200, True),
}
PATTERNS = 61
"""So many different sweeps are written over and over, under new times."""
LOADTXT = "import numpy, sys; numpy.loadtxt(sys.argv[1], delimiter=',', usecols=range(2, {}))"


def write(path, form, size):
    """Returns its columns, and the bins that hold a signal."""
    hops, bins, step_hz, count, twice = FORMS[form]
    rng = np.random.default_rng(1)
    power = rng.gamma(count, 1 / count, (PATTERNS, hops * bins))
    planted = rng.choice(hops * bins, 24, replace=False)
    power[:, planted] += 1000 * (rng.random((PATTERNS, 24)) < np.linspace(0.2, 1, 24))
    sweeps = []
    for levels in 10 * np.log10(power).reshape(PATTERNS, hops, bins) - 40:
        lows = [round(400e6 + hop * bins * step_hz) for hop in range(hops + 1)]
        sweeps.append(
            "".join(
                f"@, {lows[hop]}, {lows[hop + 1]}, {step_hz:.2f}, {count}, "
                + ", ".join(f"{db:.2f}" for db in [*row, *row[-1:]][: bins + twice])
                + "\n"
                for hop, row in enumerate(levels.tolist())
            )
        )
    with path.open("w") as file:
        for number in range(1 << 40):
            stamp = time.strftime("%Y-%m-%d, %H:%M:%S", time.gmtime(1.77e9 + 10 * number))
            file.write(sweeps[number % PATTERNS].replace("@", stamp))
            if file.tell() > size:
                break
    return 6 + bins + twice, sorted(planted.tolist())


def measure(*argv):
    """CPU seconds, peak megabytes and output of a whole process."""
    with tempfile.TemporaryFile() as output:
        process = subprocess.Popen(argv, stdout=output)
        _, status, usage = os.wait4(process.pid, 0)
        assert not status, argv
        output.seek(0)
        return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024, output.read()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--megabytes", type=int, default=100)
    parser.add_argument("--form", nargs="+", choices=FORMS, default=list(FORMS))
    flags = parser.parse_args()
    scan = Path(sys.executable).with_name("ccs-scan")
    print("form     search  loadtxt  ratio   peak  peak at a third  signals")
    for form in flags.form:
        with tempfile.TemporaryDirectory() as folder:
            path, peaks = Path(folder) / "survey.csv", []
            for size in (flags.megabytes * 1e6 / 3, flags.megabytes * 1e6):
                columns, planted = write(path, form, size)
                ours_s, peak, output = measure(scan, path, "--json", "--publish", "off")
                peaks.append(peak)
            theirs_s, _, _ = measure(sys.executable, "-c", LOADTXT.format(columns), path)
        is_right = json.loads(output)["found"] == planted
        print(
            f"{form:7} {ours_s:5.1f} s  {theirs_s:5.1f} s  {ours_s / theirs_s:5.2f} "
            f"{peaks[1]:4.0f} MB {peaks[0]:12.0f} MB  {'right' if is_right else 'WRONG'}"
        )


if __name__ == "__main__":
    main()
