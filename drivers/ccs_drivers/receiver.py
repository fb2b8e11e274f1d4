"""The interface between a radio and the search: tune to a window, then measure it.

One measurement is a *look*. It gives the energy in each frequency *range* (a channel, or a part of
one) during each *block* of time. A block is a whole number of FFT *frames*. An unsplit look is a
single block. Powers are in the units that `ccs_drivers.source` defines.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np
from msgspec import Struct

from ccs_drivers.source import IqBlock, ReceiverInfo
from ccs_dsp.arrays import Bins, Edges, Floats, Samples

BLOCK_S = 1e-3  # the approximate duration of one block of a split look


@dataclass(frozen=True, eq=False)
class Tuning:
    """A centre frequency and gain, and the edges of the ranges to measure there."""

    center_hz: float
    low_hz: Floats
    high_hz: Floats
    attenuation_db: float = 0.0
    guards: int = 0
    """The number of final ranges that are guards: neighbours that lie beyond the usable span."""
    guard_hz: float = 0.0
    """How far the guards are measured beyond the other ranges."""
    sweep: tuple[float, ...] = ()
    """If this tuning is part of a hardware sweep, all the centres of that sweep, in order."""

    @cached_property
    def widths_hz(self) -> Floats:
        return self.high_hz - self.low_hz

    @property
    def heard_hz(self) -> Floats:
        """Shape (2, ranges): the low and high edges, with the guards cut to `guard_hz`."""
        edges_hz = np.array((self.low_hz, self.high_hz))
        if self.guards:
            inner, guards = edges_hz[:, : -self.guards], edges_hz[:, -self.guards :]
            np.maximum(guards, inner.min() - self.guard_hz, out=guards)
            np.minimum(guards, inner.max() + self.guard_hz, out=guards)
        return edges_hz

    def is_like(self, other: "Tuning") -> bool:
        return self.center_hz == other.center_hz and self.attenuation_db == other.attenuation_db


class LookSize(Struct, frozen=True):
    """The requested size of a look. A receiver may give more, or less if it must."""

    count: Floats | float
    """The number of independent samples wanted in each range, over the whole look."""
    seconds: float = 0.0
    split: bool = False
    """Whether to return short blocks, so that a burst is not averaged away."""


class Spike(NamedTuple):
    power: float
    is_peak: bool
    """Whether the power at 0 Hz stands clear of the bins beside it."""


class Spectra(Struct, frozen=True):
    """The periodogram of a look, over the whole sample rate, lowest frequency first."""

    center_hz: float
    rate_hz: float
    flat_hz: float
    """The width of the central part of the spectrum that is usable."""
    power: Bins
    """Shape (blocks, bins), summed over `frames`. Noise of power p gives p × `frames`."""
    frames: int
    bin_weights: Bins
    """Shape (bins,): `samples_per_bin`, or 0 for an excluded bin (DC or a spur), as is `power`."""
    samples_per_bin: float
    """The independent samples in one bin of one frame: under 1, as the taper correlates them."""
    edges: Edges
    dc: Floats
    """Shape (blocks,): the part of `power` that was excluded at 0 Hz."""
    spikes: tuple[Spike, Spike]
    """The mean power at 0 Hz over the look: all of it, and the part that is not constant."""
    rough_floor: float
    """A rough estimate of the noise power, from the weakest sub-bands of this look."""
    headroom: float
    """The ratio of full scale to the largest I or Q value."""
    distortion: Floats | None
    """Shape (blocks,): an upper bound on the power that clipping added, or None if none clipped."""

    @property
    def bins(self) -> int:
        return len(self.bin_weights)


class Look(Struct, frozen=True):
    """One measurement. In noise of power p, `energy` is p times a Gamma(`count`) variable.

    `energy / count` therefore estimates the power, with a relative standard error of 1/√`count`.
    A look with neither `floor` nor `spectra` held zeros or NaN, and is no evidence.
    """

    energy: Floats
    """Shape (blocks, ranges): the spectra's `power` × `samples_per_bin`, summed over each range."""
    count: Floats
    """Shape (ranges,): the effective number of independent samples in one block, or 0 if the range
    was not measured. It is frames × bins × `samples_per_bin`, and at most bandwidth × duration."""
    heard_s: float
    """The duration of the samples."""
    end_s: float | None = None
    """The time of the look's end in a recording or simulation. None for a live radio."""
    floor: float | None = None
    """The noise power in simulation. On a radio, a calibration's, which checks the estimate."""
    spectra: Spectra | None = None
    image: Floats | None = None
    """An upper bound on the part of `energy` that is an IQ image, or None if it is negligible."""
    gapless: bool = True
    iq: IqBlock | None = None
    framed: Samples | None = None
    """The samples that were transformed: `iq` with clicks blanked, after the last look's tail."""
    split: bool = True
    """`LookSize.split` as requested. If False, a verdict may rest on the single block."""
    clicks_s: Sequence[float] = ()
    """The times from the look's start at which loud clicks were blanked."""
    excerpts: Sequence[IqBlock] = ()
    """Samples from before and after the look, in order. They give the floor, but no evidence."""


PendingLook = Callable[[], Look]
"""Samples that have been read. Calling it measures them, without using the radio."""


class Receiver(Protocol):
    """Every call returns or raises `ReceiverFault` within seconds, and comes from one thread."""

    @property
    def info(self) -> ReceiverInfo: ...

    def tune(self, tuning: Tuning) -> None: ...

    def acquire(self, look_size: LookSize) -> PendingLook:
        """Reads new samples at the current tuning. A recording raises `OutOfSamples` at its end."""

    def reconnect(self) -> None:
        """Tries once to recover from a fault. A call to `tune` follows."""

    def close(self) -> None: ...
