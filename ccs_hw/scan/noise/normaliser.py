"""The one path from looks at IQ to readings. Looks that are alike go through it together."""

import itertools
import math
from collections import defaultdict
from collections.abc import Hashable, Sequence

import numpy as np

from ccs_drivers.errors import Warn
from ccs_drivers.receiver import Spectra
from ccs_dsp.arrays import Bins, Floats, Mask, range_sums
from ccs_hw.core.evidence import Model
from ccs_hw.scan.noise import artefacts, reading
from ccs_hw.scan.noise.estimator import FloorEstimate, FloorEstimator
from ccs_hw.scan.noise.reading import BinDetail, Observation, Reading
from ccs_hw.scan.schedule.noise_reference import Chain, NoiseReferences

FAINT = 0.1
"""A doubt of under this share of the floor is not worth a reason."""
MOSTLY = 0.25
"""A part is filtered, or has a floor in doubt, if more than this share of it is."""
WIDE = 16
"""A narrow line is sought in parts of more samples a frame than this."""


class IqNormaliser:
    def __init__(
        self,
        model: Model,
        min_snr: float,
        references: NoiseReferences,
        warn: Warn,
        *,
        fixed_gain: bool,
    ) -> None:
        self._model = model
        self._most_loss = min_snr / (model.target_power - 1)
        """What the floor's uncertainty leaves to spare."""
        self._references = references
        self._warn = warn
        self._estimator = FloorEstimator(model, references, warn, fixed_gain=fixed_gain)
        self._spikes: dict[Chain, artefacts.Spikes] = defaultdict(lambda: artefacts.Spikes(model))

    def read(self, batch: Sequence[Observation]) -> list[list[Reading]]:
        readings: list[list[Reading]] = [[] for _ in batch]
        alike: dict[Hashable, list[tuple[int, FloorEstimate]]] = {}
        for index, heard in enumerate(batch):
            window, receiver, tuning, look, _ = heard
            chain, spectra = self._references.chain(receiver, tuning), look.spectra
            if window is None:
                if (floor := self._estimator.add_reference(chain, look)) < math.inf and spectra:
                    self._spikes[chain].is_unusual(spectra, floor / len(spectra.keep))
            elif spectra is None:
                self._warn("some samples had no noise in them, and give no verdict")
                silent = _reading(heard, look.energy, look.energy)
                _doubt(silent, look.count == 0, reading.SILENT)
                readings[index] = [silent]
            elif self._references.has_reference(receiver, tuning, look.floor):
                key = len(spectra.keep), spectra.frames, spectra.worth, spectra.flat_hz
                estimate = self._estimator.begin(heard, chain, spectra)
                alike.setdefault(key if len(look.energy) == 1 else index, []).append(
                    (index, estimate)
                )
        for group in alike.values():
            indexes, estimates = zip(*group, strict=True)
            for index, estimate, own in zip(
                indexes, estimates, self._weigh(estimates), strict=True
            ):
                if not estimate.drowned:
                    readings[index] = [*self._estimator.revisions(estimate, own), own]
        return readings

    def _weigh(self, group: Sequence[FloorEstimate]) -> list[Reading]:
        """Puts looks in units of their floors, and marks what they cannot vouch for."""
        first = group[0].spectra
        size, sizes = len(first.keep), [len(one.heard.look.count) for one in group]
        power = first.power[None] if len(group) == 1 else np.array([s.spectra.power for s in group])
        keep = np.array([one.spectra.keep for one in group])
        shapes = np.array([one.curves.fit for one in group])
        floors = self._estimator.measure(group, power, keep)
        edges = np.concatenate([one.spectra.edges for one in group], axis=1)
        edges += np.repeat(size * np.arange(len(group)), sizes)
        counts = np.concatenate([one.heard.look.count for one in group])
        gains = range_sums((shapes * keep).ravel(), edges) * first.frames
        gains = np.divide(gains, counts, out=np.ones(len(gains)), where=counts > 0)
        noises = np.repeat(floors.T, sizes, axis=1) * gains
        energies = np.concatenate([one.heard.look.energy for one in group], axis=1) / noises
        lines: Sequence[Mask | None] = [None] * len(group)
        if floors.shape[1] == 1 and counts.max() > WIDE * first.frames:
            bars = (floors * first.frames * artefacts.line_bar(first.frames)).astype("f4")
            high = power[:, 0] > shapes * bars
            lines = [row if has else None for row, has in zip(high, high.any(axis=1), strict=True)]

        readings, ends = [], itertools.pairwise(itertools.accumulate(sizes, initial=0))
        for one, (start, end), own_floors, line in zip(group, ends, floors, lines, strict=True):
            own = _reading(one.heard, energy := energies[:, start:end], energy)
            own.floor, own.floor_count = own_floors.item(-1), one.floor_count
            own.detail = BinDetail(
                one.spectra, one.curves.fit, own_floors, gains[start:end], one.squeeze
            )
            if line is not None:  # it fades like a few samples, however wide its part
                own.fading = range_sums(line.astype("f4"), one.spectra.edges) > 0
            self._mind_flaws(one, own, noises[:, start:end], own_floors)
            readings.append(own)
        return readings

    def _mind_flaws(self, one: FloorEstimate, own: Reading, noise: Floats, floors: Floats) -> None:
        look, spectra, curves, tuning = one.heard.look, one.spectra, one.curves, own.tuning
        middle, count = len(spectra.keep) // 2, np.maximum(look.count, 1e-9)
        on_centre = (tuning.low_hz <= spectra.center_hz) & (spectra.center_hz <= tuning.high_hz)
        tip = (curves.fit if curves.high is None else curves.high).item(middle)
        energy = look.energy
        if (
            len(floors) > 1
            and (burst := artefacts.centre_bursts(spectra, one.spikes, tip * floors)).any()
        ):
            energy = energy + burst[:, None] * on_centre
            own.energy = own.sure = energy / noise
        if one.stepped is not None:
            spread = artefacts.splatter(spectra, energy[one.stepped])
            if curves.filtered is not None:  # the filter hides a source beyond it, not its splatter
                beyond = (spectra.power[one.stepped] * curves.filtered).max(axis=1, keepdims=True)
                spread += beyond / spectra.frames * count
            own.energy[one.stepped] /= 1 + spread / (noise[one.stepped] * count)

        # What the receiver may have added raises the floor that a signal must stand over.
        added: list[tuple[Floats, int]] = []
        if curves.high is not None:
            added.append((_mean(curves.high / curves.fit - 1, spectra, count)[None], reading.SHAPE))
        if look.image is not None:
            added.append((np.maximum(look.image, 0) / (noise * count), reading.IMAGE))
        if spectra.distortion is not None:
            products = artefacts.clipping(spectra, energy) / (noise * count)
            if products[:, look.count > 0].max(initial=0) > 1:
                own.clipped = True
                added.append((products, reading.CLIPPED))
        if added:
            own.sure = own.energy / (1 + sum(more for more, _ in added) / self._model.normal_power)
            for more, code in added:
                _doubt(own, more.max(axis=0) > FAINT, code)

        if not own.clipped and on_centre.item(at := on_centre.argmax()):
            width_hz = tuning.high_hz.item(at) - tuning.low_hz.item(at)
            noise_power = own.floor * tip * width_hz / spectra.rate_hz
            if self._spikes[one.chain].is_unusual(spectra, noise_power):
                _doubt(own, on_centre, reading.DC, bars=True)
        if one.lasting:
            _doubt(own, look.count > 0, reading.SHAPE, bars=True)
        for marks, code in ((curves.unsure, reading.SHAPE), (curves.filtered, reading.FILTERED)):
            if marks is not None:
                _doubt(own, _mean(marks, spectra, count) > MOSTLY, code, bars=True)
        if (loss := self._references.loss(one.chain)) > self._most_loss:
            self._warn(
                f"with the gain down by {tuning.attenuation_db:g} dB, signals must be "
                f"{10 * math.log10(loss):.0f} dB stronger to show, so nothing there is called idle"
            )
            _doubt(own, look.count > 0, reading.GAIN, bars=True)
        if tuning.guards:
            _fill_guards(own, spectra)


