"""The features of a pair of emissions, from which `score` tells whether one emitter made both.

Most are between 0 and 1, and say how well the pair fits one way in which an emitter comes apart.
They are fuzzy conjunctions: products of `Ramp`s and of a few plain conditions. Each is computed for
many pairs at once, and is 0 where there is no evidence. `docs/architecture.md` lists them.
"""

import functools
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ccs_dsp.arrays import Floats, Indexes
from ccs_dsp.kernels.fusion import fused
from ccs_dsp.spectrum_pairs import InFrequency
from ccs_dsp.time_pairs import InTime
from ccs_hw.scan.emitters.table import BurstHistory, Table

NAMES = (
    "recurrence", "likeness", "similarity", "continuity", "hand_over",
    "contained", "no_valley", "skirt", "splatter", "lines", "symmetry", "twins",
    "product_edges", "peer_edges", "repetition", "opposed", "correlated",
)  # fmt: skip


class Ramp(NamedTuple):
    """A membership function: 0 at the first value and beyond, and 1 at the second and beyond."""

    zero: float
    one: float

    def __call__(self, values: Floats) -> Floats:
        return np.minimum(np.maximum((values - self.zero) / (self.one - self.zero), 0), 1)


# Ratios of power, in decibels.
EQUAL = Ramp(4.5, 1.5)  # a constant envelope, or two tones, through noise and a little fading
SIMILAR = Ramp(10, 3)  # the pieces of one message, which are keyed for more or less of their time
STEP = Ramp(3, 6)  # a transmitter holds its power better than this from one row to the next
WEAKER = Ramp(-5, -13)  # a first sidelobe is 13 dB down
FAR_WEAKER = Ramp(-12, -28)  # as clicks, images and products are
FAINT = Ramp(7, 1)  # an SNR at which a signal flickers in and out of detection
NO_VALLEY, FILLED = Ramp(-10, -4), Ramp(-16, -8)  # a valley, against the lower signal beside it
OVER_FLOOR = Ramp(-3, 3)
MASK_DB = 10.0  # the usual emission masks fall by about this much for each width of distance
# Spectra.
SPREAD = Ramp(0.55, 0.75)  # likeness to a flat spectrum; two tones give under 0.5
SAME_SHAPE, OVERLAPS = Ramp(0.65, 0.92), Ramp(0.2, 0.6)  # likeness; twice the width gives 0.71
SAME_PLACE, NEAR_PLACE = (
    Ramp(0.12, 0.02),
    Ramp(0.35, 0.05),
)  # distance; twice the width gives 0.11
DRIFT_CELLS = 6.0  # an oscillator's wander between bursts, as a standard deviation
SAME_WIDTH = Ramp(0.9, 0.3)  # the log of a ratio
MOSTLY = Ramp(0.5, 0.9)  # a share
TOUCHES, ADJOINS, NEAR = Ramp(0.5, 0.1), Ramp(1.7, 0.3), Ramp(6, 1)  # a gap, in widths
MIN_WIDTH_CELLS = 10.0  # half a channel, so that lines have a width to measure a gap by
LINE_CORE = Ramp(9, 3)  # a core, in cells: the taper alone gives 2 to 3
NARROW = Ramp(24, 6)  # a width or a gap, in cells: up to about a channel
NARROW_SHIFT_HZ = Ramp(12e3, 10e3)  # pagers and sondes shift by up to 10 kHz; rasters are 12.5 kHz
ANY_SHIFT_HZ = Ramp(2e6, 1e6)  # no FSK has its tones further apart
NOTCH = Ramp(0.15, 0.05)  # a receiver's notch at its centre, as a share of the signal beside it
# Times, in rows.
AT_ONCE, MEETS = Ramp(1.1, 0.3), Ramp(2.5, 0.5)  # edges of equal power, and of any
UNBROKEN = Ramp(0.8, 0.2)
BRIEF = Ramp(8, 3)  # a click lasts a frame, which is two rows, and may spill into two more
PACKET = Ramp(120, 40)  # in a longer time, the tones of FSK show that they alternate
SHARED = Ramp(0.3, 0.8)  # the share of the shorter one's time
PLAIN_ROWS = 12  # two that share this many were on together, however long each is
TIMING_ERROR = 0.05  # of a length: a tone or a sideband may begin some symbols late
CHANCE_SHARE = 0.01  # of a length: edges this close seldom meet by chance, however long it is
UNSEEN_EDGE = 0.7  # an edge that is too faint to time may have met the other's
# Envelopes.
SIGNIFICANT = Ramp(2, 5)  # standard errors
OPPOSED, CORRELATED = Ramp(-0.3, -0.55), Ramp(0.3, 0.65)  # a shared clock or gain gives 0.3
CROWDED_ROWS = 30  # with one other burst in this many rows, coincidences are common


