"""Which strands are one emitter.

Its parts rise and fall together, or in turn, and those of two emitters are independent. So strands
are kin if their edges coincide, if one goes on where the other left off, or if their envelopes
depend on one another.
"""

import bisect
from collections.abc import Iterator, Sequence

import numpy as np

from ccs_dsp import envelopes
from ccs_dsp.valleys import DEPTH
from ccs_hw.scan.emitters.deblend import Deblended
from ccs_hw.scan.emitters.spectrogram import Spectrogram
from ccs_hw.scan.emitters.spectrum import EmitterSpectrum, OccupiedBand
from ccs_hw.scan.emitters.track import PAUSE_S, RANGE, Edge, EdgeShape, Track

PEER = 10.0
"""The tones of one emitter are within this ratio of power."""
SIDELOBE = 20.0
"""A sidelobe is 13 dB down, or more."""
PRODUCT = 100.0
"""A receiver's images and products, and a transmitter's clicks, are at least 20 dB down."""
FADE_S = 2.0
"""A fade may last so long."""
SPURIOUS = 1000.0
"""What is 30 dB down may be a product though it is there for only a part of the time."""
ALIKE = 0.5
"""The least correlation of peers that rise and fall together. A site's carriers, which share a
clock, have less."""
RELATED = 0.25
"""The least correlation of envelopes. Neighbours share less than this through their skirts."""
SPACING = 2.0
"""An emitter's tones are about evenly spaced. A partner that is so many times further off than the
nearest only shares a baud rate or a test tone."""
NEAR = 4.0
"""The tones of one emitter lie within so many of their widths, or of channels."""
TWIN = 2.5
"""The two sides of a signal differ by less, through fading and the receiver's filters."""
LEAD = 3.0
"""What is on for so many times longer than a burst is not just its oscillator running."""
AMPLE = 10_000.0
"""In so many independent samples, envelopes that depend on one another have shown it."""
SCRAP = 50.0
"""In so few, no envelope can show anything, and one edge has to do."""
CROWD = 8
"""Among more peers than this, single edges meet by chance."""
LINE_BINS = 6
"""A bare carrier is this wide, through the taper."""
TRIALS = 4
"""The most stretches of samples that one sheet has compared, or one strand is compared in."""


def continues(earlier: Track, later: Track, before: EmitterSpectrum) -> float:
    """How well a strand would go on from an earlier one; 0 if it cannot.

    `before` is the earlier one's spectrum without this sheet.
    """
    one, other = earlier.place, later.place
    at_once = earlier.end.at_s - later.start.at_s > earlier.end.slack_s + later.start.slack_s
    weak, strong = sorted((earlier, later), key=lambda track: track.level)
    joint = strong.start if strong is later else strong.end
    is_step = _is_keyed(strong) if at_once else joint.shape is EdgeShape.SHARP
    held = _held(before, other) * (later.start.shape is not EdgeShape.SHARP)
    if is_step and strong.level > RANGE * weak.level and not 1 / PEER < held < PEER:
        return 0.0  # a burst on top of something else
    drifts = not at_once and EdgeShape.SHARP not in (earlier.end.shape, later.start.shape)
    margin_hz = min(one.width_hz, other.width_hz) * drifts
    if not (
        one.holds(other.center_hz, margin_hz)
        or other.holds(one.center_hz, margin_hz)
        or held > 1 / RANGE
    ):
        return 0.0
    return 2 + one.overlap(other) + max(weak.level, 0) / max(strong.level, 1e-9)


def _held(spectrum: EmitterSpectrum, band: OccupiedBand) -> float:
    """The power that it has had there, as another tone or on its way, over what is there now."""
    if not spectrum.band.holds(band.center_hz, band.width_hz):
        return 0.0
    [level] = spectrum.mean(np.array([band.low_hz, band.high_hz]))
    return float(level) * band.width_hz / band.power


def has_faded(track: Track) -> bool:
    return track.end.shape is EdgeShape.SOFT or PEER * track.level < min(track.top, PRODUCT)


