"""The interface for anything that yields IQ samples. `IqReceiver` turns a source into a receiver.

Powers are mean |x|² of the samples, in the source's own units. A floor is the power that white
noise of that density would have over the whole sample rate.
"""

import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Protocol

from ccs_dsp.arrays import Samples


@dataclass(frozen=True, kw_only=True)
class ReceiverInfo:
    """What a receiver can do. All receivers of one scan share a sample rate."""

    name: str
    sample_rate_hz: float
    span_hz: float
    """The width of the flat part of the passband, which one tuning can measure."""
    reach_hz: tuple[tuple[float, float], ...]
    """The (low, high) ranges that it can receive. A live receiver's centre stays inside them."""
    live: bool = True
    """True for a radio, which gets a thread and the wall clock. Other sources supply the time."""
    full_scale: float | None = None
    """The magnitude of an I or Q value at the converter's limit."""
    image_db: float = -45.0
    """The strongest image to allow for, relative to its signal."""
    gain_edges_hz: tuple[float, ...] = ()
    """Centre frequencies at which the gain, and so the noise floor, may step."""
    max_attenuation_db: float = 0.0
    """How far a scan may turn the gain down to escape clipping."""
    max_block: int = 1 << 20
    """The maximum number of samples to ask for in one read."""
    calibrated: bool = False
    """Whether blocks that are read without attenuation carry a `Reference`."""
    gain_db: float | None = None
    clock_ppm: float = 0.0
    """How far its clock may be off, either way, after any correction."""
    simulated: bool = False
    """Whether its signals are synthetic."""
    offset_hz: float = 0.0
    """A converter's shift: the frequency at the antenna minus that at the radio's input."""
    overload_db: float = 0.0
    """The level, relative to `full_scale`, from which an I or Q value counts as clipped. It is
    negative where a filter follows the converter, because no sample then sits on a rail."""
    alias_db: float | None = None
    """The strongest alias in the span, relative to its source, which lies one sample rate away.
    None where a digital filter makes aliases negligible."""
    harmonics: bool = False
    """Whether its mixer also responds at three and five times the LO, with no filter to stop it."""
    sweep_block: int = 0
    """For a `SweepingSource`, the number of samples in each block of a sweep."""

    @property
    def clip_level(self) -> float | None:
        """The magnitude of an I or Q value that counts as clipped."""
        return self.full_scale and self.full_scale * 10 ** (self.overload_db / 20)


@dataclass(frozen=True)
class CalibratedSpur:
    """A tone that the receiver generates internally, at an offset from the centre."""

    offset_hz: float
    power: float


@dataclass(frozen=True)
class Reference:
    """A calibration: what a receiver measures at one tuning with no signal."""

    floor: float
    shape: tuple[float, ...] = ()
    """The noise relative to `floor` in equal parts of the sample rate, lowest frequency first."""
    spurs: tuple[CalibratedSpur, ...] = ()


@dataclass(frozen=True)
class IqBlock:
    """Consecutive samples from one read, all at one centre and never delivered before."""

    samples: Samples
    center_hz: float
    start_s: float | None = None
    """The time of the first sample in a recording."""
    gapless: bool = False
    """Whether it follows the previous block of this tuning without a break."""
    reference: Reference | None = None
    read_at: float = field(default_factory=time.time, compare=False, repr=False, kw_only=True)
    """The Unix time at which the block was created: for a radio, just after its last sample."""


class IqSource(Protocol):
    """Every call returns or raises `ReceiverFault` within seconds, and comes from one thread."""

    @property
    def info(self) -> ReceiverInfo: ...

    def tune(self, center_hz: float, attenuation_db: float) -> None:
        """Retunes. No later block may hold a sample from before this call."""

    def read(self, count: int) -> IqBlock:
        """Returns `count` samples. A recording may give fewer, and then raises `OutOfSamples`."""

    def reconnect(self) -> None:
        """Tries once to recover from a fault. A call to `tune` follows."""

    def close(self) -> None: ...


class SweepingSource(IqSource, Protocol):
    """A source that can also step through centres by itself, far faster than by calls to `tune`."""

    def sweep(self, centers_hz: Sequence[float]) -> Iterator[IqBlock]:
        """Yields a block for each of these rising centres, with no attenuation.

        Blocks come in any order, and centres that it cannot sweep are left out. Any other call ends
        the sweep, and `tune` follows it.
        """
