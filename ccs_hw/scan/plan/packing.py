"""Packs channels into the fewest windows."""

import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from ccs_drivers.errors import InputError
from ccs_drivers.meter import EDGE_SLACK, fft_size
from ccs_drivers.source import ReceiverInfo
from ccs_drivers.units import format_hz
from ccs_dsp.arrays import Floats, Indexes
from ccs_hw.channel import Channel
from ccs_hw.limits import MAX_CHANNELS
from ccs_hw.scan.plan.plan import Plan

Placement = Callable[[Floats, Floats, ReceiverInfo, tuple[float, float]], float]
"""Returns the centre frequency for a window's parts, within a range that the receivers reach."""


def one_per_window(channels: Sequence[Channel], receivers: int) -> Plan:
    """Gives each channel a window of its own, as in the paper's model."""
    centers_hz, widths_hz = _centers_and_widths(channels)
    return Plan(
        channels,
        centers_hz - widths_hz / 2,
        centers_hz + widths_hz / 2,
        np.arange(len(channels)),
        list(range(len(channels) + 1)),
        centers_hz.tolist(),
        [frozenset(range(receivers))] * len(channels),
    )


def pack(channels: Sequence[Channel], receivers: Sequence[ReceiverInfo], place: Placement) -> Plan:
    info = min(receivers, key=lambda receiver: receiver.span_hz)
    centers_hz, widths_hz = _centers_and_widths(channels)
    span_hz = info.span_hz * (1 + 1e-9)
    cuts = np.ceil(widths_hz / span_hz)
    if cuts.sum() > MAX_CHANNELS:
        raise InputError(f"a window of {format_hz(span_hz)} is too narrow for these channels")
    channel_of = np.repeat(np.arange(len(channels)), cuts.astype(np.intp))
    rank = np.arange(len(channel_of)) - np.searchsorted(channel_of, channel_of)
    part_hz = (widths_hz / cuts)[channel_of]
    low_hz = (centers_hz - widths_hz / 2)[channel_of] + rank * part_hz
    high_hz = low_hz + part_hz

    windows: list[tuple[float, frozenset[int], Indexes]] = []
    planned = np.zeros(len(channel_of), bool)
    for parts, reached_by, (lowest_hz, highest_hz) in _by_reach(low_hz, high_hz, receivers):
        fft_size(info.sample_rate_hz, float(part_hz[parts].min()))  # refuses what is too narrow
        planned[parts] = True
        for held in _pack_greedily(parts, low_hz, high_hz, span_hz):
            center_hz = place(low_hz[held], high_hz[held], info, (lowest_hz, highest_hz))
            windows.append((min(max(center_hz, lowest_hz), highest_hz), reached_by, held))
    windows.sort(key=lambda window: window[0])
    order = np.concatenate([*(held for _, _, held in windows), np.flatnonzero(~planned)])
    return Plan(
        channels,
        low_hz[order],
        high_hz[order],
        channel_of[order],
        np.cumsum([0, *(len(held) for _, _, held in windows)]).tolist(),
        [center_hz for center_hz, _, _ in windows],
        [reached_by for _, reached_by, _ in windows],
    )


def _centers_and_widths(channels: Sequence[Channel]) -> tuple[Floats, Floats]:
    centers_hz = np.array([channel.center_hz for channel in channels], np.float64)
    return centers_hz, np.array([channel.width_hz for channel in channels], np.float64)


def inside_reach(
    low_hz: Floats, high_hz: Floats, info: ReceiverInfo, reach_hz: tuple[float, float]
) -> float:
    """Centres a window so that it lies wholly inside the span of a recording."""
    half_hz = min(info.span_hz, reach_hz[1] - reach_hz[0]) / 2
    middle_hz = float(low_hz.min() + high_hz.max()) / 2
    return min(max(middle_hz, reach_hz[0] + half_hz), reach_hz[1] - half_hz)


