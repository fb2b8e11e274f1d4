"""Reads the waterfall's rows for a period from the history."""

import functools
import math
import zlib

import numpy as np
from msgspec import Struct
from numpy.typing import NDArray

from ccs_hw.dashboard.frame import Json, Time, layout
from ccs_hw.dashboard.sources import PageSource
from ccs_hw.events.codec import decode
from ccs_hw.events.columns import edges, regrid
from ccs_hw.events.levels import LOWEST_DB, STEPS_PER_DB, TIERS, is_simulated, legible_step_s
from ccs_hw.events.types import StartEvent
from ccs_hw.history.database import History, unpack

_MAX_SHOWN_ROWS = 640  # about one row per pixel


class WaterfallQuery(Struct, frozen=True):
    begin: Time
    end: Time
    source: int = 0
    at_s: float | None = None
    past: bool = False
    """Whether to use the channels of that period, instead of those of the current run."""
    key: str = ""
    since: Time = 0
    """If `key` is unchanged, the page already has the rows before this time."""


def rows(sources: list[PageSource], query: WaterfallQuery) -> Json:
    source = sources[query.source % len(sources)]
    history, span_s = source.history, query.end - query.begin
    setups = history.read(
        "SELECT id, tier, first, last FROM setups WHERE site = ? ORDER BY last", source.name
    )
    if not setups:
        return {}
    in_span = [s for s in setups if s[2] <= query.end and s[3] >= query.begin]
    tier = max((_finest_kept(history, query, *s[1:]) for s in in_span), default=TIERS[-1])
    # Setups may alternate, so their spans do not show which was in use.
    latest = {
        s[0]: _slots(history, "max(slot)", s[0], tier, query.begin, query.end) for s in in_span
    }
    used = [setup for setup, found in latest.items() if found and found[0][0] is not None]
    shown = max(reversed(used), key=lambda setup: latest[setup], default=setups[-1][0])
    with source.lock:
        run = None if query.past else source.follower(query.at_s).run
    start, grid = (run.state.start, run.edges) if run else _setup(history, shown)
    while tier < TIERS[-1] and 4.0**tier < legible_step_s(start, span_s):
        tier += 1

    grid_key = run.key if run else str(shown)
    answer: Json = {
        "key": f"{tier} {grid_key}",
        "grid": grid_key,
        "step_s": 4.0**tier,
        "scale": (LOWEST_DB, STEPS_PER_DB),
        "simulated": any(is_simulated(_setup(history, setup)[0]) for setup in used),
    }
    if not run and query.key.partition(" ")[2] != grid_key:
        answer["layout"] = layout(start, grid)
    begin = max(query.begin, query.since) if answer["key"] == query.key else query.begin
    merged: dict[int, NDArray[np.uint8]] = {}
    for setup in used:
        if stored := _slots(history, "slot, levels", setup, tier, begin, query.end):
            levels = np.array([unpack(row) for _, row in stored])
            if not np.array_equal(stored_grid := _setup(history, setup)[1], grid):
                levels = regrid(levels, stored_grid, grid)
            for (slot, _), row in zip(stored, levels, strict=True):
                merged[slot] = np.maximum(row, merged.get(slot, row))
    return answer | {"rows": [(slot, row.tobytes()) for slot, row in merged.items()]}


def _finest_kept(
    history: History, query: WaterfallQuery, finest: int, first: float, last: float
) -> int:
    age_s = last - max(query.begin, first)
    min_step_s = max((query.end - query.begin) / _MAX_SHOWN_ROWS, age_s / history.rows_per_tier)
    return next((t for t in range(finest, TIERS.stop) if 4.0**t >= min_step_s), TIERS[-1])


def _slots(
    history: History, what: str, setup: int, tier: int, begin: float, end: float
) -> list[tuple[int, bytes]]:
    return history.read(
        f"SELECT {what} FROM waterfall WHERE setup = ? AND tier = ? AND slot BETWEEN ? AND ?",
        *(setup, tier, math.floor(begin / 4.0**tier), math.floor(end / 4.0**tier)),
    )


@functools.lru_cache(16)
def _setup(history: History, setup: int) -> tuple[StartEvent, NDArray[np.float64]]:
    [(packed,)] = history.read("SELECT start FROM setups WHERE id = ?", setup)
    start = decode(zlib.decompress(packed))
    assert isinstance(start, StartEvent)
    return start, edges(start.channels)
