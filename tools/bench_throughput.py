"""Processor time on recordings: python tools/bench_throughput.py [--only NAME] [--data FOLDER]

Each figure is a ratio of medians, whose two sides are run in turn. A *bare FFT* reads the file,
runs `scipy.fft.fft` on rows of 2,048 samples, and sums the power. The real recordings come from
`--data`, or from `CCS_TEST_DATA`: see docs/architecture.md. Run it on a quiet machine.
"""

import argparse
import logging
import os
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
import scipy.fft
from bench_radios import medians, show

from ccs_drivers.recording import as_samples
from ccs_hw import Settings, run_scan

SCAN = str(Path(sys.executable).with_name("ccs-scan"))
SAMPLES = 20_000_000
DTYPES = {".cu8": "u1", ".cf32": "f4"}


def processor_s(function, *arguments):
    start = time.process_time()
    function(*arguments)
    return time.process_time() - start


def command_s(*argv):
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    _, status, usage = os.wait4(subprocess.Popen(argv, **quiet).pid, 0)
    assert os.waitstatus_to_exitcode(status) in (0, 3), argv  # a scan may leave channels unknown
    return usage.ru_utime + usage.ru_stime


def bare_fft(path):
    total = np.zeros(2048, np.float32)
    with path.open("rb") as file:
        while len(values := np.fromfile(file, DTYPES[path.suffix], 1 << 19)) >= 4096:
            samples = values[: len(values) // 4096 * 4096].astype("f4", copy=False).view("c8")
            spectra = scipy.fft.fft(samples.reshape(-1, 2048))
            total += (spectra.real**2 + spectra.imag**2).sum(axis=0)


def write(path, values, repeats=1):
    with path.open("wb") as file:
        file.writelines([values] * repeats)
        os.fsync(file.fileno())  # or the kernel writes it while we are timed
    return path


def repeated(options, folder, prefix, repeats=None):
    (source,) = (options.data / "iq").glob(prefix + "*")
    values = np.fromfile(source, DTYPES[source.suffix])
    return write(folder / source.name, values, repeats or round(SAMPLES / len(as_samples(values))))


def made_up(folder, emitters, rate_hz):
    """Noise, and emitters that each send 15 bursts of 5 ms a second, at random."""
    rng, length = np.random.default_rng(0), round(0.005 * rate_hz)
    samples = 4 * rng.standard_normal(2 * SAMPLES, np.float32).view(np.complex64)
    envelope = 8 * np.minimum(np.hanning(length) * 8, 1)
    for offset in np.linspace(-0.338, 0.352, emitters):
        burst = envelope * np.exp(2j * np.pi * offset * np.arange(length))
        starts = (0.045 + rng.exponential(1 / 15 - 0.045, 200)).cumsum() * rate_hz
        for start in starts[starts < SAMPLES - length].astype(int):
            samples[start : start + length] += burst
    values = (samples.view(np.float32) + 128).clip(0, 255).astype("u1")
    return write(folder / f"traffic_433.92M_{rate_hz / 1e3:g}k.cu8", values)


def against_fft(what, path, scan, repeats):
    scan_s, fft_s = medians(
        repeats, partial(processor_s, scan, path), partial(processor_s, bare_fft, path)
    )
    samples = path.stat().st_size / 2 / np.dtype(DTYPES[path.suffix]).itemsize
    show(f"{what}, {samples / scan_s / 1e6:.0f} MS/s a core / bare FFT", scan_s, fft_s)


def search(path):
    return run_scan(Settings(recording=path))


def watch_on_a_pipe(rate_hz, path):
    """The writer is another process, whose time is not counted."""
    os.mkfifo(pipe := path.with_name("pipe"))
    tuning = {"center_hz": 433.92e6, "sample_rate_hz": rate_hz, "format": "cu8"}
    with subprocess.Popen(["cp", path, pipe]):
        run_scan(Settings(recording=pipe, watch=True, **tuning), on_event=lambda event: None)
    pipe.unlink()


def recordings(options, folder):
    for prefix in ("rtl_wmbus", "rtl_clipped", "rtl_nfm", "usrp_gsm"):
        against_fft(prefix, repeated(options, folder, prefix), search, options.repeats)


def traffic(options, folder):
    for emitters, rate_hz in ((0, 2.4e6), (16, 2.4e6), (16, 20e6)):
        path, watch = made_up(folder, emitters, rate_hz), partial(watch_on_a_pipe, rate_hz)
        against_fft(f"{emitters} emitters at {rate_hz / 1e6:g} MS/s", path, search, options.repeats)
        against_fft("the same, watched on a pipe", path, watch, options.repeats)


def rtl_433(options, folder):
    path = repeated(options, folder, "rtl_clipped", 400)
    commands = (SCAN, path, "--publish", "off"), ("rtl_433", "-r", path)
    times_s = medians(options.repeats, *(partial(command_s, *argv) for argv in commands))
    show("ccs-scan / rtl_433 -r, 400 times rtl_clipped", *times_s)


def noise(options, folder):
    def wall_s(function):
        start = time.perf_counter()
        function(path)
        return time.perf_counter() - start

    values = np.random.default_rng(0).standard_normal(62_500_000, np.float32)
    path = write(folder / "noise_100M_2048k.cf32", values)
    times_s = medians(options.repeats, partial(wall_s, search), partial(wall_s, bare_fft))
    show("250 MB of noise / bare FFT, by the clock", *times_s)


if __name__ == "__main__":
    parts = (recordings, traffic, rtl_433, noise)
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=[part.__name__ for part in parts])
    parser.add_argument("--data", type=Path, default=os.environ.get("CCS_TEST_DATA", "."))
    parser.add_argument("--repeats", type=int, default=5)
    flags = parser.parse_args()
    logging.disable(logging.WARNING)
    for part in parts:
        if flags.only in (None, part.__name__):
            with tempfile.TemporaryDirectory() as name:
                part(flags, Path(name))