def is_fade(earlier: Track, later: Track) -> bool:
    """It sank into the noise, and comes up out of it."""
    return has_faded(earlier) and (
        later.start.shape is EdgeShape.SOFT or PEER * later.level < earlier.top
    )


def owns(strong: Track, weak: Track, others: Sequence[Track], channel_hz: float) -> bool:
    """`others` are the strands that were on at about the same time."""
    ratio = strong.band.power / weak.band.power
    ends = (strong.start, weak.start), (strong.end, weak.end)
    one, other = strong.band, weak.band
    gap_hz = max(one.low_hz, other.low_hz) - min(one.high_hz, other.high_hz)
    samples = other.width_hz * weak.spectrum.seconds
    if _go_together(*ends) or _go_together(*ends[::-1]):
        # Clear peers that do not take turns only share a timer, if far apart or long compared.
        is_near = gap_hz < NEAR * max(one.width_hz, other.width_hz, channel_hz)
        is_near &= one.shares(other) or samples < AMPLE
        return is_near or samples < SCRAP or ratio > PEER / 2 or weak.top < PEER
    if _covers(strong, weak) and (
        weak in strong.related
        or (ratio >= PRODUCT and _is_product(strong, weak, ratio))
        or (ratio >= PEER and _is_lobe(strong, weak, others, ratio, channel_hz))
    ):
        return True
    is_lead = ratio >= PEER and strong.shared_s(weak) <= 0 and gap_hz < one.width_hz / NEAR
    if one.shares(other) or is_lead:
        return strong.shared_s(weak) > -PAUSE_S and not _is_on_top(strong, weak)
    if sum(PEER * track.band.power > one.power for track in others) > CROWD:
        return False
    is_scrap = samples < SCRAP and gap_hz < one.width_hz
    if is_scrap and _covers(strong, weak) and any(_meet(*p) and _are_timed(*p) for p in ends):
        return True
    return _hands_over(strong, weak, channel_hz) or _hands_over(weak, strong, channel_hz)


def handovers(tracks: Sequence[Track], channel_hz: float) -> list[tuple[int, int]]:
    """The pairs in which one begins just as the other ends, as the tones of slow keying do.

    In a crowd of keyed signals some do by chance, so there most have to.
    """
    order = sorted(range(len(tracks)), key=lambda index: tracks[index].start.at_s)
    starts_s, pairs = [tracks[index].start.at_s for index in order], []
    for one, track in enumerate(tracks):
        first, last = (
            bisect.bisect(starts_s, track.end.at_s + way * 3 * track.end.slack_s) for way in (-1, 1)
        )
        pairs += [
            (one, other)
            for other in order[first:last]
            if other != one and _hands_over(track, tracks[other], channel_hz)
        ]
    most = max((tracks[one].band.power for one, _ in pairs), default=0.0)
    peers = sum(PEER * track.band.power > most for track in tracks)
    return pairs if peers <= CROWD or 2 * len(pairs) > peers else []


def _hands_over(earlier: Track, later: Track, channel_hz: float) -> bool:
    one, other, edges = earlier.band, later.band, (earlier.end, later.start)
    gap_hz = max(one.low_hz, other.low_hz) - min(one.high_hz, other.high_hz)
    moves = all(edge.shape is EdgeShape.HIDDEN and edge.gap_s < edge.slack_s for edge in edges)
    return (
        gap_hz < NEAR * max(min(one.width_hz, other.width_hz), channel_hz)
        and 1 / TWIN < one.power / other.power < TWIN
        and later.start.at_s > earlier.start.at_s + later.start.slack_s
        and _meet(*edges)
        and (moves or _are_timed(*edges))
    )


def is_click(strong: Track, weak: Track) -> bool:
    """Of a key that goes down or up."""
    ends = (strong.start, weak.start), (strong.end, weak.end)
    return (
        strong.band.power >= PRODUCT * weak.band.power
        and _is_brief(weak)
        and any(own.shape is EdgeShape.SHARP and _meet(own, theirs) for own, theirs in ends)
    )


