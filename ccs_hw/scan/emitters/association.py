"""Rules that decide which tracks belong to one emitter.

The components of one emitter rise and fall together, or alternate, while two emitters are
independent. So tracks are associated if their edges coincide, if one starts as the other ends, or
if their envelopes are correlated. *Peers* are tracks of similar power, such as the tones of FSK. A
*product* is a much weaker by-product of a track, such as an image or a key click.
"""

from bisect import bisect
from collections.abc import Iterator, Sequence

import numpy as np

from ccs_dsp import envelopes
from ccs_dsp.valleys import VALLEY_DEPTH
from ccs_hw.scan.emitters.deblend import Deblended
from ccs_hw.scan.emitters.spectrogram import Spectrogram
from ccs_hw.scan.emitters.spectrum import EmitterSpectrum, OccupiedBand
from ccs_hw.scan.emitters.track import DYNAMIC_RANGE, PAUSE_S, Edge, EdgeShape, Track

PEER_RATIO = 10.0  # the tones of one emitter are within this ratio of power
SIDELOBE_RATIO = 20.0  # a sidelobe is 13 dB down, or more
PRODUCT_RATIO = 100.0
"""A receiver's images and products, and a transmitter's clicks, are at least 20 dB down."""
MAX_FADE_S = 2.0  # the longest fade that does not end a transmission
SPURIOUS_RATIO = 1000.0
"""A track that is 30 dB down may be a product even if it is on for only part of the time."""
MIN_PEER_CORRELATION = 0.5
"""The minimum correlation of peers that rise and fall together. A site's carriers, which share a
clock, have less."""
MIN_CORRELATION = 0.25
"""The minimum correlation of envelopes. Leakage between neighbours' skirts gives less."""
MAX_SPACING_RATIO = 2.0
"""An emitter's tones are about evenly spaced. A partner that is this many times further off than
the nearest only shares a baud rate or a test tone."""
NEAR_WIDTHS = 4.0  # the tones of one emitter lie within this many of their widths, or of channels
SYMMETRY_RATIO = 2.5
"""The two sides of a signal differ by less, through fading and the receiver's filters."""
MAX_LEAD_RATIO = 3.0
"""A track that lasts this many times longer than a burst is not just that burst's oscillator."""
AMPLE_SAMPLES = 10_000.0
"""This many independent samples are enough to reveal any dependence between envelopes."""
MIN_ENVELOPE_SAMPLES = 50.0
"""With fewer independent samples, envelopes show nothing, and one common edge must suffice."""
MAX_PEERS = 8  # among more peers than this, single edges coincide by chance
MAX_LINE_BINS = 6  # the width of an unmodulated carrier, through the FFT's taper
MAX_TRIALS = 4  # the maximum number of envelope comparisons for one spectrogram, or for one track


def continues(earlier: Track, later: Track, before: EmitterSpectrum) -> float:
    """Scores a track as the continuation of an earlier one, or returns 0 if it cannot be.

    `before` is the earlier one's spectrum without the present spectrogram.
    """
    one, other = earlier.latest_band, later.latest_band
    at_once = earlier.end.at_s - later.start.at_s > earlier.end.slack_s + later.start.slack_s
    weak, strong = sorted((earlier, later), key=lambda track: track.level)
    joint = strong.start if strong is later else strong.end
    is_step = _is_keyed(strong) if at_once else joint.shape is EdgeShape.SHARP
    power_ratio = _earlier_power_ratio(before, other) * (later.start.shape is not EdgeShape.SHARP)
    is_familiar = 1 / PEER_RATIO < power_ratio < PEER_RATIO
    if is_step and strong.level > DYNAMIC_RANGE * weak.level and not is_familiar:
        return 0.0  # a burst on top of something else
    drifts = not at_once and EdgeShape.SHARP not in (earlier.end.shape, later.start.shape)
    margin_hz = min(one.width_hz, other.width_hz) * drifts
    is_aligned = one.holds(other.center_hz, margin_hz) or other.holds(one.center_hz, margin_hz)
    if not (is_aligned or power_ratio > 1 / DYNAMIC_RANGE):
        return 0.0
    return 2 + one.overlap(other) + max(weak.level, 0) / max(strong.level, 1e-9)


