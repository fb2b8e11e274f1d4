"""What the two noise-floor estimators share: `RadioEstimator` and `RecordingEstimator`.

A floor is a shape over frequency (a `NoiseModel`) times a level in each block of a look. The two
differ in where those come from. Both check a level against other tunings, in case one signal fills
the window, and keep each window's sums, so that it can be normalised again without a retune.
"""

import math
from abc import ABC, abstractmethod
from collections import defaultdict, deque
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import ClassVar, NamedTuple

import numpy as np
from msgspec.structs import replace

from ccs_drivers.errors import Warn
from ccs_drivers.receiver import Look, Spectra
from ccs_dsp.arrays import Bins, Floats, Mask, pieces
from ccs_dsp.cfar import NoiseLevel, censored_mean
from ccs_dsp.confidence import confidence_factor
from ccs_dsp.linear_prediction import has_jumps
from ccs_dsp.minimum_statistics import MOMENT, RAREST
from ccs_hw.core.evidence import Model
from ccs_hw.scan.noise.model import Curves, NoiseModel, from_excerpts
from ccs_hw.scan.noise.neighbours import Floors
from ccs_hw.scan.noise.reading import Observation, Reading
from ccs_hw.scan.noise.references import Chain, NoiseReferences

PIECES, LEAST_BINS = 32, 8
"""A level is taken from at least so many pieces, none wider than a channel or of fewer bins."""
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

    observation: Observation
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
    may_be_signal: bool = False
    """Its floor may be a signal."""
    must_repeat: bool = False
    """It held an impulse, and is to be heard again."""


class Levels(NamedTuple):
    """The noise levels of a group of looks, before they are checked against other tunings."""

    by_look: list[NoiseLevel]
    gains: Floats
    """Looks by blocks: the floor relative to the look's level."""
    by_block: Floats | None
    """Looks by blocks: each block's own level, unless `gains` follows it already."""


