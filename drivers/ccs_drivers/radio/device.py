"""The interface that each radio driver implements."""

import time
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Self

from ccs_drivers.errors import Warn
from ccs_drivers.radio.profile import Profile
from ccs_drivers.source import Reference
from ccs_dsp.arrays import Samples

TIMEOUT_S = 2.0
MAX_BLOCK_SAMPLES = 1 << 20
MAX_HOST_RATE_HZ = 10e6  # about the highest sample rate that one host can process continuously
CHECK_CABLE = "check its cable and power, or replug it"


class BadBlock(Exception):
    """This block is invalid, but the next may be good. The message follows the radio's name."""


@dataclass(frozen=True)
class DeviceSettings:
    sample_rate_hz: int
    gain_db: float
    may_attenuate: bool
    clock_ratio: float
    """The ratio of a true frequency to the same frequency by the radio's clock."""
    clock_ppm: float
    offset_hz: float
    listen_s: float
    watch: bool
    continuous: bool
    """The radio will stay on one tuning, so its blocks should be contiguous."""
    antenna: str | None
    """The antenna port. With None, the profile chooses a port for each band."""
    bias_tee: bool


class Device(ABC):
    """A connection to a radio. Every call returns in bounded time or raises `ReceiverFault`.

    Connecting changes nothing on the radio. Frequencies are by the radio's own clock.
    """

    uri: str
    profile: Profile
    full_scale: float
    identity: str
    """Equal for two connections to the same radio."""
    serial: str | None = None
    serial_is_unique = True
    simulated = False
    max_block = MAX_BLOCK_SAMPLES
    calibrated = False
    may_drop_samples = False
    """The radio may drop samples without reporting it, so no block is known to be contiguous."""
    pll_unlocked = False
    """The last tune failed, so the samples come from some other frequency."""
    antennas: tuple[str, ...] = ()
    has_bias_tee = False
    bias_tee_on = False
    sweep_block = 0
    """The number of samples in each block of `sweep`, or 0 if the radio cannot sweep."""

    def default_rate_hz(self, dwell_s: float) -> float:
        """Returns the default sample rate for dwells that need this much continuous signal."""
        rate_hz = self.profile.default_sample_rate_hz
        return min(rate_hz, MAX_HOST_RATE_HZ) if dwell_s else rate_hz

    @abstractmethod
    def start(self, settings: DeviceSettings, warn: Warn) -> float:
        """Configures everything except the LO and the gain, and returns the bandwidth."""

    @abstractmethod
    def tune(self, lo_hz: int, gain_db: float) -> None:
        """Sets the LO and the gain. No sample from before this call is fetched after it."""

    @abstractmethod
    def fetch(self, count: int) -> tuple[Samples, bool]:
        """Returns the next samples, and whether they are contiguous with the previous ones.

        A stream may return fewer than `count`. After a `BadBlock`, the caller tunes again.
        """

    def sweep(self, los_hz: Sequence[int], gain_db: float) -> Iterator[tuple[int, Samples]]:
        """Like `SweepingSource.sweep`, but yields each block with its index in `los_hz`."""
        return iter(())

    def reference(self, lo_hz: int) -> Reference | None:
        return None

    @abstractmethod
    def reopen(self) -> Self:
        """Returns a new connection to the same radio."""

    @abstractmethod
    def drop(self) -> None:
        """Disconnects without waiting for the radio."""

    def close(self) -> None:
        self.drop()


class LagMonitor:
    """Estimates how far a reader lags its stream, to detect unreported overruns."""

    CLOCK_TOLERANCE = 2e-4
    """Lag that grows no faster than this is put down to the difference between the two clocks."""

    def __init__(self, rate_hz: float) -> None:
        """Create the monitor before the stream starts."""
        self._sample_s = (1 + self.CLOCK_TOLERANCE) / rate_hz
        self._captured_s = time.monotonic()
        """The earliest time at which the last sample read can have been captured."""

    def lag_s(self, count: int) -> float:
        """Counts `count` more samples as read, and returns an upper bound on the lag."""
        now_s = time.monotonic()
        self._captured_s = min(self._captured_s + count * self._sample_s, now_s)
        return now_s - self._captured_s
