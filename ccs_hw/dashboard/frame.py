"""Builds a frame: the JSON, of bounded size, that the page draws. page/types.d.ts describes it."""

import math
from collections import Counter
from typing import Annotated, Any

import numpy as np
from msgspec import Meta, Struct
from msgspec.structs import astuple
from numpy.typing import NDArray

from ccs_hw.dashboard.sources import PageSource
from ccs_hw.events.columns import columns, group_size
from ccs_hw.events.follower import Run, Traces
from ccs_hw.events.free import Edges, free_ranges
from ccs_hw.events.levels import has_waterfall, is_recording, is_simulated
from ccs_hw.events.result import REASONS
from ccs_hw.events.signals import strength
from ccs_hw.events.state import BUSY, IDLE, KEPT_PHASES, UNKNOWN, VERDICTS, RunState
from ccs_hw.events.types import Question, Result, StartEvent

Json = dict[str, Any]
Time = Annotated[float, Meta(gt=-1e13, lt=1e13)]
_MAX_LEADERS, _MAX_TRACES, _MAX_ITEMS, _MAX_LABELS = 6, 40, 50, 300
_STALE_S = 5


class FrameQuery(Struct, frozen=True):
    """A request for a frame. `key` and `seq` identify what the page already has."""

    source: int = 0
    at_s: float | None = None
    key: str = ""
    seq: int = -1


def frame(sources: list[PageSource], query: FrameQuery) -> Json:
    source = sources[query.source % len(sources)]
    with source.lock:
        follower, playback = source.follower(query.at_s), source.playback
        answer: Json = {
            **source.status()._asdict(),
            "skipped": follower.skipped,
            "why_skipped": follower.why_skipped,
            "needs_snapshot": follower.needs_snapshot,
        }
        if playback:
            fields = ("begin_s", "end_s", "loaded", "runs")
            answer["playback"] = {name: getattr(playback, name) for name in fields}
        if run := follower.run:
            answer |= {"key": run.key, "lost": run.lost, "time": run.time, "zero": run.clock.zero}
            if run.key != query.key:
                answer["layout"], query = layout(run.state.start, run.edges), FrameQuery()
            if query.seq != run.state.seq:
                answer["run"] = _run(run)
    return answer | {
        "sources": [_tab(one) for one in sources],
        "past": source.history.extent(source.name),
        "trouble": source.history.trouble,
        "has_saved": source.history.has_saved(source.name),
    }


def _tab(source: PageSource) -> Json:
    link, silent_s, _ = source.status()
    tab: Json = {"name": source.name, "link": link}
    if link != "journal":
        with source.lock:
            if run := source.follower().run:
                tab["faults"] = sum(f.kind != "recovered" for f in run.state.faults.values())
                tab["silent_s"] = 0 if run.state.result else silent_s
    return tab


def layout(start: StartEvent, edges: Edges) -> Json:
    group = group_size(len(start.channels))
    return {
        "backend": start.backend,
        "policy": start.policy,
        "question": start.question,
        "receivers": start.receivers,
        "radios": start.sources,
        "simulated": is_simulated(start),
        "recording": (start.recording or "A recording") if is_recording(start) else None,
        "duration_s": start.duration_s,
        "sweeps": start.sweeps,
        "began": start.time,
        "waterfall": has_waterfall(start),
        "channels": len(start.channels),
        "windows": len(start.windows),
        "group": group,
        "low_hz": edges[0].tolist(),
        "high_hz": edges[1].tolist(),
        "names": [c.name and c.name[:200] for c in start.channels] if group == 1 else [],
    }