def _reading(heard: Observation, energy: Floats, sure: Floats) -> Reading:
    look = heard.look
    return Reading(
        window=heard.window or 0,
        receiver=heard.receiver,
        tuning=heard.tuning,
        end_s=heard.now_s,
        heard_s=look.heard_s,
        energy=energy,
        sure=sure,
        count=look.count[None].repeat(len(energy), 0),
        gapless=look.gapless,
        iq=look.iq,
    )


def _mean(values: Bins, spectra: Spectra, count: Floats) -> Floats:
    """Over the bins of each part."""
    return range_sums(values * spectra.keep, spectra.edges) * spectra.frames / count


def _doubt(heard: Reading, parts: Mask, code: int, *, bars: bool = False) -> None:
    if parts.any():
        if heard.doubt is None:
            heard.doubt = np.zeros(len(parts), np.int8)
        heard.doubt[parts] = code
        if bars:
            heard.barred = parts if heard.barred is None else heard.barred | parts


def _fill_guards(heard: Reading, spectra: Spectra) -> None:
    """A guard hears a sliver of its channel. The rest counts as quiet, and so does any doubt."""
    guards = slice(-heard.tuning.guards, None)
    per_hz = len(spectra.keep) / spectra.rate_hz * spectra.worth * spectra.frames
    whole = heard.tuning.widths_hz[guards] * per_hz
    energy = heard.sure[:, guards] - heard.count[:, guards] + whole
    heard.energy[:, guards] = heard.sure[:, guards] = energy
    heard.count[:, guards] = whole
    for marks in (heard.doubt, heard.barred, heard.fading):
        if marks is not None:
            marks[guards] = 0
