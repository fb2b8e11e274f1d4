"""A SoapySDR stream, from which no sample of an earlier tuning is read, and no gap goes unseen.

Only whole buffers are read: after part of one, SoapyRTLSDR's restart brings old ones back.
"""

import ctypes
import math
import time

import numpy as np

from ccs_drivers.radio.device import CHECK_CABLE, TIMEOUT_S, BadBlock
from ccs_drivers.radio.handling import Handling
from ccs_drivers.soapy.library import HAS_TIME, OVERFLOW, TIMEOUT, Handle
from ccs_drivers.soapy.ring import Ring
from ccs_dsp.arrays import Samples

CHUNK = 1 << 16
QUIET_S = 0.05
"""A stopped stream is empty once it has given nothing for a buffer's time and this much more.
That is longer than the buffers of the radios that SoapyRemote may hide behind its small ones."""
DRAIN_S = 3.0
"""Enough for a slow host to discard SoapyRemote's queue of 42 MiB."""
LEAST_GAP = 0.01
"""Of a buffer. A clock is off by less, and the smallest packet that can be lost is more."""


class TimeStamps:
    """Finds gaps by a stream's time stamps. LimeSuite reports them in no other way.

    SoapyRTLSDR 0.3.3 counts bytes for samples, so a step is compared with the least one so far.
    """

    def __init__(self, rate_hz: float) -> None:
        self._nominal_ns, self._least_ns = 1e9 / rate_hz, math.inf
        """Both are for one sample."""
        self.reset()

    def reset(self) -> None:
        self._last_ns: int | None = None
        self._count = 0

    def joins(self, time_ns: int | None, count: int) -> bool:
        """For each buffer: its stamp, if it has one, and its samples."""
        joins = True
        if time_ns is not None:
            if self._last_ns is not None:
                step_ns = (time_ns - self._last_ns) / self._count
                self._least_ns = max(min(self._least_ns, step_ns), self._nominal_ns)
                joins = step_ns <= (1 + LEAST_GAP) * self._least_ns
            self._last_ns, self._count = time_ns, 0
        self._count += count
        return joins


class SoapyStream:
    def __init__(self, handle: Handle, handling: Handling, rate_hz: float) -> None:
        self._handle, self._rate_hz, self._retune = handle, rate_hz, handling.retune
        self._pointer = handle.set_up_stream(handling.stream_args)
        self._ring = Ring(handle, self._pointer) if handling.skips_buffers else None
        self._mtu = int(handle.device("getStreamMTU", self._pointer)) or CHUNK
        self._unsettled = handling.stale_samples + round(handling.settle_s * rate_hz)
        self._is_active = self._was_active = False
        self._stamps = TimeStamps(rate_hz)

    @property
    def most_wait_s(self) -> float:
        """The longest that it can take to resume, and to read a chunk."""
        drain_s = 0 if self._retune == "restart" else DRAIN_S
        return TIMEOUT_S + 2 * (drain_s + (CHUNK + self._mtu + self._unsettled) / self._rate_hz)

    def pause(self) -> None:
        """Before a retune."""
        if self._retune != "running":
            self._deactivate()

    def resume(self) -> int:
        """Returns how many samples must then be dropped."""
        self.pause()
        quiet_s = QUIET_S + self._mtu / self._rate_hz
        if self._retune == "drain" and self._was_active and not self._drain(quiet_s):
            self._retune, self._is_active = "running", True  # its module ignores a stop
            self._unsettled += round(QUIET_S * self._rate_hz)
        if self._is_active:
            self._drain(0.0)
            self._receive(np.empty(self._mtu, np.complex64), TIMEOUT_S / 2)  # it was being filled
        else:
            if self._ring:
                self._ring.clear()
            if self._handle.device("activateStream", self._pointer, 0, 0, 0) < 0:
                raise OSError("its stream does not start")
            self._is_active = self._was_active = True
        self._stamps.reset()
        return self._unsettled

    def read(self, count: int, skip: int = 0) -> Samples | None:
        """At least `count` samples, after `skip` among which there may be gaps. None at a gap.

        A buffer that was never filled took no time, so it does not count towards `skip`.
        """
        samples, held = np.empty(skip + count + self._mtu, np.complex64), 0
        unsound = 0
        while held < skip + count:
            got, joins = self._receive(samples[held:], TIMEOUT_S / 2 + self._mtu / self._rate_hz)
            if got == OVERFLOW:
                return None
            if got == TIMEOUT:
                raise TimeoutError
            if got <= 0:
                raise BadBlock(f"returns no samples (SoapySDR's error {got}); {CHECK_CABLE}")
            if joins:
                held += got
            elif held > skip or (unsound := unsound + got) > skip:
                return None
        return samples[skip:held]

    def close(self) -> None:
        self._deactivate()
        self._handle.device("closeStream", self._pointer)

    def _deactivate(self) -> None:
        if self._is_active:
            self._is_active = False
            self._handle.device("deactivateStream", self._pointer, 0, 0)

    def _drain(self, quiet_s: float) -> bool:
        """Discards samples until none comes for so long. False if that does not happen in time."""
        scratch, deadline_s = np.empty(self._mtu, np.complex64), time.monotonic() + DRAIN_S
        while time.monotonic() < deadline_s:
            try:
                got, _ = self._receive(scratch, quiet_s)
            except OSError:  # a module may refuse to read a stopped stream
                return True
            if got <= 0 and got != OVERFLOW:
                return True
        return False

    def _receive(self, into: Samples, timeout_s: float) -> tuple[int, bool]:
        """One buffer: its count or an error code, and whether it is new and joins the last."""
        flags, time_ns = ctypes.c_int(), ctypes.c_longlong()
        target, *results = map(ctypes.byref, (ctypes.c_void_p(into.ctypes.data), flags, time_ns))
        got: int = self._handle.device(
            "readStream", self._pointer, target, self._mtu, *results, round(1e6 * timeout_s)
        )
        if got <= 0:
            return got, False
        joins = self._stamps.joins(time_ns.value if flags.value & HAS_TIME else None, got)
        return got, (not self._ring or self._ring.was_filled(into)) and joins