def _run(run: Run) -> Json:
    state = run.state
    known, result = state.channels(), state.result
    sought = IDLE if state.start.question.find == "idle" else BUSY
    is_target = known.verdict == sought
    targets = np.flatnonzero(is_target)
    if result and not state.watching:
        targets = np.array(result.found, int)
    leaders = _leaders(state)
    answer: Json = {
        "seq": state.seq,
        "at_s": state.at_s,
        "joined_s": run.joined_s,
        "looks": result.looks if result else state.looks,
        "retunes": result.retunes if result else state.retunes,
        "counts": dict(zip(VERDICTS, np.bincount(known.verdict, None, 3).tolist(), strict=True)),
        # A column shows a target if it has one, or else an undecided channel.
        "verdict": np.where(columns(is_target), sought, columns(known.verdict, np.fmin)).tolist(),
        "level_db": _rounded(_levels(run)),
        **_floors(run),
        "llr": _rounded(columns(known.llr)),
        "found_count": len(targets),
        "found": [_channel(state, index) for index in targets[:_MAX_ITEMS].tolist()],
        "leaders": [_channel(state, index) for index in leaders],
        "phases": _phases(state),
        "faults": list(state.faults.values()),
        **_signals(state),
        **_reasons(state),
        **_receivers(state, is_target),
    }
    if sought == IDLE:
        ranges = free(run)
        answer |= {"free": ranges[:_MAX_LABELS], "free_count": len(ranges)}
        answer["free_hz"] = sum(one["width_hz"] for one in ranges)
        answer["picked"] = result.picked if result else None
    if result:
        answer["result"] = {
            "status": result.status,
            "error_bound": result.error_bound,
            "warnings": result.warnings[:_MAX_ITEMS],
            "matches_truth": _matches_truth(result, state.start.question),
        }
    if state.watching:
        answer["occupancy"] = _rounded(columns(occupancy(state)), 3)
        return answer | {"heard_share": _heard_share(state)}
    return answer | {"stride": run.traces.stride, "traces": _traces(run.traces, leaders)}


def _levels(run: Run) -> NDArray[np.float64]:
    state, start = run.state, run.state.start
    latest_db = columns(state.channels().level_db)  # the only levels in a snapshot
    if not has_waterfall(start):
        return latest_db
    level_db = run.spectrum.level_db()
    if state.watching:  # Hide stale levels, such as those of a radio that has failed.
        since_s = state.at_s - max(_STALE_S, 3 * (start.question.revisit_s or math.inf))
        is_from_snapshot = np.isnan(level_db) & ((run.joined_s or 0) > since_s)
        return np.where(is_from_snapshot, latest_db, run.spectrum.level_db(since_s))
    # A recording's mean hides bursts, so a busy channel is drawn at its level while busy.
    found = state.result.channels if state.result else state.standing.values()
    busy_db = np.full(len(start.channels), np.nan)
    for one in found:
        if one.verdict == "busy" and one.snr_db is not None and one.index < len(busy_db):
            busy_db[one.index] = 10 * math.log10(1 + 10 ** (min(one.snr_db, 200) / 10))
    np.fmax(level_db, columns(busy_db), out=level_db)
    return level_db


def _floors(run: Run) -> Json:
    """Returns each column's noise power, with which the page can show absolute levels."""
    start = run.state.start
    if not (run.floors and start.sources and all((s.full_scale or 0) > 0 for s in start.sources)):
        return {}
    in_dbm = all(source.dbm_offset_db is not None for source in start.sources)
    floors_db = np.full(len(start.channels), np.nan)
    for window, (receiver, floor_db) in run.floors.items():
        source = start.sources[receiver]
        floor_db += (source.dbm_offset_db or 0) * in_dbm - 20 * math.log10(source.full_scale or 1)
        floors_db[start.windows[window].channels] = floor_db
    floors_db += 10 * np.log10(np.maximum(run.channel_edges[1] - run.channel_edges[0], 1e-9))
    return {"floor_db": _rounded(columns(floors_db)), "unit": "dBm" if in_dbm else "dBFS"}


def _signals(state: RunState) -> Json:
    signals = sorted(state.signals(), key=strength, reverse=True)
    fields = ("center_hz", "width_hz", "snr_db", "name", "new", "level_dbfs", "level_dbm")
    return {
        "signal_count": len(signals),
        "new_count": sum(bool(signal.new) for signal in signals),
        "signals": [{name: getattr(s, name) for name in fields} for s in signals[:_MAX_LABELS]],
    }


