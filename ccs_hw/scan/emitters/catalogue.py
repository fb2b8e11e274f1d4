"""Associates transmissions into signals, and describes an emission for the result."""

import itertools
import math
from collections.abc import Iterator, Sequence
from copy import copy

import numpy as np
from msgspec.structs import replace

from ccs_drivers.units import rounded
from ccs_dsp.arrays import Floats
from ccs_dsp.periodicity import period
from ccs_dsp.records import PEER_RATIO, Pairs, overlapping
from ccs_hw.events.result import Signal
from ccs_hw.scan.detect.thresholds import LevelScale
from ccs_hw.scan.emitters.associate import Associator
from ccs_hw.scan.emitters.emission import MAX_STARTS, Emission, repeated
from ccs_hw.scan.emitters.table import Table
from ccs_hw.scan.plan.plan import Plan

MAX_DRIFT_CELLS = 16  # between transmissions an emitter may move this far, or by half its width
MIN_CREDITED_SHARE = 0.8  # of a transmission's energy; the rest may be their key clicks
MIN_SNR = 1e-3  # Noise alone measures below the floor half the time. That is reported as −30 dB.


class Catalogue:
    """One merged emission for each signal."""

    def __init__(self, associator: Associator) -> None:
        self._associator = associator
        self._signals: list[Emission] = []
        self._reaches_hz = np.zeros((2, 0))

    def __iter__(self) -> Iterator[Emission]:
        return iter(_without_coincidences(self._signals))

    def add(self, transmissions: Sequence[Emission]) -> None:
        if not transmissions:
            return
        lows_hz, highs_hz = self._reaches(transmissions)[..., None]
        is_near = ((self._reaches_hz[0] <= highs_hz) & (lows_hz <= self._reaches_hz[1])).any(axis=0)
        near = [*itertools.compress(self._signals, is_near), *transmissions]
        merged = self._associator.agglomerate(near, self._candidates, repeated, None)
        self._signals = [*itertools.compress(self._signals, ~is_near), *merged]
        self._reaches_hz = np.concatenate((self._reaches_hz[:, ~is_near], self._reaches(merged)), 1)

    def including(self, transmissions: Sequence[Emission]) -> "Catalogue":
        """Returns a copy that also has these."""
        (both := copy(self)).add(transmissions)
        return both

    def _reaches(self, emissions: Sequence[Emission]) -> Floats:
        """Two rows: the lowest and the highest frequency at which each may meet another."""
        reaches_hz = []
        for one in emissions:
            (low_hz, center_hz, high_hz, _), error = one.band, self._associator.clock_error
            drift_hz = max((high_hz - low_hz) / 2, MAX_DRIFT_CELLS * one.cell_hz)
            slack_hz = (drift_hz + error * abs(center_hz)) / 2
            reaches_hz.append((low_hz - slack_hz, high_hz + slack_hz))
        return np.array(reaches_hz).T

    def _candidates(self, table: Table) -> Pairs:
        return overlapping(*self._reaches(table.emissions))


def _without_coincidences(signals: list[Emission]) -> list[Emission]:
    """Credits to their own signals the few transmissions in which several once sent together.

    When that happens before either has sent alone, they cannot be told from the tones of FSK.
    """
    if sum(one.count > 1 for one in signals) < 2:
        return signals
    table, counts = Table(signals), np.array([one.count for one in signals])
    one, other = overlapping(table.low_hz, table.high_hz)
    rare, usual = np.where(counts[one] < counts[other], (one, other), (other, one))
    edges_hz = table.center_hz[usual] + table.width_hz[usual] * [[-1], [1]]
    shares = table.spectra.between(rare, edges_hz)[0] / table.energy[rare]
    is_part = (counts[usual] > 2 * counts[rare]) & (shares * PEER_RATIO > 1)
    is_part &= 2 * table.width_hz[usual] < table.width_hz[rare]
    is_explained = np.bincount(rare, shares * is_part, len(signals)) > MIN_CREDITED_SHARE
    is_explained &= np.bincount(rare, is_part, len(signals)) > 1
    credits = np.rint(2 * shares * counts[rare]).clip(1).astype(int)  # about two were in each
    np.add.at(counts, usual, credits * (is_part & is_explained[rare]))
    kept = np.flatnonzero(~is_explained).tolist()
    return [replace(signals[index], count=counts.item(index)) for index in kept]


def describe(one: Emission, plan: Plan, level_scale: LevelScale | None, new: bool | None) -> Signal:
    (low_hz, center_hz, high_hz, _), parts = one.band, sorted(one.parts)
    if math.isnan(one.density):  # there were no FFT bins, so a cell is a whole part
        edges_hz = one.spectrum.edges
        low_hz = edges_hz.item(edges_hz.searchsorted(low_hz, "right") - 1)
        high_hz = edges_hz.item(edges_hz.searchsorted(high_hz))
    middle = min(
        parts, key=lambda p: abs(plan.low_hz.item(p) + plan.high_hz.item(p) - 2 * center_hz)
    )
    width_hz, power = high_hz - low_hz, max(one.peak_power, one.power)
    snr = max(power / width_hz, min(one.part_snr, 1))  # under 1, most of the width is skirt
    return Signal(
        center_hz=rounded(center_hz, max(width_hz, plan.widths_hz.item(middle) / 4) / 20),
        width_hz=rounded(width_hz, width_hz / 20),
        snr_db=snr_db(1 + snr),
        name=None if plan.is_roll_off[middle] else plan.channels[plan.channel_of[middle]].name,
        channels=sorted({plan.channel_of.item(p) for p in parts if not plan.is_roll_off[p]}),
        new=new,
        first_s=round(max(one.start.at_s, 0), 6),
        last_s=round(one.end.at_s, 6),
        count=one.count or None,
        period_s=period_s(one.starts_s, one.row_s / 4),
        **(level_scale.result_fields(power * one.density) if level_scale else {}),
    )


def period_s(starts_s: Sequence[float], resolution_s: float) -> float | None:
    found_s = period(np.array(starts_s[-MAX_STARTS:]), resolution_s) if len(starts_s) > 2 else None
    return found_s and float(f"{found_s:.4g}")


def snr_db(level: float) -> float | None:
    return None if math.isnan(level) else round(10 * math.log10(max(level - 1, MIN_SNR)), 1)