def _go_together(one: tuple[Edge, Edge], other: tuple[Edge, Edge]) -> bool:
    """One pair of edges was heard to meet, and the other may have, under the noise."""
    is_vague = one[0].shape is one[1].shape and any(edge.shape is EdgeShape.SOFT for edge in other)
    return _meet(*one) and _are_timed(*one) and _meet(*other, FADE_S * is_vague)


def _is_product(strong: Track, weak: Track, ratio: float) -> bool:
    """It came and went with a keyed source, as far as its own edges can tell."""
    ends = (strong.start, weak.start), (strong.end, weak.end)
    follows = [_meet(own, theirs) or theirs.shape is not EdgeShape.SHARP for own, theirs in ends]
    meets = any(
        own.shape is EdgeShape.SHARP
        and _meet(own, theirs, FADE_S * (theirs.shape is not EdgeShape.SHARP) + theirs.gap_s)
        for own, theirs in ends
    )
    if ratio >= SPURIOUS:
        is_at_end = not _is_brief(strong) and any(_meet(*pair) for pair in ends)
        return meets or (_is_brief(weak) and (_is_keyed(strong) or is_at_end))
    return meets and (all(follows) or _is_brief(weak))


def _is_lobe(
    strong: Track, weak: Track, others: Sequence[Track], ratio: float, channel_hz: float
) -> bool:
    """Modulation is symmetric: a sideband has its like on the other side of the centre.

    A lobe with none is a ripple in the skirt, if it stands little over that and has no time of
    its own.
    """
    one, other = strong.band, weak.band
    offset_hz, level = other.center_hz - one.center_hz, other.power / other.width_hz
    is_inside = one.holds(other.center_hz)
    if not is_inside and abs(offset_hz) > NEAR * max(one.width_hz, other.width_hz, channel_hz):
        return False
    is_line = NEAR * other.width_hz < one.width_hz and abs(offset_hz) < one.width_hz
    is_line |= other.width_hz < LINE_BINS * weak.spectrum.step_hz
    is_in_row = ratio >= PRODUCT and any(  # sidelobes follow one another with no floor between
        _touch(weak, track) and (other.center_hz - track.band.center_hz) * offset_hz > 0
        for track in (strong, *others)
    )
    if is_inside or is_line or is_in_row or ratio >= SPURIOUS:
        mirror_hz = one.center_hz - offset_hz + np.array([-0.5, 0.5]) * other.width_hz
        mirrored = max(
            float(track.spectrum.mean(mirror_hz)[0])
            for track in (strong, weak, *others)
            if track.shared_s(weak) >= 0
        )
        if level / TWIN < mirrored < level * TWIN:
            return True
    ends = (strong.start, weak.start), (strong.end, weak.end)
    if any(theirs.shape is EdgeShape.SHARP and not _meet(own, theirs) for own, theirs in ends):
        return False
    cells = weak.spectrum.excess
    valley = float(cells[:2].mean() if offset_hz > 0 else cells[-2:].mean())
    ends_hz = (one.high_hz, strong.spectrum.high_hz)
    if offset_hz < 0:
        ends_hz = (strong.spectrum.low_hz, one.low_hz)
    if ends_hz[1] - ends_hz[0] > (step_hz := strong.spectrum.step_hz) * 4:
        valley = min(valley, strong.spectrum.mean(np.arange(*ends_hz, 2 * step_hz)).min())
    return ratio >= RANGE and _touch(strong, weak) and (is_inside or valley > max(1, level / PEER))


