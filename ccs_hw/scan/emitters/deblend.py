"""Takes the strands off a sheet, strongest first, until every block that is on has an owner.

The strongest free block gives a strand its time: that of its own part, over pauses. The mean
spectrum of that time gives its frequencies: out to the valleys, and without what was there before.
"""

import itertools
import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ccs_dsp.arrays import Floats, Indexes, Mask
from ccs_dsp.valleys import valleys
from ccs_hw.scan.emitters.spectrogram import Spectrogram
from ccs_hw.scan.emitters.spectrum import RIPPLE, SIGMAS, EmitterSpectrum
from ccs_hw.scan.emitters.track import PAUSE_S, RANGE, Edge, EdgeShape, Track

STEP = 4.0
"""A level that changes so many times across an edge was keyed."""
CLIMB = 10.0
"""Twice what `valleys` needs, so that the valley is sure to be found."""
FADED = 16.0
"""A fade ends within so many times the weakest level that is on."""
LEAST_ROWS = 4
"""A level beside an edge is the mean over a pause, and over at least so many blocks."""
CORE = 0.4
"""The core is the parts with this share of the strongest one's excess."""
TIMING = 8.0
"""An edge is placed to within the time in which a signal gives this many nats."""
_NONE = np.zeros(0, np.intp)


class Deblended(NamedTuple):
    track: Track
    rows: slice


class _Humps(NamedTuple):
    spectrum: EmitterSpectrum
    edges: Indexes
    """The first cell of each column, and the end of the last."""
    tops: Indexes
    """Each column's highest cell."""
    cuts: Indexes
    """Between the humps that are on the air, with both ends."""


def side_rows(spectrogram: Spectrogram, row: int) -> int:
    """How many rows beside an edge give the level there, with one for the edge's own spill."""
    return max(math.ceil(PAUSE_S / spectrogram.lengths_s[row]), LEAST_ROWS) + 1


