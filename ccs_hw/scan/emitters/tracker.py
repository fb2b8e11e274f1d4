"""Follows tracks through time, and reports each transmission once it has ended.

A window's chunks are collected into a spectrogram, which `deblend` splits into tracks. These are
linked to the earlier tracks, and merged into emitters by the rules in `association`.
"""

import itertools
import math
from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from ccs_dsp.arrays import Floats, Indexes
from ccs_hw.scan.detect.thresholds import LevelScale
from ccs_hw.scan.emitters import association
from ccs_hw.scan.emitters.deblend import Deblended, Deblender, side_rows
from ccs_hw.scan.emitters.presence import GATHER_ROWS, GATHER_S, MAX_GATHER_SAMPLES
from ccs_hw.scan.emitters.spectrogram import Chunk, Spectrogram, rows_of
from ccs_hw.scan.emitters.stitching import Stitcher
from ccs_hw.scan.emitters.track import PAUSE_S, EdgeShape, Track
from ccs_hw.scan.plan.plan import Plan

MAX_HELD_SAMPLES = 2 * MAX_GATHER_SAMPLES  # the limit for all windows together: 64 MiB
MAX_STEADY_S = 1.5  # a window in which nothing starts or ends is analysed at least this often


class TrackerConfig(NamedTuple):
    """What counts as a detection, and as one transmission."""

    weakest: float  # the minimum detectable excess over the noise floor
    per_channel: bool  # each channel holds a separate signal
    hold_s: float = 0.0  # a shorter silence does not end a transmission


@dataclass
class _WindowState:
    """One window's open tracks, and the chunks that wait to be analysed."""

    before: list[Chunk] = field(default_factory=list)  # the last rows that were analysed
    chunks: list[Chunk] = field(default_factory=list)
    rows: int = 0
    samples: int = 0
    tracks: list[Track] = field(default_factory=list)
    known: np.ndarray | None = None  # by part: 1 in a track's core, 0 in its rest, −1 in no track
    has_changed: bool = False