def _earlier_power_ratio(spectrum: EmitterSpectrum, band: OccupiedBand) -> float:
    """Returns a spectrum's power in a band, from another tone or a drift, over the band's own."""
    if not spectrum.band.holds(band.center_hz, band.width_hz):
        return 0.0
    return spectrum.mean_in(band.low_hz, band.high_hz) * band.width_hz / band.power


def has_faded(track: Track) -> bool:
    has_sunk = PEER_RATIO * track.level < min(track.top, PRODUCT_RATIO)
    return has_sunk or track.end.shape is EdgeShape.SOFT


def is_fade(earlier: Track, later: Track) -> bool:
    """Whether the earlier track sank into the noise, and the later one rises out of it."""
    rises = later.start.shape is EdgeShape.SOFT or PEER_RATIO * later.level < earlier.top
    return rises and has_faded(earlier)


def owns(strong: Track, weak: Track, others: Sequence[Track], channel_hz: float) -> bool:
    """Whether `weak` belongs to the emitter of `strong`. `others` were on at about that time."""
    ratio = strong.band.power / weak.band.power
    ends = _edge_pairs(strong, weak)
    one, other = strong.band, weak.band
    gap_hz, samples = one.gap_hz(other), other.width_hz * weak.spectrum.seconds
    is_short = samples < MIN_ENVELOPE_SAMPLES
    if _go_together(*ends) or _go_together(*ends[::-1]):
        # Strong peers that are far apart, or uncorrelated for long, merely share a timer.
        is_near = gap_hz < NEAR_WIDTHS * max(one.width_hz, other.width_hz, channel_hz)
        is_near &= one.shares(other) or samples < AMPLE_SAMPLES
        return is_near or is_short or ratio > PEER_RATIO / 2 or weak.top < PEER_RATIO
    if _covers(strong, weak) and (
        weak in strong.related
        or (ratio >= PRODUCT_RATIO and _is_product(strong, weak, ratio))
        or (ratio >= PEER_RATIO and _is_lobe(strong, weak, others, ratio, channel_hz))
    ):
        return True
    is_lead = (
        ratio >= PEER_RATIO and strong.shared_s(weak) <= 0 and gap_hz < one.width_hz / NEAR_WIDTHS
    )
    if one.shares(other) or is_lead:
        return strong.shared_s(weak) > -PAUSE_S and not _is_on_top(strong, weak)
    if sum(PEER_RATIO * track.band.power > one.power for track in others) > MAX_PEERS:
        return False
    is_fragment = is_short and gap_hz < one.width_hz and _covers(strong, weak)
    if is_fragment and any(_meet(*p) and _are_timed(*p) for p in ends):
        return True
    return _hands_over(strong, weak, channel_hz) or _hands_over(weak, strong, channel_hz)


def handovers(tracks: Sequence[Track], channel_hz: float) -> list[tuple[int, int]]:
    """Returns the pairs in which one starts just as the other ends, as the tones of slow FSK do.

    Among many keyed signals some do so by chance, so there a majority must.
    """
    order = sorted(range(len(tracks)), key=lambda index: tracks[index].start.at_s)
    starts_s, pairs = [tracks[index].start.at_s for index in order], []
    for one, track in enumerate(tracks):
        end_s, reach_s = track.end.at_s, 3 * track.end.slack_s
        near = order[bisect(starts_s, end_s - reach_s) : bisect(starts_s, end_s + reach_s)]
        pairs += [(one, n) for n in near if n != one and _hands_over(track, tracks[n], channel_hz)]
    strongest = max((tracks[one].band.power for one, _ in pairs), default=0.0)
    peers = sum(PEER_RATIO * track.band.power > strongest for track in tracks)
    return pairs if peers <= MAX_PEERS or 2 * len(pairs) > peers else []


def _hands_over(earlier: Track, later: Track, channel_hz: float) -> bool:
    one, other, edges = earlier.band, later.band, (earlier.end, later.start)
    moves = all(edge.shape is EdgeShape.HIDDEN and edge.gap_s < edge.slack_s for edge in edges)
    return (
        one.gap_hz(other) < NEAR_WIDTHS * max(min(one.width_hz, other.width_hz), channel_hz)
        and 1 / SYMMETRY_RATIO < one.power / other.power < SYMMETRY_RATIO
        and later.start.at_s > earlier.start.at_s + later.start.slack_s
        and _meet(*edges)
        and (moves or _are_timed(*edges))
    )


