"""The sound of a transmission, from when its carrier comes to when it goes."""

import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from ccs_dsp.arrays import Floats
from ccs_dsp.down_converter import CHUNK, FilterBand, IqSegment, down_converted
from ccs_hw.scan.record.clip import BROADCAST_FROM_HZ, Clip

FRAME_S, FADE_S = 0.002, 0.005
DOUBT_S = 0.1
"""How far inside its stated start or end the carrier's edge is looked for."""
FADING_S = 0.1
"""A carrier's level is followed this slowly, which leaves the lowest voice alone."""
PEAK = 0.7
"""Of full scale, at full modulation."""


class _Style(NamedTuple):
    rate_hz: int
    heard: FilterBand
    """Its rate is well over what it holds, so that straight lines between samples are true."""
    deviation_hz: float
    deemphasis_s: float = 0.0


_VOICE = _Style(16_000, FilterBand(8e3, 3e3, 40e3), 5e3)
_BROADCAST = _Style(48_000, FilterBand(30e3, 4e3, 120e3), 75e3, 50e-6)


class Sound:
    """`kind` is `fm` or `am`. A first pass measures the carrier, and a second demodulates."""

    def __init__(self, clip: Clip, kind: str) -> None:
        self._clip, self._kind = clip, kind
        is_wide = kind == "fm" and clip.box.width_hz > BROADCAST_FROM_HZ
        self._style = _BROADCAST if is_wide else _VOICE
        self.rate_hz = self._style.rate_hz
        times_s, power, turns = map(
            np.concatenate, zip(*map(_frames, clip.pieces(kind)), strict=True)
        )
        on = _on_air(times_s, power, *clip.held_s)
        self._times_s = times_s[on]
        self._start_s, self._end_s = float(times_s[on][0]), float(times_s[on][-1]) + FRAME_S
        self._off_center = float(np.angle(turns[on].sum()))
        window = np.hanning(min(round(FADING_S / FRAME_S), len(self._times_s)) + 2)[1:-1]
        weights = np.convolve(np.ones(len(self._times_s)), window, "same")
        self._carrier = np.convolve(np.sqrt(power[on]), window, "same") / weights + 1e-30

    def __iter__(self) -> Iterator[Floats]:
        """From −1 to 1. A gap is silence."""
        made = 0
        before: tuple[Floats, Floats] = np.empty(0), np.empty(0)
        total = math.ceil((self._end_s - self._start_s) * self.rate_hz)
        for piece in down_converted(self._demodulated(), 0.0, self._style.heard):
            times_s = piece.start_s + np.arange(len(piece.samples)) / piece.rate_hz
            values = piece.samples.real.astype(np.float64)
            if piece.joins:
                times_s, values = np.r_[before[0], times_s], np.r_[before[1], values]
            before = times_s[-1:], values[-1:]
            due = min(math.floor((times_s[-1] - self._start_s) * self.rate_hz) + 1, total)
            for at in range(made, due, CHUNK):
                ticks_s = self._start_s + np.arange(at, min(at + CHUNK, due)) / self.rate_hz
                inside_s = np.minimum(ticks_s - self._start_s, self._end_s - ticks_s)
                fade = np.minimum(inside_s / FADE_S, 1)
                yield np.clip(PEAK * fade * np.interp(ticks_s, times_s, values, 0, 0), -1, 1)
            made = max(made, due)

    def _demodulated(self) -> Iterator[IqSegment]:
        pieces = self._clip.pieces(self._kind)
        for piece, values in self._fm(pieces) if self._kind == "fm" else self._am(pieces):
            yield piece._replace(samples=values.astype(np.complex64), center_hz=0.0)

    def _am(self, pieces: Iterable[IqSegment]) -> Iterator[tuple[IqSegment, Floats]]:
        for piece in pieces:
            times_s = piece.start_s + np.arange(len(piece.samples)) / piece.rate_hz
            yield piece, abs(piece.samples) / np.interp(times_s, self._times_s, self._carrier) - 1

    def _fm(self, pieces: Iterable[IqSegment]) -> Iterator[tuple[IqSegment, Floats]]:
        style, back = self._style, np.complex64(np.exp(-1j * self._off_center))
        deviation_hz = max(style.deviation_hz, min(self._clip.box.width_hz, BROADCAST_FROM_HZ) / 2)
        for piece in pieces:
            if not piece.joins:
                lags = np.arange(1 + round(5 * style.deemphasis_s * piece.rate_hz))
                decay = np.exp(-lags / max(style.deemphasis_s * piece.rate_hz, 1e-9))
                decay *= piece.rate_hz / (2 * np.pi * deviation_hz) / decay.sum()
                samples = np.repeat(piece.samples[:1], len(decay))
            samples = np.concatenate((samples[-len(decay) :], piece.samples))
            steps = np.angle(samples[1:] * samples[:-1].conj() * back)
            yield piece, np.convolve(steps, decay, "valid")


def _frames(piece: IqSegment) -> tuple[Floats, Floats, np.ndarray]:
    """Each frame's start, its carrier's power, and its mean turn from sample to sample."""
    samples = piece.samples
    starts = np.arange(0, len(samples), max(round(FRAME_S * piece.rate_hz), 1))
    sizes = np.diff(starts, append=len(samples))
    level = np.add.reduceat(abs(samples), starts) / sizes
    turns = np.add.reduceat(np.r_[0, samples[1:] * samples[:-1].conj()], starts)
    return piece.start_s + starts / piece.rate_hz, level**2, turns


def _on_air(times_s: Floats, power: Floats, start_s: float, end_s: float) -> slice:
    """The frames from the carrier's first to its last. The noise beside them would be a roar."""
    first, last = np.searchsorted(times_s, [start_s, end_s], "right").tolist()
    carrier = float(np.median(power[max(first - 1, 0) : max(last, 1)]))
    quiet = float(min(power[:5].mean(), power[-5:].mean()))
    votes = np.where(power > min(math.sqrt(carrier * quiet), carrier / 2), 1, -1)
    lead = np.r_[0, votes.cumsum()]
    doubt_s = min(DOUBT_S, (end_s - start_s) / 2)
    early, late = np.searchsorted(times_s, [start_s + doubt_s, end_s - doubt_s]).tolist()
    first, last = int(lead[: early + 1].argmin()), late + int(lead[late:].argmax())
    # The frame at each end holds the edge itself.
    return slice(first + 1, last - 1) if last - first > 2 else slice(None)
