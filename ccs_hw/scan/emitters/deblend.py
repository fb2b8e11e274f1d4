"""Splits a spectrogram into tracks, strongest first, until every detected cell belongs to one.

The strongest unassigned cell is the seed. Its column gives the track's start and end, bridging
pauses. The mean spectrum over that time gives the track's frequencies: out to the valleys on each
side, and without any signal that was there before.
"""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ccs_dsp.arrays import Floats, Indexes, Mask
from ccs_dsp.valleys import valleys
from ccs_hw.scan.emitters.spectrogram import Spectrogram
from ccs_hw.scan.emitters.spectrum import FLOOR_RIPPLE, NOISE_SIGMAS, EmitterSpectrum
from ccs_hw.scan.emitters.track import DYNAMIC_RANGE, PAUSE_S, Edge, EdgeShape, Track

KEYED_RATIO = 4.0  # a level that changes by this factor across an edge was keyed
VALLEY_RATIO = 10.0  # twice what `valleys` needs, so that the valley is sure to be found
FADED_RATIO = 16.0  # a fade ends within this factor of the weakest detectable level
MIN_SIDE_ROWS = 4
"""A level beside an edge is the mean over a pause, and over at least this many blocks."""
CORE_SHARE = 0.4
"""A track's core is the columns with at least this share of the strongest one's excess."""
TIMING_NATS = 8.0  # an edge is uncertain by the time in which the signal gives this much evidence
_NO_COLUMNS = np.zeros(0, np.intp)


class Deblended(NamedTuple):
    """A track, and the rows of the spectrogram that it spans."""

    track: Track
    rows: slice


class _Peaks(NamedTuple):
    """A spectrum that is divided into peaks at its valleys."""

    spectrum: EmitterSpectrum
    edges: Indexes  # the first cell of each column, and the end of the last
    tops: Indexes  # each column's highest cell
    cuts: Indexes  # the boundaries of the detected peaks, including both ends


def side_rows(spectrogram: Spectrogram, row: int) -> int:
    """Returns how many rows beside an edge give the level there, plus one for the edge's spill."""
    return max(math.ceil(PAUSE_S / spectrogram.lengths_s[row]), MIN_SIDE_ROWS) + 1