class Tracker:
    """Turns the chunks of every window into one track for each transmission."""

    def __init__(
        self, plan: Plan, config: TrackerConfig, stitcher: Stitcher, level_scale: LevelScale | None
    ) -> None:
        self._plan, self._config = plan, config
        self._stitcher, self._level_scale = stitcher, level_scale
        self._states: dict[int, _WindowState] = {}  # for windows with recent detections
        self._quiet: dict[int, Chunk] = {}  # the latest chunk of each other window
        self._waiting: list[Track] = []  # ended, but a piece in another window may not have
        self._samples = 0
        self.loudest = 0.0  # the highest SNR so far in any channel
        self._pause_s = max(PAUSE_S, config.hold_s)
        self._began_s = np.full(len(plan.channel_of), math.inf)
        """By part: when evidence for a signal began to grow, if that was before its detection."""

    def follows(self, window: int) -> bool:
        return window in self._states

    def add_onsets(self, parts: slice, began_s: Floats) -> None:
        """Lets the next tracks in these parts start as early as these times."""
        self._began_s[parts] = np.minimum(self._began_s[parts], began_s)

    def add(self, window: int, chunks: Sequence[Chunk]) -> list[Track]:
        """Adds chunks, and returns the transmissions that are now known to have ended."""
        lit = np.logical_or.reduce([chunk.on.any(axis=0) for chunk in chunks])
        if (state := self._states.get(window)) is None:
            if not lit.any():
                self._quiet[window] = chunks[-1].without_samples()
                return []
            quiet = self._quiet.pop(window, None)
            state = self._states[window] = _WindowState([quiet] if quiet else [])
        if state.chunks and _gain_fell(state.chunks[-1], chunks[0]):  # drop what clipped
            state.chunks = [s for s in state.chunks if not (s.reading and s.reading.clipped)]
            state.rows = sum(chunk.rows for chunk in state.chunks)
        samples = sum(chunk.samples for chunk in chunks)
        state.chunks += chunks
        state.rows += sum(chunk.rows for chunk in chunks)
        state.samples, self._samples = state.samples + samples, self._samples + samples
        if not state.has_changed:
            known = state.known
            state.has_changed = known is None or bool(
                (lit & (known < 0)).any() or not chunks[-1].on[-1, known > 0].all()
            )
        waited_s = chunks[-1].end_s - state.chunks[0].start_s
        is_due = waited_s >= (GATHER_S if state.has_changed else MAX_STEADY_S) * 0.999
        is_full = state.rows >= GATHER_ROWS[1] or state.samples >= MAX_GATHER_SAMPLES
        ended = self._analyse(window, more_follows=True) if is_due or is_full else []
        while self._samples > MAX_HELD_SAMPLES:
            fullest = max(self._states, key=lambda window: self._states[window].samples)
            ended += self._analyse(fullest, more_follows=False)
        return self._stitch(ended, chunks[-1].end_s) if ended or self._waiting else []

    def flush(self) -> list[Track]:
        """Analyses every waiting chunk, and returns the transmissions that have ended."""
        windows = [window for window, state in self._states.items() if state.chunks]
        return self._stitch([t for w in windows for t in self._analyse(w, more_follows=False)], 0.0)

    def close(self) -> list[Track]:
        ended = self.flush()
        for state in self._states.values():
            for track in state.tracks:
                track.is_over = True
            self._waiting += self._pop_ended(state.tracks)
        self._states.clear()
        return ended + self._stitch([], math.inf)

    def under_way(self) -> list[Track]:
        """Returns the transmissions that are not yet reported, as measured so far."""
        emitters = [_ended_copy(track) for track in self._waiting]
        for state in self._states.values():
            copies = {track: _ended_copy(track) for track in state.tracks}
            for track, clone in copies.items():
                clone.related = {copies[one] for one in track.related}
            emitters += self._pop_ended(list(copies.values()))
        return [self._stitcher.join(group) for group in self._stitcher.groups(emitters)]

    def _analyse(self, window: int, *, more_follows: bool) -> list[Track]:
        state = self._states[window]
        chunks, first = state.before + state.chunks, sum(chunk.rows for chunk in state.before)
        last = rows = first + state.rows
        spectrogram = Spectrogram(self._plan, window, chunks, slice(first, last), self._level_scale)
        side = side_rows(spectrogram, rows - 1)
        if more_follows and (reading := chunks[-1].reading) and reading.gapless:
            # An edge can be classified only with the rows that follow it.
            last = max(rows - side, first + 1)
            spectrogram.body = slice(first, last)
        excluded: dict[int, Indexes] = {}
        for track in (track for track in state.tracks if len(track.excluded)):
            for keys, added in ((track.core, track.excluded), (track.excluded, track.core)):
                excluded |= {c: np.append(excluded.get(c, added[:0]), added) for c in keys.tolist()}
        weakest, per_channel = self._config.weakest, self._config.per_channel
        deblended = Deblender(spectrogram, weakest, excluded, per_channel=per_channel).deblend()
        self.loudest = max([self.loudest, *(one.track.top for one in deblended)])
        owners = self._link(spectrogram, deblended, state.tracks)
        if len(set(owners)) > 1 and not per_channel:
            self._compare(spectrogram, deblended, owners, state.tracks)
        for track in state.tracks:
            if not track.is_over:
                track.alive_s, track.is_over = self._check_end(spectrogram, track)
        ended = self._pop_ended(state.tracks)
        self._began_s[spectrogram.parts[spectrogram.on[spectrogram.body].any(axis=0)]] = math.inf

        state.before = [s.without_samples() for s in rows_of(chunks, last - side, last)]
        state.chunks, state.rows = rows_of(chunks, last, rows), rows - last
        self._samples -= state.samples
        state.samples = sum(chunk.samples for chunk in state.chunks)
        self._samples += state.samples
        state.known = np.full(len(spectrogram.parts), -1, np.int8)
        offset = self._plan.starts[window]
        for track in state.tracks:
            state.known[[part - offset for part in track.parts]] = 0
        for track in state.tracks:
            state.known[spectrogram.parts[track.core] - offset] = 1
        untracked = spectrogram.on[last:] & (state.known[spectrogram.parts - offset] < 0)
        state.has_changed = bool(untracked.any()) or any(track.is_over for track in state.tracks)
        if not state.tracks and not state.has_changed:
            self._samples -= self._states.pop(window).samples
            self._quiet[window] = chunks[-1].without_samples()
        return ended

    def _link(
        self, spectrogram: Spectrogram, deblended: list[Deblended], tracks: list[Track]
    ) -> list[Track]:
        """Adds each new track to the one that it continues, if any, and returns their owners."""
        owners = [one.track for one in deblended]
        before = {track: track.spectrum for track in tracks}
        by_column: dict[int, list[Track]] = {}
        for track in tracks:
            self._index(spectrogram, by_column, track)
        for index in sorted(range(len(deblended)), key=lambda index: deblended[index].rows.start):
            later, rows = deblended[index]
            near = dict.fromkeys(s for c in later.core.tolist() for s in by_column.get(c, ()))
            fits = [
                (fit, track)
                for track in near
                if not track.is_over
                and (not self._config.per_channel or track.core[0] == later.core[0])
                and (fit := association.continues(track, later, before.get(track, track.spectrum)))
                and self._bridges_gap(spectrogram, track, later, rows.start, tracks)
            ]
            if fits:
                owner = max(fits, key=lambda fit: fit[0])[1]
                moves_on = later.end.at_s > owner.end.at_s + later.end.slack_s
                if later.level > owner.level or moves_on:
                    owner.core, owner.level = later.core, later.level
                    owner.latest_band, owner.excluded = later.latest_band, later.excluded
                owner.add(later)
                owner.is_claimed &= later.top < association.PEER_RATIO
            else:
                tracks.append(owner := _ended_copy(later))
                owner.is_over = False
                began_s = self._began_s[spectrogram.parts[owner.core]].min()
                if began_s < owner.start.at_s:
                    owner.start = owner.start._replace(at_s=float(began_s), shape=EdgeShape.SOFT)
            owner.alive_s = max(owner.alive_s, later.end.at_s)
            owners[index] = owner
            self._index(spectrogram, by_column, owner)
        return owners

    def _index(
        self, spectrogram: Spectrogram, by_column: dict[int, list[Track]], track: Track
    ) -> None:
        """Lists a track under each column in which its continuation may have its core."""
        band, latest = track.band, track.latest_band
        first = spectrogram.high_hz.searchsorted(min(band.low_hz, latest.low_hz - latest.width_hz))
        last = spectrogram.low_hz.searchsorted(max(band.high_hz, latest.high_hz + latest.width_hz))
        for column in {*range(first, last), *track.core.tolist()}:
            held = by_column.setdefault(column, [])
            held[:] = [one for one in held if not one.is_over and one is not track] + [track]

    def _bridges_gap(
        self, spectrogram: Spectrogram, earlier: Track, later: Track, row: int, tracks: list[Track]
    ) -> bool:
        """Whether no silence between the two ends a transmission. If one does, ends `earlier`."""
        if later.start.at_s - earlier.alive_s < PAUSE_S:
            return True
        silent_s = self._silence(spectrogram, earlier, min(earlier.level, later.level), row)[1]
        if silent_s < PAUSE_S:
            return True
        is_pause = silent_s < self._pause_s or association.is_fade(earlier, later)
        if not is_pause or silent_s >= self._max_silence_s(earlier):
            earlier.is_over = True
            return False
        # A product ends with its source, even if it seems to fade.
        earlier.is_over = any(
            one.band.power > association.PRODUCT_RATIO * earlier.band.power
            and self._owns(one, earlier, ())
            for one in tracks
            if self._config.hold_s < math.inf
        )
        return not earlier.is_over

    def _check_end(self, spectrogram: Spectrogram, track: Track) -> tuple[float, bool]:
        """Returns when a track's core was last not silent, and whether the track has ended."""
        if track.alive_s >= spectrogram.ends_s[spectrogram.body.stop - 1]:
            return track.alive_s, False
        alive_s, silent_s = self._silence(spectrogram, track, track.level, None)
        return alive_s, silent_s >= self._max_silence_s(track) + 4 * track.end.slack_s

    def _max_silence_s(self, track: Track) -> float:
        return max(self._pause_s, association.MAX_FADE_S * association.has_faded(track))

    def _silence(
        self, spectrogram: Spectrogram, track: Track, level: float, until: int | None
    ) -> tuple[float, float]:
        """Returns the start and length of the longest silence since `alive_s`, up to a row.

        A silence needs a block that was measured as silent. If none is as long as a pause, the
        start is that of the latest one.
        """
        body, ends_s = spectrogram.body, spectrogram.ends_s
        first = max(int(spectrogram.starts_s.searchsorted(track.alive_s - 1e-9)), body.start)
        rows, core = slice(first, body.stop if until is None else until), track.core
        loud = spectrogram.excess[rows, core] >= level / association.PRODUCT_RATIO
        loud &= spectrogram.on[rows, core]
        live = first + np.flatnonzero((loud | spectrogram.hidden[rows, core]).any(axis=1))
        last_s = ends_s[rows.stop - 1] if until is None else spectrogram.starts_s[until]
        starts_s = np.append(track.alive_s, ends_s[live])
        lengths_s = np.append(spectrogram.starts_s[live], last_s) - starts_s
        # Unobserved time counts as silence only next to a block that was measured as silent.
        was_silent = first and ends_s[first - 1] > track.alive_s + spectrogram.lengths_s[first - 1]
        lengths_s *= np.diff(live, prepend=first - 1 - bool(was_silent), append=rows.stop) > 1
        longest = int(lengths_s.argmax()) if lengths_s.max() >= self._pause_s else -1
        return float(starts_s[longest]), float(lengths_s.max())

    def _compare(
        self,
        spectrogram: Spectrogram,
        deblended: list[Deblended],
        owners: list[Track],
        tracks: list[Track],
    ) -> None:
        """Merges correlated peers, and marks other correlated pairs to be decided at their end."""
        wanted = [owner.trials < association.MAX_TRIALS for owner in owners]
        for owner in set(owners):
            owner.trials += 1
        powers = [one.track.band.power for one in deblended]
        channel_hz = float(spectrogram.high_hz[0] - spectrogram.low_hz[0])
        pairs = [
            *association.dependent(spectrogram, deblended, wanted),
            *association.handovers([one.track for one in deblended], channel_hz),
        ]
        for pair in sorted(pairs, key=lambda pair: -max(powers[index] for index in pair)):
            weak, strong = sorted((owners[index] for index in pair), key=lambda s: s.band.power)
            lower, higher = sorted(powers[index] for index in pair)
            # Two products of one source depend on one another too.
            if weak is strong or any(one.band.power > strong.band.power for one in weak.related):
                continue
            if higher < association.PEER_RATIO * lower:
                self._merge(strong, weak, is_peer=True)
                tracks.remove(weak)
                owners[:] = [strong if owner is weak else owner for owner in owners]
            else:
                weak.related.add(strong)
                strong.related.add(weak)

    def _owns(self, strong: Track, weak: Track, others: Sequence[Track]) -> bool:
        if self._config.per_channel:
            return association.is_click(strong, weak)
        channel_hz = float(self._plan.widths_hz[min(strong.parts)])
        return association.owns(strong, weak, others, channel_hz)

    def _pop_ended(self, tracks: list[Track]) -> list[Track]:
        """Merges associated tracks where one has ended, then removes and returns the ended ones."""
        if not any(track.is_over for track in tracks):
            return []
        while len(tracks) > 1 and self._merge_owned(tracks):  # a merged track may own more
            pass
        # A track that has just fallen silent may yet prove to own one that ended a little earlier.
        closing_s = [s.end.at_s for s in tracks if not s.is_over and s.end.shape is EdgeShape.SHARP]
        ended = [
            track
            for track in tracks
            if track.is_over
            and not any(0 <= at_s - track.end.at_s < 2 * PAUSE_S for at_s in closing_s)
        ]
        gone = set(ended)
        tracks[:] = [track for track in tracks if track not in gone]
        for track in ended:
            for other in track.related:
                other.related.discard(track)
            track.related = set()
        return [track for track in ended if not track.is_claimed]

    def _merge_owned(self, tracks: list[Track]) -> bool:
        """Merges each track into the strongest that owns it. Returns whether any was merged."""
        tracks.sort(key=lambda track: (-track.band.power, track.start.at_s))
        starts_s, ends_s = np.array([_reach_s(track) for track in tracks]).T
        kept = np.ones(len(tracks), bool)
        for index, weak in enumerate(tracks[1:], 1):
            near = np.flatnonzero((starts_s <= ends_s[index]) & (ends_s >= starts_s[index]))
            others, owner = [tracks[other] for other in near], None
            for other in near[(near < index) & kept[near]].tolist():
                strong = tracks[other]
                is_peer = strong.band.power < association.PEER_RATIO * weak.band.power
                if not (strong.is_over or weak.is_over) or not self._owns(strong, weak, others):
                    continue
                if not is_peer and not weak.is_over and not self._config.per_channel:
                    weak.is_claimed = True
                    strong.parts |= weak.parts
                elif owner is None:
                    self._merge(strong, weak, is_peer=is_peer)
                    owner, kept[index] = other, False
                else:
                    self._merge(tracks[owner], strong, is_peer=True)
                    kept[other] = False
                if not is_peer:  # a product has one source, and does not join two
                    break
                starts_s[owner], ends_s[owner] = _reach_s(tracks[owner or 0])
        tracks[:] = itertools.compress(tracks, kept)
        return not kept.all()

    def _merge(self, strong: Track, weak: Track, *, is_peer: bool) -> None:
        """Merges two tracks. A tone or a sidelobe adds to the width. A distant product does not."""
        for related in weak.related - {strong}:
            related.related = related.related - {weak} | {strong}
        strong.related = (strong.related | weak.related) - {strong, weak}
        if self._config.per_channel:
            return
        one, other = strong.spectrum, weak.spectrum
        if is_peer:
            if strong.is_over and not weak.is_over:
                strong.core, strong.level = weak.core, weak.level
                strong.latest_band, strong.is_over = weak.latest_band, False
            strong.alive_s, alone = max(strong.alive_s, weak.alive_s), copy(strong)
            strong.is_claimed &= weak.is_claimed
            strong.add(weak)
            growth = strong.band.power / alone.band.power
            strong.peak = max(strong.peak, alone.peak_in(strong.spectrum) * growth)
        elif one.touches(other):
            other = replace(other, seconds=min(other.seconds, one.seconds))
            strong.spectrum = one.plus(other, one.seconds)
        strong.parts |= weak.parts

    def _stitch(self, ended: list[Track], now_s: float) -> list[Track]:
        """Joins the pieces that lie in several windows, once all of them have ended."""
        done = [track for track in ended if not self._stitcher.may_cross(track)]
        self._waiting += [track for track in ended if self._stitcher.may_cross(track)]
        if self._waiting:
            running = [track for state in self._states.values() for track in state.tracks]
            groups, self._waiting = self._stitcher.groups(self._waiting + running), []
            for group in groups:
                if not (over := [track for track in group if track not in running]):
                    continue
                waited_s = now_s - max(track.end.at_s for track in over)
                if waited_s > self._stitcher.wait_s(alone=len(over) == len(group)):
                    done.append(self._stitcher.join(over))
                else:
                    self._waiting += over
        return done


def _gain_fell(before: Chunk, after: Chunk) -> bool:
    one, other = before.reading, after.reading
    return bool(one and other and other.tuning.attenuation_db > one.tuning.attenuation_db)


def _ended_copy(track: Track) -> Track:
    return replace(track, parts=set(track.parts), related=set(), is_over=True)


def _reach_s(track: Track) -> tuple[float, float]:
    start, end, half_s = track.start, track.end, PAUSE_S / 2
    return start.at_s - max(2 * start.slack_s, half_s), end.at_s + max(2 * end.slack_s, half_s)
