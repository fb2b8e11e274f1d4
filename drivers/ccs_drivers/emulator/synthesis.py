"""Synthesises ADC samples from a scene.

Noise and noise-like signals are drawn in the frequency domain, with one inverse FFT per block. The
cost is then independent of the number of signals, no signal leaks outside its width, and a block
has no discontinuity. Contiguous blocks are cross-faded. Carriers get their phase from the sample
clock, and need no fade.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from ccs_drivers.emulator.scene import Board, Scene, Signal
from ccs_drivers.units import power_ratio
from ccs_dsp.arrays import Indexes, Samples

NOISE_POWER = 16.0  # mean |x|² at 40 dB of gain, at any sample rate
ADC_NOISE_POWER = 0.16
AGC_POWER = 300.0**2
FADE_SAMPLES = 16384
RAMP_S = 1e-4  # a transmitter takes this long to switch, or a tenth of a shorter pulse
LO_HARMONICS = (1, -3, 5)
"""The harmonics of a square-wave quadrature LO. The n-th has 1/n² of the power, and the third
rotates the opposite way, so its response is mirrored."""
UNTRACKED_IMAGE_DB = -25.0
UNTRACKED_DC_COUNTS = 200.0


@dataclass(frozen=True)
class FrontEnd:
    """The part of a radio's state that affects its samples."""

    lo_hz: float
    rate_hz: float
    bandwidth_hz: float
    gain_db: float
    agc: bool
    antenna: bool
    leak: tuple[float, float] | None
    """The frequency and gain of the board's own transmitter, while that is on."""
    tracks_image: bool = True
    tracks_dc: bool = True


