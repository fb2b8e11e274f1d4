"""Follows each window's strands from sheet to sheet, and gives out the emitters that have ended."""

import itertools
import math
from collections.abc import Iterable, Sequence
from copy import copy
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from ccs_dsp.arrays import Indexes
from ccs_hw.scan.detect.thresholds import LevelScale
from ccs_hw.scan.emitters import association
from ccs_hw.scan.emitters.deblend import Deblended, Deblender, side_rows
from ccs_hw.scan.emitters.presence import LAG_S, ROWS, SAMPLES
from ccs_hw.scan.emitters.spectrogram import Chunk, Spectrogram, rows_of
from ccs_hw.scan.emitters.stitching import Stitcher
from ccs_hw.scan.emitters.track import PAUSE_S, EdgeShape, Track
from ccs_hw.scan.plan.plan import Plan

HELD_SAMPLES = 2 * SAMPLES
"""For all windows together: 64 MiB."""
CALM_S = 1.5
"""A window in which nothing comes or goes is looked into at least this often."""


class TrackerConfig(NamedTuple):
    weakest: float
    """The least excess over the floor that is on."""
    apart: bool
    """Each channel holds a signal of its own."""
    hold_s: float = 0.0
    """A shorter silence does not end a transmission."""


@dataclass
class _WindowState:
    before: list[Chunk] = field(default_factory=list)
    """The end of what has been looked into."""
    chunks: list[Chunk] = field(default_factory=list)
    rows: int = 0
    samples: int = 0
    tracks: list[Track] = field(default_factory=list)
    known: np.ndarray | None = None
    """By part: 1 in a strand's core, 0 elsewhere in a strand, and −1 in none."""
    is_stirred: bool = False


