"""Turns looks at IQ into readings: divides by the noise floor, and flags the receiver's artefacts.

Short looks of the same FFT size are processed together, as the rows of one array.
"""

import itertools
import math
from collections import defaultdict
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from ccs_drivers.errors import Warn
from ccs_drivers.receiver import Spectra, Tuning
from ccs_dsp import artefacts
from ccs_dsp.arrays import Bins, Floats, Mask, range_sums
from ccs_hw.core.evidence import Model
from ccs_hw.scan.noise import doubts
from ccs_hw.scan.noise.dc_spike import SpikeHistory
from ccs_hw.scan.noise.estimator import FloorEstimate, FloorEstimator
from ccs_hw.scan.noise.excerpt_fit import SPIKE_QUANTILE
from ccs_hw.scan.noise.reading import FADING_FRAMES, BinDetail, Observation, Reading
from ccs_hw.scan.noise.references import GainState, NoiseReferences

NEGLIGIBLE_ARTEFACT = 0.1
"""An artefact under this share of the floor lowers `min_energy`, but is too small to flag."""
MAX_DOUBTFUL_SHARE = 0.25
"""A part is flagged if more than this share of its bins is filtered or has an uncertain floor."""
MIN_WIDE_COUNT = 16
"""A narrow line is sought only in parts with more independent samples a frame than this."""
LINE_EXPONENT = 13.0
"""By Bernstein's inequality a mean of n exponentials exceeds 1 + √(2x/n) + x/n with a chance under
exp(−x). With this x, noise passes for a narrow line in about one look in 500."""