def is_click(strong: Track, weak: Track) -> bool:
    """Whether the weak track is a key click at the start or the end of the strong one."""
    return (
        strong.band.power >= PRODUCT_RATIO * weak.band.power
        and _is_impulse(weak)
        and any(a.shape is EdgeShape.SHARP and _meet(a, b) for a, b in _edge_pairs(strong, weak))
    )


def _go_together(one: tuple[Edge, Edge], other: tuple[Edge, Edge]) -> bool:
    """Whether one pair of edges was seen to coincide, and the other may have, under the noise."""
    is_vague = one[0].shape is one[1].shape and any(edge.shape is EdgeShape.SOFT for edge in other)
    return _meet(*one) and _are_timed(*one) and _meet(*other, MAX_FADE_S * is_vague)


def _is_product(strong: Track, weak: Track, ratio: float) -> bool:
    """Whether the weak track came and went with a keyed source, as far as its edges show."""
    ends = _edge_pairs(strong, weak)
    follows = [_meet(a, b) or b.shape is not EdgeShape.SHARP for a, b in ends]
    keyed = [(a, b) for a, b in ends if a.shape is EdgeShape.SHARP]
    meets = any(_meet(a, b, MAX_FADE_S * (b.shape is not a.shape) + b.gap_s) for a, b in keyed)
    if ratio >= SPURIOUS_RATIO:
        is_at_end = not _is_impulse(strong) and any(_meet(*pair) for pair in ends)
        return meets or (_is_impulse(weak) and (_is_keyed(strong) or is_at_end))
    return meets and (all(follows) or _is_impulse(weak))


def _is_lobe(
    strong: Track, weak: Track, others: Sequence[Track], ratio: float, channel_hz: float
) -> bool:
    """Whether the weak track is a sideband, which has a mirror image about the centre.

    One with no image is a ripple in the skirt, if it is barely above that and has no edge in time.
    """
    one, other = strong.band, weak.band
    offset_hz, level = other.center_hz - one.center_hz, other.power / other.width_hz
    is_inside = one.holds(other.center_hz)
    reach_hz = NEAR_WIDTHS * max(one.width_hz, other.width_hz, channel_hz)
    if not is_inside and abs(offset_hz) > reach_hz:
        return False
    is_line = NEAR_WIDTHS * other.width_hz < one.width_hz and abs(offset_hz) < one.width_hz
    is_line |= other.width_hz < MAX_LINE_BINS * weak.spectrum.step_hz
    is_in_row = ratio >= PRODUCT_RATIO and any(  # sidelobes adjoin, with no floor between them
        weak.spectrum.touches(t.spectrum) and (other.center_hz - t.band.center_hz) * offset_hz > 0
        for t in (strong, *others)
    )
    if is_inside or is_line or is_in_row or ratio >= SPURIOUS_RATIO:
        mirror_hz = one.center_hz - offset_hz + np.array([-0.5, 0.5]) * other.width_hz
        concurrent = [track for track in (strong, weak, *others) if track.shared_s(weak) >= 0]
        mirrored = max(track.spectrum.mean_in(*mirror_hz) for track in concurrent)
        if level / SYMMETRY_RATIO < mirrored < level * SYMMETRY_RATIO:
            return True
    if any(b.shape is EdgeShape.SHARP and not _meet(a, b) for a, b in _edge_pairs(strong, weak)):
        return False
    cells = weak.spectrum.excess
    valley = float(cells[:2].mean() if offset_hz > 0 else cells[-2:].mean())
    ends_hz = (one.high_hz, strong.spectrum.high_hz)
    if offset_hz < 0:
        ends_hz = (strong.spectrum.low_hz, one.low_hz)
    if ends_hz[1] - ends_hz[0] > (step_hz := strong.spectrum.step_hz) * 4:
        valley = min(valley, strong.spectrum.mean(np.arange(*ends_hz, 2 * step_hz)).min())
    is_on_skirt = is_inside or valley > max(1, level / PEER_RATIO)
    return ratio >= DYNAMIC_RANGE and strong.spectrum.touches(weak.spectrum) and is_on_skirt