class Deblender:
    def __init__(
        self, spectrogram: Spectrogram, weakest: float, spared: dict[int, Indexes], *, apart: bool
    ) -> None:
        """`weakest` is the least excess that is on. `spared` is by core column, from before."""
        self._spectrogram, self._weakest, self._spared = spectrogram, weakest, spared
        self._touches = spectrogram.touches & (not apart)
        self._apart = apart
        self._score = np.zeros(spectrogram.on.shape[::-1], np.float32)
        """By column and row: above 0 where a block is on and has no owner."""
        on = np.flatnonzero(spectrogram.on[spectrogram.body].any(axis=0))
        levels = (
            np.maximum(spectrogram.excess[spectrogram.body, on] + 1, 1e-3)
            * spectrogram.on[spectrogram.body, on]
        )
        self._score[on, spectrogram.body] = levels.T
        self._best = self._score.max(axis=1)
        self._owner = np.full(spectrogram.on.shape, -1, np.int32)
        self._deblended: list[Deblended] = []
        self._humps: dict[tuple[int, int, bytes], _Humps] = {}

    def deblend(self) -> list[Deblended]:
        while self._best[seed := int(self._best.argmax())] > 0:
            self._take(seed)
        return self._deblended

    def _take(self, seed: int) -> None:
        spectrogram = self._spectrogram
        span, peak = self._span(seed)
        free = self._score[seed, span]
        chance = SIGMAS / math.sqrt(max(float(spectrogram.count[span, seed] @ (free > 0)), 1e-3))
        if free[free > 0].mean() - 1 < max(self._weakest / 2, chance):
            # These are gaps that the likeliest path has bridged.
            free[:] = 0
            self._best[seed] = self._score[seed].max()
            return
        columns, rows = self._around(seed, span)
        at = seed - columns.start
        taken, rows = self._clear_rows(seed, rows, columns)
        means = (
            spectrogram.lengths_s[rows]
            @ spectrogram.excess[rows, columns]
            / spectrogram.lengths_s[rows].sum()
        )
        sides = [self._side(span, way, columns, at, means) for way in (-1, 1)]
        under = self._background(seed, columns, sides)
        spared = (means < 2 * under) & (under > RIPPLE)
        spared |= self._newcomers(span, columns, at)
        spared[at] = taken[at] = False
        humps = self._find_humps(rows, columns)
        holder = humps.cuts.searchsorted(humps.tops, "right") - 1
        held = (holder == holder[at]) & ~spared
        if (skirted := self._skirted(span, columns, held & taken, means, at)) is not None:
            self._claim(span, columns, held & ~taken, peak, skirted)
            return
        own = held & ~taken
        sizes = np.diff(humps.edges)
        excess = humps.spectrum.excess - np.repeat(np.where(under > RIPPLE, under, 0), sizes).clip(
            None, np.maximum(humps.spectrum.excess, 0)
        )
        excess *= np.repeat(~(spared | taken), sizes)
        vouched = spectrogram.vouched(rows, columns)
        vouched[at] = max(vouched[at], self._weakest / max(means[at], self._weakest))
        sure_excess = excess * np.repeat(vouched, sizes)
        core = columns.start + np.flatnonzero(own & (means >= CORE * means[own].max()))
        core = core if len(core) else np.array([seed])
        active = self._active(span, core, [shape for shape, _ in sides])
        start, end = (
            self._edge(span, way, shape, seed, active)
            for way, (shape, _) in zip((-1, 1), sides, strict=True)
        )
        lengths_s = spectrogram.lengths_s[span] * active
        duty = max(
            float(lengths_s[rows - span.start].sum()) / humps.spectrum.seconds, 1 / len(rows)
        )
        whole = replace(
            humps.spectrum,
            excess=sure_excess / duty,
            count=humps.spectrum.count * duty**2,
            seconds=float(lengths_s.sum()),
        )
        number = len(self._deblended)
        for hump in self._humps_in(humps, own, int(holder[at])):
            first, last = humps.cuts[hump : hump + 2].tolist()
            if len(cells := np.flatnonzero(excess[first:last])):
                first, last = first + int(cells[0]), first + int(cells[-1]) + 1
            # Its level is that of all that is there, vouched for or not.
            heard, sure = (max(float(x[first:last].sum()), 1e-9) for x in (excess, sure_excess))
            spectrum = replace(
                whole,
                low_hz=whole.low_hz + first * whole.step_hz,
                excess=whole.excess[first:last],
                density=whole.density * min(max(heard / sure, 1), RANGE),
            )
            band = spectrum.band
            sure = band.power / (1 + SIGMAS / math.sqrt(spectrum.count))
            track = Track(
                spectrogram.window,
                spectrogram.receiver(span.start),
                set(),
                spectrum,
                start,
                end,
                sure,
                core,
                float(means[at]) / duty,
                band,
                columns.start + np.flatnonzero(spared),
            )
            if hump == holder[at]:
                count = float(spectrogram.count[rows, seed].sum()) * duty
                track.top = (1 + track.level * vouched[at]) / (1 + SIGMAS / math.sqrt(count)) - 1
                self._deblended.insert(number, Deblended(track, span))
            else:
                self._deblended.append(Deblended(track, self._time_alone(track, span)))
        self._claim(span, columns, own, peak, number)

    def _span(self, seed: int) -> tuple[slice, float]:
        """The rows round a column's strongest free one, up to a pause on each side."""
        spectrogram, score = self._spectrogram, self._score[seed]
        top = int(score.argmax())
        peak = float(score[top]) - 1
        loud = np.flatnonzero((score > 0) & (score >= min(1 + peak / RANGE, score[top])))
        if loud[-1] - loud[0] >= len(loud):
            # Time that a stronger strand owns, or that hides it, is no silence.
            masked = (self._owner[:, seed] >= 0) | spectrogram.hidden[:, seed]
            masked_s = (masked * spectrogram.lengths_s).cumsum()[loud]
            places = loud - masked.cumsum()[loud]
            gaps_s = (
                spectrogram.starts_s[loud[1:]] - spectrogram.ends_s[loud[:-1]] - np.diff(masked_s)
            )
            breaks = np.flatnonzero((gaps_s >= PAUSE_S) & (np.diff(places) > 1))
            after = int(loud[breaks].searchsorted(top))
            first = breaks[after - 1] + 1 if after else 0
            loud = loud[first : breaks[after] + 1 if after < len(breaks) else None]
        return slice(int(loud[0]), int(loud[-1]) + 1), peak

    def _around(self, seed: int, span: slice) -> tuple[slice, Indexes]:
        """The columns that stand out beside the seed and one more, and the rows with any on."""
        spectrogram = self._spectrogram
        lit = np.logical_or.reduce(spectrogram.on[span])
        rows = span.start + np.flatnonzero(
            spectrogram.on[span, self._run(seed, lit, 0)].any(axis=1)
        )
        weights = np.zeros(span.stop - span.start)
        weights[rows - span.start] = spectrogram.lengths_s[rows]
        means = weights @ spectrogram.excess[span] / weights.sum()
        count = max(float(spectrogram.count[rows, seed].sum()), 1e-3)
        columns = self._run(seed, lit | (means > max(RIPPLE, SIGMAS / math.sqrt(count))), 1)
        # What lies beyond a climb out of a valley is another hump's business.
        below, above = (
            np.maximum(side, self._weakest)
            for side in (means[columns.start : seed + 1][::-1], means[seed : columns.stop])
        )
        left, right = (
            int(np.append(side > CLIMB * np.minimum.accumulate(side), True).argmax()) + 2
            for side in (below, above)
        )
        return slice(max(columns.start, seed + 1 - left), min(columns.stop, seed + right)), rows

    def _run(self, seed: int, wanted: Mask, margin: int) -> slice:
        touches = self._touches
        breaks = np.flatnonzero(~(wanted[1:] & wanted[:-1] & touches))
        after = int(breaks.searchsorted(seed))
        first = int(breaks[after - 1]) + 1 if after else 0
        last = int(breaks[after]) + 1 if after < len(breaks) else len(wanted)
        first -= margin * bool(first and touches[first - 1])
        return slice(first, last + margin * bool(last < len(wanted) and touches[last - 1]))

    def _side(
        self, span: slice, way: int, columns: slice, at: int, means: Floats
    ) -> tuple[EdgeShape, Floats]:
        """The shape of one edge, and the levels outside it that no stronger strand owns."""
        spectrogram, seed = self._spectrogram, columns.start + at
        if way < 0:
            size = side_rows(spectrogram, span.start)
            outside = slice(max(span.start - size, 0), max(span.start - 1, min(span.start, 1)))
            inside = slice(span.start, min(span.start + size, span.stop))
        else:
            size = side_rows(spectrogram, span.stop - 1)
            outside = slice(span.stop + (span.stop + 1 < len(spectrogram.on)), span.stop + size)
            inside = slice(max(span.stop - size, span.start), span.stop)
        counts = spectrogram.count[outside, columns] * (self._owner[outside, columns] < 0)
        totals = counts.sum(axis=0)
        levels = (spectrogram.excess[outside, columns] * counts).sum(axis=0) / np.maximum(
            totals, 1e-9
        )
        on = spectrogram.on[inside, seed]
        level = float(spectrogram.excess[inside, seed] @ on) / max(int(on.sum()), 1)
        unkeyed = EdgeShape.SOFT if level < FADED * self._weakest else EdgeShape.HIDDEN
        if not totals[at]:
            return unkeyed if spectrogram.count[outside, seed].any() else EdgeShape.UNSEEN, levels
        is_sharp = level > STEP * (levels[at] + 1 / math.sqrt(totals[at]))
        beside = slice(max(at - 1, 0), at + 2)  # from or to which it may have drifted
        is_sharp &= not (levels[beside] > np.maximum(level / STEP, 2 * means[beside])).any()
        return EdgeShape.SHARP if is_sharp else unkeyed, levels - SIGMAS / np.sqrt(totals + 1e-9)

    def _background(
        self, seed: int, columns: slice, sides: list[tuple[EdgeShape, Floats]]
    ) -> Floats:
        """What each column held while the seed was off. Infinite where that is only remembered."""
        under = np.zeros(columns.stop - columns.start)
        sharp = [levels for shape, levels in sides if shape is EdgeShape.SHARP]
        for levels in sharp:
            np.maximum(under, levels, out=under)
        if not sharp and len(spared := self._spared.get(seed, _NONE)):
            under[spared[(columns.start <= spared) & (spared < columns.stop)] - columns.start] = (
                1e30
            )
        under[seed - columns.start] *= under[seed - columns.start] < 1e30
        return under

    def _newcomers(self, span: slice, columns: slice, at: int) -> Mask:
        """The columns of a neighbour that comes or goes meanwhile, with no valley between.

        It lies to one side, and adds power while the seed's stays. Modulation and drift do neither.
        """
        size = side_rows(self._spectrogram, span.start)
        none = np.zeros(columns.stop - columns.start, bool)
        if span.stop - span.start < 3 * size or len(none) < 4:
            return none
        excess = self._spectrogram.excess[span, columns]
        head, tail = excess[1:size].mean(axis=0), excess[-size:-1].mean(axis=0)
        low, high = (head, tail) if head.sum() < tail.sum() else (tail, head)
        if not 0 < high[at] < 2 * low[at] < 4 * high[at]:
            return none
        came: Mask = (high > STEP * np.maximum(low, self._weakest)) & (high > high[at] / RANGE)
        is_aside = came[:at].any() != came[at:].any()
        adds = 2 * (high - low).sum() > high[came].sum() > low.sum() / RANGE
        return came if is_aside and adds else none

    def _clear_rows(self, seed: int, rows: Indexes, columns: slice) -> tuple[Mask, Indexes]:
        """The columns that stronger strands own, and the rows in which they own no others."""
        rows = rows[self._owner[rows, seed] < 0]
        owned, own = self._owner[rows, columns] >= 0, self._spectrogram.on[rows, seed]
        shares = owned[own].mean(axis=0)
        taken: Mask = shares > 0.5
        clear = ~np.logical_or.reduce(owned[:, ~taken], axis=1)
        return (taken, rows[clear]) if clear[own].mean() >= 0.25 else (shares > 0.25, rows)

    def _find_humps(self, rows: Indexes, columns: slice) -> _Humps:
        key = columns.start, columns.stop, rows.tobytes()
        if key in self._humps:
            return self._humps[key]
        spectrogram = self._spectrogram
        spectrum = spectrogram.spectrum(rows, columns)
        excess, size = spectrum.excess, len(spectrum.excess)
        places = (spectrogram.low_hz[columns] - spectrum.low_hz) / spectrum.step_hz
        edges = np.append(np.ceil(places - 0.5).astype(np.intp).clip(0, size), size)
        edges[0] = 0
        column_of = np.repeat(np.arange(len(places)), np.diff(edges))
        tops = np.lexsort((excess, column_of))[np.maximum(edges[1:] - 1, 0)]
        cells = max(round(size / len(places)), 1)
        cuts = [] if self._apart else valleys(excess + 1, spectrum.count, cells)
        if cuts:  # a hump that is not on by itself is a lobe of the next one
            lit = np.logical_or.reduce(spectrogram.on[rows, columns])
            bounds = list(itertools.pairwise([0, *cuts, size]))
            on = [
                number
                for number, (first, last) in enumerate(bounds)
                if (lit & (first <= tops) & (tops < last)).any()
                or (
                    lit[column_of[first + excess[first:last].argmax()]]
                    and excess[first:last].sum() > self._weakest * cells
                )
            ]
            cuts = [cuts[(one + other - 1) // 2] for one, other in itertools.pairwise(on)]
        self._humps[key] = _Humps(spectrum, edges, tops, np.array([0, *cuts, size]))
        return self._humps[key]

    def _skirted(
        self, span: slice, columns: slice, taken: Mask, means: Floats, at: int
    ) -> int | None:
        """The stronger strand into which the seed's hump climbs, if it is on all that time."""
        if not taken.any() or means[top := int(np.where(taken, means, -1).argmax())] < means[at]:
            return None
        number = int(self._owner[span, columns.start + top].max())
        owner, rows = self._deblended[number]
        if columns.start + at in owner.spared:
            return None
        return number if rows.start - 2 <= span.start and span.stop <= rows.stop + 2 else None

    def _active(self, span: slice, core: Indexes, shapes: list[EdgeShape]) -> Floats:
        """The share of each row for which it was on."""
        free = self._owner[span, core] < 0
        profile = (self._spectrogram.excess[span, core] * free).sum(axis=1)
        on = self._spectrogram.on[span, core].any(axis=1) & (profile >= profile.max() / RANGE)
        active: Floats = on.astype(np.float64) if on.any() else np.ones(len(on))
        if len(active) > 1:
            for end, inner in ((0, 1), (-1, -2)):
                if shapes[end] is EdgeShape.SHARP and 0 < profile[end] < profile[inner]:
                    active[end] *= profile[end] / profile[inner]
        return active

    def _edge(self, span: slice, way: int, shape: EdgeShape, seed: int, active: Floats) -> Edge:
        spectrogram, row = self._spectrogram, span.start if way < 0 else span.stop - 1
        length_s = float(spectrogram.lengths_s[row])
        at_s = float((spectrogram.starts_s if way < 0 else spectrogram.ends_s)[row])
        gap_s = 0.0
        if 0 <= row + way < len(spectrogram.on):
            gap_s = abs(
                float((spectrogram.ends_s if way < 0 else spectrogram.starts_s)[row + way]) - at_s
            )
        if shape is EdgeShape.SHARP:
            at_s -= way * length_s * (1 - float(active[row - span.start]))
        excess = max(float(spectrogram.excess[span, seed].mean()), self._weakest)
        nats = float(spectrogram.count[span, seed].max()) * (excess - math.log1p(excess))
        return Edge(at_s, shape, length_s * (1 + TIMING / max(nats, 1e-3)), gap_s)

    def _humps_in(self, humps: _Humps, own: Mask, main: int) -> Iterator[int]:
        """The seed's hump, and those that share its parts and are the top of none."""
        yield main
        excess, cuts = humps.spectrum.excess, humps.cuts
        topless = np.ones(len(cuts) - 1, bool)
        topless[cuts.searchsorted(humps.tops, "right") - 1] = False
        for hump in np.flatnonzero(topless).tolist():
            top = cuts[hump] + excess[cuts[hump] : cuts[hump + 1]].argmax()
            if own[humps.edges.searchsorted(top, "right") - 1]:
                yield hump

    def _time_alone(self, track: Track, span: slice) -> slice:
        """Times a hump by its own bins, since its part holds a stronger one."""
        spectrogram, band = self._spectrogram, track.band
        column = min(
            int(spectrogram.high_hz.searchsorted(band.center_hz)), len(spectrogram.parts) - 1
        )
        track.core, track.parts = np.array([column]), {int(spectrogram.parts[column])}
        track.level = band.power / float(spectrogram.high_hz[column] - spectrogram.low_hz[column])
        if (profile := spectrogram.profile(span, band.low_hz, band.high_hz)) is None:
            return span
        sums = np.concatenate(([0], np.cumsum(profile - profile.mean() / 2)))
        last = int((sums - np.minimum.accumulate(sums)).argmax())
        first = int(sums[: last + 1].argmin())
        if last <= first:
            return span
        rows, spare = slice(span.start + first, span.start + last), LEAST_ROWS
        if first > spare:
            track.start = Edge(
                float(spectrogram.starts_s[rows.start]), EdgeShape.SOFT, track.start.slack_s
            )
        if last < len(profile) - spare:
            track.end = Edge(
                float(spectrogram.ends_s[rows.stop - 1]), EdgeShape.SOFT, track.end.slack_s
            )
        return rows

    def _claim(self, span: slice, columns: slice, own: Mask, peak: float, number: int) -> None:
        """With the faint spill of its edges, in the rows before and after."""
        spectrogram, mine = self._spectrogram, columns.start + np.flatnonzero(own)
        rows = slice(
            max(span.start - 1, spectrogram.body.start), min(span.stop + 1, spectrogram.body.stop)
        )
        cells = self._owner[rows, mine] < 0
        for row in {rows.start, rows.stop - 1} - {
            *range(span.start, span.stop)[:: max(span.stop - span.start - 1, 1)]
        }:
            cells[row - rows.start] &= spectrogram.excess[row, mine] < peak / RANGE
        self._owner[rows, mine] += cells * (number + 1)
        lit = np.logical_or.reduce(cells & spectrogram.on[rows, mine])
        self._deblended[number].track.parts.update(spectrogram.parts[mine[lit]].tolist())
        self._score[mine, rows] *= ~cells.T
        self._best[mine] = self._score[mine].max(axis=1)