def _is_on_top(one: Track, other: Track) -> bool:
    """Of two in one place, one is a burst of its own, on something that lasts far longer."""
    short, long = sorted((one, other), key=lambda track: track.span_s)
    is_host = long.band.width_hz > NEAR * short.band.width_hz and long.top > PEER
    if (long.span_s < LEAD * short.span_s and not is_host) or not _is_keyed(short):
        return False
    if long.top < PEER and short.band.power > SPURIOUS * long.band.power:
        return False  # the noise of its own oscillator, or of a gain that follows it
    [under] = long.spectrum.mean(np.array([short.band.low_hz, short.band.high_hz]))
    is_in_gap = PEER * under * long.band.width_hz < long.band.power  # as between two tones
    if is_in_gap or short.top > PEER * long.top or short.band.power > PEER * long.band.power:
        ends = (long.start, short.start), (long.end, short.end)
        is_lead = any(_meet(*pair, PAUSE_S) and _are_timed(*pair) for pair in ends)
        return not is_lead or short.band.power > PEER * long.band.power
    return False


def _touch(one: Track, other: Track) -> bool:
    """Only a valley lies between them."""
    a, b = one.spectrum, other.spectrum
    return max(a.low_hz, b.low_hz) - min(a.high_hz, b.high_hz) < a.step_hz


def _is_brief(track: Track) -> bool:
    return track.span_s <= 2 * (track.start.slack_s + track.end.slack_s)


def dependent(
    spectrogram: Spectrogram, deblended: Sequence[Deblended], wanted: Sequence[bool]
) -> Iterator[tuple[int, int]]:
    """The pairs of a sheet's strands whose envelopes show one emitter, with one `wanted`."""
    firsts, lasts = np.array([(one.rows.start, one.rows.stop) for one in deblended]).T
    shared = np.minimum.outer(lasts, lasts) - np.maximum.outer(firsts, firsts)
    pairs = 2 * shared > np.minimum.outer(lasts - firsts, lasts - firsts)
    pairs &= np.logical_or.outer(wanted, wanted)
    np.fill_diagonal(pairs, False)
    loudest = max(one.track.band.power for one in deblended)
    for _ in range(TRIALS):
        if not pairs.any():
            return
        one, other = np.unravel_index((shared * pairs).argmax(), pairs.shape)
        rows = slice(int(max(firsts[[one, other]])), int(min(lasts[[one, other]])))
        both = slice(int(min(firsts[[one, other]])), int(max(lasts[[one, other]])))
        spare = (rows.stop - rows.start) // 4
        group = np.flatnonzero((firsts <= rows.start + spare) & (lasts >= rows.stop - spare))
        rows = slice(int(firsts[group].max()), int(lasts[group].min()))
        tracks = [deblended[index].track for index in group.tolist()]
        clipped = spectrogram.clipped[both].any()
        for a, b in _related(spectrogram, tracks, rows, both):
            is_free = not clipped or _drive_alike(tracks[a], tracks[b], loudest)
            if is_free and (wanted[group[a]] or wanted[group[b]]):
                yield int(group[a]), int(group[b])
        pairs[np.ix_(group, group)] = False


def _drive_alike(one: Track, other: Track, loudest: float) -> bool:
    """Clipping moves every envelope with its cause, so it shows kin only in that cause's time."""
    weak, strong = sorted((one, other), key=lambda track: track.band.power)
    return PEER * strong.band.power > loudest and _covers(strong, weak)


def crosses(lower: Track, upper: Track, channel_hz: float, clock_hz: float) -> bool:
    """Whether strands of two windows are one signal: heard twice, or with no valley between."""
    one, other = lower.band, upper.band
    narrower_hz = min(one.width_hz, other.width_hz)
    if lower.receiver == upper.receiver:
        clock_hz = 0
    if one.overlap(other) > 0 or (
        abs(one.center_hz - other.center_hz) <= clock_hz
        and max(one.width_hz, other.width_hz) < 2 * narrower_hz + channel_hz
        and 1 / PEER < one.power / other.power < PEER
    ):
        return True
    seam_hz = (lower.spectrum.high_hz + upper.spectrum.low_hz) / 2
    reach_hz = max(min(channel_hz, narrower_hz) / 4, 2 * lower.spectrum.step_hz)
    below = lower.spectrum.mean(np.array([seam_hz - reach_hz, seam_hz]))[0]
    above = upper.spectrum.mean(np.array([seam_hz, seam_hz + reach_hz]))[0]
    return bool(
        min(below, above) > DEPTH * min(one.power / one.width_hz, other.power / other.width_hz)
    )