def features(table: Table, weak: Indexes, strong: Indexes, history: BurstHistory | None) -> Floats:
    """Returns a row for each pair. With no `history` they are whole transmissions, at any times."""
    pairs = np.array((weak, strong))
    f = InFrequency.of(table.records, table.spectra, pairs, table.clock_error)
    if history is None:
        found = _of_transmissions(f, ((table.end_s - table.start_s) / table.row_s)[weak])
    else:
        found = _of_bursts(f, InTime.of(table.records, table.envelopes, pairs))
        if np.count_nonzero(coincide := found.pop("coincide")):
            repetition, rate = history.repetition(table, pairs, found["is_product"])
            found["repetition"] = coincide * repetition.clip(-2, 2)
            for name in ("hand_over", "peer_edges"):
                found[name] /= 1 + CROWDED_ROWS * rate
    zeros = np.zeros(len(weak))
    return np.array([found.get(name, zeros) for name in NAMES]).T


@fused
def _of_transmissions(f: InFrequency, weak_rows: Floats) -> dict[str, Floats]:
    # One that lies at an end of the other is at most one of two emitters in it.
    same_shape = SAME_SHAPE(f.likeness) * MOSTLY(1 - f.apart_hz / _higher(f.widths_hz))
    return {
        "recurrence": _any(same_shape, NEAR_PLACE(f.distance(DRIFT_CELLS))),
        "contained": MOSTLY(f.contained[0]) * BRIEF(weak_rows) * WEAKER(f.ratio_db),
    }


@fused
def _of_bursts(f: InFrequency, t: InTime) -> dict[str, Floats]:
    found = _Bursts(f, t).features()
    coincide = _any(found["hand_over"], found["peer_edges"], found["product_edges"])
    return found | {"coincide": coincide, "is_product": FAR_WEAKER(f.ratio_db)}


def _any(first: Floats, *others: NDArray[Any]) -> Floats:
    return functools.reduce(np.maximum, others, first)


def _lower(pair: Floats) -> Floats:
    lower: Floats = np.minimum(pair[0], pair[1])
    return lower


def _higher(pair: Floats) -> Floats:
    return _any(pair[0], pair[1])