def _is_on_top(one: Track, other: Track) -> bool:
    """Whether one of two overlapping tracks is a separate burst on top of a far longer signal."""
    short, long = sorted((one, other), key=lambda track: track.span_s)
    is_host = long.band.width_hz > NEAR_WIDTHS * short.band.width_hz and long.top > PEER_RATIO
    if (long.span_s < MAX_LEAD_RATIO * short.span_s and not is_host) or not _is_keyed(short):
        return False
    if long.top < PEER_RATIO and short.band.power > SPURIOUS_RATIO * long.band.power:
        return False  # the noise of its own oscillator, or of a gain that follows it
    under = long.spectrum.mean_in(short.band.low_hz, short.band.high_hz)
    is_in_gap = PEER_RATIO * under * long.band.width_hz < long.band.power  # as between two tones
    if short.band.power > PEER_RATIO * long.band.power:
        return True
    is_lead = any(_meet(*pair, PAUSE_S) and _are_timed(*pair) for pair in _edge_pairs(long, short))
    return (is_in_gap or short.top > PEER_RATIO * long.top) and not is_lead


def _edge_pairs(one: Track, other: Track) -> tuple[tuple[Edge, Edge], tuple[Edge, Edge]]:
    return (one.start, other.start), (one.end, other.end)


def _is_impulse(track: Track) -> bool:
    return track.span_s <= 2 * (track.start.slack_s + track.end.slack_s)


def dependent(
    spectrogram: Spectrogram, deblended: Sequence[Deblended], wanted: Sequence[bool]
) -> Iterator[tuple[int, int]]:
    """Yields the pairs of tracks whose envelopes show one emitter, if either is `wanted`."""
    firsts, lasts = np.array([(one.rows.start, one.rows.stop) for one in deblended]).T
    shared = np.minimum.outer(lasts, lasts) - np.maximum.outer(firsts, firsts)
    pairs = 2 * shared > np.minimum.outer(lasts - firsts, lasts - firsts)
    pairs &= np.logical_or.outer(wanted, wanted)
    np.fill_diagonal(pairs, False)
    loudest = max(one.track.band.power for one in deblended)
    for _ in range(MAX_TRIALS):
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
            is_free = not clipped or _is_clipping_source(tracks[a], tracks[b], loudest)
            if is_free and (wanted[group[a]] or wanted[group[b]]):
                yield int(group[a]), int(group[b])
        pairs[np.ix_(group, group)] = False


def _is_clipping_source(one: Track, other: Track, loudest: float) -> bool:
    """Clipping modulates every envelope, so only the track that causes it may claim another."""
    weak, strong = sorted((one, other), key=lambda track: track.band.power)
    return PEER_RATIO * strong.band.power > loudest and _covers(strong, weak)


def crosses(lower: Track, upper: Track, channel_hz: float, clock_hz: float) -> bool:
    """Whether tracks of two windows are one signal: received twice, or with no valley between."""
    one, other = lower.band, upper.band
    narrower_hz = min(one.width_hz, other.width_hz)
    if lower.receiver == upper.receiver:
        clock_hz = 0
    if one.overlap(other) > 0 or (
        abs(one.center_hz - other.center_hz) <= clock_hz
        and max(one.width_hz, other.width_hz) < 2 * narrower_hz + channel_hz
        and 1 / PEER_RATIO < one.power / other.power < PEER_RATIO
    ):
        return True
    boundary_hz = (lower.spectrum.high_hz + upper.spectrum.low_hz) / 2
    reach_hz = max(min(channel_hz, narrower_hz) / 4, 2 * lower.spectrum.step_hz)
    below = lower.spectrum.mean_in(boundary_hz - reach_hz, boundary_hz)
    above = upper.spectrum.mean_in(boundary_hz, boundary_hz + reach_hz)
    return min(below, above) > VALLEY_DEPTH * min(
        one.power / one.width_hz, other.power / other.width_hz
    )


