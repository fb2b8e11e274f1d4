"""Takes a signal that goes on out of a burst that has added a second signal to it.

This is the "old plus new" heuristic of Bregman, "Auditory Scene Analysis", 1990. It separates a
burst from the signal under it, and neighbours that have no valley between them.
"""

import math

import numpy as np
from msgspec.structs import replace

from ccs_dsp.histogram import Histogram
from ccs_dsp.records import MAX_UNHEARD_ROWS, in_order, overlapping
from ccs_hw.scan.emitters.emission import Emission
from ccs_hw.scan.emitters.table import Table

MIN_ADDED_SHARE = 0.4  # an added signal raises the power by this share, which noise does not
MIN_OLD_CELLS, MIN_OLD_ROWS = 40, 3
"""A narrower or shorter signal has too rough a spectrum to subtract."""
SAME_LEVEL_RATIO = 1.4  # a signal that goes on keeps its level within this ratio
MIN_SAME_SHARE = 0.6  # in this share of its band, as the new one may lie on the rest
ADDED_RATIO = 3.0  # a cell that has risen by this factor is the new signal's


def divided(earlier: list[Emission], bursts: list[Emission]) -> list[Emission]:
    """Returns the bursts, with each that holds the emission just before or after it in two."""
    emissions = bursts + earlier
    if sum(one.band.width_hz > MIN_OLD_CELLS * one.cell_hz for one in emissions) < 2:
        return bursts
    table = Table(emissions)
    one, other, shared_s, silence_s = in_order(
        table.records, *overlapping(table.low_hz, table.high_hz)
    )
    old, both = np.where(table.power[one] < table.power[other], (one, other), (other, one))
    row_s = table.row_s[one]
    is_tried = (both < len(bursts)) & ~(table.is_sharp[1, one] & table.is_sharp[0, other])
    follows = (shared_s < row_s) & (silence_s < MAX_UNHEARD_ROWS * row_s)
    # One that a single earlier emission explains, in power and in width, is only its continuation.
    is_like = (1 + MIN_ADDED_SHARE) * table.power[one] > table.power[other]
    is_like &= (SAME_LEVEL_RATIO * table.width_hz[one] > table.width_hz[other]) & follows
    is_tried &= follows & ~np.isin(both, other[is_like])
    is_tried &= table.power[both] > (1 + MIN_ADDED_SHARE) * table.power[old]
    is_tried &= (table.end_s - table.start_s)[old] > MIN_OLD_ROWS * row_s
    is_tried &= table.width_hz[old] > MIN_OLD_CELLS * table.cell_hz[old]
    portions: dict[int, list[Emission]] = {}
    for pair in np.flatnonzero(is_tried)[(-table.energy[old[is_tried]]).argsort()].tolist():
        if not portions.get(index := both.item(pair)):
            portions[index] = _old_and_new(emissions[old.item(pair)], emissions[index])
    return [part for index, burst in enumerate(bursts) for part in portions.get(index) or [burst]]


def _old_and_new(old: Emission, both: Emission) -> list[Emission]:
    """Returns the two portions of `both`, or none if most of `old` is not in it unchanged."""
    before, spectrum = old.mean_spectrum, both.mean_spectrum
    eighths_hz = before.quantiles(np.linspace(0.02, 0.98, 9))
    changes = np.log(spectrum.between(eighths_hz) / before.between(eighths_hz) + 1e-9)
    changes /= math.log(SAME_LEVEL_RATIO)
    if changes.min() < -2 or (np.abs(changes) < 1).mean() < MIN_SAME_SHARE:
        return []
    powers, expected = spectrum.masses, before.between(spectrum.edges)
    added = np.where(powers > ADDED_RATIO * expected, powers - expected, 0)
    if not MIN_ADDED_SHARE * old.power < added.sum() < powers.sum():
        return []
    kept, new = (both.with_power(spectrum.edges, x) for x in (powers - added, added))
    if new.band.low_hz < old.band.low_hz and old.band.high_hz < new.band.high_hz:
        return []  # a wider signal has taken its place
    edges_s = both.envelope.edges
    kept = replace(
        kept, envelope=Histogram(edges_s, (edges_s - edges_s[0]) * kept.power),
        start=both.start._replace(is_sharp=False), end=both.end._replace(is_sharp=False),
        part_snr=old.part_snr, parts=old.parts,
    )  # fmt: skip
    if old.start.at_s < both.start.at_s:
        return [kept, replace(new, start=new.start._replace(is_sharp=True))]
    return [kept, replace(new, end=new.end._replace(is_sharp=True))]