class IqNormaliser:
    def __init__(
        self,
        model: Model,
        min_snr: float,
        estimator: FloorEstimator,
        references: NoiseReferences,
        warn: Warn,
    ) -> None:
        self._model, self._estimator = model, estimator
        self._references, self._warn = references, warn
        self._max_loss = min_snr / (model.target_power - 1)
        """The loss of SNR that the margin for the floor's uncertainty can absorb."""
        self._spikes: dict[GainState, SpikeHistory] = defaultdict(SpikeHistory)

    def read(self, batch: Sequence[Observation]) -> list[list[Reading]]:
        readings: list[list[Reading]] = [[] for _ in batch]
        groups: dict[Hashable, dict[int, FloorEstimate]] = defaultdict(dict)
        for index, observation in enumerate(batch):
            window, receiver, tuning, look, _ = observation
            state, spectra = self._references.gain_state(receiver, tuning), look.spectra
            if window is None:
                if (floor := self._estimator.add_reference(state, look)) < math.inf and spectra:
                    min_power = (self._model.target_power - 1) * (floor / spectra.bins)
                    self._spikes[state].is_unusual(spectra, min_power)
            elif spectra is None:
                self._warn("some samples had no noise in them, and give no verdict")
                count = look.count[None].repeat(len(look.energy), 0)
                doubt = doubts.combine([(look.count == 0, doubts.SILENT)])
                readings[index] = [_reading(observation, look.energy, look.energy, count, doubt)]
            elif self._references.ensure_reference(state, tuning, look.floor):
                shape = spectra.bins, spectra.frames, spectra.samples_per_bin, spectra.flat_hz
                key = shape if len(look.energy) == 1 else index
                groups[key][index] = self._estimator.begin(observation, state, spectra)
        for group in groups.values():
            normalised = self._normalise([*group.values()])
            for (index, estimate), reading in zip(group.items(), normalised, strict=True):
                if not estimate.must_repeat:
                    readings[index] = [*self._estimator.revisions(estimate, reading), reading]
        return readings

    def _normalise(self, group: Sequence[FloorEstimate]) -> list[Reading]:
        """Estimates the floor under each look, and divides each part's energy by its own floor."""
        first, looks = group[0].spectra, [one.observation.look for one in group]
        sizes = [len(look.count) for look in looks]
        power = first.power[None] if len(group) == 1 else np.array([s.spectra.power for s in group])
        bin_weights = np.array([one.spectra.bin_weights for one in group])
        shapes = np.array([one.curves.fit for one in group])
        floors = self._estimator.measure(group, power, bin_weights)
        edges = np.concatenate([one.spectra.edges for one in group], axis=1)
        edges += np.repeat(first.bins * np.arange(len(group)), sizes)
        counts = np.concatenate([look.count for look in looks])
        part_shapes = range_sums((shapes * bin_weights).ravel(), edges) * first.frames
        part_shapes = np.divide(
            part_shapes, counts, out=np.ones(len(part_shapes)), where=counts > 0
        )
        noise = floors.T.repeat(sizes, axis=1) * part_shapes
        energy = np.concatenate([look.energy for look in looks], axis=1)
        energy /= noise
        lines: Sequence[Mask | None] = [None] * len(group)
        frames, is_short = first.frames, floors.shape[1] == 1 and first.frames < FADING_FRAMES
        if is_short and counts.max() > MIN_WIDE_COUNT * frames:
            limit = 1 + math.sqrt(2 * LINE_EXPONENT / frames) + LINE_EXPONENT / frames
            high = power[:, 0] > shapes * (floors * frames * limit).astype("f4")
            lines = [row if has else None for row, has in zip(high, high.any(axis=1), strict=True)]

        readings, bounds = [], itertools.pairwise(itertools.accumulate(sizes, initial=0))
        for one, (start, end), by_block, line in zip(group, bounds, floors, lines, strict=True):
            parts, spectra = slice(start, end), one.spectra
            shares = _passed_shares(one, part_shapes[parts])
            detail = BinDetail(
                spectra, one.curves.fit, by_block, part_shapes[parts] * shares, one.compression
            )
            # A narrow line fades like a few samples, however wide its part is.
            fading = None if line is None else range_sums(line.astype("f4"), spectra.edges) > 0
            by_part = energy[:, parts], noise[:, parts], counts[parts] * shares
            readings.append(self._bounded(one, *by_part, detail, fading))
        return readings

    def _bounded(
        self,
        estimate: FloorEstimate,
        energy: Floats,
        noise: Floats,
        passed: Floats,
        detail: BinDetail,
        fading: Mask | None,
    ) -> Reading:
        """Builds one look's reading, with bounds and doubts for what the receiver may have added.

        `energy` is normalised already, and `noise` is the floor that it was divided by. `passed`
        is each part's count, less what a recorder's filter has removed.
        """
        _, _, tuning, look, _ = estimate.observation
        spectra, curves, floors = estimate.spectra, estimate.curves, detail.floors
        divisor = np.maximum(passed, 1e-9)
        raw = look.energy
        on_center = (tuning.low_hz <= spectra.center_hz) & (spectra.center_hz <= tuning.high_hz)
        at_dc = (curves.fit if curves.high is None else curves.high).item(spectra.bins // 2)
        if len(floors) > 1 or estimate.spikes is not None:
            # The meter cut out the DC spike, and any burst that lay on it.
            burst = _dc_bursts(spectra, estimate.spikes, at_dc * floors)
            if burst.any():
                raw = raw + burst[:, None] * on_center
                energy = raw / noise
        if (steps := estimate.steps) is not None:
            stepped = steps > 0
            spread = artefacts.splatter(raw[stepped], spectra.edges)
            if curves.filtered is not None:  # the filter hides a source beyond it, not its splatter
                beyond = (spectra.power[stepped] * curves.filtered).max(axis=1, keepdims=True)
                spread += beyond / spectra.frames * divisor
            energy[stepped] /= 1 + steps[stepped, None] * spread / (noise[stepped] * divisor)

        # What the receiver may have added raises the idle hypothesis from f to f + added. The lower
        # bound is scaled by f / (f + added), so that the same test serves.
        added: dict[int, Floats] = {}
        if curves.high is not None:
            humps = _mean(curves.high / curves.fit - 1, spectra, look.count)
            added[doubts.HUMP] = (humps * (passed == look.count))[None]  # else `passed` has them
        if look.image is not None:
            added[doubts.IMAGE] = np.maximum(look.image, 0) / (noise * divisor)
        if spectra.distortion is not None:
            total = spectra.distortion * spectra.bins * spectra.frames * spectra.samples_per_bin
            products = artefacts.clipping(
                raw, spectra.power, spectra.dc, total, spectra.samples_per_bin
            )
            products /= noise * divisor
            if products[:, look.count > 0].max(initial=0) > 1:
                added[doubts.CLIPPED] = products
        min_energy = (
            energy / (1 + sum(added.values()) / self._model.normal_power) if added else energy
        )
        marks = self._floor_doubts(estimate)
        for flag, power in added.items():
            marks.append((power.max(axis=0) > NEGLIGIBLE_ARTEFACT, flag))

        clipped, floor = doubts.CLIPPED in added, floors.item(-1)
        if not clipped and on_center.item(at := on_center.argmax()):
            width_hz = tuning.high_hz.item(at) - tuning.low_hz.item(at)
            weakest = (self._model.target_power - 1) * (floor * at_dc * width_hz / spectra.rate_hz)
            if self._spikes[estimate.state].is_unusual(spectra, weakest):
                marks.append((on_center, doubts.DC))
        doubt = doubts.combine(marks) if marks else None
        count = passed[None].repeat(len(energy), 0)
        if tuning.guards:  # only a sliver of its channel is measured; the rest counts as noise
            guards, whole = slice(-tuning.guards, None), _whole_guard_counts(tuning, spectra)
            energy[:, guards] = min_energy[:, guards] = (
                min_energy[:, guards] - count[:, guards] + whole
            )
            count[:, guards] = whole
            for by_part in (doubt, fading):
                if by_part is not None:
                    by_part[guards] = 0
        return _reading(
            estimate.observation, energy, min_energy, count, doubt, fading=fading, floor=floor,
            floor_count=estimate.floor_count, clipped=clipped, detail=detail,
        )  # fmt: skip

    def _floor_doubts(self, estimate: FloorEstimate) -> list[tuple[Mask, int]]:
        """The parts in which the floor itself could hide a signal, each with its flag."""
        (_, _, tuning, look, _), curves = estimate.observation, estimate.curves
        marks = [(look.count > 0, doubts.SHAPE)] if estimate.may_be_signal else []
        for bins, flag in ((curves.uncertain, doubts.SHAPE), (curves.filtered, doubts.FILTERED)):
            if bins is not None:
                marks.append((_mean(bins, estimate.spectra, look.count) > MAX_DOUBTFUL_SHARE, flag))
        if (loss := self._references.loss(estimate.state)) > self._max_loss:
            self._warn(
                f"with the gain down by {tuning.attenuation_db:g} dB, signals must be "
                f"{10 * math.log10(loss):.0f} dB stronger to show, so nothing there is called idle"
            )
            marks.append((look.count > 0, doubts.GAIN))
        return marks


def _reading(
    observation: Observation,
    energy: Floats,
    min_energy: Floats,
    count: Floats,
    doubt: doubts.Doubts | None,
    **fields: Any,
) -> Reading:
    window, receiver, tuning, look, now_s = observation
    return Reading(
        window=window or 0, receiver=receiver, tuning=tuning, end_s=now_s, heard_s=look.heard_s,
        energy=energy, min_energy=min_energy, count=count, doubt=doubt, gapless=look.gapless,
        iq=look.iq, **fields,
    )  # fmt: skip


def _passed_shares(estimate: FloorEstimate, shapes: Floats) -> Floats | float:
    """By part: the share of its noise that a filter has left, if that passes less than one part.

    A channel that is wider than the passband is thus judged against the passband's noise.
    """
    if (total := estimate.noise_model.total) == math.inf:
        return 1.0
    widths = estimate.observation.tuning.widths_hz / estimate.spectra.rate_hz
    return np.minimum(total / (shapes * widths), 1)


def _dc_bursts(spectra: Spectra, spikes: Floats | None, floors: Floats) -> Floats:
    """By block: the energy of any burst at 0 Hz. Without `spikes`, the look shows the usual one."""
    dc, frames, size = spectra.dc, spectra.frames, spectra.bins
    usual = np.sort(dc)[int(SPIKE_QUANTILE * len(dc))] if spikes is None else spikes * frames * size
    return spectra.samples_per_bin * artefacts.dc_bursts(dc, spectra.power, usual, frames * floors)


def _mean(values: Bins, spectra: Spectra, count: Floats) -> Floats:
    """The mean of some values over the bins of each part."""
    sums = range_sums(values * spectra.bin_weights, spectra.edges)
    return sums * spectra.frames / np.maximum(count, 1e-9)


def _whole_guard_counts(tuning: Tuning, spectra: Spectra) -> Floats:
    """The independent samples that each guard would have if all of its channel were measured."""
    per_hz = spectra.bins / spectra.rate_hz * spectra.samples_per_bin * spectra.frames
    return tuning.widths_hz[-tuning.guards :] * per_hz
