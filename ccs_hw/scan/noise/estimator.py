"""The base of the two noise-floor estimators, `RadioEstimator` and `RecordingEstimator`.

A floor is a shape over frequency (a `NoiseModel`) times a level in each block of a look. `begin`
finds the shape. `measure` finds the level, and checks it against other tunings in case one signal
fills the window. If a later look shows that one did, `revisions` normalises that window again.
"""

import math
from abc import ABC, abstractmethod
from collections import defaultdict, deque
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np
from msgspec.structs import replace

from ccs_drivers.errors import Warn
from ccs_drivers.receiver import Look, Spectra
from ccs_dsp.arrays import Bins, Floats, Mask, pieces
from ccs_dsp.cfar import censored_mean
from ccs_dsp.confidence import confidence_factor
from ccs_dsp.linear_prediction import has_jumps
from ccs_dsp.minimum_statistics import SHORT_FRAME, near_minimum
from ccs_hw.core.evidence import Model
from ccs_hw.scan.noise.excerpt_fit import fit_excerpts
from ccs_hw.scan.noise.model import CFAR_SUBBANDS, MIN_SUBBAND_BINS, Curves, NoiseModel
from ccs_hw.scan.noise.neighbours import NeighbourLevels, NoiseLevel
from ccs_hw.scan.noise.reading import Observation, Reading
from ccs_hw.scan.noise.references import GainState, NoiseReferences

JUMP_SAMPLES = 2  # a jump has half its energy in this many samples a block: too few for a message
MAX_JUMP_BLOCKS = 6  # three jumps touch this many blocks; more are the signal's own splatter
MAX_LONE_CLICKS = 3  # more in a row may be a train of pulses
MAX_PULSE_PERIOD_S = 0.02  # a radar sends at least 50 pulses a second
MAX_STAGGER = 1.5  # the intervals between a radar's pulses differ by less than this factor
CALIBRATED = NoiseModel()  # flat, since a calibration has removed the shape already
_EMPTY = np.zeros((1, 0))


@dataclass(slots=True)
class TuningHistory:
    """The sums of one window's looks from one tuning, kept in case its floor proves a signal."""

    level: NoiseLevel | None = None  # as last measured, before the check against other tunings
    latest: Reading | None = None
    energy: Floats | float = 0.0
    count: Floats | float = 0.0
    heard_s: float = 0.0
    repeats: int = 0  # looks that were taken again because of an impulse
    clicks_s: deque[float] = field(default_factory=lambda: deque(maxlen=MAX_LONE_CLICKS + 1))
    """The latest clicks, on the time scale of `heard_s`."""


@dataclass(slots=True)
class FloorEstimate:
    """A look, and what has been found about its floor."""

    observation: Observation
    spectra: Spectra
    state: GainState
    key: Hashable  # names its window and tuning
    history: TuningHistory
    noise_model: NoiseModel
    curves: Curves
    floor_count: float = math.inf
    spikes: Floats | None = None  # by block: the usual power at DC
    steps: Floats | None = None  # by block: the share of the power that a step of gain switched
    compression: Floats | None = None  # see `BinDetail.compression`
    may_be_signal: bool = False  # the whole floor may be a signal
    must_repeat: bool = False  # the look held an impulse, and is to be taken again


