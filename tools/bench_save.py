"""What --save keeps, and at what cost: python tools/bench_save.py [--only NAME] [--sensors FOLDER]

`--sensors` is a folder of rtl_433's own recordings, named as it names them.
"""

import argparse
import functools
import json
import logging
import resource
import subprocess
import sys
import tempfile
import time
import wave
from collections import Counter
from pathlib import Path

import numpy as np
from bench_radios import boards

from ccs_drivers.emulator import Scene, Signal
from ccs_hw import IqBlock, OutOfSamples, ReceiverInfo, SavedEvent, Settings, run_scan

RATE_HZ, CENTER_HZ = 2_400_000, 145e6
OFFSETS_HZ = [-787_500 + 175_000 * n for n in range(10)]
QUEUE_S = 0.5
"""What a dongle's driver holds for a host that is late."""


class Stream:
    """Ten FM calls, from 1 s on. A `live` one loses what is not read in time, and a pipe waits."""

    def __init__(self, seconds, live):
        reach_hz = (1e8, 2e8) if live else (CENTER_HZ - 0.4 * RATE_HZ, CENTER_HZ + 0.4 * RATE_HZ)
        self.info = ReceiverInfo(
            name="s", sample_rate_hz=RATE_HZ, span_hz=0.8 * RATE_HZ, reach_hz=(reach_hz,), live=live
        )
        rng = np.random.default_rng(0)
        self.noise = rng.standard_normal(2 * RATE_HZ + 14, np.float32).view(np.complex64) / 140
        self.end, self.lost, self.began, self.at = round((1 + seconds) * RATE_HZ), 0, None, 0
        self.cpu_s = 0.0

    def tune(self, center_hz, attenuation_db):
        self.center_hz, self.joins = center_hz if self.info.live else CENTER_HZ, False

    def read(self, count):
        if self.info.live:
            self.began = self.began or time.monotonic()
            now = round((time.monotonic() - self.began) * RATE_HZ)
            if now - self.at > QUEUE_S * RATE_HZ:
                self.lost += (now - self.at) * self.joins
                self.at, self.joins = now, False
            time.sleep(max(self.at + count - now, 0) / RATE_HZ)
        elif self.at > self.end + RATE_HZ:
            raise OutOfSamples
        began, start_s = time.thread_time(), None if self.info.live else self.at / RATE_HZ
        at, calls = np.arange(self.at, self.at + count), calls_from(self.center_hz)
        samples = self.noise[at % len(self.noise)]
        samples += calls[at % len(calls)] * ((at >= RATE_HZ) & (at < self.end))
        block = IqBlock(samples, self.center_hz, start_s, self.joins)
        self.at, self.joins = self.at + count, True
        self.cpu_s += time.thread_time() - began
        return block

    def close(self):
        pass


