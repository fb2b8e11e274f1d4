"""The record of a burst. Merged, such records also describe transmissions and signals."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from ccs_dsp.arrays import Floats
from ccs_dsp.burst import power_while_on
from ccs_dsp.histogram import Histogram, aligned, summed
from ccs_dsp.records import MAX_UNHEARD_ROWS, PEER_RATIO

PAUSE_S = 0.025  # a shorter silence does not end a transmission: it is the keying of one message
MAX_ENVELOPE_ROWS = 512  # enough to show a correlation; older rows are dropped
MAX_STARTS = 32  # enough to show a period
_BAND_SHARES = np.array([0.005, 0.1, 0.9, 0.995])


class Band(NamedTuple):
    """The 99 % occupied bandwidth."""

    low_hz: float
    center_hz: float  # midway between the 10 % and 90 % points, so that skirts do not move it
    high_hz: float
    core_hz: float  # the distance between those two points

    @classmethod
    def of(cls, spectrum: Histogram) -> "Band":
        low_hz, lower_hz, upper_hz, high_hz = spectrum.quantiles(_BAND_SHARES).tolist()
        return cls(low_hz, (lower_hz + upper_hz) / 2, high_hz, upper_hz - lower_hz)

    @property
    def width_hz(self) -> float:
        return self.high_hz - self.low_hz


class Edge(NamedTuple):
    """A start or an end."""

    at_s: float
    unheard_s: float = math.inf  # the time just outside it in which a signal could go unseen
    is_sharp: bool = False  # it was keyed, and did not fade or pass under another signal


class Emission(Struct, frozen=True, kw_only=True, eq=False, gc=False):
    """Power is in units of the noise in 1 Hz, so power over a width is an SNR."""

    spectrum: Histogram  # energy over frequency
    envelope: Histogram  # energy over time
    band: Band
    start: Edge
    end: Edge
    power: float  # while it is on
    peak_power: float
    part_snr: float  # the highest SNR in a part, to which --min-snr refers
    density: float  # the absolute noise power in 1 Hz, or NaN
    parts: frozenset[int]
    window: int
    receiver: int
    row_s: float
    cell_hz: float  # the width of an FFT bin, or what that would be for its part
    tuned_hz: float = math.inf  # the receiver's centre
    pause_s: float = PAUSE_S  # the silence that ends it
    count: int = 0  # the transmissions in it that were reported
    starts_s: tuple[float, ...] = ()  # when the latest of those began

    @property
    def is_whole(self) -> bool:
        return max(self.start.unheard_s, self.end.unheard_s) <= MAX_UNHEARD_ROWS * self.row_s

    @property
    def mean_spectrum(self) -> Histogram:
        """Power over frequency, while it is on."""
        return self.spectrum.scaled(self.power / self.spectrum.total)

    def with_power(self, edges_hz: Floats, powers: Floats) -> "Emission":
        """Returns a portion of it, which has this power between the edges and the same times."""
        share = float(powers.sum()) / self.power
        spectrum = Histogram.of(edges_hz, powers * (self.spectrum.total / self.power))
        return replace(
            self, spectrum=spectrum, envelope=self.envelope.scaled(share), band=Band.of(spectrum),
            power=self.power * share, peak_power=self.power * share,
        )  # fmt: skip


def merged(members: Sequence[Emission]) -> Emission:
    """Adds the emissions of one window. Much weaker ones do not lengthen the strongest."""
    if len(members) == 1:
        return members[0]
    main = max(members, key=lambda one: one.spectrum.total)
    timed = [one for one in members if PEER_RATIO * one.power > main.power]
    first_s, last_s = min(e.start.at_s for e in timed), max(e.end.at_s for e in timed)
    timed += [e for e in members if min(e.end.at_s, last_s) - max(e.start.at_s, first_s) < e.row_s]
    envelope = summed([one.envelope for one in members])
    spectrum, lengths_s = summed([one.spectrum for one in members]), envelope.widths
    power = power_while_on(envelope.masses / lengths_s, lengths_s)
    return replace(
        main,
        spectrum=spectrum,
        envelope=envelope.last(MAX_ENVELOPE_ROWS),
        band=Band.of(spectrum),
        start=_outer_edge([(one.start, one.power) for one in timed], -main.row_s),
        end=_outer_edge([(one.end, one.power) for one in timed], main.row_s),
        power=power,
        peak_power=max(power, *(one.peak_power * _gain(one, main) for one in members)),
        part_snr=max(one.part_snr for one in members),
        parts=main.parts.union(*(one.parts for one in members)),
        pause_s=max(one.pause_s for one in timed),
    )


def stitched(members: Sequence[Emission], clock_error: float) -> Emission:
    """Joins the views that several windows had of one signal, perhaps at different times.

    Another radio's view of the same frequencies, shifted by its `clock_error`, adds no power.
    """
    windows = sorted({one.window for one in members})
    views = [merged([one for one in members if one.window == window]) for window in windows]
    main = max(views, key=lambda one: one.power)
    center_hz = main.band.center_hz
    others = [
        one.mean_spectrum.scaled(_gain(one, main) if one.receiver == main.receiver else 1)
        for one in views
        if one.receiver == main.receiver
        or abs(one.band.center_hz - center_hz) >= clock_error * abs(center_hz)
    ]
    edges_hz, powers = aligned(others)
    whole = main.with_power(edges_hz, powers.max(axis=0))
    return replace(
        whole,
        start=min(one.start for one in views),
        end=max(one.end for one in views),
        peak_power=main.peak_power * whole.power / main.power,
        parts=main.parts.union(*(one.parts for one in views)),
    )


def repeated(members: Sequence[Emission]) -> Emission:
    """Adds the transmissions of one signal."""
    main = max(members, key=lambda one: one.spectrum.total)
    spectrum = summed([one.spectrum for one in members])
    return replace(
        main,
        spectrum=spectrum,
        band=Band.of(spectrum),
        start=min(one.start for one in members),
        end=max(one.end for one in members),
        peak_power=max(max(one.peak_power, one.power) * _gain(one, main) for one in members),
        part_snr=max(one.part_snr for one in members),
        parts=main.parts.union(*(one.parts for one in members)),
        count=sum(one.count for one in members),
        starts_s=tuple(sorted(s for one in members for s in one.starts_s)[-MAX_STARTS:]),
    )


def _outer_edge(edges: list[tuple[Edge, float]], row_s: float) -> Edge:
    """Returns the latest edge, or the earliest if `row_s` is negative. Each comes with a power.

    An edge loses a row for each `PEER_RATIO` that it is weaker, as its time is then less certain.
    """
    return max(edges, key=lambda edge: edge[0].at_s / row_s + math.log(edge[1], PEER_RATIO))[0]


def _gain(one: Emission, reference: Emission) -> float:
    """Converts power to the units of another emission, whose noise floor may differ."""
    ratio = one.density / reference.density
    return ratio if ratio > 0 else 1.0