class FloorEstimator(ABC):
    has_fixed_gain: ClassVar[bool]

    def __init__(self, model: Model, references: NoiseReferences, warn: Warn) -> None:
        self._model, self._references, self._warn = model, references, warn
        self._ratios = model.normal_power, model.crossing_power
        self._noise_models: dict[Hashable, NoiseModel] = {}
        self._histories: dict[Hashable, TuningHistory] = defaultdict(TuningHistory)
        self._neighbours: dict[GainState, NeighbourLevels] = defaultdict(
            lambda: NeighbourLevels(model, fixed_gain=self.has_fixed_gain)
        )

    def add_reference(self, state: GainState, look: Look) -> float:
        """Learns from a reference look. Returns its floor, or infinity if it shows none."""
        return math.inf

    def begin(self, observation: Observation, state: GainState, spectra: Spectra) -> FloorEstimate:
        """Finds the shape of the floor under a look."""
        look, tuned = observation.look, (state, spectra.center_hz, spectra.rate_hz)
        noise = CALIBRATED if look.floor else self._noise_model(state, tuned, look)
        key, curves = (observation.window, tuned), noise.curves(spectra.bins)
        return FloorEstimate(observation, spectra, state, key, self._histories[key], noise, curves)

    def measure(self, group: Sequence[FloorEstimate], power: Bins, bin_weights: Bins) -> Floats:
        """The floor's level, looks by blocks, at a fixed gain. `power` is looks by blocks by bins.

        A group is either several looks of one block each, or one look of several blocks.
        """
        first, blocks, by_block = group[0], power.shape[1], None
        if blocks > 1:  # a signal that fills the span shows the floor in its pauses
            by_block, margin, _ = self._block_levels(first, 0.0)
            quiet = near_minimum(by_block, margin**2)
            power = np.einsum("b,bk->k", quiet.astype("f4"), power[0])[None, None]
            bin_weights = bin_weights * int(quiet.sum())
        flat = power[:, 0] / np.array([one.curves.fit for one in group])
        min_hz = float(np.concatenate([one.observation.tuning.widths_hz for one in group]).min())
        levels = self._cfar(first.spectra, first.curves, flat, bin_weights, min_hz)
        floors = self._accept(group, levels).repeat(blocks, axis=1)
        measured = np.array([[one.power] for one in levels]) if by_block is None else by_block[None]
        rose = measured > self._model.target_power * floors
        for row in np.flatnonzero(rose.any(axis=1)).tolist():
            is_splatter = self._is_splatter(group[row], rose[row], measured[row], floors[row])
            np.copyto(floors[row], measured[row], where=is_splatter)
        return floors

    def revisions(self, estimate: FloorEstimate, reading: Reading) -> Iterator[Reading]:
        """Adds a reading to its history, and revises the windows whose floor it has undercut."""
        assert reading.detail
        history, spectra = estimate.history, estimate.spectra
        detail, min_energy = reading.detail, reading.min_energy
        history.energy += (
            min_energy[0] * reading.floor if len(min_energy) == 1 else detail.floors @ min_energy
        )
        history.count += reading.count[0] * len(min_energy)
        history.heard_s += reading.heard_s
        if len(min_energy) > 1:  # only the last block is kept, to bound the memory
            spectra = replace(spectra, power=spectra.power[-1:].copy(), dc=spectra.dc[-1:])
        detail = replace(detail, spectra=spectra, floors=detail.floors[-1:], compression=None)
        history.latest = replace(
            reading, energy=_EMPTY, min_energy=_EMPTY, count=_EMPTY, detail=detail, iq=None
        )
        neighbours = self._neighbours[estimate.state]
        while neighbours.undercut:
            old = self._histories.get(key := neighbours.undercut.pop())
            if old and old.level and old.latest and (last := old.latest.detail):
                floor = neighbours.check(key, last.spectra.center_hz, old.level).power
                energy, count = np.atleast_2d(old.energy) / floor, np.atleast_2d(old.count)
                yield replace(
                    old.latest, heard_s=old.heard_s, energy=energy, min_energy=energy, count=count,
                    floor=floor, floor_count=math.inf, revises=True,
                    detail=replace(last, floors=np.array([floor])),
                )  # fmt: skip

    @abstractmethod
    def _noise_model(self, state: GainState, key: Hashable, look: Look) -> NoiseModel:
        """The shape of the floor at the tuning that `key` names."""

    def _fit_excerpts(self, key: Hashable, look: Look) -> NoiseModel:
        assert look.iq and look.spectra
        excerpts = [one for one in look.excerpts if len(one.samples) >= SHORT_FRAME] or [look.iq]
        self._noise_models[key] = fit_excerpts(excerpts, look.spectra, self._model)
        return self._noise_models[key]

    def _accept(self, group: Sequence[FloorEstimate], levels: Sequence[NoiseLevel]) -> Floats:
        """Checks each look's level and its clicks. Returns the floors as a column."""
        floors = []
        for estimate, level in zip(group, levels, strict=True):
            floor = self._checked(estimate, level)
            estimate.floor_count = floor.count
            if estimate.observation.look.clicks_s:
                self._count_clicks(estimate)
            floors.append([floor.power])
        return np.array(floors)

    def _checked(self, estimate: FloorEstimate, level: NoiseLevel) -> NoiseLevel:
        """The look's own level, or a neighbour's if this one is too high to be a floor."""
        estimate.history.level, calibrated = level, estimate.observation.look.floor
        neighbours = self._neighbours[estimate.state]
        return neighbours.check(estimate.key, estimate.spectra.center_hz, level, calibrated)

    def _cfar(
        self, spectra: Spectra, curves: Curves, power: Bins, bin_weights: Bins, channel_hz: float
    ) -> list[NoiseLevel]:
        """The censored mean of each row of flattened `power`, over the usable span."""
        size = power.shape[1]
        if curves.filtered is not None:
            power, bin_weights = power * (1 - curves.filtered), bin_weights * (1 - curves.filtered)
        edge = round(size * (1 - spectra.flat_hz / spectra.rate_hz) / 2)
        width_hz = min(channel_hz, spectra.flat_hz / CFAR_SUBBANDS)
        step = max(MIN_SUBBAND_BINS, round(width_hz / spectra.rate_hz * size))
        energy, count = pieces(np.array((power, bin_weights))[..., edge : size - edge], step)
        columns = censored_mean(
            energy * spectra.samples_per_bin, count * spectra.frames, *self._ratios
        )
        return list(map(NoiseLevel, *(column.tolist() for column in columns)))

    def _block_levels(
        self, estimate: FloorEstimate, usual: Floats | float
    ) -> tuple[Floats, float, Floats]:
        """Each block's level in the bins where the floor is visible, and its confidence factor.

        It is the plain mean, unless that is above the `usual` level. Then it is the censored mean.
        The last array has the samples behind each level.
        """
        spectra, bins = estimate.spectra, estimate.curves.passed
        weights = estimate.curves.weights[bins] * spectra.bin_weights[bins]
        weights = weights.reshape(-1, max(len(weights) // CFAR_SUBBANDS, MIN_SUBBAND_BINS))
        power = spectra.power[:, bins].reshape(-1, *weights.shape)
        energy = np.einsum("bpk,pk->bp", power, weights)
        count = (weights > 0).sum(axis=1) * spectra.samples_per_bin * spectra.frames
        levels = energy.sum(axis=1, dtype=np.float64) / count.sum()
        margin, counts = float(confidence_factor(count.sum())), np.full(len(levels), count.sum())
        if (high := levels > usual * margin).any():
            censored = censored_mean(energy[high].astype(float), count, *self._ratios)
            levels[high], counts[high], _ = censored
        return levels, margin, counts

    def _is_splatter(self, one: FloorEstimate, rose: Mask, levels: Floats, floors: Floats) -> Mask:
        """The blocks that `rose` only through a few discontinuities in a loud signal."""
        samples, spectra, count = one.observation.look.framed, one.spectra, int(rose.sum())
        if samples is None or not 0 < count <= MAX_JUMP_BLOCKS:
            return np.zeros(len(rose), bool)
        energy = float((levels - floors) @ rose) * spectra.frames * spectra.bins / 2
        jumps = has_jumps(samples, JUMP_SAMPLES * count, energy / 2, floors.min())
        if jumps:
            self._repeat_if_short(one)
        return rose & jumps

    def _count_clicks(self, estimate: FloorEstimate) -> None:
        """Clicks are blanked already, but a regular train may be a radar: then nothing is idle."""
        self._warn("the samples hold a click, which is not taken for a signal")
        self._repeat_if_short(estimate)
        for at_s in estimate.observation.look.clicks_s:
            estimate.history.clicks_s.append(estimate.history.heard_s + at_s)
            if len(gaps_s := np.diff(estimate.history.clicks_s)) == MAX_LONE_CLICKS:
                max_gap_s = min(MAX_STAGGER * gaps_s.min(), MAX_PULSE_PERIOD_S)
                estimate.may_be_signal |= bool(gaps_s.max() < max_gap_s)

    def _repeat_if_short(self, estimate: FloorEstimate) -> None:
        """Makes a radio repeat a look of one block, which cannot show that an impulse was alone."""
        if not estimate.observation.look.split:
            estimate.history.repeats += 1
            estimate.may_be_signal |= estimate.history.repeats > MAX_LONE_CLICKS
            estimate.must_repeat = self.has_fixed_gain and not estimate.may_be_signal
