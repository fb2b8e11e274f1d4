"""Made-up scenes of wide variety, in which the emitter of every transmission is known.

Times are in samples, and frequencies are shares of the sample rate. The noise has a power of 1.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import waveforms as w
from scipy import fft
from waveforms import log_uniform

RATES_HZ = (12e3, 48e3, 100e3, 250e3, 250e3, 250e3, 250e3, 1e6, 1e6, 2e6, 2e6, 2.4e6, 8e6, 20e6)
RASTER_HZ = 12e3  # above HF, two emitters that are on together are this far apart
RELATIONS = {
    "none": 0.36,
    "beside": 0.25,
    "after": 0.12,
    "reply": 0.15,
    "timer": 0.07,
    "on top": 0.05,
}


class Sent(NamedTuple):
    """One transmission. Emitters that take turns on one channel have the same `signal`."""

    emitter: int
    signal: int
    first: int
    samples: np.ndarray


@dataclass(frozen=True)
class Emitter:
    kind: object
    make: int  # the seed of its design
    width: float
    snr_db: float
    times: list
    center: float
    signal: int
    low: float = 0.0  # its occupied band, from its centre
    high: float = 0.0


class Scene:
    def __init__(self, seed, *, is_steady):
        self.rng = rng = np.random.default_rng(seed)
        self.rate_hz, self.is_steady = float(rng.choice(RATES_HZ)), is_steady
        self.row = max(1024, min(self.rate_hz / 1e3, 8192))  # as the scanner will have it
        self.count = int(min(self.row * log_uniform(rng, 8, 500), 6e5))
        self.count = 1 << 16 if is_steady else self.count
        self.sent, self._boxes = [], []
        crowd = self._raster if is_steady else self._crowd
        rng.choice([self._mixed, self._raster, crowd], p=[0.78, 0.08, 0.14])()

    def samples(self):
        """Returns what a receiver makes of it."""
        rng, air = self.rng, w.noise(self.rng, self.count)
        for one in self.sent:
            air[one.first : one.first + len(one.samples)] += one.samples
        if rng.random() < 0.2:  # its gain wanders
            air *= 1 + 0.02 * w.slow_noise(rng, self.count, 20 / self.count).real
        if rng.random() < 0.15:  # it compresses
            air -= air * (abs(air) / abs(air).max()) ** 2 * log_uniform(rng, 0.01, 0.3)
        if rng.random() < 0.08:  # it clips
            limit = abs(air).max() * rng.uniform(0.3, 0.7)
            air = air.view(np.float32).clip(-limit, limit).view(np.complex64)
        if rng.random() < 0.3:  # it has a filter that blocks DC
            notch = log_uniform(rng, 0.003, 0.02)
            air = w.filtered(air, lambda f: 1 - 0.9 * np.exp(-(np.minimum(abs(f) / notch, 3) ** 4)))
        return (air / abs(air).max() / 2).astype(np.complex64)

    def _mixed(self):
        """Emitters of any kind, many of them placed so as to be mistaken for the one before."""
        rng, last = self.rng, None
        for number in range(rng.choice([1, 1, 1, 2, 2, 2, 3, 3, 4, 5, 7])):
            one = self._any(number)
            relation = rng.choice(list(RELATIONS), p=list(RELATIONS.values())) if last else "none"
            if not last and rng.random() < 0.08:  # a host for a burst, or a neighbour
                one = replace(
                    one, kind=w.flat, width=rng.uniform(0.05, 0.3), times=[(0, self.count)]
                )
            elif (
                not last and one.width > 0.03 and rng.random() < 0.45
            ):  # the receiver is tuned to it
                one = replace(
                    one, center=0.0, width=rng.choice([one.width, rng.uniform(0.3, 0.78)])
                )
            elif relation != "none":
                one = self._related(one, last, relation)
            times = [(a, min(b, self.count)) for a, b in one.times if a < self.count - 200]
            if not times or one.width > 0.78 or one.snr_db > 66:
                continue
            one, wave = self._wave(
                replace(one, times=[(0, self.count)] if self.is_steady else times)
            )
            if relation == "beside" or (relation == "timer" and rng.random() < 0.6):
                gap = max(one.high - one.low, last.high - last.low) * log_uniform(rng, 0.03, 1.5)
                gap *= self.is_steady or one.times == last.times or rng.random() < 0.85
                offset = rng.choice([last.high + gap - one.low, last.low - gap - one.high])
                one = replace(one, center=last.center + offset)
            may_overlap = relation == "on top" and last.kind is w.flat and not self.is_steady
            last = one if self._place(one, number, wave, may_overlap) else last

    def _related(self, one, last, relation):
        rng, (start, stop) = self.rng, last.times[0]
        alike = replace(
            last, times=one.times, signal=one.signal, snr_db=last.snr_db + rng.normal(0, 3)
        )
        if relation == "beside":
            start = int(rng.uniform(start, stop))
            times = [one.times, [(start, start + self._length())], [(0, self.count)]][
                rng.integers(3)
            ]
            snr_db = np.clip(
                one.snr_db, last.snr_db - 28, last.snr_db + 28
            )  # or it lies under the skirt
            return replace(
                alike if rng.random() < 0.4 else replace(one, snr_db=snr_db), times=times
            )
        if relation == "timer":
            # In a short burst, narrow neighbours that are keyed together cannot be told from FSK.
            if last.width * self.rate_hz < w.MAX_SHIFT_HZ and stop - start < 100 * self.row:
                return one
            return replace(
                alike if rng.random() < 0.6 else one,
                center=one.center,
                times=last.times,
                snr_db=alike.snr_db,
            )
        if relation == "on top":
            start, center = (
                int(rng.uniform(start, stop)),
                last.center + rng.uniform(-0.4, 0.4) * last.width,
            )
            return replace(
                one, kind=rng.choice([w.flat, w.psk, w.fm, w.ook]), center=center,
                width=last.width / rng.uniform(6, 40),
                snr_db=last.snr_db + rng.uniform(14, 30), times=[(start, start + self._length())],
            )  # fmt: skip
        # A gap much shorter than a row cannot be seen.
        start = stop + int(self.row * log_uniform(rng, 0.5, 8 if relation == "reply" else 30))
        one = replace(one, times=[(start, start + self._length())])
        if relation == "reply":
            step_db = rng.uniform(5, 22) * (1 if last.snr_db < 28 else -1)
            return replace(last, times=one.times, snr_db=last.snr_db + step_db)
        if rng.random() < 0.3:
            return replace(
                one,
                center=last.center,
                width=last.width * rng.uniform(1.7, 5) ** rng.choice([-1, 1]),
            )
        return replace(
            one,
            center=last.center
            + rng.choice([-1, 1]) * rng.uniform(0.1, 0.6) * (one.width + last.width),
        )

    def _raster(self):
        """Neighbouring channels of one service, at like or unlike levels."""
        rng, first = self.rng, self._any(0)
        kind = rng.choice([w.flat, w.flat, w.psk, w.fm, w.am, w.fsk, w.carrier])
        raster_hz = RASTER_HZ / 3 if kind in (w.am, w.carrier) else RASTER_HZ
        spacing = max(log_uniform(rng, 0.015, 0.4), min(raster_hz / self.rate_hz, 0.25))
        width = spacing * (rng.uniform(0.7, 0.96) if kind is w.flat else rng.uniform(0.3, 0.8))
        spread_db, lowest = rng.choice([0.3, 3, 10]), rng.uniform(-0.4, 0)
        for number in np.flatnonzero(
            rng.random(rng.integers(2, 20)) < rng.uniform(0.5, 1.3)
        ).tolist():
            times = [(0, self.count)] if self.is_steady or rng.random() < 0.8 else self._times()
            snr_db, center = first.snr_db + rng.normal(0, spread_db), lowest + number * spacing
            if center + width / 2 < 0.4:
                one, wave = self._wave(
                    Emitter(kind, first.make, width, snr_db, times, center, number)
                )
                self._place(one, number, wave, True)

    def _crowd(self):
        """Sensors of one make, which send short bursts at random, and by chance together."""
        rng, first = self.rng, self._any(0)
        kind = rng.choice([w.carrier, w.carrier, w.carrier, w.ook, w.fsk, w.psk])
        count, length = round(log_uniform(rng, 2, 28)), int(self.row * log_uniform(rng, 0.7, 12))
        self.count = int(min(self.row * 500, 8e5))
        width, spread_db = 0.7 / count * rng.uniform(0.1, 0.6), rng.choice([0, 0, 2, 8])
        mean_gap, earlier = self.row * log_uniform(rng, 20, 150), []
        for number, center in enumerate(np.linspace(-0.35, 0.35, count) + rng.uniform(-0.03, 0.03)):
            starts = (rng.exponential(mean_gap, 60) + length + 8 * self.row).cumsum() - 8 * self.row
            for chance in rng.choice(earlier, rng.integers(3)) if len(earlier) > 3 else ():
                chance += rng.normal(0, self.row * rng.choice([0.02, 0.4, 0.4]))
                starts = np.sort(
                    np.append(starts[abs(starts - chance) > length + 8 * self.row], chance)
                )
            if times := [(int(a), int(a) + length) for a in starts if 0 < a < self.count - length]:
                snr_db = min(first.snr_db, 45) + rng.normal(0, spread_db)
                one, wave = self._wave(
                    Emitter(kind, first.make, width, snr_db, times, center, number)
                )
                self._place(one, number, wave, True)
                earlier += [float(start) for start, _ in times]

    def _any(self, signal):
        rng = self.rng
        width = log_uniform(rng, 0.004, 0.35) if rng.random() < 0.88 else rng.uniform(0.25, 0.75)
        snr_db = rng.uniform(5, 38) if rng.random() < 0.75 else rng.uniform(30, 62)
        center = rng.uniform(-0.4, 0.4) * (1 - width)
        return Emitter(
            rng.choice(w.KINDS), rng.integers(1 << 30), width, snr_db, self._times(), center, signal
        )

    def _length(self):
        if self.rng.random() < 0.5:
            return int(log_uniform(self.rng, 1.5 * self.row, self.count / 1.3))
        return int(self.rng.uniform(0.1, 0.8) * self.count)

    def _times(self):
        """Steady, once, or again and again."""
        rng, length = self.rng, self._length()
        if (kind := rng.random()) < 0.25:
            return [(0, self.count)]
        start = int(rng.uniform(0, self.count - length))
        if kind < 0.72:
            return [(start, start + length)]
        length, gap = length // 3 + 300, log_uniform(rng, 2 * self.row, self.count / 3)
        steps = np.array([gap, length]) * (1 + rng.choice([0, 1]) * rng.random((12, 2)))
        edges = (start // 3 + steps.cumsum() - steps[0, 0]).astype(int).reshape(-1, 2).tolist()
        return [(a, min(b, self.count)) for a, b in edges if a < self.count - 300]

    def _wave(self, one):
        """Returns the emitter with its occupied band, and its samples for all its times."""
        rng, count = self.rng, sum(stop - start for start, stop in one.times)
        wave = one.kind(
            np.random.default_rng(one.make), rng, max(count, 4000), one.width, self.rate_hz
        )
        wave = wave[:count].astype(np.complex64)
        if rng.random() < (0.5 if one.kind is w.flat else 0.12):  # an echo, which gives ripple
            delay = int(log_uniform(rng, 1, 50) / one.width)
            wave += np.roll(wave, delay) * rng.uniform(0.3, 0.6 if self.is_steady else 0.95)
        if rng.random() < 0.2:  # fading
            wave *= rng.choice([0, 0.5, 2]) + w.slow_noise(
                rng, count, log_uniform(rng, 0.5, 20) / self.count
            )
        if rng.random() < 0.2:  # drift, steady or while the transmitter warms up
            course = np.linspace(0, 1, count) ** rng.choice([1, 1, 0.2]) - 0.5
            wave *= w.turned(
                course * rng.normal(0, log_uniform(rng, 0.003, 0.05)) * (count / 4e5) ** 0.5
            )
        if rng.random() < 0.25:  # the oscillator's phase noise, and its spurs
            hum = w.turned(np.full(count, log_uniform(rng, 0.005, 0.2))).real * log_uniform(
                rng, 1e-3, 0.1
            )
            skirt = w.filtered(w.noise(rng, count), lambda f: 1 / (1 + abs(f) / 0.002)).real
            wave *= 1 + 1j * (hum * rng.integers(2) + skirt * log_uniform(rng, 0.02, 2))
        power = (
            abs(fft.fft(wave * np.hanning(count).astype("f4") ** 0.25, fft.next_fast_len(count)))
            ** 2
        )
        sums = fft.fftshift(power).cumsum(dtype=float)
        low, high = sums.searchsorted(sums[-1] * np.array([0.005, 0.995])) / len(sums) - 0.5
        gain = 10 ** (one.snr_db / 10) * max(high - low, 0.008) / (np.mean(abs(wave) ** 2) + 1e-20)
        return replace(one, low=low - 1 / 2048, high=high + 1 / 2048), wave * np.float32(
            math.sqrt(gain)
        )

    def _place(self, one, number, wave, may_overlap):
        """Adds an emitter, unless it would lie outside the span, in the DC spike or on another."""
        rng, low, high = self.rng, one.center + one.low, one.center + one.high
        raster = min(RASTER_HZ / self.rate_hz, 0.25) if self.rate_hz > 2e4 else 0.02
        boxes = [(start, stop, low, high) for start, stop in one.times]
        if low < -0.41 or high > 0.41 or (high - low < 0.02 and low < 0.002 and high > -0.002):
            return False
        for start, stop, other_low, other_high in () if may_overlap else self._boxes:
            is_near = abs(low + high - other_low - other_high) < 2 * raster
            is_near |= low < other_high and other_low < high
            if is_near and any(
                a < stop + 0.4 * self.row and start - 0.4 * self.row < b for a, b in one.times
            ):
                return False
        self._boxes += boxes
        ramp, at = int(log_uniform(rng, 1, 1.5 * self.row)), 0
        image = log_uniform(rng, 3e-3, 0.04) * (rng.random() < 0.15)
        lead = rng.uniform(0.02, 0.3) * (rng.random() < 0.06 and not self.is_steady)
        leak = log_uniform(rng, 0.01, 0.3)  # while the amplifier is still off
        pull = rng.normal(0, min(2 * (high - low), 0.05)) * (
            rng.random() < 0.1 and not self.is_steady
        )
        settling = self.row * log_uniform(rng, 0.2, 3)  # of the oscillator, after it is keyed
        spread_db, wander = rng.choice([0, 0, 1, 5]), rng.choice([0, 0, 0, 0.1]) * (high - low)
        for index, (start, stop) in enumerate(one.times):
            if not index or start - one.times[index - 1][1] > 0.03 * self.rate_hz:
                gain, center = (
                    10 ** (rng.normal(0, spread_db) / 20),
                    one.center + rng.normal(0, wander),
                )
            places = np.arange(stop - start, dtype=np.float32)
            inside = np.minimum(
                places + ramp * (start == 0), places[::-1] + ramp * (stop == self.count)
            )
            keyed = np.minimum(inside / ramp, 1) * np.float32(gain)
            keyed[: int(lead * len(keyed))] *= leak
            samples = (
                wave[at : at + len(places)]
                * keyed
                * w.turned(center + pull * np.exp(-places / settling))
            )
            self.sent.append(
                Sent(number, one.signal, start, samples + np.float32(image) * samples.conj())
            )
            at += len(places)
        return True
