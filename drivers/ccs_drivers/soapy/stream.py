"""A SoapySDR stream that discards samples from earlier tunings and detects gaps.

It reads only whole buffers: after a partial read, restarting SoapyRTLSDR replays old buffers.
"""

import ctypes
import math
import time

import numpy as np

from ccs_drivers.radio.device import CHECK_CABLE, TIMEOUT_S, BadBlock
from ccs_drivers.radio.quirks import Quirks
from ccs_drivers.soapy.library import HAS_TIME, OVERFLOW, TIMEOUT, SoapyHandle
from ccs_dsp.arrays import Samples

MAX_READ_SAMPLES = 1 << 16
QUIET_S = 0.05
"""A stopped stream counts as empty after no data for one buffer's duration plus this time, which is
longer than the buffers of the radios that SoapyRemote may hide behind its small ones."""
DRAIN_TIMEOUT_S = 3.0  # enough for a slow host to discard SoapyRemote's queue of 42 MiB
MIN_GAP = 0.01
"""The smallest gap, as a fraction of a buffer. Clock errors are less, and lost packets are more."""
SENTINEL = bytes(range(0, 128, 2))
"""Written into a buffer as signed bytes, which the module divides by 127."""


class RingSentinels:
    """Detects buffers that a module returns without having filled them.

    If samples arrive while SoapyHackRF's reader holds a buffer, the module skips a slot of its ring
    buffer and later returns that slot's stale samples. Each slot is therefore overwritten with a
    sentinel once it has been read.
    """

    def __init__(self, handle: SoapyHandle, stream: int) -> None:
        self._slots = []
        for index in range(handle.device("getNumDirectAccessBuffers", stream)):
            slot = ctypes.c_void_p()
            handle.device("getDirectAccessBufferAddrs", stream, index, ctypes.byref(slot))
            if slot:
                self._slots.append(slot)
        self._next = 0

    def clear(self) -> None:
        """Marks every slot as unfilled. Call it just before the stream starts."""
        self._next = 0
        for slot in self._slots:
            ctypes.memmove(slot, SENTINEL, len(SENTINEL))

    def was_filled(self, samples: Samples) -> bool:
        """Call this once for each whole buffer, as it is read."""
        if self._slots:
            ctypes.memmove(self._slots[self._next], SENTINEL, len(SENTINEL))
            self._next = (self._next + 1) % len(self._slots)
        head = np.rint(127 * samples[: len(SENTINEL) // 2].view(np.float32))
        return not np.array_equal(head, list(SENTINEL))


class TimeStampChecker:
    """Finds gaps from a stream's time stamps, which is the only way that LimeSuite reports them.

    SoapyRTLSDR 0.3.3 counts bytes as samples, so each step is compared with the smallest so far.
    """

    def __init__(self, rate_hz: float) -> None:
        self._nominal_ns, self._min_ns = 1e9 / rate_hz, math.inf
        """The nominal and the smallest observed sample period."""
        self.reset()

    def reset(self) -> None:
        self._last_ns: int | None = None
        self._count = 0

    def gapless(self, time_ns: int | None, count: int) -> bool:
        """Checks the next buffer, given its time stamp (if any) and its number of samples."""
        gapless = True
        if time_ns is not None:
            if self._last_ns is not None:
                step_ns = (time_ns - self._last_ns) / self._count
                self._min_ns = max(min(self._min_ns, step_ns), self._nominal_ns)
                gapless = step_ns <= (1 + MIN_GAP) * self._min_ns
            self._last_ns, self._count = time_ns, 0
        self._count += count
        return gapless


class SoapyStream:
    def __init__(self, handle: SoapyHandle, quirks: Quirks, rate_hz: float) -> None:
        self._handle, self._rate_hz, self._retune = handle, rate_hz, quirks.retune
        self._pointer = handle.set_up_stream(quirks.stream_args)
        self._sentinels = RingSentinels(handle, self._pointer) if quirks.skips_buffers else None
        self._mtu = int(handle.device("getStreamMTU", self._pointer)) or MAX_READ_SAMPLES
        self._settling_samples = quirks.stale_samples + round(quirks.settle_s * rate_hz)
        self._is_active = self._was_active = False
        self._stamps = TimeStampChecker(rate_hz)

    @property
    def max_wait_s(self) -> float:
        """The maximum time needed to resume the stream and read one chunk."""
        drain_s = 0 if self._retune == "restart" else DRAIN_TIMEOUT_S
        read_s = (MAX_READ_SAMPLES + self._mtu + self._settling_samples) / self._rate_hz
        return TIMEOUT_S + 2 * (drain_s + read_s)

    def pause(self) -> None:
        """Prepares for a retune."""
        if self._retune != "running":
            self._deactivate()

    def resume(self) -> int:
        """Restarts or drains the stream, and returns the number of samples to discard."""
        self.pause()
        quiet_s = QUIET_S + self._mtu / self._rate_hz
        if self._retune == "drain" and self._was_active and not self._drain(quiet_s):
            self._retune, self._is_active = "running", True  # its module ignores a stop
            self._settling_samples += round(QUIET_S * self._rate_hz)
        if self._is_active:
            self._drain(0.0)
            self._receive(np.empty(self._mtu, np.complex64), TIMEOUT_S / 2)  # a partly stale one
        else:
            if self._sentinels:
                self._sentinels.clear()
            if self._handle.device("activateStream", self._pointer, 0, 0, 0) < 0:
                raise OSError("its stream does not start")
            self._is_active = self._was_active = True
        self._stamps.reset()
        return self._settling_samples

    def read(self, count: int, skip: int = 0) -> Samples | None:
        """Discards `skip` samples, then returns at least `count`, or None at a gap among those.

        An unfilled buffer represents no elapsed time, so it does not count towards `skip`.
        """
        samples, held = np.empty(skip + count + self._mtu, np.complex64), 0
        discarded = 0
        while held < skip + count:
            got, gapless = self._receive(samples[held:], TIMEOUT_S / 2 + self._mtu / self._rate_hz)
            if got == OVERFLOW:
                return None
            if got == TIMEOUT:
                raise TimeoutError
            if got <= 0:
                raise BadBlock(f"returns no samples (SoapySDR's error {got}); {CHECK_CABLE}")
            if gapless:
                held += got
            elif held > skip or (discarded := discarded + got) > skip:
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
        """Discards samples until none arrives for `quiet_s`. Returns False on timeout."""
        scratch, deadline_s = np.empty(self._mtu, np.complex64), time.monotonic() + DRAIN_TIMEOUT_S
        while time.monotonic() < deadline_s:
            try:
                got, _ = self._receive(scratch, quiet_s)
            except OSError:  # a module may refuse to read a stopped stream
                return True
            if got <= 0 and got != OVERFLOW:
                return True
        return False

    def _receive(self, into: Samples, timeout_s: float) -> tuple[int, bool]:
        """Reads one buffer. Returns its size or an error code, and whether it is contiguous."""
        flags, time_ns = ctypes.c_int(), ctypes.c_longlong()
        target, *results = map(ctypes.byref, (ctypes.c_void_p(into.ctypes.data), flags, time_ns))
        got: int = self._handle.device(
            "readStream", self._pointer, target, self._mtu, *results, round(1e6 * timeout_s)
        )
        if got <= 0:
            return got, False
        gapless = self._stamps.gapless(time_ns.value if flags.value & HAS_TIME else None, got)
        return got, (not self._sentinels or self._sentinels.was_filled(into)) and gapless
