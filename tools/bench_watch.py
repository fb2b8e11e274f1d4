"""A watch beside the even round: python tools/bench_watch.py [--only NAME] [--seconds S]

The boards run in a process of their own, in real time. Run it on a quiet machine.
"""

import argparse
import logging
import os
import socket
import subprocess
import tempfile
import threading
import time
from collections import Counter
from pathlib import Path

import numpy as np
from bench_radios import boards

from ccs_drivers.emulator import Scene, Signal
from ccs_hw import LookEvent, Settings, TransmissionEvent, VerdictEvent, run_scan
from ccs_hw.api.run import Scan

BAND = {"bands": "1000M:1640M:1M", "revisit_s": 3}
PERIODS_S = {1100.5e6: 0.8, 1333.5e6: 1.3, 1560.5e6: 1.9}
BURST_S, NEWCOMER_HZ = 0.03, 1204.5e6
POLICIES = ("ccs-plus", "sweep")


def watch(signals, seconds, **settings):
    """The result, its changes and transmissions, and the scene's time at its start."""
    events = []

    def follow(event):
        if isinstance(event, VerdictEvent | TransmissionEvent):
            events.append(event)

    with boards(Scene(tuple(signals))) as (uris, _):
        began = time.time()
        result = run_scan(
            Settings(uris=uris, watch=True, timeout_s=seconds, **settings), on_event=follow
        )
    return result, events, events[0].time - events[0].at_s - began


def bursts(seconds):
    rng = np.random.default_rng(1)
    regular = {hz: np.arange(0.5, seconds + 5, period_s) for hz, period_s in PERIODS_S.items()}
    random = {
        hz: (0.1 * period_s + rng.exponential(0.9 * period_s, len(regular[hz]) * 2)).cumsum()
        for hz, period_s in PERIODS_S.items()
    }
    for name, starts_s in (("periodic", regular), ("random", random)):
        signals = [
            Signal(hz, 600e3, 20, on_s=at_s, off_s=at_s + BURST_S)
            for hz, times_s in starts_s.items()
            for at_s in times_s.tolist()
        ]
        signals.append(Signal(NEWCOMER_HZ, 1e6, 3, on_s=seconds / 2))
        for policy in POLICIES:
            result, events, zero_s = watch(signals, seconds, policy=policy, **BAND)
            sent = [e for e in events if isinstance(e, TransmissionEvent)]
            wanted = [s for s in signals[:-1] if zero_s < s.on_s < zero_s + seconds]
            caught = sum(
                any(
                    abs(e.center_hz - s.center_hz) < 1e6 and abs(e.start_s + zero_s - s.on_s) < 0.05
                    for e in sent
                )
                for s in wanted
            )
            found = [e for e in events if isinstance(e, VerdictEvent) and e.verdict == "busy"]
            found_s = min((e.at_s for e in found if e.center_hz == NEWCOMER_HZ), default=np.inf)
            print(
                f"{name}, {policy}: {caught} of {len(wanted)} bursts = {caught / len(wanted):.0%}; "
                f"a 3 dB newcomer after {found_s + zero_s - seconds / 2:.2f} s; longest gap "
                f"{result.longest_gap_s:.2f} s; "
                f"{sum(e.center_hz not in (*PERIODS_S, NEWCOMER_HZ) for e in found)} false changes",
                flush=True,
            )


def price(seconds):
    band, seconds = {"bands": "400M:480M:1M", "revisit_s": 2}, min(seconds, 8)
    free, priced = (watch([], seconds, retune_cost_s=cost_s, **band)[0] for cost_s in (0, 0.2))
    print(
        f"retunes of five quiet windows at 200 ms, over those at no price: {priced.retunes} / "
        f"{free.retunes} = {priced.retunes / free.retunes:.3f}; longest gap "
        f"{priced.longest_gap_s:.2f} s"
    )


def heard(seconds):
    seconds = min(seconds, 8)
    result, *_ = watch([], seconds, bands="433.05M:434.8M:25k")
    print(f"heard_share of a band that fits one tuning: {result.heard_share:.2f}")
    for policy in POLICIES:
        band = {"bands": "440M:450M:25k", "sample_rate_hz": "2.5M"}
        result, *_ = watch([], seconds, policy=policy, **band)
        print(
            f"five quiet windows, {policy}: heard_share {result.heard_share:.3f} of at most 0.2, "
            f"{result.retunes / seconds:.0f} retunes a second"
        )


def occupancy(seconds):
    keyed = {405.5e6: (0.01, 0.1), 424.5e6: (0.1, 0.41), 441.5e6: (0.6, 1.3), 470.5e6: (0.003, 0.1)}
    signals = [Signal(hz, 600e3, 20, pulse_s=on_s, period_s=s) for hz, (on_s, s) in keyed.items()]
    print("true occupancy:", *(f"{on_s / period_s:.1%}" for on_s, period_s in keyed.values()))
    for policy in POLICIES:
        result, *_ = watch(signals, seconds / 3, policy=policy, bands="400M:480M:1M")
        shares = [channel.occupancy for channel in result.channels if channel.center_hz in keyed]
        print(f"five windows, {policy}:", *(f"{share:.1%}" for share in shares), flush=True)


def false_changes(seconds):
    for policy in POLICIES:
        settings = {"bands": "400M:480M:100k", "false_change_s": 1, "policy": policy}
        _, events, _ = watch([], seconds / 3, **settings)
        counts = Counter(e.index for e in events if isinstance(e, VerdictEvent))
        changes = sum(counts.values()) - len(counts)
        print(f"noise, {policy}: {changes} changes, where {seconds / 3:.0f} are accepted")


def memory(_):
    stop, resident, looks = threading.Event(), [], 0

    def follow(event):
        nonlocal looks
        if isinstance(event, LookEvent) and (looks := looks + 1) % 100_000 == 0:
            pages = int(Path("/proc/self/statm").read_text().split()[1])
            resident.append(pages * os.sysconf("SC_PAGE_SIZE") / 2**20)
            if looks == 1_000_000:
                stop.set()

    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    path = os.environ["PATH"] + ":/usr/sbin"
    with (
        tempfile.TemporaryDirectory() as folder,
        subprocess.Popen(
            ["mosquitto", "-p", str(port)], stderr=subprocess.DEVNULL, env={"PATH": path}
        ) as broker,
    ):
        files = {"csv": "rows.csv", "journal": "events.jsonl", "plot": "watch.png"}
        settings = Settings(
            watch=True,
            plant=20,
            seed=0,
            publish="tcp://127.0.0.1:*",
            mqtt=f"mqtt://127.0.0.1:{port}/bench",
            **{flag: Path(folder, name) for flag, name in files.items()},
        )
        try:
            with Scan(settings, print) as scan:
                scan.run([follow], stop, real_time=False)
        finally:
            broker.terminate()
    print(f"memory after 1,000,000 / 100,000 looks: {resident[-1]:.1f} / ", end="")
    print(f"{resident[0]:.1f} MiB = {resident[-1] / resident[0]:.3f}")


if __name__ == "__main__":
    parts = (memory, bursts, price, heard, occupancy, false_changes)
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=[part.__name__ for part in parts])
    parser.add_argument("--seconds", type=float, default=90)
    flags = parser.parse_args()
    logging.disable(logging.WARNING)
    for part in parts:
        if flags.only in (None, part.__name__):
            part(flags.seconds)