class Deblender:
    """Deblends one spectrogram. `weakest` is the minimum detectable excess.

    `excluded` maps a core column to the columns that earlier spectrograms showed to be separate.
    """

    def __init__(
        self,
        spectrogram: Spectrogram,
        weakest: float,
        excluded: dict[int, Indexes],
        *,
        per_channel: bool,
    ) -> None:
        self._spectrogram, self._weakest, self._excluded = spectrogram, weakest, excluded
        self._touches = spectrogram.touches & (not per_channel)
        self._per_channel = per_channel
        self._score = np.zeros(spectrogram.on.shape[::-1], np.float32)
        """By column and row: positive where a cell is detected and belongs to no track yet."""
        body = spectrogram.body
        on = np.flatnonzero(spectrogram.on[body].any(axis=0))
        levels = np.maximum(spectrogram.excess[body, on] + 1, 1e-3) * spectrogram.on[body, on]
        self._score[on, body] = levels.T
        self._best = self._score.max(axis=1)
        self._owner = np.full(spectrogram.on.shape, -1, np.int32)
        self._deblended: list[Deblended] = []
        self._peaks: dict[tuple[int, int, bytes], _Peaks] = {}

    def deblend(self) -> list[Deblended]:
        while self._best[seed := int(self._best.argmax())] > 0:
            self._extract(seed)
        return self._deblended

    def _extract(self, seed: int) -> None:
        spectrogram = self._spectrogram
        span, peak = self._span(seed)
        free = self._score[seed, span]
        count = max(float(spectrogram.count[span, seed] @ (free > 0)), 1e-3)
        if free[free > 0].mean() - 1 < max(self._weakest / 2, NOISE_SIGMAS / math.sqrt(count)):
            # These are gaps that the Viterbi path has bridged.
            free[:] = 0
            self._best[seed] = self._score[seed].max()
            return
        columns, rows = self._around(seed, span)
        at = seed - columns.start
        claimed, rows = self._clear_rows(seed, rows, columns)
        weights = spectrogram.lengths_s[rows]
        means = weights @ spectrogram.excess[rows, columns] / weights.sum()
        sides = [self._side(span, way, columns, at, means) for way in (-1, 1)]
        under = self._background(seed, columns, sides)
        excluded = (means < 2 * under) & (under > FLOOR_RIPPLE)
        excluded |= self._keyed_neighbour(span, columns, at)
        excluded[at] = claimed[at] = False
        peaks = self._find_peaks(rows, columns)
        holder = peaks.cuts.searchsorted(peaks.tops, "right") - 1
        held = (holder == holder[at]) & ~excluded
        selected = held & ~claimed
        if (owner := self._skirt_owner(span, columns, held & claimed, means, at)) is not None:
            self._claim(span, columns, selected, peak, owner)
            return
        sizes = np.diff(peaks.edges)
        background = np.repeat(np.where(under > FLOOR_RIPPLE, under, 0), sizes)
        excess = peaks.spectrum.excess - background.clip(None, np.maximum(peaks.spectrum.excess, 0))
        excess *= np.repeat(~(excluded | claimed), sizes)
        trusted = spectrogram.trusted_share(rows, columns)
        trusted[at] = max(trusted[at], self._weakest / max(means[at], self._weakest))
        min_excess = excess * np.repeat(trusted, sizes)
        core = columns.start + np.flatnonzero(
            selected & (means >= CORE_SHARE * means[selected].max())
        )
        core = core if len(core) else np.array([seed])
        shapes = [shape for shape, _ in sides]
        active = self._active(span, core, shapes)
        start = self._edge(span, -1, shapes[0], seed, active)
        end = self._edge(span, 1, shapes[1], seed, active)
        lengths_s = spectrogram.lengths_s[span] * active
        mean = peaks.spectrum
        duty = max(float(lengths_s[rows - span.start].sum()) / mean.seconds, 1 / len(rows))
        number = len(self._deblended)
        for index in self._peaks_in(peaks, selected, int(holder[at])):
            first, last = peaks.cuts[index : index + 2].tolist()
            if len(cells := np.flatnonzero(excess[first:last])):
                first, last = first + int(cells[0]), first + int(cells[-1]) + 1
            # The absolute level counts all the power, including what may be an artefact.
            total, lower = (max(float(x[first:last].sum()), 1e-9) for x in (excess, min_excess))
            spectrum = EmitterSpectrum(
                low_hz=mean.low_hz + first * mean.step_hz,
                step_hz=mean.step_hz,
                excess=min_excess[first:last] / duty,
                count=mean.count * duty**2,
                seconds=float(lengths_s.sum()),
                density=mean.density * min(max(total / lower, 1), DYNAMIC_RANGE),
            )
            track = Track(
                spectrogram.window,
                spectrogram.receiver(span.start),
                set(),
                spectrum,
                start,
                end,
                spectrum.band.power / (1 + NOISE_SIGMAS / math.sqrt(spectrum.count)),
                core,
                float(means[at]) / duty,
                spectrum.band,
                columns.start + np.flatnonzero(excluded),
            )
            if index == holder[at]:
                count = float(spectrogram.count[rows, seed].sum()) * duty
                margin = 1 + NOISE_SIGMAS / math.sqrt(count)
                track.top = (1 + track.level * trusted[at]) / margin - 1
                self._deblended.insert(number, Deblended(track, span))
            else:
                self._deblended.append(Deblended(track, self._time_alone(track, span)))
        self._claim(span, columns, selected, peak, number)

    def _span(self, seed: int) -> tuple[slice, float]:
        """Returns the rows round the seed, up to a pause on each side, and the seed's excess."""
        spectrogram, score = self._spectrogram, self._score[seed]
        top = int(score.argmax())
        peak = float(score[top]) - 1
        loud = np.flatnonzero((score > 0) & (score >= min(1 + peak / DYNAMIC_RANGE, score[top])))
        if loud[-1] - loud[0] >= len(loud):
            # Time that belongs to a stronger track, or that is hidden, does not count as silence.
            masked = (self._owner[:, seed] >= 0) | spectrogram.hidden[:, seed]
            masked_s = (masked * spectrogram.lengths_s).cumsum()[loud]
            places = loud - masked.cumsum()[loud]
            gaps_s = spectrogram.starts_s[loud[1:]] - spectrogram.ends_s[loud[:-1]]
            breaks = np.flatnonzero((gaps_s - np.diff(masked_s) >= PAUSE_S) & (np.diff(places) > 1))
            after = int(loud[breaks].searchsorted(top))
            first = breaks[after - 1] + 1 if after else 0
            loud = loud[first : breaks[after] + 1 if after < len(breaks) else None]
        return slice(int(loud[0]), int(loud[-1]) + 1), peak

    def _around(self, seed: int, span: slice) -> tuple[slice, Indexes]:
        """Returns the raised columns round the seed plus a margin, and the rows with any on."""
        spectrogram = self._spectrogram
        lit = np.logical_or.reduce(spectrogram.on[span])
        any_on = spectrogram.on[span, self._run(seed, lit, 0)].any(axis=1)
        rows = span.start + np.flatnonzero(any_on)
        weights = spectrogram.lengths_s[span] * any_on
        means = weights @ spectrogram.excess[span] / weights.sum()
        count = max(float(spectrogram.count[rows, seed].sum()), 1e-3)
        is_raised = means > max(FLOOR_RIPPLE, NOISE_SIGMAS / math.sqrt(count))
        columns = self._run(seed, lit | is_raised, 1)
        # Whatever lies beyond a steep rise out of a valley belongs to another peak.
        means = np.maximum(means, self._weakest)
        left, right = (
            int(np.append(side > VALLEY_RATIO * np.minimum.accumulate(side), True).argmax()) + 2
            for side in (means[columns.start : seed + 1][::-1], means[seed : columns.stop])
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
        """Returns the shape of one edge, and the levels outside it, without stronger tracks."""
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
        sums = (spectrogram.excess[outside, columns] * counts).sum(axis=0)
        levels = sums / np.maximum(totals, 1e-9)
        on = spectrogram.on[inside, seed]
        level = float(spectrogram.excess[inside, seed] @ on) / max(int(on.sum()), 1)
        unkeyed = EdgeShape.SOFT if level < FADED_RATIO * self._weakest else EdgeShape.HIDDEN
        if not totals[at]:
            return unkeyed if spectrogram.count[outside, seed].any() else EdgeShape.UNSEEN, levels
        is_sharp = level > KEYED_RATIO * (levels[at] + 1 / math.sqrt(totals[at]))
        beside = slice(max(at - 1, 0), at + 2)  # from or to which it may have drifted
        is_sharp &= not (levels[beside] > np.maximum(level / KEYED_RATIO, 2 * means[beside])).any()
        lower_bounds = levels - NOISE_SIGMAS / np.sqrt(totals + 1e-9)
        return EdgeShape.SHARP if is_sharp else unkeyed, lower_bounds

    def _background(
        self, seed: int, columns: slice, sides: list[tuple[EdgeShape, Floats]]
    ) -> Floats:
        """Returns each column's level while the seed was off, or 1e30 if excluded earlier."""
        under = np.zeros(columns.stop - columns.start)
        sharp = [levels for shape, levels in sides if shape is EdgeShape.SHARP]
        for levels in sharp:
            np.maximum(under, levels, out=under)
        if not sharp and len(excluded := self._excluded.get(seed, _NO_COLUMNS)):
            is_inside = (columns.start <= excluded) & (excluded < columns.stop)
            under[excluded[is_inside] - columns.start] = 1e30
        under[seed - columns.start] *= under[seed - columns.start] < 1e30
        return under

    def _keyed_neighbour(self, span: slice, columns: slice, at: int) -> Mask:
        """Marks the columns of a neighbour that starts or ends meanwhile, with no valley between.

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
        came: Mask = high > KEYED_RATIO * np.maximum(low, self._weakest)
        came &= high > high[at] / DYNAMIC_RANGE
        is_aside = came[:at].any() != came[at:].any()
        adds = 2 * (high - low).sum() > high[came].sum() > low.sum() / DYNAMIC_RANGE
        return came if is_aside and adds else none

    def _clear_rows(self, seed: int, rows: Indexes, columns: slice) -> tuple[Mask, Indexes]:
        """Returns the columns of stronger tracks, and the rows in which those have no others."""
        rows = rows[self._owner[rows, seed] < 0]
        owned, selected = self._owner[rows, columns] >= 0, self._spectrogram.on[rows, seed]
        shares = owned[selected].mean(axis=0)
        claimed: Mask = shares > 0.5
        clear = ~np.logical_or.reduce(owned[:, ~claimed], axis=1)
        return (claimed, rows[clear]) if clear[selected].mean() >= 0.25 else (shares > 0.25, rows)

    def _find_peaks(self, rows: Indexes, columns: slice) -> _Peaks:
        key = columns.start, columns.stop, rows.tobytes()
        if key in self._peaks:
            return self._peaks[key]
        spectrogram = self._spectrogram
        spectrum = spectrogram.spectrum(rows, columns)
        excess, size = spectrum.excess, len(spectrum.excess)
        places = (spectrogram.low_hz[columns] - spectrum.low_hz) / spectrum.step_hz
        edges = np.append(np.ceil(places - 0.5).astype(np.intp).clip(0, size), size)
        edges[0] = 0
        column_of = np.repeat(np.arange(len(places)), np.diff(edges))
        tops = np.lexsort((excess, column_of))[np.maximum(edges[1:] - 1, 0)]
        cells = max(round(size / len(places)), 1)
        cuts = [] if self._per_channel else valleys(excess + 1, spectrum.count, cells)
        if cuts:  # a peak that is not detected by itself is a lobe of the next one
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
        self._peaks[key] = _Peaks(spectrum, edges, tops, np.array([0, *cuts, size]))
        return self._peaks[key]

    def _skirt_owner(
        self, span: slice, columns: slice, stronger: Mask, means: Floats, at: int
    ) -> int | None:
        """Returns the stronger track on whose skirt the seed lies, if that is on throughout."""
        if (
            not stronger.any()
            or means[top := int(np.where(stronger, means, -1).argmax())] < means[at]
        ):
            return None
        number = int(self._owner[span, columns.start + top].max())
        owner, rows = self._deblended[number]
        if columns.start + at in owner.excluded:
            return None
        return number if rows.start - 2 <= span.start and span.stop <= rows.stop + 2 else None

    def _active(self, span: slice, core: Indexes, shapes: list[EdgeShape]) -> Floats:
        """Returns the share of each row for which the track was on."""
        free = self._owner[span, core] < 0
        profile = (self._spectrogram.excess[span, core] * free).sum(axis=1)
        on = self._spectrogram.on[span, core].any(axis=1)
        on &= profile >= profile.max() / DYNAMIC_RANGE
        active: Floats = on.astype(np.float64) if on.any() else np.ones(len(on))
        if len(active) > 1:
            for end, inner in ((0, 1), (-1, -2)):
                if shapes[end] is EdgeShape.SHARP and 0 < profile[end] < profile[inner]:
                    active[end] *= profile[end] / profile[inner]
        return active

    def _edge(self, span: slice, way: int, shape: EdgeShape, seed: int, active: Floats) -> Edge:
        spectrogram, row = self._spectrogram, span.start if way < 0 else span.stop - 1
        length_s = float(spectrogram.lengths_s[row])
        inner_s, outer_s = (spectrogram.ends_s, spectrogram.starts_s)[::way]
        at_s = float(inner_s[row])
        gap_s = abs(float(outer_s[row + way]) - at_s) if 0 <= row + way < len(outer_s) else 0.0
        if shape is EdgeShape.SHARP:
            at_s -= way * length_s * (1 - float(active[row - span.start]))
        excess = max(float(spectrogram.excess[span, seed].mean()), self._weakest)
        nats = float(spectrogram.count[span, seed].max()) * (excess - math.log1p(excess))
        return Edge(at_s, shape, length_s * (1 + TIMING_NATS / max(nats, 1e-3)), gap_s)

    def _peaks_in(self, peaks: _Peaks, selected: Mask, main: int) -> Iterator[int]:
        """Yields the seed's peak, and its columns' other peaks that are no column's maximum."""
        yield main
        excess, cuts = peaks.spectrum.excess, peaks.cuts
        topless = np.ones(len(cuts) - 1, bool)
        topless[cuts.searchsorted(peaks.tops, "right") - 1] = False
        for index in np.flatnonzero(topless).tolist():
            top = cuts[index] + excess[cuts[index] : cuts[index + 1]].argmax()
            if selected[peaks.edges.searchsorted(top, "right") - 1]:
                yield index

    def _time_alone(self, track: Track, span: slice) -> slice:
        """Times a peak by its own FFT bins, since its part also holds a stronger one."""
        spectrogram, band = self._spectrogram, track.band
        last_column = len(spectrogram.parts) - 1
        column = min(int(spectrogram.high_hz.searchsorted(band.center_hz)), last_column)
        track.core, track.parts = np.array([column]), {int(spectrogram.parts[column])}
        track.level = band.power / float(spectrogram.high_hz[column] - spectrogram.low_hz[column])
        if (profile := spectrogram.profile(span, band.low_hz, band.high_hz)) is None:
            return span
        sums = np.concatenate(([0], np.cumsum(profile - profile.mean() / 2)))
        last = int((sums - np.minimum.accumulate(sums)).argmax())
        first = int(sums[: last + 1].argmin())
        if last <= first:
            return span
        rows, soft = slice(span.start + first, span.start + last), EdgeShape.SOFT
        if first > MIN_SIDE_ROWS:
            track.start = Edge(float(spectrogram.starts_s[rows.start]), soft, track.start.slack_s)
        if last < len(profile) - MIN_SIDE_ROWS:
            track.end = Edge(float(spectrogram.ends_s[rows.stop - 1]), soft, track.end.slack_s)
        return rows

    def _claim(self, span: slice, columns: slice, selected: Mask, peak: float, number: int) -> None:
        """Assigns cells to a track, with the faint spill of its edges in the adjacent rows."""
        spectrogram, indexes = self._spectrogram, columns.start + np.flatnonzero(selected)
        body = spectrogram.body
        rows = slice(max(span.start - 1, body.start), min(span.stop + 1, body.stop))
        cells = self._owner[rows, indexes] < 0
        for row in {rows.start, rows.stop - 1} - {span.start, span.stop - 1}:
            cells[row - rows.start] &= spectrogram.excess[row, indexes] < peak / DYNAMIC_RANGE
        self._owner[rows, indexes] += cells * (number + 1)
        lit = np.logical_or.reduce(cells & spectrogram.on[rows, indexes])
        self._deblended[number].track.parts.update(spectrogram.parts[indexes[lit]].tolist())
        self._score[indexes, rows] *= ~cells.T
        self._best[indexes] = self._score[indexes].max(axis=1)
