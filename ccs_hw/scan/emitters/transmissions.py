"""Associates one window's bursts into transmissions, and says when each has ended."""

import itertools
import math
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from ccs_dsp.arrays import Floats, Mask
from ccs_dsp.kernels.fusion import fused
from ccs_dsp.records import MAX_UNHEARD_ROWS, Pairs, in_order, overlapping
from ccs_hw.scan.emitters.associate import Associator
from ccs_hw.scan.emitters.emission import PAUSE_S, Emission, merged
from ccs_hw.scan.emitters.old_plus_new import divided
from ccs_hw.scan.emitters.table import BurstHistory, Table

MAX_FADE_S = 2.0  # the longest fade that does not end a transmission
MAX_RHYTHM_S, RHYTHM_PULSES = 0.105, 4
"""Slots or pulses with a period up to this are one transmission, once this many have kept it.
Among bursts at random, three are often evenly spaced by chance."""
RHYTHM_JITTER = 0.02  # as a share of the period, beyond the resolution of half a row
REACH_WIDTHS, REACH_CELLS = 2.0, 50.0
"""Without timing to show it, the pieces of one emitter lie within this distance of each other."""
AMPLE_ROWS, AMPLE_S = 100, 2.0  # either is enough to show whether two that are on together are one
SETTLED_S = 2 * AMPLE_S  # by then they have been tested with ample evidence, for several tiles
CLICK_RATIO = 100.0  # a key click is at least 20 dB down
PEDESTAL_SNR, PEDESTAL_RATIO = 10.0, 300.0
"""Faint noise in the band of a burst 25 dB stronger comes from its transmitter while that is idle,
or from a receiver's filter that is matched to it."""


class OpenTransmissions:
    """The transmissions of one window that may yet go on."""

    def __init__(self, associator: Associator) -> None:
        self._associator, self._history = associator, BurstHistory()
        self._open: list[Emission] = []
        self._has_deferred = False  # a pair of them waits for more evidence

    def __len__(self) -> int:
        return len(self._open)

    def __iter__(self) -> Iterator[Emission]:
        return iter(self._open)

    def add(self, bursts: list[Emission], now_s: float) -> list[Emission]:
        """Adds the bursts up to `now_s`, and returns the transmissions that have ended."""
        self._history.add(bursts)
        if self._associator.channel_of is None:
            bursts = divided(self._open, bursts)
        elif len(bursts) > 1:
            bursts = _without_clicks(bursts)
        self._has_deferred = False
        emissions, rhythm_due_s = self._associate(self._open + bursts, now_s)
        unkeyed = [e for e in emissions if not e.start.is_sharp and now_s < _due_s(e)]
        ended, self._open = [], []
        for one, due_s in zip(emissions, rhythm_due_s.tolist(), strict=True):
            if now_s < max(_due_s(one), due_s) or any(_may_go_on(one, e, now_s) for e in unkeyed):
                self._open.append(one)
            elif not self._is_pedestal(one):
                ended.append(one)
        return ended

    def so_far(self) -> list[Emission]:
        """Returns the open transmissions as they would be if nothing more came."""
        emissions = self._associate(self._open, math.inf)[0] if self._has_deferred else self._open
        return [one for one in emissions if not self._is_pedestal(one)]

    def _associate(self, emissions: list[Emission], now_s: float) -> tuple[list[Emission], Floats]:
        """Returns them merged, and for each the time until which a rhythm may yet show."""

        def candidates(table: Table) -> Pairs:
            pairs, is_deferred = _candidates(table, now_s)
            self._has_deferred |= is_deferred
            return pairs

        agglomerate = partial(
            self._associator.agglomerate, candidates=candidates, merge=merged, history=self._history
        )
        periods_s, due_s = _rhythms(emissions := agglomerate(emissions))
        if np.count_nonzero(periods_s):
            pauses = zip(emissions, periods_s.tolist(), strict=True)
            emissions = agglomerate([replace(e, pause_s=max(e.pause_s, s)) for e, s in pauses])
            due_s = _rhythms(emissions)[1]
        return emissions, due_s

    def _is_pedestal(self, one: Emission) -> bool:
        """Whether it is only the noise round a far stronger burst, which it outlasts."""
        if one.part_snr > PEDESTAL_SNR:
            return False
        starts_s, ends_s, centers_hz, widths_hz, powers = self._history.columns
        is_inside = (one.start.at_s < starts_s) & (ends_s < one.end.at_s)
        is_inside &= (
            np.maximum(abs(centers_hz - one.band.center_hz), one.band.width_hz / 4) < widths_hz
        )
        return bool((powers[is_inside] > PEDESTAL_RATIO * one.power).any())


def _without_clicks(bursts: list[Emission]) -> list[Emission]:
    """Drops key clicks, for channels that are never merged: brief, weak, and at a keyed edge."""
    table = Table(bursts)
    slack_s = MAX_UNHEARD_ROWS * table.row_s[:, None]
    edges_s, powers = table.edges_s[table.is_sharp], np.tile(table.power, (2, 1))[table.is_sharp]
    is_at_edge = (np.abs(table.edges_s[..., None] - edges_s) < 2 * slack_s).all(axis=0)
    is_click = (is_at_edge & (powers > CLICK_RATIO * table.power[:, None])).any(axis=1)
    return list(itertools.compress(bursts, ~is_click))


def _due_s(one: Emission) -> float:
    """Returns the time by which anything that continues it will have been seen."""
    end, is_short = one.end, one.end.at_s - one.start.at_s < MAX_RHYTHM_S
    wait_s = max(one.pause_s, MAX_FADE_S * (not end.is_sharp), MAX_RHYTHM_S * is_short)
    unheard_s = end.unheard_s if end.unheard_s < math.inf else 0
    return end.at_s + max(wait_s, unheard_s) + MAX_UNHEARD_ROWS * one.row_s