class Synthesizer:
    def __init__(self, scene: Scene, board: Board, index: int) -> None:
        self._scene, self._board = scene, board
        self._random = np.random.Generator(np.random.SFC64([scene.seed, index]))
        orders = LO_HARMONICS if board.harmonics else LO_HARMONICS[:1]
        self._signals = signals = scene.signals * len(orders)
        self._order = np.repeat(orders, len(scene.signals))
        self._center = np.array([s.center_hz for s in signals], float)
        self._width = np.array([s.width_hz for s in signals], float)
        self._density = np.array([power_ratio(s.snr_db) for s in signals], float) / self._order**2
        self._carrier = np.array([s.carrier for s in signals], bool)
        self._gated = np.array([s.on_s or s.pulse_s or s.off_s < math.inf for s in signals], bool)
        self._tail: tuple[FrontEnd, Samples] | None = None

    def render(
        self, tuning: FrontEnd, start_s: float, count: int, *, follows: bool, streaming: bool
    ) -> NDArray[np.int16]:
        """Returns interleaved I/Q. A `streaming` block keeps a tail for one that `follows`."""
        scene = self._scene
        drift_db = scene.drift_db * math.sin(2 * math.pi * start_s / scene.drift_period_s)
        tilt_db = scene.tilt_db * (tuning.lo_hz / 1e9 - 1)
        floor = NOISE_POWER * power_ratio(tuning.gain_db - 40 + tilt_db + drift_db)
        fade = min(count, FADE_SAMPLES) if streaming else 0
        random, tones = self._components(tuning, floor, start_s, count + fade)
        if follows and self._tail and self._tail[0] == tuning:
            tail = self._tail[1][:count]
            rise = _rise(len(tail))
            random[: len(tail)] = random[: len(tail)] * rise + tail * rise[::-1]
        self._tail = (tuning, random[count:].copy()) if fade else None
        return self._digitize(tuning, random[:count] + tones[:count])

    def _components(
        self, tuning: FrontEnd, floor: float, start_s: float, count: int
    ) -> tuple[Samples, Samples]:
        """Returns the noise-like part of a block and its carriers."""
        rate_hz = tuning.rate_hz
        reach_hz = (rate_hz + np.where(self._carrier, 0, self._width)) / 2
        in_band = (np.abs(self._offsets_hz(tuning)) < reach_hz) & tuning.antenna
        bursts = []
        for index in np.flatnonzero(in_band & self._gated):
            found = list(_bursts(self._signals[index], start_s, count, rate_hz))
            if len(found) != 1 or len(found[0][1]) < count or found[0][1].min() < 1:
                in_band[index] = False
                bursts += [(np.array([index]), *burst) for burst in found]

        random = self._noise(tuning, floor, np.flatnonzero(in_band & ~self._carrier), count, True)
        lines = self._lines(tuning, np.flatnonzero(in_band & self._carrier))
        tones = self._carriers(tuning, floor, lines + self._spur_lines(tuning), start_s, count)
        for one, first, envelope in bursts:
            part, size = slice(first, first + len(envelope)), len(envelope)
            if self._carrier[one[0]]:
                lines, time_s = self._lines(tuning, one), start_s + first / rate_hz
                tones[part] += envelope * self._carriers(tuning, floor, lines, time_s, size)
            else:
                random[part] += envelope * self._noise(tuning, floor, one, size, False)
        return random, tones

    def _noise(
        self, tuning: FrontEnd, floor: float, signals: Indexes, count: int, with_floor: bool
    ) -> Samples:
        size, rate_hz = fft.next_fast_len(max(count, 1024)), tuning.rate_hz
        density = np.full(size, with_floor, np.float32)
        narrow = signals
        if len(signals):
            bins = self._width[signals] * size / rate_hz
            low = self._offsets_hz(tuning)[signals] * size / rate_hz + size // 2 - bins / 2
            first, last = np.ceil(low), np.ceil(low + bins)
            narrow = signals[first == last]
            levels = self._density[signals] * bins / np.maximum(last - first, 1)
            edges = np.clip([first, last], 0, size).astype(int).tolist()
            for begin, end, level in zip(*edges, levels.tolist(), strict=True):
                density[begin:end] += level
        density *= _passband(size, rate_hz, tuning.bandwidth_hz, self._scene.tilt_db)
        amplitude = np.sqrt((density * floor + ADC_NOISE_POWER * with_floor) / 2)
        spectrum = self._gaussian(size)
        spectrum[: size - size // 2] *= amplitude[size // 2 :]
        spectrum[size - size // 2 :] *= amplitude[: size // 2]
        samples: Samples = fft.ifft(spectrum, norm="ortho", overwrite_x=True)[:count]
        if len(narrow):  # narrower than a bin, so within one block it is a tone of random amplitude
            fading = self._gaussian(len(narrow)) / math.sqrt(2)
            lines = self._lines(tuning, narrow)
            samples += self._carriers(tuning, floor, lines, 0.0, count, fading)
        return samples

    def _offsets_hz(self, tuning: FrontEnd) -> NDArray[np.float64]:
        return np.asarray(np.sign(self._order) * self._center - self._order * tuning.lo_hz)

    def _gaussian(self, count: int) -> Samples:
        return self._random.standard_normal(2 * count, np.float32).view(np.complex64)

    def _lines(self, tuning: FrontEnd, signals: Indexes) -> list[tuple[float, float]]:
        """Returns each tone's offset from the LO, and the noise bandwidth of equal power."""
        offsets_hz = self._offsets_hz(tuning)[signals].tolist()
        return list(zip(offsets_hz, (self._density * self._width)[signals].tolist(), strict=True))

    def _spur_lines(self, tuning: FrontEnd) -> list[tuple[float, float]]:
        lines = []
        for spur in self._board.spurs:
            offset_hz = spur.center_hz - (0 if spur.follows_lo else tuning.lo_hz)
            lines.append((offset_hz, spur.width_hz * power_ratio(spur.snr_db)))
        if tuning.leak:
            lines.append((tuning.leak[0] - tuning.lo_hz, 1e6 * power_ratio(40 + tuning.leak[1])))
        return [line for line in lines if abs(line[0]) < tuning.rate_hz / 2]

    def _carriers(
        self,
        tuning: FrontEnd,
        floor: float,
        lines: list[tuple[float, float]],
        start_s: float,
        count: int,
        fading: Samples | float = 1.0,
    ) -> Samples:
        if not lines:
            return np.zeros(count, np.complex64)
        offset_hz, noise_hz = np.array(lines).T
        response = _response(offset_hz, tuning.rate_hz, tuning.bandwidth_hz, self._scene.tilt_db)
        amplitude = fading * np.sqrt(floor * response * noise_hz / tuning.rate_hz)
        # e^jω(side·a + b) = e^jω·side·a × e^jωb takes 2√count exponentials a tone, and not count.
        side = math.isqrt(count - 1) + 1
        turns = np.outer(offset_hz / tuning.rate_hz, np.arange(side))
        coarse = np.exp(2j * np.pi * (turns * side + (offset_hz * start_s % 1)[:, None]))
        coarse = (coarse * amplitude[:, None]).astype(np.complex64)
        fine = np.exp(2j * np.pi * turns).astype(np.complex64)
        # BLAS is quicker for many tones, but its idle threads spin.
        total: Samples = np.einsum("ta,tb->ab", coarse, fine, optimize=len(lines) > 64)
        return total.ravel()[:count]

    def _digitize(self, tuning: FrontEnd, samples: Samples) -> NDArray[np.int16]:
        values = samples.view(np.float32)
        if tuning.agc:
            values *= math.sqrt(AGC_POWER / (2 * float(np.mean(values**2))))
        image_db = self._board.image_db if tuning.tracks_image else UNTRACKED_IMAGE_DB
        dc_counts = self._board.dc_counts if tuning.tracks_dc else UNTRACKED_DC_COUNTS
        imbalance = math.sqrt(power_ratio(image_db))  # x + ε·conj(x)
        values[0::2] *= 1 + imbalance
        values[1::2] *= 1 - imbalance
        samples += np.complex64(dc_counts * np.exp(1j * tuning.lo_hz / 1e7))
        return np.rint(values.clip(-2048, 2047, out=values), out=values).astype("<i2")


def _response(
    offset_hz: NDArray[np.float64], rate_hz: float, bandwidth_hz: float, tilt_db: float
) -> NDArray[np.float64]:
    """Power gain of the analogue and digital filters: 0.7 dB down at 0.4 of the bandwidth."""
    analogue = 1 + (2 * np.abs(offset_hz) / bandwidth_hz) ** 8
    digital = 1 + (np.abs(offset_hz) / (0.48 * rate_hz)) ** 32
    return np.asarray(10 ** (tilt_db * offset_hz / 1e10) / (analogue * digital))


@lru_cache(maxsize=8)
def _passband(
    size: int, rate_hz: float, bandwidth_hz: float, tilt_db: float
) -> NDArray[np.float32]:
    offset_hz = (np.arange(size, dtype=np.float64) - size // 2) * (rate_hz / size)
    return _response(offset_hz, rate_hz, bandwidth_hz, tilt_db).astype(np.float32)


def _smooth_step(fraction: NDArray[np.float64]) -> NDArray[np.float32]:
    """A power-complementary ramp from 0 to 1, so that a cross-fade keeps the power constant."""
    return np.asarray(np.sin(np.pi / 2 * np.sin(np.pi / 2 * fraction) ** 2), np.float32)


@lru_cache(maxsize=8)
def _rise(count: int) -> NDArray[np.float32]:
    return _smooth_step((np.arange(count) + 0.5) / count)


def _bursts(
    signal: Signal, start_s: float, count: int, rate_hz: float
) -> Iterator[tuple[int, NDArray[np.float32]]]:
    """Yields the first sample and the envelope of each of the signal's bursts within a block."""
    ramp_s = min(RAMP_S, (signal.pulse_s or math.inf) / 10)
    begins = [signal.on_s]
    if signal.period_s:
        since_s = start_s - signal.on_s
        until = math.floor((since_s + count / rate_hz + ramp_s) / signal.period_s)
        periods = range(max(0, math.floor(since_s / signal.period_s)), until + 1)
        begins = [signal.on_s + n * signal.period_s for n in periods]
    for begin_s in begins:
        end_s = min(begin_s + (signal.pulse_s or math.inf), signal.off_s)
        ramp = ramp_s * rate_hz
        begin = (begin_s - start_s) * rate_hz - ramp / 2
        end = (end_s - start_s) * rate_hz + ramp / 2
        first, last = math.ceil(max(begin, 0)), math.ceil(min(end, count))
        if first < last and begin_s < end_s:
            envelope = np.ones(last - first, np.float32)
            if begin + ramp > first or end - ramp < last:
                at = np.arange(first, last)
                inside = np.minimum(at - begin, end - at) / ramp
                envelope[inside < 1] = _smooth_step(inside[inside < 1])
            yield first, envelope
