"""Detects and skips samples that no radio could have produced."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from ccs_drivers.errors import InputError, OutOfSamples, Warn
from ccs_drivers.source import IqBlock, IqSource
from ccs_dsp.arrays import Indexes, Mask, Samples

RUN_SAMPLES = 256  # samples are checked in runs of this length
LONE_SAMPLES = 16  # noise of one step or more never stays at one value for this long
MAX_QUIET_RUNS = 2  # a longer stretch of zeros could fill a frame, which would then have no floor
MAX_MAGNITUDE = 1e12
"""No converter gives so large a value, and sums of its square would soon overflow."""


def is_plausible(samples: Samples) -> Mask:
    """False for NaN, infinite and absurdly large values."""
    with np.errstate(over="ignore"):
        return np.abs(samples) < MAX_MAGNITUDE


def refuse_real(samples: NDArray[np.complexfloating], name: object) -> None:
    """Raises if the centred samples lie on one line, which is when |E[x²]| = E[|x|²].

    That must hold in every run of samples, or one loud click would decide it.
    """
    runs = (samples[at : at + RUN_SAMPLES] for at in range(0, len(samples), RUN_SAMPLES))
    centred = (run.astype(complex) - run.mean(dtype=complex) for run in runs)
    on_a_line = (abs(x @ x) >= (1 - 1e-6) * np.vdot(x, x).real for x in centred)
    if len(samples) >= RUN_SAMPLES // 4 and all(on_a_line):
        raise InputError(
            f"{name} holds real-valued data (I or Q is empty, or one copies the other); "
            "a scan needs IQ, so record the baseband"
        )


def _dropouts(samples: Samples) -> Indexes:
    """Returns the runs that hold only zeros, unless noise of under one step explains them.

    Such noise rounds to zero for hundreds of samples, with lone samples between those stretches.
    """
    # Unsigned files have no exact zero: a dropout in one is a constant half a count off it.
    runs = samples[: len(samples) // RUN_SAMPLES * RUN_SAMPLES].reshape(-1, RUN_SAMPLES)
    if not len(tried := np.flatnonzero(runs[:, 0] == runs[:, 1])):
        return tried
    starts = runs[tried, :LONE_SAMPLES]
    tried = tried[(np.abs(starts[:, 0]) < 0.75) & (starts == starts[:, :1]).all(axis=1)]
    zeros: Indexes = tried[(runs[tried] == runs[tried, :1]).all(axis=1)]
    if len(zeros) and _count_lone(samples) > len(zeros):
        zeros = zeros[np.isin(zeros + np.arange(MAX_QUIET_RUNS + 1)[:, None], zeros).all(axis=0)]
    return zeros


def _count_lone(samples: Samples) -> int:
    """Counts the single samples that lie between two stretches of a constant value."""
    lengths = np.diff(np.flatnonzero(samples[1:] != samples[:-1]))
    is_between = np.minimum(lengths[:-2], lengths[2:]) >= LONE_SAMPLES
    return int(np.count_nonzero(is_between & (lengths[1:-1] == 1)))


def skip_damage(samples: Samples, name: object, warn: Warn) -> tuple[Samples, int]:
    """Returns the samples before the first damage, and the index at which that damage ends."""
    values, dropouts = samples.view(np.float32), _dropouts(samples)
    with np.errstate(over="ignore", invalid="ignore"):
        finite = values @ values < MAX_MAGNITUDE**2 or is_plausible(samples).all()
    if finite and not len(dropouts):
        return samples, len(samples)
    damage = "runs of zeros" if finite else "NaN or infinite values, or huge ones"
    warn(f"{name} holds {damage}; those stretches are left out")
    starts = np.arange(0, max(1, len(samples) - RUN_SAMPLES + 1), RUN_SAMPLES)
    bad = np.logical_or.reduceat(~is_plausible(samples), starts)
    bad[dropouts] = True
    bad = np.convolve(bad, [1, 1, 1])[1:-1] > 0  # the runs on either side hold the damage's edges
    first_bad = int(bad.argmax())
    good_after = np.flatnonzero(~bad[first_bad:])
    end = (first_bad + int(good_after[0])) * RUN_SAMPLES if len(good_after) else len(samples)
    return samples[: first_bad * RUN_SAMPLES], end


class IntactSource:
    """Applies `skip_damage` to an `IqSource` that is not live, and that cannot seek."""

    def __init__(self, source: IqSource, should_stop: Callable[[], bool], warn: Warn) -> None:
        self.info = replace(source.info, sweep_block=0)
        self.close = source.close
        self._source, self._should_stop, self._warn = source, should_stop, warn
        self._rest: IqBlock | None = None
        self._follows_damage = False

    def tune(self, center_hz: float, attenuation_db: float) -> None:
        self._rest = None
        self._source.tune(center_hz, attenuation_db)

    def reconnect(self) -> None:
        self._source.reconnect()

    def read(self, count: int) -> IqBlock:
        while True:
            block, self._rest = self._rest or self._source.read(count), None
            samples = np.ascontiguousarray(block.samples, np.complex64)
            intact, end = skip_damage(samples, self.info.name, self._warn)
            gapless = block.gapless and not self._follows_damage
            self._follows_damage = len(intact) < len(samples)
            if end < len(samples):
                later_s = end / self.info.sample_rate_hz
                start_s = None if block.start_s is None else block.start_s + later_s
                self._rest = replace(block, samples=samples[end:], start_s=start_s)
            if len(intact):
                return replace(block, samples=intact, gapless=gapless)
            if not self._rest and self._should_stop():  # the damage may never end
                raise OutOfSamples