def _related(
    spectrogram: Spectrogram, tracks: list[Track], rows: slice, whole: slice
) -> Iterator[tuple[int, int]]:
    """Yields correlated pairs. Tones alternate, and a far weaker track may have either sign.

    All the tracks are on in `rows`. Slow keying needs more time, and is measured over `whole`.
    """
    means = spectrogram.excess[rows].mean(axis=0)
    fast = np.zeros((len(tracks), len(tracks)), np.float32)
    if (found := spectrogram.samples(rows, envelopes.SAMPLES)) and len(found[0]) >= 256:
        samples, center_hz, rate_hz = found
        bands = (np.array([_envelope_band(track) for track in tracks]) - center_hz) / rate_hz
        fast = envelopes.fast(samples, bands.tolist())
    levels = np.array([spectrogram.excess[whole, track.core].mean(axis=1) for track in tracks])
    slow = envelopes.slow(levels)
    centers_hz = np.array([track.band.center_hz for track in tracks])
    powers = np.array([track.band.power for track in tracks])
    opposed = (np.minimum(fast, slow) <= -MIN_CORRELATION) & (powers[:, None] < PEER_RATIO * powers)
    apart_hz = np.abs(centers_hz[:, None] - centers_hz)
    reach_hz = MAX_SPACING_RATIO * np.where(opposed, apart_hz, np.inf).min(axis=1)
    strength = np.triu(np.maximum(abs(fast), abs(slow)), 1)
    for a, b in np.argwhere(strength >= MIN_CORRELATION).tolist():
        weak, strong = sorted((tracks[a], tracks[b]), key=lambda track: track.band.power)
        shown = [fast[a, b]] + [slow[a, b]] * (not np.intersect1d(weak.core, strong.core).size)
        if strong.band.power < SIDELOBE_RATIO * weak.band.power:
            first, last = sorted((weak.core[0], strong.core[0]))
            valley = means[first : last + 1].min()
            is_block = weak.level < PEER_RATIO or valley > weak.level / PRODUCT_RATIO
            alternate = min(shown) <= -MIN_CORRELATION and apart_hz[a, b] <= reach_hz[[a, b]].min()
            is_related = alternate or (max(shown) >= MIN_PEER_CORRELATION and is_block)
            # Two products of one source depend on one another too.
            is_product = powers.max() >= SPURIOUS_RATIO * strong.band.power
            is_related &= not is_product or strong.top > PEER_RATIO
        else:
            is_related = max(map(abs, shown)) >= MIN_CORRELATION
        if is_related:
            yield a, b


def _envelope_band(track: Track) -> tuple[float, float]:
    """Returns a track's band, widened for its keying as far as a valley or another track."""
    spectrum, band = track.spectrum, track.band
    gaps_hz = spectrum.low_hz + spectrum.step_hz * (np.flatnonzero(spectrum.excess == 0) + 0.5)
    low_hz = max(spectrum.low_hz, band.low_hz - band.width_hz)
    high_hz = min(spectrum.high_hz, band.high_hz + band.width_hz)
    below_hz, above_hz = gaps_hz[gaps_hz < band.low_hz], gaps_hz[gaps_hz > band.high_hz]
    return below_hz.max(initial=low_hz), above_hz.min(initial=high_hz)


def _is_keyed(track: Track) -> bool:
    return EdgeShape.SHARP in (track.start.shape, track.end.shape)


def _meet(one: Edge, other: Edge, spare_s: float = 0.0) -> bool:
    return abs(one.at_s - other.at_s) <= one.slack_s + other.slack_s + spare_s


def _are_timed(one: Edge, other: Edge) -> bool:
    """Whether both were observed, so that they do not coincide only because of a retune."""
    shapes = one.shape, other.shape
    is_observed = all(edge.gap_s <= 2 * edge.slack_s for edge in (one, other))
    return is_observed and EdgeShape.SHARP in shapes and EdgeShape.UNSEEN not in shapes


def _covers(strong: Track, weak: Track) -> bool:
    return all(
        way * (b.at_s - a.at_s) <= 2 * (a.slack_s + b.slack_s)
        for way, a, b in ((-1, strong.start, weak.start), (1, strong.end, weak.end))
    )