def _may_go_on(one: Emission, later: Emission, now_s: float) -> bool:
    """Whether an open emission that began where this one ended may yet prove to continue it."""
    follows = abs(later.start.at_s - one.end.at_s) < MAX_UNHEARD_ROWS * one.row_s
    is_recent = now_s < one.end.at_s + MAX_FADE_S
    return follows and is_recent and one.band.low_hz < later.band.center_hz < one.band.high_hz


def _candidates(table: Table, now_s: float) -> tuple[Pairs, bool]:
    """Returns the pairs that no silence separates, and whether any such pair was deferred.

    Two that are both still on wait for ample evidence, unless the later may be a piece of the other
    that a tile cut off. If they are out of reach and settled, they wait until one ends.
    """
    reach_hz = np.maximum(REACH_WIDTHS * table.width_hz, REACH_CELLS * table.cell_hz)
    is_timed = (
        (table.end_s - table.start_s > 1.5 * table.row_s) | table.is_sharp[0] | table.is_sharp[1]
    )
    span_hz = np.where(is_timed, math.inf, reach_hz)
    pairs = overlapping(table.low_hz - span_hz, table.high_hz + span_hz)
    one, other, shared_s, silence_s = in_order(table.records, *pairs)
    is_on = table.end_s + np.maximum(PAUSE_S, table.gaps_s[1]) >= now_s
    columns = table.low_hz, table.center_hz, table.high_hz, reach_hz, table.row_s, table.pause_s
    extents = np.array((*columns, table.is_sharp[0], table.is_sharp[1], is_on))
    found = _test_candidates(extents.take(one, 1), extents.take(other, 1), shared_s, silence_s)
    kept = found["is_kept"].nonzero()
    return (one[kept], other[kept]), bool(np.count_nonzero(found["is_early"]))


class _Extent(NamedTuple):
    low_hz: Floats
    center_hz: Floats
    high_hz: Floats
    reach_hz: Floats
    row_s: Floats
    pause_s: Floats
    starts_sharply: Floats  # 1 or 0, as are the next two
    ends_sharply: Floats
    is_on: Floats


@fused
def _test_candidates(
    first: Floats, last: Floats, shared_s: Floats, silence_s: Floats
) -> dict[str, Mask]:
    one, other = _Extent(*first), _Extent(*last)
    gap_hz = np.maximum(one.low_hz - other.high_hz, other.low_hz - one.high_hz)
    is_near, are_on = gap_hz < np.maximum(one.reach_hz, other.reach_hz), one.is_on * other.is_on > 0
    fade_s = MAX_FADE_S * (1 - one.ends_sharply) * (1 - other.starts_sharply)
    is_close = silence_s < np.maximum(np.maximum(one.pause_s, other.pause_s), fade_s)
    is_close &= is_near | (shared_s > -MAX_UNHEARD_ROWS * one.row_s)
    is_outside = (other.center_hz < one.low_hz) | (one.high_hz < other.center_hz)
    is_early = (one.row_s / 2 < shared_s) & (shared_s < np.minimum(AMPLE_ROWS * one.row_s, AMPLE_S))
    is_early &= are_on & ((other.starts_sharply > 0) | is_outside)
    is_settled = are_on & ~is_near & (shared_s > SETTLED_S)
    return {"is_kept": is_close & ~is_early & ~is_settled, "is_early": is_early}


def _rhythms(emissions: list[Emission]) -> tuple[Floats, Floats]:
    """Returns the period of the rhythm that each is in, or 0; and until when one may yet show."""
    count = len(emissions)
    pulses = [e.start.is_sharp and e.end.at_s - e.start.at_s < MAX_RHYTHM_S for e in emissions]
    if sum(pulses) < 2:
        return np.zeros(count), np.full(count, -math.inf)
    table, is_pulse = Table(emissions), np.array(pulses)
    one, other, shared_s, _ = in_order(table.records, *overlapping(table.low_hz, table.high_hz))
    after_s = table.start_s[other] - table.start_s[one]
    follows = is_pulse[one] & is_pulse[other] & (shared_s < 0)
    apart_hz = np.abs(table.center_hz[one] - table.center_hz[other])
    follows &= (after_s <= MAX_RHYTHM_S) & (2 * apart_hz < table.width_hz[[one, other]].min(axis=0))

    # Follow each pulse to the next one at its frequency. The last entry stands for "none".
    links = np.flatnonzero(follows)[(-after_s[follows]).argsort()]  # the earliest is written last
    successor, interval_s = np.full(count + 1, -1), np.full(count + 1, math.nan)
    successor[one[links]], interval_s[one[links]] = other[links], after_s[links]
    chain = [np.arange(count)]
    for _ in range(RHYTHM_PULSES - 1):
        chain.append(successor[chain[-1]])
    intervals_s, periods_s = interval_s[chain[:-1]], np.zeros(count)
    period_s = intervals_s[0]
    errors_s = np.abs(intervals_s - period_s) - RHYTHM_JITTER * period_s - table.row_s / 2
    is_steady = (errors_s <= 0).all(axis=0)
    periods_s[np.array(chain)[:, is_steady]] = period_s[is_steady]
    may_be_steady = ~((errors_s > 0).any(axis=0) | np.isnan(period_s))
    return periods_s, np.where(may_be_steady, table.start_s + RHYTHM_PULSES * period_s, -math.inf)