class _Bursts:
    """The features of bursts that are close in time, with the terms that several of them share."""

    def __init__(self, f: InFrequency, t: InTime) -> None:
        self.f, self.t, self.shorter = f, t, _lower(t.lengths)
        shared = (t.shared + 0.5) / (np.minimum(self.shorter, PLAIN_ROWS) + 0.5)
        self.during = _any(SHARED(shared), t.is_across)
        self.covered = MEETS(-1 - _lower(t.inside) / (1 + TIMING_ERROR * t.lengths[0]))
        self.brief, self.contained = BRIEF(t.lengths[0]), MOSTLY(f.contained)
        self.equal, self.weaker = EQUAL(np.abs(f.ratio_db)), WEAKER(f.ratio_db)
        self.gap = f.gap_hz / (_higher(f.widths_hz) + MIN_WIDTH_CELLS * f.cell_hz)
        self.touches = TOUCHES(self.gap)
        self.same_width = SAME_WIDTH(np.abs(np.log(np.divide(*f.cores_hz + 3 * f.cell_hz))))

    def features(self) -> dict[str, Floats]:
        return self._in_turn() | self._side_by_side() | self._edges() | self._envelopes()

    def _in_turn(self) -> dict[str, Floats]:
        """One continues the other: unchanged, with another modulation, or at another frequency."""
        f, t, after = self.f, self.t, 1 - self.during
        keyed, ratio_db = t.facing_keyed, np.abs(f.ratio_db)
        step = after * STEP(t.step_db) * (1 - BRIEF(self.shorter + 2))
        follows, overlaps = after * (1 - step), _any(OVERLAPS(f.likeness), *self.contained)
        blur_cells = 1 + 4 / (1 + self.shorter)  # a short burst has a wide spectrum
        alike = _any(SAME_SHAPE(f.likeness), SAME_PLACE(f.distance(blur_cells)))
        # One that is short, narrow or faint has neither an exact spectrum nor exact edges.
        narrow = NARROW(_lower(f.cores_hz) / f.cell_hz)
        rough = _any(BRIEF(self.shorter), narrow, FAINT(_lower(f.snrs_db) - 3))
        unbroken = UNBROKEN(t.silence - rough * (keyed == 0)) * (1 - keyed / 2)
        unbroken *= _any(SIMILAR(ratio_db), keyed == 0)
        similar = _any(OVERLAPS(f.likeness - 0.15), NEAR_PLACE(f.distance(DRIFT_CELLS)))
        slack = self.shorter < 2  # a burst shorter than a frame has no exact power either
        moves = _any(after, slack) * AT_ONCE(np.abs(t.shared) - slack / 2) * keyed
        moves *= _any(NEAR(self.gap), self.same_width)
        return {
            "likeness": alike * (1 - step),
            "similarity": follows * rough * similar * SIMILAR(ratio_db + 1) * (1 - alike),
            "continuity": follows
            * unbroken
            * _any(overlaps, self.touches * self.equal * (1 - keyed)),
            "hand_over": moves * rough * EQUAL(ratio_db - 3 * slack) * (1 - overlaps),
        }

    def _side_by_side(self) -> dict[str, Floats]:
        """The weak one is a part of the other's spectrum."""
        f, t, during, covered = self.f, self.t, self.during, self.covered
        depth_db, wide_hz = f.valley_db - _lower(f.snrs_db), _higher(f.widths_hz)
        near, line = NEAR(self.gap), LINE_CORE(f.cores_hz[0] / f.cell_hz)
        filled = OVER_FLOOR(f.valley_db) * FILLED(depth_db) * ADJOINS(self.gap)
        is_apart = (t.weak_keyed & (t.inside > 3)) | (t.strong_keyed & (t.inside < -3))
        together = 1 - is_apart * (1 - self.brief)  # at each edge, neither was keyed alone
        level = SIMILAR(np.abs(f.snrs_db[0] - f.snrs_db[1]) - 5)
        enclosed = SPREAD(f.spread) * MOSTLY(-f.gap_hz / f.widths_hz[0])
        shorter = 1 - MOSTLY(t.lengths[0] / t.lengths[1])
        is_steady = ~(t.strong_keyed[0] | t.strong_keyed[1])
        ratio_db = f.ratio_db + 8 * is_steady  # which makes few clicks
        splatter = _any(
            _any(self.brief, shorter * FAINT(f.snrs_db[0]))
            * FAR_WEAKER(ratio_db + 10 * (1 - near)),
            shorter * FAR_WEAKER(ratio_db + MASK_DB * np.maximum(self.gap, 0)),
        )
        added_hz = np.maximum(f.gap_hz, 0) + f.widths_hz[0]
        line_added = NARROW(added_hz / f.cell_hz / 1.5) * NARROW_SHIFT_HZ(2 * added_hz)

        mirrored = EQUAL(np.abs(f.mirror_db) + 0.5) * (f.apart_hz > f.widths_hz[0] / 4)
        is_round = (10 * f.apart_hz < f.widths_hz[0]) & (self.gap < 0)  # both sidebands, as one
        sideband = mirrored * _any(
            WEAKER(f.ratio_db + 4) * ADJOINS(self.gap),
            WEAKER(f.ratio_db - 4) * line * NARROW_SHIFT_HZ(f.apart_hz),
            FAR_WEAKER(f.ratio_db + 8) * near,
        )
        in_a_channel = NARROW_SHIFT_HZ(f.apart_hz) * ADJOINS(f.gap_hz / wide_hz - 0.5) * (1 - line)
        halves_hz = (f.cores_hz[0] + f.cores_hz[1]) / 1.6  # a core is 0.8 of a flat band
        notched = NOTCH((f.apart_hz - halves_hz) / wide_hz)
        notched *= NOTCH(3 * f.off_tune_hz / (wide_hz + 100 * f.cell_hz))
        twins = self.equal * self.same_width * (1 - EQUAL(f.third_db))  # three are a raster
        unbroken = _any(self.touches * NO_VALLEY(depth_db), enclosed)
        at_that_time = _any(during * covered, self.brief * AT_ONCE(t.silence - 0.5))
        return {
            "contained": self.contained[0] * at_that_time,
            "no_valley": during * unbroken * level * _lower(together),
            "skirt": covered * filled * WEAKER(f.ratio_db + 3) * _higher(together),
            "splatter": splatter * covered * (t.lengths[1] > 1.5),  # one look has no timing
            "lines": covered * line_added * _any(NARROW_SHIFT_HZ(wide_hz / 2), f.gap_hz > 0),
            "symmetry": covered * _any(sideband, is_round * (1 - OVERLAPS(f.likeness + 0.15))),
            "twins": during * twins * _any(in_a_channel, notched),
        }

    def _edges(self) -> dict[str, Floats]:
        """They were keyed together."""
        f, t = self.f, self.t
        meets = MEETS(np.abs(t.inside) / (1 + CHANCE_SHARE * t.lengths[0]))
        meets *= t.strong_keyed & t.weak_heard
        may_meet = _any(meets, UNSEEN_EDGE * (~t.weak_keyed & (t.inside > -2)), self.brief)
        together = _higher(meets) * _lower(may_meet)
        errors = np.abs(t.inside) * t.strong_keyed / (1.5 + TIMING_ERROR * t.lengths[0])
        packet = AT_ONCE(_higher(errors)) * self.same_width * PACKET(t.lengths[0])
        tones = _any(ADJOINS(self.gap), packet) * ANY_SHIFT_HZ(f.apart_hz)
        return {
            "product_edges": together * WEAKER(f.ratio_db + 1),
            "peer_edges": together * (1 - self.weaker) * tones,
        }

    def _envelopes(self) -> dict[str, Floats]:
        """Tones alternate, the parts of a band rise and fall together, and products do either."""
        f, t, r, z = self.f, self.t, self.t.r, self.t.z
        far_weaker = FAR_WEAKER(f.ratio_db)
        significant = SIGNIFICANT(np.maximum(z, -z * far_weaker) + far_weaker)
        # Strong peers with the floor between them share only a clock, or the receiver's gain.
        one_band = _any(self.weaker, self.touches, FAINT(f.snrs_db[0] - 10) * NEAR(self.gap))
        # A signal that is only masked or compressed by the other goes on after it.
        within, both = MOSTLY(t.shared / t.lengths[0]), MOSTLY(t.shared / _higher(t.lengths) + 0.2)
        return {
            "opposed": both * SIGNIFICANT(-z) * OPPOSED(r) * (1 - self.weaker),
            "correlated": within * one_band * significant * CORRELATED(abs(r) + self.weaker / 5),
        }
