"""The seam between one kind of radio and what all kinds share."""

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
CONNECT_S = 3.5
SET_UP_S = 8.0
MAX_BLOCK = 1 << 20
HOST_RATE_HZ = 10e6
"""About what one host keeps up with."""
CHECK_CABLE = "check its cable and power, or replug it"


class BadBlock(Exception):
    """These samples cannot be trusted, but the next may. The message follows the radio's name."""


@dataclass(frozen=True)
class DeviceSettings:
    """What one radio is set up for."""

    sample_rate_hz: int
    gain_db: float
    may_attenuate: bool
    clock_ratio: float
    """True hertz for each of the radio's."""
    clock_ppm: float
    offset_hz: float
    listen_s: float
    watch: bool
    unbroken: bool
    """It will stay on a tuning, and each block should join the last."""
    antenna: str | None
    """One of its ports. With None, they go by band."""
    bias_tee: bool


class Device(ABC):
    """A connection to a radio, on which every call ends in time or raises `ReceiverFault`.

    Making one changes nothing on the radio. Its frequencies are by the radio's own clock.
    """

    uri: str
    profile: Profile
    full_scale: float
    identity: str
    """The same for two connections to one radio."""
    serial: str | None = None
    serial_is_unique = True
    simulated = False
    max_block = MAX_BLOCK
    calibrated = False
    may_skip = False
    """It may lose samples unseen, so no block is known to join the last."""
    is_deaf = False
    """It has failed to reach the last tuning, and its samples are of some other."""
    antennas: tuple[str, ...] = ()
    has_bias_tee = False
    is_powered = False
    """We may have left power on its antenna."""
    sweep_block = 0
    """The samples in each block of `sweep`, if it has one."""

    def usual_rate_hz(self, unbroken_s: float) -> float:
        """For stays of that length."""
        usual_hz = self.profile.default_sample_rate_hz
        return min(usual_hz, HOST_RATE_HZ) if unbroken_s else usual_hz

    @abstractmethod
    def start(self, settings: DeviceSettings, warn: Warn) -> float:
        """Set all but the LO and the gain. Returns the bandwidth."""

    @abstractmethod
    def tune(self, lo_hz: int, gain_db: float) -> None:
        """No sample from before this call is fetched after it."""

    @abstractmethod
    def fetch(self, count: int) -> tuple[Samples, bool]:
        """The next samples, and whether they join the last. A stream may give fewer than `count`.

        It may raise `BadBlock`, and is then tuned again.
        """

    def sweep(self, los_hz: Sequence[int], gain_db: float) -> Iterator[tuple[int, Samples]]:
        """As `SweepingSource.sweep`. Each block comes with its place in `los_hz`."""
        return iter(())

    def reference(self, lo_hz: int) -> Reference | None:
        return None

    @abstractmethod
    def again(self) -> Self:
        """A new connection to the same radio."""

    @abstractmethod
    def drop(self) -> None:
        """Disconnect without waiting for the radio."""

    def close(self) -> None:
        self.drop()


class LagMonitor:
    """How far a stream's reader lags. A queue that overflows says nothing, so the clock judges."""

    CLOCK_TOLERANCE = 2e-4
    """A lag that grows no faster than this is the difference of two clocks, and is forgiven."""

    def __init__(self, rate_hz: float) -> None:
        """Make it before the first sample can be taken."""
        self._sample_s = (1 + self.CLOCK_TOLERANCE) / rate_hz
        self._taken_s = time.monotonic()
        """The earliest time at which the last sample read can have been taken."""

    def lag_s(self, count: int) -> float:
        """The most that it can be, now that `count` more samples are read."""
        now_s = time.monotonic()
        self._taken_s = min(self._taken_s + count * self._sample_s, now_s)
        return now_s - self._taken_s
