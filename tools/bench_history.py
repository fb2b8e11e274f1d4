"""Times opening a week's history and an empty one: python tools/bench_history.py

The week has 3,000 channels of noise with signals in it, and 100,000 transmissions. Only the rows
that pruning would have left are written. Opening is the time from starting ccs-dashboard until it
has answered all that the page first asks for.
"""

import json
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from urllib.request import urlopen

import numpy as np

from ccs_hw import Channel
from ccs_hw.events import types
from ccs_hw.events.levels import LOWEST_DB, STEPS_PER_DB, TIERS
from ccs_hw.history.database import ROWS_PER_TIER, History, Setup

WEEK_S, CHANNELS, TRANSMISSIONS = 7 * 86400, 3000, 100_000
DASHBOARD = Path(sys.executable).with_name("ccs-dashboard")


def write_week(path, site, now):
    rng = np.random.default_rng(0)
    start = types.StartEvent(
        run="week",
        seq=0,
        time=now - WEEK_S,
        backend="pluto",
        policy="ccs-plus",
        question=types.Question(kind="watch", count=None, find="busy", error=1e-3, threshold=20),
        channels=[Channel(400e6 + 25e3 * n, 25e3) for n in range(CHANNELS)],
        windows=[types.Window(437.5e6, 400e6, 475e6, list(range(CHANNELS)))],
        receivers=["radio"],
    )
    setup = Setup(site, start)
    steady_db = rng.uniform(5, 40, CHANNELS) * (rng.random(CHANNELS) < 0.2)
    with History(path) as history:
        for tier in reversed(range(setup.tier, TIERS.stop)):
            last = int(now / 4.0**tier)
            for slot in range(max(last - ROWS_PER_TIER, int(start.time / 4.0**tier)), last):
                levels_db = steady_db + rng.normal(0, 1.5, CHANNELS)
                row = ((levels_db - LOWEST_DB) * STEPS_PER_DB).clip(1, 255).astype(np.uint8)
                history.add_rows(setup, tier, {slot: row})
                history.commit_if_due()
        for at in np.sort(rng.uniform(start.time, now - 5, TRANSMISSIONS)).tolist():
            history.write(
                "INSERT INTO transmissions (start, end, center_hz, width_hz, snr_db, site, run, "
                "start_s) VALUES (?, ?, ?, 12e3, 20, ?, 'week', ?)",
                *(at, at + 2, rng.uniform(400e6, 475e6), site, at - start.time),
            )
        history.extend(setup, start.time, now)


def open_s(path, site, now, span_s):
    began = time.perf_counter()
    argv = [DASHBOARD, "--history", path, "--connect", site, "--port", "0", "--no-browser"]
    with subprocess.Popen(argv, stdout=subprocess.PIPE, text=True) as process:
        url, times = process.stdout.readline().strip(), f"begin={now - span_s}&end={now}&past=true"
        for route in ("frame", f"waterfall?{times}", f"list?{times}", "list?kind=transmissions"):
            with urlopen(url + route) as answer:
                json.load(answer)
        seconds = time.perf_counter() - began
        process.terminate()
    return seconds


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        week, empty, now = Path(folder, "week.db"), Path(folder, "empty.db"), time.time()
        write_week(week, site := f"ipc://{folder}/nobody", now)
        print(f"a week takes {week.stat().st_size / 1e6:.0f} MB")
        for name, span_s in (("its last hour, as the page opens", 3600), ("all of it", WEEK_S)):
            runs = [[open_s(path, site, now, span_s) for path in (week, empty)] for _ in range(5)]
            week_s, empty_s = map(statistics.median, zip(*runs, strict=True))
            print(f"a week / nothing, showing {name}: {week_s:.2f} / {empty_s:.2f} s", end="")
            print(f" = {week_s / empty_s:.2f}")
