"""Finds the floor under each look: its ground, and its level in each block.

A radio holds its gain, so a look's own quiet pieces give the level, checked against other tunings.
A recording's gain is not ours, so its survey gives the level at each time.
"""

import math
from collections import defaultdict, deque
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np
from msgspec.structs import replace

from ccs_drivers.errors import Warn
from ccs_drivers.receiver import Look, Spectra
from ccs_dsp.arrays import Bins, Floats, Mask, decibels, pieces
from ccs_dsp.cfar import NoiseLevel, censored_mean
from ccs_dsp.confidence import confidence_factor
from ccs_dsp.linear_prediction import has_jumps
from ccs_dsp.minimum_statistics import MOMENT, RAREST
from ccs_dsp.quantisation import ROUNDING, converter_step
from ccs_hw.core.evidence import Model
from ccs_hw.scan.noise.model import Curves, NoiseModel, from_excerpts, from_references
from ccs_hw.scan.noise.neighbours import Floors
from ccs_hw.scan.noise.reading import Observation, Reading
from ccs_hw.scan.schedule.noise_reference import Chain, NoiseReferences

PIECES, LEAST_BINS = 32, 8
"""A level is taken from at least so many pieces, none wider than a channel or of fewer bins."""
STEP = 1.12
"""A change of gain by this much, 0.5 dB, spreads a strong signal far enough to matter."""
JUMP_SAMPLES, JUMP_BLOCKS = 2, 6
"""A jump has half of its energy in so many samples a block, too few to carry any message. Three
jumps lie in so many blocks, and more in one look are the signal's own splatter."""
FEW_CLICKS, LONGEST_PERIOD_S, STAGGER = 3, 0.02, 1.5
"""More clicks in a row are a train if they come as a radar's pulses do: at least 50 times a second,
at intervals that differ by less than this factor."""
FLAT = NoiseModel()
"""A calibration has taken the shape out already."""


@dataclass(slots=True)
class Place:
    """What one receiver has heard of a window from one tuning, in case its floor is a signal."""

    own: NoiseLevel | None = None
    latest: Reading | None = None
    energy: Floats | float = 0.0
    count: Floats | float = 0.0
    heard_s: float = 0.0
    repeats: int = 0
    clicks_s: deque[float] = field(default_factory=lambda: deque(maxlen=FEW_CLICKS + 1))
    """The latest, in the time that was heard."""


@dataclass(slots=True)
class FloorEstimate:
    """A look, and what is found of its floor."""

    heard: Observation
    spectra: Spectra
    chain: Chain
    key: Hashable
    place: Place
    noise_model: NoiseModel
    curves: Curves
    floor_count: float = math.inf
    spikes: Floats | None = None
    stepped: Mask | None = None
    squeeze: Floats | None = None
    """By block: the usual power at DC, whether the gain may have stepped, and as in `Detail`."""
    lasting: bool = False
    """Its floor may be a signal."""
    drowned: bool = False
    """It held an impulse, and is to be heard again."""