class Tracker:
    def __init__(
        self, plan: Plan, config: TrackerConfig, stitcher: Stitcher, level_scale: LevelScale | None
    ) -> None:
        self._plan, self._config, self._stitcher, self._level_scale = (
            plan,
            config,
            stitcher,
            level_scale,
        )
        self._lanes: dict[int, _WindowState] = {}
        """Of the windows in which something is on, or has just been."""
        self._quiet: dict[int, Chunk] = {}
        """Of the others, the latest strip."""
        self._waiting: list[Track] = []
        """They have ended, and may have a piece in another window that has not."""
        self._samples = 0
        self.loudest = 0.0
        """The highest SNR so far, in a channel."""
        self._pause_s = max(PAUSE_S, config.hold_s)
        self.began_s = np.full(len(plan.channel_of), math.inf)
        """By part, when evidence for a signal began to grow, if that was before it was on."""

    def follows(self, window: int) -> bool:
        return window in self._lanes

    def add(self, window: int, chunks: Sequence[Chunk]) -> list[Track]:
        """The emitters that are now known to have ended."""
        lit = np.logical_or.reduce([chunk.on.any(axis=0) for chunk in chunks])
        if (lane := self._lanes.get(window)) is None:
            if not lit.any():
                self._quiet[window] = chunks[-1].bare()
                return []
            quiet = self._quiet.pop(window, None)
            lane = self._lanes[window] = _WindowState([quiet] if quiet else [])
        if lane.chunks and _is_cut(lane.chunks[-1], chunks[0]):  # forget what made the gain fall
            lane.chunks = [s for s in lane.chunks if not (s.reading and s.reading.clipped)]
            lane.rows = sum(chunk.rows for chunk in lane.chunks)
        samples = sum(chunk.samples for chunk in chunks)
        lane.chunks += chunks
        lane.rows += sum(chunk.rows for chunk in chunks)
        lane.samples, self._samples = lane.samples + samples, self._samples + samples
        if not lane.is_stirred:
            known = lane.known
            lane.is_stirred = known is None or bool(
                (lit & (known < 0)).any() or not chunks[-1].on[-1, known > 0].all()
            )
        waited_s = chunks[-1].end_s - lane.chunks[0].start_s
        ended = []
        if (
            waited_s >= (LAG_S if lane.is_stirred else CALM_S) * 0.999
            or lane.rows >= ROWS[1]
            or lane.samples >= SAMPLES
        ):
            ended += self._look_into(window, goes_on=True)
        while self._samples > HELD_SAMPLES:
            fullest = max(self._lanes, key=lambda window: self._lanes[window].samples)
            ended += self._look_into(fullest, goes_on=False)
        return self._whole(ended, chunks[-1].end_s) if ended or self._waiting else []

    def flush(self) -> list[Track]:
        """Looks into all that it holds. Returns the same as `add`."""
        windows = [window for window, lane in self._lanes.items() if lane.chunks]
        return self._whole([s for w in windows for s in self._look_into(w, goes_on=False)], 0.0)

    def close(self) -> list[Track]:
        ended = self.flush()
        for lane in self._lanes.values():
            for track in lane.tracks:
                track.is_over = True
            self._waiting += self._settle(lane.tracks)
        self._lanes.clear()
        return ended + self._whole([], math.inf)

    def under_way(self) -> list[Track]:
        """The emitters that have begun and have not been given out, as they seem so far."""
        emitters = [_twin(track) for track in self._waiting]
        for lane in self._lanes.values():
            twins = {track: _twin(track) for track in lane.tracks}
            for track, twin in twins.items():
                twin.related = {twins[one] for one in track.related}
            emitters += self._settle(list(twins.values()))
        return [self._stitcher.join(group) for group in self._stitcher.groups(emitters)]

    def _look_into(self, window: int, *, goes_on: bool) -> list[Track]:
        lane = self._lanes[window]
        chunks, first = lane.before + lane.chunks, sum(chunk.rows for chunk in lane.before)
        last = rows = first + lane.rows
        spectrogram = Spectrogram(self._plan, window, chunks, slice(first, last), self._level_scale)
        side = side_rows(spectrogram, rows - 1)
        if goes_on and (reading := chunks[-1].reading) and reading.gapless:
            # An edge is known only with what follows it.
            last = max(rows - side, first + 1)
            spectrogram.body = slice(first, last)
        spared: dict[int, Indexes] = {}
        for track in (track for track in lane.tracks if len(track.spared)):
            for these, those in ((track.core, track.spared), (track.spared, track.core)):
                spared |= {c: np.append(spared.get(c, those[:0]), those) for c in these.tolist()}
        deblended = Deblender(
            spectrogram, self._config.weakest, spared, apart=self._config.apart
        ).deblend()
        self.loudest = max([self.loudest, *(one.track.top for one in deblended)])
        owners = self._follow(spectrogram, deblended, lane.tracks)
        if len(set(owners)) > 1 and not self._config.apart:
            self._compare(spectrogram, deblended, owners, lane.tracks)
        for track in lane.tracks:
            if not track.is_over:
                track.alive_s, track.is_over = self._lasts(spectrogram, track)
        ended = self._settle(lane.tracks)
        self.began_s[spectrogram.parts[spectrogram.on[spectrogram.body].any(axis=0)]] = math.inf

        lane.before = [s.bare() for s in rows_of(chunks, last - side, last)]
        lane.chunks, lane.rows = rows_of(chunks, last, rows), rows - last
        self._samples -= lane.samples
        lane.samples = sum(chunk.samples for chunk in lane.chunks)
        self._samples += lane.samples
        lane.is_stirred, lane.known = False, np.full(len(spectrogram.parts), -1, np.int8)
        offset = self._plan.starts[window]
        for track in lane.tracks:
            lane.known[[part - offset for part in track.parts]] = 0
        for track in lane.tracks:
            lane.known[spectrogram.parts[track.core] - offset] = 1
        lane.is_stirred = bool(
            (spectrogram.on[last:] & (lane.known[spectrogram.parts - offset] < 0)).any()
        )
        lane.is_stirred |= any(track.is_over for track in lane.tracks)
        if not lane.tracks and not lane.is_stirred:
            self._samples -= self._lanes.pop(window).samples
            self._quiet[window] = chunks[-1].bare()
        return ended

    def _follow(
        self, spectrogram: Spectrogram, deblended: list[Deblended], tracks: list[Track]
    ) -> list[Track]:
        """Adds each new strand to the one that it goes on from, if any. Returns where each is."""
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
                and (not self._config.apart or track.core[0] == later.core[0])
                and (fit := association.continues(track, later, before.get(track, track.spectrum)))
                and self._reaches(spectrogram, track, later, rows.start, tracks)
            ]
            if fits:
                owner = max(fits, key=lambda fit: fit[0])[1]
                moves_on = later.end.at_s > owner.end.at_s + later.end.slack_s
                if later.level > owner.level or moves_on:
                    owner.core, owner.level = later.core, later.level
                    owner.place, owner.spared = later.place, later.spared
                owner.add(later)
                owner.is_claimed &= later.top < association.PEER
            else:
                tracks.append(owner := _twin(later))
                owner.is_over = False
                if (
                    began_s := self.began_s[spectrogram.parts[owner.core]].min()
                ) < owner.start.at_s:
                    owner.start = owner.start._replace(at_s=float(began_s), shape=EdgeShape.SOFT)
            owner.alive_s = max(owner.alive_s, later.end.at_s)
            owners[index] = owner
            self._index(spectrogram, by_column, owner)
        return owners

    def _index(
        self, spectrogram: Spectrogram, by_column: dict[int, list[Track]], track: Track
    ) -> None:
        """Under the columns in which a strand that goes on from it may have its core."""
        band, place = track.band, track.place
        low_hz = min(band.low_hz, place.low_hz - place.width_hz)
        high_hz = max(band.high_hz, place.high_hz + place.width_hz)
        near = range(
            spectrogram.high_hz.searchsorted(low_hz), spectrogram.low_hz.searchsorted(high_hz)
        )
        for column in {*near, *track.core.tolist()}:
            held = by_column.setdefault(column, [])
            held[:] = [one for one in held if not one.is_over and one is not track] + [track]

    def _reaches(
        self,
        spectrogram: Spectrogram,
        earlier: Track,
        later: Track,
        row: int,
        tracks: Iterable[Track],
    ) -> bool:
        """No silence between the two is long enough to end a transmission."""
        if later.start.at_s - earlier.alive_s < PAUSE_S:
            return True
        silent_s = self._silence(spectrogram, earlier, min(earlier.level, later.level), row)[1]
        if silent_s < PAUSE_S:
            return True
        if silent_s >= self._patience_s(earlier):
            earlier.is_over = True
            return False
        if silent_s >= self._pause_s and not association.is_fade(earlier, later):
            earlier.is_over = True
            return False
        # A product ends with its source, however softly.
        earlier.is_over = any(
            one.band.power > association.PRODUCT * earlier.band.power
            and self._owns(one, earlier, ())
            for one in tracks
            if self._config.hold_s < math.inf
        )
        return not earlier.is_over

    def _lasts(self, spectrogram: Spectrogram, track: Track) -> tuple[float, bool]:
        """When a strand's core was last not silent, and whether it has ended."""
        if track.alive_s >= spectrogram.ends_s[spectrogram.body.stop - 1]:
            return track.alive_s, False
        alive_s, silent_s = self._silence(spectrogram, track, track.level, None)
        return alive_s, silent_s >= self._patience_s(track) + 4 * track.end.slack_s

    def _patience_s(self, track: Track) -> float:
        return max(self._pause_s, association.FADE_S * association.has_faded(track))

    def _silence(
        self, spectrogram: Spectrogram, track: Track, level: float, until: int | None
    ) -> tuple[float, float]:
        """The start and the length of the longest silence since it was alive, up to a row.

        Its own end must have a block that was heard silent. A shorter one than a pause starts now.
        """
        first = max(
            int(spectrogram.starts_s.searchsorted(track.alive_s - 1e-9)), spectrogram.body.start
        )
        rows, core = slice(first, spectrogram.body.stop if until is None else until), track.core
        loud = spectrogram.on[rows, core] & (
            spectrogram.excess[rows, core] >= level / association.PRODUCT
        )
        live = first + np.flatnonzero((loud | spectrogram.hidden[rows, core]).any(axis=1))
        last_s = spectrogram.ends_s[rows.stop - 1] if until is None else spectrogram.starts_s[until]
        starts_s = np.append(track.alive_s, spectrogram.ends_s[live])
        lengths_s = np.append(spectrogram.starts_s[live], last_s) - starts_s
        # Time in which the window was not heard is silence only beside a block that was.
        was_silent = (
            first
            and spectrogram.ends_s[first - 1] > track.alive_s + spectrogram.lengths_s[first - 1]
        )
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
        """Peers that depend on one another are one from now on. Others must also end as kin."""
        wanted = [owner.trials < association.TRIALS for owner in owners]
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
            least, most = sorted(powers[index] for index in pair)
            # Two products of one source depend on one another too.
            if weak is strong or any(one.band.power > strong.band.power for one in weak.related):
                continue
            if most < association.PEER * least:
                self._fold(strong, weak, is_peer=True)
                tracks.remove(weak)
                owners[:] = [strong if owner is weak else owner for owner in owners]
            else:
                weak.related.add(strong)
                strong.related.add(weak)

    def _owns(self, strong: Track, weak: Track, others: Sequence[Track]) -> bool:
        if self._config.apart:
            return association.is_click(strong, weak)
        part = min(strong.parts)
        channel_hz = float(self._plan.high_hz[part] - self._plan.low_hz[part])
        return association.owns(strong, weak, others, channel_hz)

    def _settle(self, tracks: list[Track]) -> list[Track]:
        """Folds kin together where one has ended, and takes out those that then have."""
        if not any(track.is_over for track in tracks):
            return []
        while len(tracks) > 1 and self._gather(tracks):  # what has grown may reach more
            pass
        # What has only just fallen silent may yet prove to own one that ended a little earlier.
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

    def _gather(self, tracks: list[Track]) -> bool:
        """Folds each into the strongest that owns it. Returns whether any was."""
        tracks.sort(key=lambda track: (-track.band.power, track.start.at_s))
        starts_s, ends_s = np.array([_reach_s(track) for track in tracks]).T
        kept = np.ones(len(tracks), bool)
        for index, weak in enumerate(tracks[1:], 1):
            near = np.flatnonzero((starts_s <= ends_s[index]) & (ends_s >= starts_s[index]))
            others, owner = [tracks[other] for other in near], None
            for other in near[(near < index) & kept[near]].tolist():
                strong = tracks[other]
                is_peer = strong.band.power < association.PEER * weak.band.power
                if not (strong.is_over or weak.is_over) or not self._owns(strong, weak, others):
                    continue
                if not is_peer and not weak.is_over and not self._config.apart:
                    weak.is_claimed = True
                    strong.parts |= weak.parts
                elif owner is None:
                    self._fold(strong, weak, is_peer=is_peer)
                    owner, kept[index] = other, False
                else:
                    self._fold(tracks[owner], strong, is_peer=True)
                    kept[other] = False
                if not is_peer:  # a product has one source, and does not join two
                    break
                starts_s[owner], ends_s[owner] = _reach_s(tracks[owner or 0])
        tracks[:] = itertools.compress(tracks, kept)
        return not kept.all()

    def _fold(self, strong: Track, weak: Track, *, is_peer: bool) -> None:
        """A tone or a sidelobe counts in the width. A product that stands apart does not."""
        for related in weak.related - {strong}:
            related.related = related.related - {weak} | {strong}
        strong.related = (strong.related | weak.related) - {strong, weak}
        if self._config.apart:
            return
        one, other = strong.spectrum, weak.spectrum
        if is_peer:
            if strong.is_over and not weak.is_over:
                strong.core, strong.level, strong.place = weak.core, weak.level, weak.place
                strong.is_over = False
            strong.alive_s, alone = max(strong.alive_s, weak.alive_s), copy(strong)
            strong.is_claimed &= weak.is_claimed
            strong.add(weak)
            growth = strong.band.power / alone.band.power
            strong.peak = max(strong.peak, alone.peak_in(strong.spectrum) * growth)
        elif max(one.low_hz, other.low_hz) - min(one.high_hz, other.high_hz) < one.step_hz:
            other = replace(other, seconds=min(other.seconds, one.seconds))
            strong.spectrum = one.plus(other, one.seconds)
        strong.parts |= weak.parts

    def _whole(self, ended: list[Track], now_s: float) -> list[Track]:
        """Joins the pieces that lie in several windows, once all of them have ended."""
        done = [track for track in ended if not self._stitcher.may_cross(track)]
        self._waiting += [track for track in ended if self._stitcher.may_cross(track)]
        if self._waiting:
            running = [track for lane in self._lanes.values() for track in lane.tracks]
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


def _is_cut(before: Chunk, after: Chunk) -> bool:
    one, other = before.reading, after.reading
    return bool(one and other and other.tuning.attenuation_db > one.tuning.attenuation_db)


def _twin(track: Track) -> Track:
    twin = copy(track)
    twin.parts, twin.related, twin.is_over = set(track.parts), set(), True
    return twin


def _reach_s(track: Track) -> tuple[float, float]:
    start, end, half_s = track.start, track.end, PAUSE_S / 2
    return start.at_s - max(2 * start.slack_s, half_s), end.at_s + max(2 * end.slack_s, half_s)
