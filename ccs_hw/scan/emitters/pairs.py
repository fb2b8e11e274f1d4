"""Measurements of pairs of emissions. In each pair, the *weak* one has the less energy."""

import numpy as np

from ccs_dsp.arrays import Floats, Indexes, decibels
from ccs_hw.scan.emitters.emission import MAX_UNHEARD_ROWS, PEER_RATIO
from ccs_hw.scan.emitters.table import BurstHistory, Table

SPECTRUM_STEPS, ENVELOPE_STEPS = 16, 128  # the points at which two are compared
LEVEL_SLACK = 3.0  # a piece may exceed its emitter's mean spectrum by this factor
VALLEY_CELLS = 2.0  # a valley's level is measured over this many cells on each side
CORE_SIGMAS = 2.56  # between the 10 % and 90 % points of a Gaussian
MIN_VARIATION = 0.03
"""A receiver's gain and floor move every amplitude by about this share, which shows nothing."""
STEP_ERRORS = 4  # a fade leaves each side of a joint unsteady, and a step does not
MAX_CORRELATION = 0.8  # one step that both happen to share gives more, and proves little
MIN_COMPARED_ROWS = 4  # Fisher's z needs more than three
MAX_WIDTH_RATIO = 3.0  # between the bursts of one emitter
JOINT_ROWS = 3  # the rows that give the level on each side of a joint
MIN_HISTORY_ROWS = 50  # a rate of bursts is taken over at least this long
_STEPS = np.linspace(0, 1, SPECTRUM_STEPS + 1)[:, None]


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
        self.gap_hz: Floats = lows_hz.max(axis=0) - highs_hz.min(axis=0)

        # One lookup in each spectrum: over both bands, between them, and in the mirror image.
        facing_hz = table.spectra.low[pair] + table.spectra.high[pair[::-1]]
        between_hz = np.where(centers_hz[0] > centers_hz[1], *facing_hz) / 2
        self.off_tune_hz: Floats = np.abs(between_hz - table.tuned_hz[strong])
        edges_hz = np.vstack((
            *(lows_hz[:, None] + _STEPS * self.widths_hz[:, None]),
            between_hz + self.cell_hz * np.array([[-VALLEY_CELLS], [VALLEY_CELLS]]),
            2 * centers_hz[1] - np.array((highs_hz[0], lows_hz[0])),
        ))  # fmt: skip
        of_weak = table.power_between(weak, edges_hz + shift_hz)
        of_strong = table.power_between(strong, edges_hz)
        bands = slice(SPECTRUM_STEPS), slice(SPECTRUM_STEPS + 1, 2 * SPECTRUM_STEPS + 1)
        products = np.sqrt(of_weak * of_strong / powers.prod(axis=0))
        self.likeness: Floats = np.minimum(*(products[band].sum(axis=0) for band in bands))
        """The Bhattacharyya coefficient: 1 for equal shapes, and 0 if they do not overlap."""
        weak_under = np.minimum(of_weak, LEVEL_SLACK * of_strong)[bands[0]].sum(axis=0)
        strong_under = np.minimum(of_strong, LEVEL_SLACK * of_weak)[bands[1]].sum(axis=0)
        self.contained: Floats = np.array((weak_under, strong_under)) / powers
        """The share of each one's power that lies under the other's spectrum."""
        self.spread: Floats = np.sqrt(of_strong[bands[1]] / powers[1] / SPECTRUM_STEPS).sum(axis=0)
        """The strong one's likeness to a flat spectrum over its band."""
        valley = (of_weak[-3] + of_strong[-3]) / (2 * VALLEY_CELLS * self.cell_hz)
        self.valley_db = decibels(valley + 1e-3)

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

    def correlation(self) -> Floats:
        """Pearson's r of the two amplitudes while both were on, and Fisher's z for it.

        z counts the independent rows by Bartlett's formula, from the autocorrelations at lag 1.
        """
        table, stack, row_s = self._table, self._table.envelopes, self._row_s
        first_s, found = stack.low[self._pair].max(axis=0), np.zeros((2, len(row_s)))
        skipped = np.ceil((table.start_s[self._pair].max(axis=0) - first_s) / row_s).clip(0) + 1
        first_s += skipped * row_s  # the edges are evidence of their own
        rows = (table.end_s[self._pair].min(axis=0) - first_s) / row_s - 1
        if len(wanted := np.flatnonzero((rows >= MIN_COMPARED_ROWS) & ~self.is_across)):
            step = np.ceil(rows[wanted] / ENVELOPE_STEPS)
            count = (rows[wanted] / step).astype(np.intp)
            places = np.arange(count.max() + 1)[:, None]
            edges_s = first_s[wanted] + places * (step * row_s[wanted])
            values = np.sqrt([stack.between(one, edges_s) for one in self._pair[:, wanted]])
            means = values.sum(axis=1, where=(is_used := places[1:] <= count)) / count
            values = (values - means[:, None]) * is_used
            squares = (values**2).sum(axis=1) + count * (MIN_VARIATION * means) ** 2 + 1e-30
            lags = np.abs(((values[:, 1:] * values[:, :-1]).sum(axis=1) / squares).prod(axis=0))
            r = values.prod(axis=0).sum(axis=0) / np.sqrt(squares.prod(axis=0))
            degrees = np.maximum(count * (1 - lags) / (1 + lags) - 3, 0)
            limited = r.clip(-MAX_CORRELATION, MAX_CORRELATION)
            found[:, wanted] = r, np.arctanh(limited) * np.sqrt(degrees)
        return found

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
