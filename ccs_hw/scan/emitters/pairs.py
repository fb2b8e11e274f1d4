"""Measurements of pairs of emissions. In each pair, the *weak* one has the less energy."""

import numpy as np

from ccs_dsp.arrays import Floats, Indexes, decibels
from ccs_dsp.similarity import correlation, overlap
from ccs_hw.scan.emitters.emission import MAX_UNHEARD_ROWS, PEER_RATIO
from ccs_hw.scan.emitters.table import BurstHistory, Table

ENVELOPE_STEPS = 128  # the most points at which two envelopes are compared
VALLEY_CELLS = 2.0  # a valley's level is measured over this many cells on each side
CORE_SIGMAS = 2.56  # between the 10 % and 90 % points of a Gaussian
STEP_ERRORS = 4  # a fade leaves each side of a joint unsteady, and a step does not
MAX_CORRELATION = 0.8  # one step that both happen to share gives more, and proves little
MIN_COMPARED_ROWS = 4  # Fisher's z needs more than three
MAX_WIDTH_RATIO = 3.0  # between the bursts of one emitter
JOINT_ROWS = 3  # the rows that give the level on each side of a joint
MIN_HISTORY_ROWS = 50  # a rate of bursts is taken over at least this long


def lower(pair: Floats) -> Floats:
    """The lower of two rows. On short rows this is quicker than a reduction."""
    return np.minimum(pair[0], pair[1])


def higher(pair: Floats) -> Floats:
    return np.maximum(pair[0], pair[1])


class InFrequency:
    """Compares their spectra. Where an array has two rows, the weak one's is the first."""

    def __init__(self, table: Table, weak: Indexes, strong: Indexes) -> None:
        pair = np.array((weak, strong))
        self.cell_hz, self.widths_hz = table.cell_hz[weak], table.width_hz[pair]
        self.cores_hz, powers = table.core_hz[pair], table.power[pair]
        self.ratio_db = decibels(powers[0] / powers[1])
        self.snrs_db = decibels(powers / self.widths_hz)
        # The weak one is moved towards the other, by as much as two radios' clocks may differ.
        lows_hz, centers_hz, highs_hz = bands_hz = table.bands_hz[:, pair]
        slack_hz = table.clock_hz[weak] * (table.receiver[weak] != table.receiver[strong])
        bands_hz[:, 0] -= (shift_hz := (centers_hz[0] - centers_hz[1]).clip(-slack_hz, slack_hz))
        self.apart_hz: Floats = np.abs(centers_hz[0] - centers_hz[1])
        self.gap_hz: Floats = higher(lows_hz) - lower(highs_hz)

        self.likeness, self.contained, self.spread = overlap(
            *table.spectra, pair, lows_hz, self.widths_hz, powers, shift_hz
        )

        # One lookup in each spectrum: between them, and in the weak one's mirror image.
        facing_hz = table.spectra.low[pair] + table.spectra.high[pair[::-1]]
        between_hz = np.where(centers_hz[0] > centers_hz[1], facing_hz[0], facing_hz[1]) / 2
        self.off_tune_hz: Floats = np.abs(between_hz - table.tuned_hz[strong])
        half_hz, twice_hz = VALLEY_CELLS * self.cell_hz, 2 * centers_hz[1]
        valley_hz = between_hz - half_hz, between_hz + half_hz
        edges_hz = np.array((*valley_hz, twice_hz - highs_hz[0], twice_hz - lows_hz[0]))
        of_weak = table.power_between(weak, edges_hz + shift_hz)
        of_strong = table.power_between(strong, edges_hz)
        self.valley_db = decibels((of_weak[0] + of_strong[0]) / (2 * half_hz) + 1e-3)

        # Each one's mirror image about the other is the emission that lies there, if any.
        order, images_hz = table.center_hz.argsort(), 2 * centers_hz[::-1] - centers_hz
        rising_hz = table.center_hz[order]
        images = order[((rising_hz[1:] + rising_hz[:-1]) / 2).searchsorted(images_hz)]
        is_image = np.abs(table.center_hz[images] - images_hz) < self.widths_hz / 4 + self.cell_hz
        is_image &= (images != weak) & (images != strong)
        self.third_db = np.abs(decibels(table.power[images] * is_image / powers)).min(axis=0)
        """How far from their level a third one is, with which they are evenly spaced."""
        mirrored = np.where(is_image[0], table.power[images[0]], of_strong[-1])
        self.mirror_db = decibels(mirrored / powers[0])  # the weak one's image, against itself

    def distance(self, blur_cells: Floats | float) -> Floats:
        """The Bhattacharyya distance of two Gaussians with their centres and blurred widths."""
        variances = (self.cores_hz / CORE_SIGMAS) ** 2 + (blur_cells * self.cell_hz) ** 2
        total = variances.sum(axis=0)
        distance: Floats = self.apart_hz**2 / total + np.log(total**2 / variances.prod(axis=0) / 4)
        return distance / 4


