"""Compares scans on dongles with rtl_power: python tools/bench_dongles.py [--repeats N]

The real librtlsdr and rtl_power run over a stand-in for libusb. The programs run alternately,
and each figure is a ratio of times. Run it on a quiet machine.
"""

import argparse
import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

from stand_ins import for_benchmark

LOW_HZ, HIGH_HZ = 400e6, 580e6
BAND = "400M:580M:25k"
TONES_HZ = (433.9125e6, 462.5625e6, 540.3125e6)
COMMANDS = Path(sys.executable).parent


def timed(argv, environment, tones_hz):
    """Returns the duration of the command and its output."""
    environment = environment | {"FAKE_TONES": ",".join(map(str, tones_hz))}
    start = time.perf_counter()
    done = subprocess.run(argv, env=environment, capture_output=True, text=True, check=True)
    return time.perf_counter() - start, done.stdout


def rtl_power(environment):
    argv = ["rtl_power", "-f", BAND, "-c", "25%", "-i", "1", "-1", "-"]
    seconds, rows = timed(argv, environment, TONES_HZ)
    return seconds, len(rows.splitlines())


def ours(environment, tones_hz, *flags):
    argv = [COMMANDS / "ccs-scan", "-f", BAND, "--json", *flags]
    seconds, text = timed(argv, environment, tones_hz)
    result = json.loads(text)
    found_hz = [result["channels"][index]["center_hz"] for index in result["found"]]
    assert found_hz == list(tones_hz), found_hz
    return seconds, result


def show(what, first_s, second_s, note=""):
    print(f"{what:48} {first_s:6.2f} / {second_s:5.2f} s = {first_s / second_s:.2f}  {note}")


def against_rtl_power(environment, repeats):
    runs = [
        (rtl_power(environment), ours(environment, TONES_HZ, "--uri", "rtlsdr:0"))
        for _ in range(repeats)
    ]
    sweep_s = statistics.median(theirs[0] for theirs, _ in runs)
    whole_s = statistics.median(seconds for _, (seconds, _) in runs)
    scan_s = statistics.median(result["seconds"] for _, (_, result) in runs)
    (_, hops), (_, result) = runs[-1]
    note = f"{result['retunes']} retunes to its {hops}; {whole_s - scan_s:.2f} s to start and end"
    show("the whole command / one sweep of rtl_power", whole_s, sweep_s, note)
    flags = "--uri", "rtlsdr:0", "--sample-rate", "2.8M"
    fast_s = statistics.median(ours(environment, TONES_HZ, *flags)[0] for _ in range(repeats))
    show("the same at rtl_power's own 2.8 MS/s", fast_s, sweep_s)

    count = repeats  # one signal, at places that are spread evenly over the band
    places_hz = [
        LOW_HZ + ((HIGH_HZ - LOW_HZ) * (n + 0.5) / count // 25e3 + 0.5) * 25e3 for n in range(count)
    ]
    flags = "--uri", "rtlsdr:0", "--first", "1"
    first_s = statistics.mean(ours(environment, [hz], *flags)[0] for hz in places_hz)
    show(f"--first 1, mean of {count} places / the same sweep", first_s, sweep_s)


def two_against_one(folder, repeats):
    signals = [{"center": hz, "width": "15k", "snr": "20dB"} for hz in TONES_HZ]
    (scene := folder / "scene.yaml").write_text(json.dumps({"signals": signals}))
    argv = [COMMANDS / "ccs-pluto", "emulate", scene, "--dongles", "--count", "2"]
    with ExitStack() as stack:
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL, "text": True}
        server = stack.enter_context(subprocess.Popen(argv, **pipes))
        stack.callback(server.terminate)
        uris = [f"--uri={server.stdout.readline().strip()}" for _ in range(2)]
        times = [
            [ours(os.environ, TONES_HZ, *uris[:count])[1]["seconds"] for count in (1, 2)]
            for _ in range(repeats)
        ]
    show("one emulated dongle / two", *map(statistics.median, zip(*times, strict=True)))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=3)
    flags = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        environment = for_benchmark("dongle", "rtl_power", Path(name))
        ours(environment, TONES_HZ, "--uri", "rtlsdr:0")  # compiles the modules
        against_rtl_power(environment, flags.repeats)
        two_against_one(Path(name), flags.repeats)