@functools.cache
def calls_from(center_hz):
    """Every call repeats in 0.1 s."""
    turns, shift_hz = (
        2 * np.pi * np.arange(RATE_HZ // 10) / RATE_HZ,
        round(CENTER_HZ - center_hz, -1),
    )
    phases = (
        (hz + shift_hz) * turns + 3 * np.sin((700 + 50 * n) * turns)
        for n, hz in enumerate(OFFSETS_HZ)
    )
    return sum(0.01 * np.exp(1j * phase) for phase in phases).astype(np.complex64)


def stream(seconds, live, folder):
    """Run as a process of its own, to have its own peak of memory."""
    source, saved = Stream(seconds, live), []
    settings = Settings(
        bands="144.1M:145.9M:25k",
        watch=True,
        timeout_s=seconds + 2.5 if live else None,
        save=folder,
        save_as=["iq", "fm"],
    )
    began = time.process_time()
    run_scan(
        settings,
        receivers=[source],
        on_event=lambda e: isinstance(e, SavedEvent) and saved.append(e),
    )
    figures = {
        "whole": sum(e.whole and abs(e.end_s - e.start_s - seconds) < 0.2 for e in saved),
        "lost": source.lost,
        "cores": (time.process_time() - began - source.cpu_s) / seconds,
        "mib": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024,
    }
    print(json.dumps(figures))


def streamed(seconds, live, folder):
    argv = [sys.executable, __file__, "--stream", json.dumps([seconds, live, folder])]
    return subprocess.Popen(argv, stdout=subprocess.PIPE)


def figures_of(seconds, live):
    with tempfile.TemporaryDirectory() as folder:
        return json.loads(streamed(seconds, live, folder).communicate()[0])


def ten(_):
    run = figures_of(10, live=True)
    print(f"ten calls of 10 s in real time: {run['whole']} whole, {run['lost']} samples lost")


def cost(_):
    short, long = (figures_of(seconds, live=False) for seconds in (8, 32))
    print(f"ten calls of 32 s from a pipe: {long['whole']} whole, on {long['cores']:.2f} of a core")
    ratio = long["mib"] / short["mib"]
    print(f"peak memory, 32 s over 8 s: {long['mib']:.0f} / {short['mib']:.0f} MiB = {ratio:.2f}")


def killed(_):
    """Each kill comes as so many files have appeared, so while others are being written."""
    lengths_s = []
    for wanted in (1, 8, 17):
        with tempfile.TemporaryDirectory() as folder, streamed(2, False, folder) as process:
            while len(list(Path(folder).glob("[!.]*"))) < wanted and process.poll() is None:
                time.sleep(0.002)
            process.kill()
            process.wait()
            shown = [*Path(folder).glob("*.wav"), *Path(folder).glob("*-meta")]
            lengths_s += map(length_s, shown)
    print(
        f"after three kills: {sum(s < 1.95 for s in lengths_s)} of {len(lengths_s)} files are short"
    )


def length_s(path):
    if path.suffix == ".wav":
        with wave.open(str(path)) as file:
            return len(file.readframes(file.getnframes())) / 2 / file.getframerate()
    rate_hz = json.loads(path.read_text())["global"]["core:sample_rate"]
    return path.with_suffix(".sigmf-data").stat().st_size / 8 / rate_hz


def pluto(_):
    scene = Scene((Signal(446.1e6, 12e3, 25, on_s=2, off_s=6),))
    with boards(scene) as (uris, _), tempfile.TemporaryDirectory() as folder:
        band = {"bands": "440M:450M:25k", "sample_rate_hz": "2.5M", "uris": uris}
        result = run_scan(Settings(watch=True, save=folder, timeout_s=8, **band))
        kept = [
            f"{length_s(p):.2f} s{' with gaps' * ('gaps' in p.name)}"
            for p in Path(folder).glob("*-meta")
        ]
    print(
        f"one Pluto on five windows keeps, of a 4 s call: {', '.join(kept)}; heard_share "
        f"{result.heard_share:.2f}, longest gap {result.longest_gap_s:.1f} s"
    )


def messages(paths):
    """How often rtl_433 decodes each."""
    found = Counter()
    for path in paths:
        done = subprocess.run(["rtl_433", "-F", "json", "-r", path], capture_output=True)
        found.update(str(json.loads(line) | {"time": 0}) for line in done.stdout.splitlines())
    return found


def sensors(flags):
    kept = wanted = files = 0
    for source in sorted(flags.sensors.rglob("*.cu8")) if flags.sensors else ():
        if own := messages([source]):
            with tempfile.TemporaryDirectory() as folder:
                settings = {"save": folder, "save_as": ["cu8"], "watch": flags.watch}
                run_scan(Settings(recording=source, publish="off", **settings))
                both = own & messages(Path(folder).glob("*.cu8"))
            kept, wanted, files = kept + both.total(), wanted + own.total(), files + 1
            if both != own:
                print(f"  {source}: {both.total()} of {own.total()}", flush=True)
    if wanted:
        print(f"rtl_433 on {files} recordings: {kept} of {wanted} messages = {kept / wanted:.1%}")


if __name__ == "__main__":
    parts = (ten, cost, killed, pluto, sensors)
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=[part.__name__ for part in parts])
    parser.add_argument("--sensors", type=Path)
    parser.add_argument("--watch", action="store_true", help="watch the sensors' recordings")
    parser.add_argument("--stream", type=json.loads, help=argparse.SUPPRESS)
    flags = parser.parse_args()
    logging.disable(logging.WARNING)
    if flags.stream:
        stream(*flags.stream)
    for part in () if flags.stream else parts:
        if flags.only in (None, part.__name__):
            part(flags)