class FloorEstimator(ABC):
    has_fixed_gain: ClassVar[bool]

    def __init__(self, model: Model, references: NoiseReferences, warn: Warn) -> None:
        self._model, self._references, self._warn = model, references, warn
        self._noise_models: dict[Hashable, NoiseModel] = {}
        self._places: dict[Hashable, Place] = defaultdict(Place)
        self._floors: dict[Chain, Floors] = defaultdict(
            lambda: Floors(model, fixed_gain=self.has_fixed_gain)
        )

    def add_reference(self, chain: Chain, look: Look) -> float:
        """Learns from a look at a quiet frequency. Returns its floor, or infinity if none shows."""
        return math.inf

    def begin(self, observation: Observation, chain: Chain, spectra: Spectra) -> FloorEstimate:
        """Finds the shape of the floor under a look. `measure` then finds its level."""
        look, tuned = observation.look, (chain, spectra.center_hz, spectra.rate_hz)
        noise_model = FLAT if look.floor else self._noise_model(chain, tuned, look, spectra)
        key, curves = (observation.window, tuned), noise_model.curves(len(spectra.keep))
        place = self._places[key]
        return FloorEstimate(observation, spectra, chain, key, place, noise_model, curves)

    def measure(self, group: Sequence[FloorEstimate], power: Bins, keep: Bins) -> Floats:
        """Returns the floors, looks by blocks. `power` is looks by blocks by bins."""
        by_look, gains, by_block = self._levels(group, power, keep)
        checked = []
        for one, level in zip(group, by_look, strict=True):
            floor = self._checked(one, level)
            one.floor_count = floor.count
            if one.observation.look.clicks_s:
                self._count_clicks(one)
            checked.append([floor.power])
        floors: Floats = gains * checked
        if by_block is not None:
            rose = by_block > self._model.target_power * floors
            for row in np.flatnonzero(rose.any(axis=1)).tolist():
                splatter = self._splatter(group[row], rose[row], by_block[row], floors[row])
                np.copyto(floors[row], by_block[row], where=splatter)
        return floors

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

    @abstractmethod
    def _noise_model(self, chain: Chain, key: Hashable, look: Look, spectra: Spectra) -> NoiseModel:
        """The shape of the floor at the tuning that `key` names."""

    def _fit_excerpts(self, key: Hashable, look: Look, spectra: Spectra) -> NoiseModel:
        assert look.iq
        excerpts = [one for one in look.excerpts if len(one.samples) >= MOMENT] or [look.iq]
        self._noise_models[key] = from_excerpts(excerpts, spectra, self._model)
        return self._noise_models[key]

    def _checked(self, estimate: FloorEstimate, level: NoiseLevel) -> NoiseLevel:
        """The look's own level, or a neighbour's if this one is too high to be a floor."""
        estimate.place.own, calibrated = level, estimate.observation.look.floor
        floors = self._floors[estimate.chain]
        return floors.floor(estimate.key, estimate.spectra.center_hz, level, calibrated)

    def _levels(self, group: Sequence[FloorEstimate], power: Bins, keep: Bins) -> Levels:
        """Estimates each look's level from its own spectrum, at a constant gain."""
        gains = np.ones(power.shape[:2])
        first, blocks, levels = group[0], 1, None
        if power.shape[1] > 1:  # a signal that fills the span shows the floor in its pauses
            levels, chance = self._by_block(first, 0.0)
            least = np.sort(levels)[math.ceil(RAREST * len(levels))]
            quiet = levels <= least * chance**2
            power = np.einsum("b,bk->k", quiet.astype("f4"), power[0])[None, None]
            blocks = int(quiet.sum())
        flat = power[:, 0] / np.array([one.curves.fit for one in group])
        widths_hz = np.concatenate([one.observation.tuning.widths_hz for one in group])
        by_look = self._censored_means(
            first.spectra, first.curves, flat, keep * blocks, float(widths_hz.min())
        )
        by_block = np.array([[one.power] for one in by_look]) if levels is None else levels[None]
        return Levels(by_look, gains, by_block)

    def _censored_means(
        self, spectra: Spectra, curves: Curves, power: Bins, keep: Bins, narrowest_hz: float
    ) -> list[NoiseLevel]:
        """The CFAR estimate of each row's level, from pieces of its usable span."""
        size = power.shape[1]
        if curves.filtered is not None:
            power, keep = power * (1 - curves.filtered), keep * (1 - curves.filtered)
        edge = round(size * (1 - spectra.flat_hz / spectra.rate_hz) / 2)
        width_hz = min(narrowest_hz, spectra.flat_hz / PIECES)
        step = max(LEAST_BINS, round(width_hz / spectra.rate_hz * size))
        energy, count = pieces(np.array((power, keep))[..., edge : size - edge], step)
        columns = censored_mean(energy * spectra.worth, count * spectra.frames, self._model)
        return list(map(NoiseLevel, *(column.tolist() for column in columns)))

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

    def _splatter(self, one: FloorEstimate, rose: Mask, levels: Floats, floors: Floats) -> Mask:
        """The blocks that `rose` only by a few jumps in a loud signal, which are passed over."""
        samples, spectra, count = one.observation.look.framed, one.spectra, int(rose.sum())
        if samples is None or not 0 < count <= JUMP_BLOCKS:
            return np.zeros(len(rose), bool)
        energy = float((levels - floors) @ rose) * spectra.frames * len(spectra.keep) / 2
        jumps = has_jumps(samples, JUMP_SAMPLES * count, energy / 2, floors.min())
        if jumps and not one.observation.look.split:
            self._repeat(one)
        return rose & jumps

    def _count_clicks(self, one: FloorEstimate) -> None:
        """They are blanked already. But a train of them may be a radar, so nothing is idle then."""
        look, place = one.observation.look, one.place
        self._warn("the samples hold a click, which is not taken for a signal")
        if not look.split:
            self._repeat(one)
        for at_s in look.clicks_s:
            place.clicks_s.append(place.heard_s + at_s)
            gaps_s = np.diff(place.clicks_s)
            if len(gaps_s) == FEW_CLICKS:
                one.may_be_signal |= bool(
                    gaps_s.max() < min(STAGGER * gaps_s.min(), LONGEST_PERIOD_S)
                )

    def _repeat(self, one: FloorEstimate) -> None:
        """Has a radio take a short look again, as it cannot show that an impulse was alone."""
        one.place.repeats += 1
        one.may_be_signal |= one.place.repeats > FEW_CLICKS
        one.must_repeat = self.has_fixed_gain and not one.may_be_signal


_NOTHING = np.zeros((1, 0))