def _related(
    spectrogram: Spectrogram, tracks: list[Track], rows: slice, whole: slice
) -> Iterator[tuple[int, int]]:
    """Tones go in turn. What is far weaker may go either way with its source.

    All are on in `rows`. Slow keying needs more time to show, and gets the `whole`.
    """
    means = spectrogram.excess[rows].mean(axis=0)
    fast = np.zeros((len(tracks), len(tracks)), np.float32)
    if (found := spectrogram.samples(rows, envelopes.SAMPLES)) and len(found[0]) >= 256:
        samples, center_hz, rate_hz = found
        bands = (np.array([_own_band(track) for track in tracks]) - center_hz) / rate_hz
        fast = envelopes.fast(samples, bands.tolist())
    slow = envelopes.slow(
        np.array([spectrogram.excess[whole, s.core].mean(axis=1) for s in tracks])
    )
    centers_hz = np.array([track.band.center_hz for track in tracks])
    powers = np.array([track.band.power for track in tracks])
    opposed = (np.minimum(fast, slow) <= -RELATED) & (powers[:, None] < PEER * powers)
    apart_hz = np.abs(centers_hz[:, None] - centers_hz)
    reach_hz = SPACING * np.where(opposed, apart_hz, np.inf).min(axis=1)
    for a, b in np.argwhere(np.triu(np.maximum(abs(fast), abs(slow)), 1) >= RELATED).tolist():
        weak, strong = sorted((tracks[a], tracks[b]), key=lambda track: track.band.power)
        shown = [fast[a, b]] + [slow[a, b]] * (not np.intersect1d(weak.core, strong.core).size)
        if strong.band.power < SIDELOBE * weak.band.power:
            first, last = sorted((weak.core[0], strong.core[0]))
            is_block = weak.level < PEER or means[first : last + 1].min() > weak.level / PRODUCT
            takes_turns = min(shown) <= -RELATED and apart_hz[a, b] <= reach_hz[[a, b]].min()
            is_related = takes_turns or (max(shown) >= ALIKE and is_block)
            # Two products of one source depend on one another too.
            is_related &= powers.max() < SPURIOUS * strong.band.power or strong.top > PEER
        else:
            is_related = max(map(abs, shown)) >= RELATED
        if is_related:
            yield a, b


def _own_band(track: Track) -> tuple[float, float]:
    """With room for its keying, up to the valleys, or to what belongs to another strand."""
    spectrum, band = track.spectrum, track.band
    gaps_hz = spectrum.low_hz + spectrum.step_hz * (np.flatnonzero(spectrum.excess == 0) + 0.5)
    low_hz = max(spectrum.low_hz, band.low_hz - band.width_hz)
    high_hz = min(spectrum.high_hz, band.high_hz + band.width_hz)
    return (
        gaps_hz[gaps_hz < band.low_hz].max(initial=low_hz),
        gaps_hz[gaps_hz > band.high_hz].min(initial=high_hz),
    )


def _is_keyed(track: Track) -> bool:
    return EdgeShape.SHARP in (track.start.shape, track.end.shape)


def _meet(one: Edge, other: Edge, spare_s: float = 0.0) -> bool:
    return abs(one.at_s - other.at_s) <= one.slack_s + other.slack_s + spare_s


def _are_timed(one: Edge, other: Edge) -> bool:
    """Both were heard to happen, so that they meet is no accident of when a radio listened."""
    shapes = one.shape, other.shape
    is_heard = all(edge.gap_s <= 2 * edge.slack_s for edge in (one, other))
    return is_heard and EdgeShape.SHARP in shapes and EdgeShape.UNSEEN not in shapes


def _covers(strong: Track, weak: Track) -> bool:
    return all(
        way * (theirs.at_s - own.at_s) <= 2 * (own.slack_s + theirs.slack_s)
        for way, own, theirs in ((-1, strong.start, weak.start), (1, strong.end, weak.end))
    )
