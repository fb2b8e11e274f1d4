"""Follows each window's strands from sheet to sheet, and gives out the emitters that have ended."""

import itertools
import math
from collections.abc import Iterable, Sequence
from copy import copy
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from ccs_hw.scan.findings import kinship
from ccs_hw.scan.findings.peel import Peeled, Peeler, side_rows
from ccs_hw.scan.findings.presence import LAG_S, ROWS, SAMPLES
from ccs_hw.scan.findings.seams import Seams
from ccs_hw.scan.findings.sheet import Sheet, Strip, rows_of
from ccs_hw.scan.findings.strand import PAUSE_S, Shape, Strand
from ccs_hw.scan.judge.levels import Gauge
from ccs_hw.scan.plan.plan import Indexes, Plan

HELD_SAMPLES = 2 * SAMPLES
"""For all windows together: 64 MiB."""
CALM_S = 1.5
"""A window in which nothing comes or goes is looked into at least this often."""


class Habits(NamedTuple):
    weakest: float
    """The least excess over the floor that is on."""
    apart: bool
    """Each channel holds a signal of its own."""
    hold_s: float = 0.0
    """A shorter silence does not end a transmission."""


@dataclass
class _Lane:
    before: list[Strip] = field(default_factory=list)
    """The end of what has been looked into."""
    strips: list[Strip] = field(default_factory=list)
    rows: int = 0
    samples: int = 0
    strands: list[Strand] = field(default_factory=list)
    known: np.ndarray | None = None
    """By part: 1 in a strand's core, 0 elsewhere in a strand, and −1 in none."""
    is_stirred: bool = False