class FloorEstimator:
    def __init__(
        self, model: Model, references: NoiseReferences, warn: Warn, *, fixed_gain: bool
    ) -> None:
        self._model = model
        self._references = references
        self._warn = warn
        self._rise_db = decibels(model.target_power)
        self._fixed_gain = fixed_gain
        self._noise_models: dict[Hashable, NoiseModel] = {}
        self._reference_spectra: dict[Chain, list[Spectra]] = defaultdict(list)
        self._places: dict[Hashable, Place] = defaultdict(Place)
        self._floors: dict[Chain, Floors] = defaultdict(
            lambda: Floors(model, fixed_gain=fixed_gain)
        )

    def add_reference(self, chain: Chain, look: Look) -> float:
        """Its floor, or infinity if it showed none."""
        spectra, heard, floors = look.spectra, self._reference_spectra[chain], self._floors[chain]
        own = math.inf
        if spectra and look.iq and spectra.distortion is None:
            heard.append(spectra)
            floors.rounding = ROUNDING * converter_step(look.iq.samples) ** 2
            own = spectra.quiet
        if self._references.report(chain, own) and heard:
            self._noise_models[chain] = noise_model = from_references(heard, self._model)
            for one in self._reference_spectra.pop(chain):
                curves = noise_model.curves(len(one.keep))
                power = one.power / curves.fit
                [quiet] = self._levels(*_pieces(one, curves, power, one.keep[None], math.inf))
                floors.floor(one.center_hz, one.center_hz, quiet, None)
        return own

    def begin(self, heard: Observation, chain: Chain, spectra: Spectra) -> FloorEstimate:
        look, front = heard.look, (chain, spectra.center_hz, spectra.rate_hz)
        noise_model = (
            FLAT if look.floor else self._noise_models.get(chain) or self._noise_models.get(front)
        )
        if noise_model is None or (
            look.excerpts and noise_model is not FLAT and not self._fixed_gain
        ):
            assert look.iq
            excerpts = [s for s in look.excerpts if len(s.samples) >= MOMENT] or [look.iq]
            self._noise_models[front] = noise_model = from_excerpts(excerpts, spectra, self._model)
            if self._fixed_gain:  # its level may have drifted, as a far neighbour's may differ
                self._floors[chain].floor(
                    front, math.nan, NoiseLevel(noise_model.level, math.inf), None
                )
            elif (rise := np.ptp(decibels(noise_model.gain.levels))) > self._rise_db:
                self._warn(
                    f"the whole span steps by {rise:.0f} dB and stays, which is taken for a change "
                    "of gain; a signal that fills the sample rate for as long would look the same"
                )
        key, curves = (heard.window, front), noise_model.curves(len(spectra.keep))
        return FloorEstimate(heard, spectra, chain, key, self._places[key], noise_model, curves)

    def measure(self, group: Sequence[FloorEstimate], power: Bins, keep: Bins) -> Floats:
        """The floors, looks by blocks. `power` is looks by blocks by bins."""
        each = None
        if self._fixed_gain or group[0].noise_model is FLAT:
            (owns, each), gains = self._own_levels(group, power, keep), np.ones(power.shape[:2])
        else:
            owns = [NoiseLevel(one.noise_model.level, one.noise_model.count) for one in group]
            gains = np.array([self._gains(one) for one in group])
        levels = []
        for one, own in zip(group, owns, strict=True):
            floors, at_hz = self._floors[one.chain], one.spectra.center_hz
            known = one.heard.look.floor
            if self._fixed_gain and one.spectra.distortion is not None:  # it may be squeezed
                floor = NoiseLevel(min(own.power, known or floors.usual(at_hz)), own.count)
            else:
                floor, one.place.own = floors.floor(one.key, at_hz, own, known), own
            one.floor_count = floor.count
            if one.heard.look.clicks_s:
                self._count_clicks(one)
            levels.append([floor.power])
        by_block: Floats = gains * levels
        if each is not None:
            rose = each > self._model.target_power * by_block
            for row in np.flatnonzero(rose.any(axis=1)).tolist():
                splatter = self._splatter(group[row], rose[row], each[row], by_block[row])
                np.copyto(by_block[row], each[row], where=splatter)
        return by_block

    def revisions(self, one: FloorEstimate, own: Reading) -> Iterator[Reading]:
        """Keeps a reading's sums, and gives earlier ones again whose floor it has undercut."""
        assert own.detail
        place, floors, spectra = one.place, self._floors[one.chain], one.spectra
        energy = own.sure[0] * own.floor if len(own.sure) == 1 else own.detail.floors @ own.sure
        place.energy += energy
        place.count += own.count[0] * len(own.sure)
        if len(own.sure) > 1:
            spectra = replace(spectra, power=spectra.power[-1:].copy(), dc=spectra.dc[-1:])
        detail = replace(own.detail, spectra=spectra, floors=own.detail.floors[-1:], squeeze=None)
        place.latest = replace(
            own, energy=_NOTHING, sure=_NOTHING, count=_NOTHING, detail=detail, iq=None
        )
        place.heard_s += own.heard_s
        while floors.undercut:
            old = self._places.get(key := floors.undercut.pop())
            if old and old.own and old.latest and (last := old.latest.detail):
                floor = floors.floor(key, last.spectra.center_hz, old.own, None).power
                energy = np.atleast_2d(old.energy) / floor
                yield replace(
                    old.latest,
                    heard_s=old.heard_s,
                    energy=energy,
                    sure=energy,
                    count=np.atleast_2d(old.count),
                    floor=floor,
                    floor_count=math.inf,
                    revises=True,
                    detail=replace(last, floors=np.array([floor])),
                )

    def _levels(self, energy: Floats, count: Floats) -> list[NoiseLevel]:
        return list(
            map(NoiseLevel, *(one.tolist() for one in censored_mean(energy, count, self._model)))
        )

    def _own_levels(
        self, group: Sequence[FloorEstimate], power: Bins, keep: Bins
    ) -> tuple[list[NoiseLevel], Floats]:
        """Each look's, and by look each block's."""
        first, blocks, levels = group[0], 1, None
        if power.shape[1] > 1:  # a signal that fills the span shows the floor in its pauses
            levels, chance = self._by_block(first, 0.0)
            least = np.sort(levels)[math.ceil(RAREST * len(levels))]
            quiet = levels <= least * chance**2
            power = np.einsum("b,bk->k", quiet.astype("f4"), power[0])[None, None]
            blocks = int(quiet.sum())
        flat = power[:, 0] / np.array([one.curves.fit for one in group])
        narrowest_hz = float(np.concatenate([one.heard.tuning.widths_hz for one in group]).min())
        owns = self._levels(
            *_pieces(first.spectra, first.curves, flat, keep * blocks, narrowest_hz)
        )
        return owns, np.array([[own.power] for own in owns]) if levels is None else levels[None]

    def _by_block(self, one: FloorEstimate, usual: Floats | float) -> tuple[Floats, float]:
        """Each block's level in the bins where the floor has shown, and how far luck may move it.

        The plain mean will do where it is the `usual` one.
        """
        spectra = one.spectra
        weights = (one.curves.weights * spectra.keep).reshape(PIECES, -1)
        energy = np.einsum("bpk,pk->bp", spectra.power.reshape(-1, *weights.shape), weights)
        count = (weights > 0).sum(axis=1) * spectra.worth * spectra.frames
        levels = energy.sum(axis=1, dtype=np.float64) / count.sum()
        chance = float(confidence_factor(count.sum()))
        if (unusual := levels > usual * chance).any():
            levels[unusual] = censored_mean(energy[unusual].astype(np.float64), count, self._model)[
                0
            ]
        return levels, chance

    def _gains(self, one: FloorEstimate) -> Floats:
        """Each block's own level, as far as the survey allows it. A floor may always be lower."""
        blocks, (*_, look, now_s) = len(one.spectra.power), one.heard
        times_s = now_s - look.heard_s * (1 - (np.arange(blocks) + 0.5) / blocks)
        low, high, lasting = one.noise_model.gain.bounds(times_s)
        one.lasting, gains = bool(lasting.any()), high
        if one.curves.weights.any():
            levels, chance = self._by_block(one, low * (unit := one.noise_model.level))
            levels /= unit
            fell = levels * chance * STEP < low
            gains = np.where(fell, np.maximum(levels, RAREST * low), levels.clip(low, high))
            # A rise of the whole span is the floor's if no signal is so slight, or it is splatter.
            rose = levels > high * chance
            slight = levels < high * self._model.target_power
            splatter = self._splatter(one, rose & ~slight, levels * unit, high * unit)
            np.copyto(gains, levels, where=(rose & slight) | splatter)
            if (unsure := fell | (high > STEP * low)).any():
                near = np.lib.stride_tricks.sliding_window_view(np.pad(gains, 2, "edge"), 5)
                stepped = near.max(axis=1) > STEP * near.min(axis=1)
                stepped[[0, -1]] |= unsure[[0, -1]]
                if one.spectra.distortion is not None:  # there it is the clipping that squeezes
                    stepped &= one.spectra.distortion == 0
                    one.squeeze = np.where(fell & (one.spectra.distortion > 0), gains / low, 1)
                one.stepped = stepped if stepped.any() else None
        one.spikes = (one.noise_model.spike or 0.0) * np.maximum(gains, 1)
        return gains

    def _splatter(self, one: FloorEstimate, rose: Mask, levels: Floats, floors: Floats) -> Mask:
        """The blocks that `rose` only by a few jumps in a loud signal, which are passed over."""
        samples, spectra, count = one.heard.look.framed, one.spectra, int(rose.sum())
        if samples is None or not 0 < count <= JUMP_BLOCKS:
            return np.zeros(len(rose), bool)
        energy = float((levels - floors) @ rose) * spectra.frames * len(spectra.keep) / 2
        jumps = has_jumps(samples, JUMP_SAMPLES * count, energy / 2, floors.min())
        if jumps and not one.heard.look.split:
            self._repeat(one)
        return rose & jumps

    def _count_clicks(self, one: FloorEstimate) -> None:
        """They are blanked already. But a train of them may be a radar, so nothing is idle then."""
        look, place = one.heard.look, one.place
        self._warn("the samples hold a click, which is not taken for a signal")
        if not look.split:
            self._repeat(one)
        for at_s in look.clicks_s:
            place.clicks_s.append(place.heard_s + at_s)
            gaps_s = np.diff(place.clicks_s)
            if len(gaps_s) == FEW_CLICKS:
                one.lasting |= bool(gaps_s.max() < min(STAGGER * gaps_s.min(), LONGEST_PERIOD_S))

    def _repeat(self, one: FloorEstimate) -> None:
        """Has a radio take a short look again, as it cannot show that an impulse was alone."""
        one.place.repeats += 1
        one.lasting |= one.place.repeats > FEW_CLICKS
        one.drowned = self._fixed_gain and not one.lasting


_NOTHING = np.zeros((1, 0))


def _pieces(
    spectra: Spectra, curves: Curves, power: Bins, keep: Bins, narrowest_hz: float
) -> tuple[Floats, Floats]:
    """The energy and count of the usable span of each row."""
    size = power.shape[1]
    if curves.filtered is not None:
        power, keep = power * (1 - curves.filtered), keep * (1 - curves.filtered)
    edge = round(size * (1 - spectra.flat_hz / spectra.rate_hz) / 2)
    width_hz = min(narrowest_hz, spectra.flat_hz / PIECES)
    step = max(LEAST_BINS, round(width_hz / spectra.rate_hz * size))
    energy, count = pieces(np.array((power, keep))[..., edge : size - edge], step)
    return energy * spectra.worth, count * spectra.frames
