"""What --save keeps, and at what cost: python tools/bench_save.py [--only NAME] [--sensors FOLDER]

`--sensors` is a folder of rtl_433's own recordings, named as it names them.
"""

import argparse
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
from ccs_hw import IqBlock, ReceiverInfo, SavedEvent, Settings, run_scan

RATE_HZ, CENTER_HZ = 2_400_000, 145e6
OFFSETS_HZ = [-787_500 + 175_000 * n for n in range(10)]
QUEUE_S = 0.5
"""What a dongle's driver holds for a host that is late."""


class Stream:
    """Ten FM calls in real time, from 1 s on. It loses what is not read in time."""

    info = ReceiverInfo(
        name="stream", sample_rate_hz=RATE_HZ, span_hz=0.8 * RATE_HZ, reach_hz=((1e8, 2e8),)
    )

    def __init__(self, seconds):
        rng = np.random.default_rng(0)
        self.noise = rng.standard_normal(2 * RATE_HZ + 14, np.float32).view(np.complex64) / 140
        self.end, self.lost, self.center_hz = round((1 + seconds) * RATE_HZ), 0, None
        self.began, self.at = None, 0

    def tune(self, center_hz, attenuation_db):
        times_s = np.arange(RATE_HZ // 10) / RATE_HZ  # every call repeats in that time
        shift_hz = round(CENTER_HZ - center_hz, -1)
        phases = (
            2 * np.pi * (hz + shift_hz) * times_s + 3 * np.sin(2 * np.pi * (700 + 50 * n) * times_s)
            for n, hz in enumerate(OFFSETS_HZ)
        )
        self.calls = sum(0.01 * np.exp(1j * phase) for phase in phases).astype(np.complex64)
        self.center_hz, self.joins = center_hz, False

    def read(self, count):
        self.began = self.began or time.monotonic()
        now = round((time.monotonic() - self.began) * RATE_HZ)
        if now - self.at > QUEUE_S * RATE_HZ:
            self.lost += (now - self.at) * self.joins
            self.at, self.joins = now, False
        at = np.arange(self.at, self.at + count)
        samples = self.noise.take(at, mode="wrap")
        samples += self.calls[at % len(self.calls)] * ((at >= RATE_HZ) & (at < self.end))
        self.at += count
        time.sleep(max(self.at - now, 0) / RATE_HZ)
        block, self.joins = IqBlock(samples, self.center_hz, gapless=self.joins), True
        return block

    def close(self):
        pass


def stream(seconds, folder):
    """Run as a process of its own, to have its own peak of memory."""
    source, events = Stream(seconds), []
    saving = {"save": folder, "save_as": ["iq", "fm"]} if folder else {}
    settings = Settings(bands="144.1M:145.9M:25k", watch=True, timeout_s=seconds + 2.5, **saving)
    began = time.process_time()
    run_scan(
        settings,
        receivers=[source],
        on_event=lambda e: isinstance(e, SavedEvent) and events.append(e),
    )
    figures = {
        "whole": sum(e.whole and abs(e.end_s - e.start_s - seconds) < 0.05 for e in events),
        "lost": source.lost,
        "cpu_s": time.process_time() - began,
        "mib": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024,
    }
    print(json.dumps(figures))


def streamed(seconds, folder):
    argv = [
        sys.executable,
        __file__,
        "--stream",
        str(seconds),
        *(["--to", folder] if folder else []),
    ]
    return subprocess.Popen(argv, stdout=subprocess.PIPE)


def ten(_):
    with tempfile.TemporaryDirectory() as folder:
        short, long, bare = (
            json.loads(streamed(seconds, to).communicate()[0])
            for seconds, to in ((5, folder), (20, folder), (5, None))
        )
    for seconds, run in ((5, short), (20, long)):
        print(f"ten calls of {seconds} s: {run['whole']} whole, {run['lost']} samples lost")
    print(f"peak memory, 20 s over 5 s: {long['mib']:.0f} / {short['mib']:.0f} MiB = ", end="")
    print(f"{long['mib'] / short['mib']:.2f}")
    print(f"CPU time, with --save over without: {short['cpu_s'] / bare['cpu_s']:.2f}")


def killed(_):
    """Each kill comes as so many files have appeared, so while others are being written."""
    files = false = 0
    for wanted in (1, 8, 17):
        with tempfile.TemporaryDirectory() as folder, streamed(2, folder) as process:
            while len(list(Path(folder).glob("[!.]*"))) < wanted and process.poll() is None:
                time.sleep(0.002)
            process.kill()
            process.wait()
            lengths_s = [
                length_s(path) for path in Path(folder).glob("[!.]*") if "-data" not in path.suffix
            ]
            files, false = files + len(lengths_s), false + sum(s < 1.95 for s in lengths_s)
    print(f"after three kills: {false} of {files} files are not whole")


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
    parts = (ten, killed, pluto, sensors)
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=[part.__name__ for part in parts])
    parser.add_argument("--sensors", type=Path)
    parser.add_argument("--watch", action="store_true", help="watch the sensors' recordings")
    parser.add_argument("--stream", type=float, help=argparse.SUPPRESS)
    parser.add_argument("--to", help=argparse.SUPPRESS)
    flags = parser.parse_args()
    logging.disable(logging.WARNING)
    if flags.stream:
        stream(flags.stream, flags.to)
    for part in () if flags.stream else parts:
        if flags.only in (None, part.__name__):
            part(flags)