class InTime:
    """Compares their edges and envelopes. Times are in rows."""

    def __init__(self, table: Table, weak: Indexes, strong: Indexes, history: BurstHistory) -> None:
        self._table, self._pair, self._history = table, np.array((weak, strong)), history
        self._row_s = row_s = table.row_s[weak]
        self._first, self._last = first, last = table.in_order(weak, strong)
        self.lengths: Floats = (table.end_s - table.start_s)[self._pair] / row_s
        self.shared = table.shared_s(weak, strong) / row_s
        self.silence = table.silence_s(weak, strong) / row_s
        self.inside = (table.edges_s[:, weak] - table.edges_s[:, strong]) * [[1], [-1]] / row_s
        """How far the weak one's start, and its end, lie inside the strong one's."""
        is_heard = table.unheard_s <= MAX_UNHEARD_ROWS * table.row_s
        self.weak_heard, is_keyed = is_heard[:, weak], table.is_sharp & is_heard
        self.weak_keyed, self.strong_keyed = is_keyed[:, weak], is_keyed[:, strong]
        self.facing_keyed = np.array((table.is_sharp[1, first], table.is_sharp[0, last]))
        self.is_across = table.window[weak] != table.window[strong]  # so maybe not heard at once

    def step_db(self) -> Floats:
        """The change of power between them, less what either differs from its own at the joint."""
        table, first, last = self._table, self._first, self._last
        inside_s = self._row_s * np.array([[1], [JOINT_ROWS + 1]])
        before = table.envelopes.between(first, table.end_s[first] - inside_s[::-1])
        after = table.envelopes.between(last, table.start_s[last] + inside_s)
        powers_db = decibels(table.power[[first, last]])
        errors_db = decibels(np.vstack((before, after)) / (JOINT_ROWS * self._row_s)) - powers_db
        error_db: Floats = (np.abs(errors_db) - 1).clip(0).sum(axis=0)
        step_db: Floats = np.abs(powers_db[1] - powers_db[0]) - STEP_ERRORS * error_db
        return step_db

    def correlation(self) -> tuple[Floats, Floats]:
        """Pearson's r of the two amplitudes while both were on, and Fisher's z for it."""
        table, stack, row_s, pair = self._table, self._table.envelopes, self._row_s, self._pair
        first_s = higher(stack.low[pair])
        skipped = np.maximum(np.ceil((table.start_s[self._last] - first_s) / row_s), 0) + 1
        first_s += skipped * row_s  # the edges are evidence of their own
        rows = (lower(table.end_s[pair]) - first_s) / row_s - 1
        step = np.maximum(np.ceil(rows / ENVELOPE_STEPS), 1)
        counts = (rows / step).astype(np.intp) * ((rows >= MIN_COMPARED_ROWS) & ~self.is_across)
        r, effective = correlation(*stack, pair, first_s, step * row_s, counts)
        limited = np.minimum(np.maximum(r, -MAX_CORRELATION), MAX_CORRELATION)
        return r, np.arctanh(limited) * np.sqrt(np.maximum(effective - 3, 0))

    def repetition(self, is_product: Floats) -> tuple[Floats, Floats]:
        """From the recent bursts: the log ratio of how often the like of these two came together,
        to how often alone; and how many others of their level begin in a row, on average. A product
        shows only now and then, so its source may come alone.
        """
        table, (weak, strong), row_s = self._table, self._pair, self._row_s.item(0)
        starts_s, ends_s, centers_hz, widths_hz, powers = self._history.columns
        times_s, own_hz = (starts_s + ends_s) / 2, table.width_hz[:, None]
        is_other = (times_s < table.start_s[:, None]) | (times_s > table.end_s[:, None])
        is_peer = is_other & (PEER_RATIO * powers > table.power[:, None])
        is_like = is_peer & (powers < PEER_RATIO * table.power[:, None])
        spread_hz = np.maximum(widths_hz, own_hz) / MAX_WIDTH_RATIO
        spread_hz = np.maximum(spread_hz, 2 * np.abs(centers_hz - table.center_hz[:, None]))
        is_like &= spread_hz < np.minimum(widths_hz, own_hz)
        follows = np.abs(starts_s - ends_s[:, None]) < 0.8 * row_s
        coincide = (np.abs(times_s - times_s[:, None]) < row_s) | follows | follows.T
        beside = is_like.astype(np.float32) @ coincide.astype(np.float32) > 0
        together, counts = (is_like[weak] & beside[strong]).sum(axis=1), is_like.sum(axis=1)
        alone = counts[weak] - together + (1 - is_product) * (counts[strong] - together).clip(0)
        others = np.maximum(is_peer.sum(axis=1)[weak] - counts[weak] - counts[strong], 0)
        rows = max(np.ptp(times_s) / row_s if len(times_s) else 0, MIN_HISTORY_ROWS)
        return np.log((2 + 2 * together) / (2 + alone)), others / rows