def avoid_dc_and_images(
    low_hz: Floats, high_hz: Floats, info: ReceiverInfo, reach_hz: tuple[float, float]
) -> float:
    """Centres a radio's window so that the DC spike and I/Q images do the least harm."""
    lowest_hz, highest_hz = float(low_hz.min()), float(high_hz.max())
    if highest_hz - lowest_hz <= 0.4 * info.span_hz:
        # With all of them on one side, none has the DC spike or another's image in it.
        return round(lowest_hz - 0.05 * info.span_hz)
    return _clear_of_carriers((lowest_hz + highest_hz) / 2, low_hz, high_hz, info)


def _clear_of_carriers(near_hz: float, low_hz: Floats, high_hz: Floats, info: ReceiverInfo) -> int:
    """Returns a nearby centre that keeps the DC spike off the channels' centres, then their edges.

    The spike is cut out, and carriers sit at centres and at round numbers.
    """
    bin_hz = info.sample_rate_hz / fft_size(info.sample_rate_hz, float((high_hz - low_hz).min()))
    max_shift_hz = min(16 * bin_hz, EDGE_SLACK * info.span_hz)
    shifts_hz = np.linspace(-max_shift_hz, max_shift_hz, 33)

    def bins_from(marks_hz: Floats) -> Floats:
        marks_hz = marks_hz[np.abs(marks_hz - near_hz) < 32 * bin_hz]
        distances_hz = np.abs(near_hz + shifts_hz[:, None] - marks_hz)
        return np.asarray(distances_hz.min(axis=1, initial=math.inf) / bin_hz)

    score = np.minimum(bins_from((low_hz + high_hz) / 2), 8)
    score += 0.1 * np.minimum(bins_from(np.append(low_hz, high_hz)), 5)
    score -= 1e-3 * np.abs(shifts_hz) / bin_hz
    # Ties go the same way in every window, as a radio can sweep only even steps.
    return round(near_hz + float(shifts_hz[score.round(4).argmax()]))


def _by_reach(
    low_hz: Floats, high_hz: Floats, receivers: Sequence[ReceiverInfo]
) -> Iterator[tuple[Indexes, frozenset[int], tuple[float, float]]]:
    """Groups parts by the receivers that reach them, with the range of centres that all allow."""
    slack_hz = EDGE_SLACK * min(receiver.span_hz for receiver in receivers)
    by_reach: dict[tuple[tuple[float, float], ...], list[int]] = {}
    for index, receiver in enumerate(receivers):
        by_reach.setdefault(receiver.reach_hz, []).append(index)
    range_of = np.full((len(low_hz), len(by_reach)), -1)
    for column, reach_hz in enumerate(by_reach):
        for index, (lowest_hz, highest_hz) in enumerate(reach_hz):
            fits = (low_hz >= lowest_hz - slack_hz) & (high_hz <= highest_hz + slack_hz)
            range_of[fits & (range_of[:, column] < 0), column] = index
    kinds, kind_of = np.unique(range_of, axis=0, return_inverse=True)
    for number, kind in enumerate(kinds):
        if ranges := {r: r[index] for r, index in zip(by_reach, kind, strict=True) if index >= 0}:
            lows, highs = zip(*ranges.values(), strict=True)
            reached_by = frozenset(index for reach_hz in ranges for index in by_reach[reach_hz])
            yield np.flatnonzero(kind_of.ravel() == number), reached_by, (max(lows), min(highs))


def _pack_greedily(
    parts: Indexes, low_hz: Floats, high_hz: Floats, span_hz: float
) -> Iterator[Indexes]:
    """Starts each window at the lowest remaining part and adds all that fit, which is optimal."""
    parts = parts[np.argsort(low_hz[parts], kind="stable")]
    lows_hz = low_hz[parts]
    waiting, seen = parts[:0], 0
    while len(waiting) or seen < len(parts):
        top_hz = (low_hz[waiting[0]] if len(waiting) else lows_hz[seen]) + span_hz + 1e-3
        stop = int(np.searchsorted(lows_hz, top_hz))
        waiting, seen = np.concatenate((waiting, parts[seen:stop])), stop
        fits = high_hz[waiting] <= top_hz
        yield np.sort(waiting[fits])
        waiting = waiting[~fits]