def _reasons(state: RunState) -> Json:
    reasons, group = state.reasons(), group_size(len(state.start.channels))
    counts = Counter(reasons.values()).most_common(_MAX_ITEMS)
    return {
        "reasons": [(word, count, REASONS.get(word)) for word, count in counts],
        "reason": {index // group: word for index, word in reasons.items()},
    }


def _matches_truth(result: Result, question: Question) -> bool | None:
    if result.truth is None:
        return None
    if question.count is not None and result.status == "decided":  # Any `count` targets will do.
        return set(result.found) <= set(result.truth)
    return result.found == result.truth


def _phases(state: RunState) -> list[tuple[float, str]]:
    """A search begins by exploring, and reports only the changes."""
    phases: list[tuple[float, str]] = [(phase.at_s, phase.phase) for phase in state.phases]
    if state.watching or len(phases) == KEPT_PHASES or (phases and phases[0][1] == "exploration"):
        return phases
    return [(0.0, "exploration"), *phases]


def _receivers(state: RunState, is_target: NDArray[np.bool_]) -> Json:
    windows, dwells = state.start.windows, state.dwells()
    visited = {dwell.window for dwell in dwells}
    targets = set(np.flatnonzero(is_target).tolist())
    holds: dict[Any, bool]
    holds = {n: not targets.isdisjoint(windows[n].channels) for n in visited if n is not None}
    tuned = []
    for dwell in state.tuned.values():
        window = None if dwell.window is None else windows[dwell.window]
        edges = (window.low_hz, window.high_hz) if window else (dwell.center_hz, dwell.center_hz)
        tuned.append((dwell.receiver, *edges))
    return {
        "tuned": tuned,
        "dwells": [
            (d.receiver, d.start_s, d.end_s, d.center_hz, d.looks, d.reason, holds.get(d.window))
            for d in dwells
        ],
    }


def _leaders(state: RunState) -> list[int]:
    known = state.channels()
    if state.watching:
        return _largest(np.where(known.llr > 0, known.llr, np.nan), _MAX_LEADERS)
    # Reserve half of the places for undecided channels, however many have been found.
    undecided = _largest(np.where(known.verdict == UNKNOWN, known.llr, np.nan), _MAX_LEADERS // 2)
    others = [index for index in _largest(known.llr, _MAX_LEADERS) if index not in undecided]
    return sorted(others[: _MAX_LEADERS - len(undecided)] + undecided, key=lambda i: -known.llr[i])


def _traces(traces: Traces, leaders: list[int]) -> list[tuple[int, int, list[float]]]:
    """Returns the leaders' evidence curves, and a fixed sample of the others for comparison."""
    count = len(traces.looks)
    chosen = {*leaders, *range(0, count, 1 + count // _MAX_TRACES)} if count else set()
    return [
        (index, looks, _rounded(traces.llr[index, : -(-looks // traces.stride)]))
        for index in sorted(chosen)
        if (looks := int(traces.looks[index]))
    ]


def occupancy(state: RunState) -> NDArray[np.float64]:
    if state.start.overstates_time:
        return np.full(len(state.start.channels), np.nan)
    if state.result:
        return np.array([channel.occupancy for channel in state.result.channels], float)
    known = state.channels()
    return known.busy_s / np.where(known.heard_s > 0, known.heard_s, np.nan)


def free(run: Run) -> list[Json]:
    """Returns the free ranges, widest first. A channel that has ever been busy is not free."""
    known = run.state.channels()
    is_free = (known.verdict == IDLE) & ~(occupancy(run.state) > 0)
    return [
        {"low_hz": low, "high_hz": high, "center_hz": (low + high) / 2, "width_hz": high - low}
        for low, high in map(astuple, free_ranges(run.channel_edges, is_free))
    ]


def _heard_share(state: RunState) -> float | None:
    """Returns the result's `heard_share`, or an estimate from the decided channels."""
    if state.result and state.result.heard_share is not None:
        return state.result.heard_share
    heard_s = state.channels().heard_s
    if not heard_s.any() or not state.at_s:
        return None
    return min(float(heard_s[heard_s > 0].min()) / state.at_s, 1.0)


def _channel(state: RunState, index: int) -> Json:
    channel, known = state.start.channels[index], state.channels()
    return {
        "index": index,
        "name": channel.name,
        "center_hz": channel.center_hz,
        "verdict": VERDICTS[known.verdict[index]],
        "llr": float(known.llr[index]),
    }


def _largest(values: NDArray[np.float64], count: int) -> list[int]:
    """Returns the indexes of the largest values, largest first, ignoring NaN."""
    measured = np.flatnonzero(~np.isnan(values))
    if len(measured) > count:
        measured = np.sort(measured[np.argpartition(-values[measured], count)[:count]])
    return [int(index) for index in measured[np.argsort(-values[measured], kind="stable")]]


def _rounded(values: NDArray[np.float64], digits: int = 1) -> list[float]:
    """NaN is kept, and is encoded as null."""
    rounded: list[float] = values.clip(-1e12, 1e12).round(digits).tolist()
    return rounded