class Tracker:
    def __init__(self, plan: Plan, habits: Habits, seams: Seams, gauge: Gauge | None) -> None:
        self._plan, self._habits, self._seams, self._gauge = plan, habits, seams, gauge
        self._lanes: dict[int, _Lane] = {}
        """Of the windows in which something is on, or has just been."""
        self._quiet: dict[int, Strip] = {}
        """Of the others, the latest strip."""
        self._waiting: list[Strand] = []
        """They have ended, and may have a piece in another window that has not."""
        self._samples = 0
        self.loudest = 0.0
        """The highest SNR so far, in a channel."""
        self._pause_s = max(PAUSE_S, habits.hold_s)
        self.began_s = np.full(len(plan.channel_of), math.inf)
        """By part, when evidence for a signal began to grow, if that was before it was on."""

    def follows(self, window: int) -> bool:
        return window in self._lanes

    def add(self, window: int, strips: Sequence[Strip]) -> list[Strand]:
        """The emitters that are now known to have ended."""
        lit = np.logical_or.reduce([strip.on.any(axis=0) for strip in strips])
        if (lane := self._lanes.get(window)) is None:
            if not lit.any():
                self._quiet[window] = strips[-1].bare()
                return []
            quiet = self._quiet.pop(window, None)
            lane = self._lanes[window] = _Lane([quiet] if quiet else [])
        if lane.strips and _is_cut(lane.strips[-1], strips[0]):  # forget what made the gain fall
            lane.strips = [s for s in lane.strips if not (s.reading and s.reading.clipped)]
            lane.rows = sum(strip.rows for strip in lane.strips)
        samples = sum(strip.samples for strip in strips)
        lane.strips += strips
        lane.rows += sum(strip.rows for strip in strips)
        lane.samples, self._samples = lane.samples + samples, self._samples + samples
        if not lane.is_stirred:
            known = lane.known
            lane.is_stirred = known is None or bool(
                (lit & (known < 0)).any() or not strips[-1].on[-1, known > 0].all()
            )
        waited_s = strips[-1].end_s - lane.strips[0].start_s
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
        return self._whole(ended, strips[-1].end_s) if ended or self._waiting else []

    def flush(self) -> list[Strand]:
        """Looks into all that it holds. Returns the same as `add`."""
        windows = [window for window, lane in self._lanes.items() if lane.strips]
        return self._whole([s for w in windows for s in self._look_into(w, goes_on=False)], 0.0)

    def close(self) -> list[Strand]:
        ended = self.flush()
        for lane in self._lanes.values():
            for strand in lane.strands:
                strand.is_over = True
            self._waiting += self._settle(lane.strands)
        self._lanes.clear()
        return ended + self._whole([], math.inf)

    def under_way(self) -> list[Strand]:
        """The emitters that have begun and have not been given out, as they seem so far."""
        emitters = [_twin(strand) for strand in self._waiting]
        for lane in self._lanes.values():
            twins = {strand: _twin(strand) for strand in lane.strands}
            for strand, twin in twins.items():
                twin.kin = {twins[one] for one in strand.kin}
            emitters += self._settle(list(twins.values()))
        return [self._seams.join(group) for group in self._seams.groups(emitters)]

    def _look_into(self, window: int, *, goes_on: bool) -> list[Strand]:
        lane = self._lanes[window]
        strips, first = lane.before + lane.strips, sum(strip.rows for strip in lane.before)
        last = rows = first + lane.rows
        sheet = Sheet(self._plan, window, strips, slice(first, last), self._gauge)
        side = side_rows(sheet, rows - 1)
        if goes_on and (reading := strips[-1].reading) and reading.gapless:
            # An edge is known only with what follows it.
            last = max(rows - side, first + 1)
            sheet.body = slice(first, last)
        spared: dict[int, Indexes] = {}
        for strand in (strand for strand in lane.strands if len(strand.spared)):
            for these, those in ((strand.core, strand.spared), (strand.spared, strand.core)):
                spared |= {c: np.append(spared.get(c, those[:0]), those) for c in these.tolist()}
        peeled = Peeler(sheet, self._habits.weakest, spared, apart=self._habits.apart).peel()
        self.loudest = max([self.loudest, *(one.strand.top for one in peeled)])
        owners = self._follow(sheet, peeled, lane.strands)
        if len(set(owners)) > 1 and not self._habits.apart:
            self._compare(sheet, peeled, owners, lane.strands)
        for strand in lane.strands:
            if not strand.is_over:
                strand.alive_s, strand.is_over = self._lasts(sheet, strand)
        ended = self._settle(lane.strands)
        self.began_s[sheet.parts[sheet.on[sheet.body].any(axis=0)]] = math.inf

        lane.before = [s.bare() for s in rows_of(strips, last - side, last)]
        lane.strips, lane.rows = rows_of(strips, last, rows), rows - last
        self._samples -= lane.samples
        lane.samples = sum(strip.samples for strip in lane.strips)
        self._samples += lane.samples
        lane.is_stirred, lane.known = False, np.full(len(sheet.parts), -1, np.int8)
        offset = self._plan.starts[window]
        for strand in lane.strands:
            lane.known[[part - offset for part in strand.parts]] = 0
        for strand in lane.strands:
            lane.known[sheet.parts[strand.core] - offset] = 1
        lane.is_stirred = bool((sheet.on[last:] & (lane.known[sheet.parts - offset] < 0)).any())
        lane.is_stirred |= any(strand.is_over for strand in lane.strands)
        if not lane.strands and not lane.is_stirred:
            self._samples -= self._lanes.pop(window).samples
            self._quiet[window] = strips[-1].bare()
        return ended

    def _follow(self, sheet: Sheet, peeled: list[Peeled], strands: list[Strand]) -> list[Strand]:
        """Adds each new strand to the one that it goes on from, if any. Returns where each is."""
        owners = [one.strand for one in peeled]
        before = {strand: strand.spectrum for strand in strands}
        by_column: dict[int, list[Strand]] = {}
        for strand in strands:
            self._index(sheet, by_column, strand)
        for index in sorted(range(len(peeled)), key=lambda index: peeled[index].rows.start):
            later, rows = peeled[index]
            near = dict.fromkeys(s for c in later.core.tolist() for s in by_column.get(c, ()))
            fits = [
                (fit, strand)
                for strand in near
                if not strand.is_over
                and (not self._habits.apart or strand.core[0] == later.core[0])
                and (fit := kinship.continues(strand, later, before.get(strand, strand.spectrum)))
                and self._reaches(sheet, strand, later, rows.start, strands)
            ]
            if fits:
                owner = max(fits, key=lambda fit: fit[0])[1]
                moves_on = later.end.at_s > owner.end.at_s + later.end.slack_s
                if later.level > owner.level or moves_on:
                    owner.core, owner.level = later.core, later.level
                    owner.place, owner.spared = later.place, later.spared
                owner.add(later)
                owner.is_claimed &= later.top < kinship.PEER
            else:
                strands.append(owner := _twin(later))
                owner.is_over = False
                if (began_s := self.began_s[sheet.parts[owner.core]].min()) < owner.start.at_s:
                    owner.start = owner.start._replace(at_s=float(began_s), shape=Shape.SOFT)
            owner.alive_s = max(owner.alive_s, later.end.at_s)
            owners[index] = owner
            self._index(sheet, by_column, owner)
        return owners

    def _index(self, sheet: Sheet, by_column: dict[int, list[Strand]], strand: Strand) -> None:
        """Under the columns in which a strand that goes on from it may have its core."""
        band, place = strand.band, strand.place
        low_hz = min(band.low_hz, place.low_hz - place.width_hz)
        high_hz = max(band.high_hz, place.high_hz + place.width_hz)
        near = range(sheet.high_hz.searchsorted(low_hz), sheet.low_hz.searchsorted(high_hz))
        for column in {*near, *strand.core.tolist()}:
            held = by_column.setdefault(column, [])
            held[:] = [one for one in held if not one.is_over and one is not strand] + [strand]

    def _reaches(
        self, sheet: Sheet, earlier: Strand, later: Strand, row: int, strands: Iterable[Strand]
    ) -> bool:
        """No silence between the two is long enough to end a transmission."""
        if later.start.at_s - earlier.alive_s < PAUSE_S:
            return True
        silent_s = self._silence(sheet, earlier, min(earlier.level, later.level), row)[1]
        if silent_s < PAUSE_S:
            return True
        if silent_s >= self._patience_s(earlier):
            earlier.is_over = True
            return False
        if silent_s >= self._pause_s and not kinship.is_fade(earlier, later):
            earlier.is_over = True
            return False
        # A product ends with its source, however softly.
        earlier.is_over = any(
            one.band.power > kinship.PRODUCT * earlier.band.power and self._owns(one, earlier, ())
            for one in strands
            if self._habits.hold_s < math.inf
        )
        return not earlier.is_over

    def _lasts(self, sheet: Sheet, strand: Strand) -> tuple[float, bool]:
        """When a strand's core was last not silent, and whether it has ended."""
        if strand.alive_s >= sheet.ends_s[sheet.body.stop - 1]:
            return strand.alive_s, False
        alive_s, silent_s = self._silence(sheet, strand, strand.level, None)
        return alive_s, silent_s >= self._patience_s(strand) + 4 * strand.end.slack_s

    def _patience_s(self, strand: Strand) -> float:
        return max(self._pause_s, kinship.FADE_S * kinship.has_faded(strand))

    def _silence(
        self, sheet: Sheet, strand: Strand, level: float, until: int | None
    ) -> tuple[float, float]:
        """The start and the length of the longest silence since it was alive, up to a row.

        Its own end must have a block that was heard silent. A shorter one than a pause starts now.
        """
        first = max(int(sheet.starts_s.searchsorted(strand.alive_s - 1e-9)), sheet.body.start)
        rows, core = slice(first, sheet.body.stop if until is None else until), strand.core
        loud = sheet.on[rows, core] & (sheet.excess[rows, core] >= level / kinship.PRODUCT)
        live = first + np.flatnonzero((loud | sheet.hidden[rows, core]).any(axis=1))
        last_s = sheet.ends_s[rows.stop - 1] if until is None else sheet.starts_s[until]
        starts_s = np.append(strand.alive_s, sheet.ends_s[live])
        lengths_s = np.append(sheet.starts_s[live], last_s) - starts_s
        # Time in which the window was not heard is silence only beside a block that was.
        was_silent = first and sheet.ends_s[first - 1] > strand.alive_s + sheet.lengths_s[first - 1]
        lengths_s *= np.diff(live, prepend=first - 1 - bool(was_silent), append=rows.stop) > 1
        longest = int(lengths_s.argmax()) if lengths_s.max() >= self._pause_s else -1
        return float(starts_s[longest]), float(lengths_s.max())

    def _compare(
        self, sheet: Sheet, peeled: list[Peeled], owners: list[Strand], strands: list[Strand]
    ) -> None:
        """Peers that depend on one another are one from now on. Others must also end as kin."""
        wanted = [owner.trials < kinship.TRIALS for owner in owners]
        for owner in set(owners):
            owner.trials += 1
        powers = [one.strand.band.power for one in peeled]
        channel_hz = float(sheet.high_hz[0] - sheet.low_hz[0])
        pairs = [
            *kinship.dependent(sheet, peeled, wanted),
            *kinship.handovers([one.strand for one in peeled], channel_hz),
        ]
        for pair in sorted(pairs, key=lambda pair: -max(powers[index] for index in pair)):
            weak, strong = sorted((owners[index] for index in pair), key=lambda s: s.band.power)
            least, most = sorted(powers[index] for index in pair)
            # Two products of one source depend on one another too.
            if weak is strong or any(one.band.power > strong.band.power for one in weak.kin):
                continue
            if most < kinship.PEER * least:
                self._fold(strong, weak, is_peer=True)
                strands.remove(weak)
                owners[:] = [strong if owner is weak else owner for owner in owners]
            else:
                weak.kin.add(strong)
                strong.kin.add(weak)

    def _owns(self, strong: Strand, weak: Strand, others: Sequence[Strand]) -> bool:
        if self._habits.apart:
            return kinship.is_click(strong, weak)
        part = min(strong.parts)
        channel_hz = float(self._plan.high_hz[part] - self._plan.low_hz[part])
        return kinship.owns(strong, weak, others, channel_hz)

    def _settle(self, strands: list[Strand]) -> list[Strand]:
        """Folds kin together where one has ended, and takes out those that then have."""
        if not any(strand.is_over for strand in strands):
            return []
        while len(strands) > 1 and self._gather(strands):  # what has grown may reach more
            pass
        # What has only just fallen silent may yet prove to own one that ended a little earlier.
        closing_s = [s.end.at_s for s in strands if not s.is_over and s.end.shape is Shape.SHARP]
        ended = [
            strand
            for strand in strands
            if strand.is_over
            and not any(0 <= at_s - strand.end.at_s < 2 * PAUSE_S for at_s in closing_s)
        ]
        gone = set(ended)
        strands[:] = [strand for strand in strands if strand not in gone]
        for strand in ended:
            for other in strand.kin:
                other.kin.discard(strand)
            strand.kin = set()
        return [strand for strand in ended if not strand.is_claimed]

    def _gather(self, strands: list[Strand]) -> bool:
        """Folds each into the strongest that owns it. Returns whether any was."""
        strands.sort(key=lambda strand: (-strand.band.power, strand.start.at_s))
        starts_s, ends_s = np.array([_reach_s(strand) for strand in strands]).T
        kept = np.ones(len(strands), bool)
        for index, weak in enumerate(strands[1:], 1):
            near = np.flatnonzero((starts_s <= ends_s[index]) & (ends_s >= starts_s[index]))
            others, owner = [strands[other] for other in near], None
            for other in near[(near < index) & kept[near]].tolist():
                strong = strands[other]
                is_peer = strong.band.power < kinship.PEER * weak.band.power
                if not (strong.is_over or weak.is_over) or not self._owns(strong, weak, others):
                    continue
                if not is_peer and not weak.is_over and not self._habits.apart:
                    weak.is_claimed = True
                    strong.parts |= weak.parts
                elif owner is None:
                    self._fold(strong, weak, is_peer=is_peer)
                    owner, kept[index] = other, False
                else:
                    self._fold(strands[owner], strong, is_peer=True)
                    kept[other] = False
                if not is_peer:  # a product has one source, and does not join two
                    break
                starts_s[owner], ends_s[owner] = _reach_s(strands[owner or 0])
        strands[:] = itertools.compress(strands, kept)
        return not kept.all()

    def _fold(self, strong: Strand, weak: Strand, *, is_peer: bool) -> None:
        """A tone or a sidelobe counts in the width. A product that stands apart does not."""
        for kin in weak.kin - {strong}:
            kin.kin = kin.kin - {weak} | {strong}
        strong.kin = (strong.kin | weak.kin) - {strong, weak}
        if self._habits.apart:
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

    def _whole(self, ended: list[Strand], now_s: float) -> list[Strand]:
        """Joins the pieces that lie in several windows, once all of them have ended."""
        done = [strand for strand in ended if not self._seams.may_cross(strand)]
        self._waiting += [strand for strand in ended if self._seams.may_cross(strand)]
        if self._waiting:
            running = [strand for lane in self._lanes.values() for strand in lane.strands]
            groups, self._waiting = self._seams.groups(self._waiting + running), []
            for group in groups:
                if not (over := [strand for strand in group if strand not in running]):
                    continue
                waited_s = now_s - max(strand.end.at_s for strand in over)
                if waited_s > self._seams.wait_s(alone=len(over) == len(group)):
                    done.append(self._seams.join(over))
                else:
                    self._waiting += over
        return done


def _is_cut(before: Strip, after: Strip) -> bool:
    one, other = before.reading, after.reading
    return bool(one and other and other.tuning.attenuation_db > one.tuning.attenuation_db)


def _twin(strand: Strand) -> Strand:
    twin = copy(strand)
    twin.parts, twin.kin, twin.is_over = set(strand.parts), set(), True
    return twin


def _reach_s(strand: Strand) -> tuple[float, float]:
    start, end, half_s = strand.start, strand.end, PAUSE_S / 2
    return start.at_s - max(2 * start.slack_s, half_s), end.at_s + max(2 * end.slack_s, half_s)
