"""A libiio connection on which every call returns in bounded time or raises `ReceiverFault`.

A libiio buffer must be destroyed before its context, or the process segfaults, and a connection
closes only with its last reference. libiio's objects therefore never leave this module, not even in
a traceback.
"""

import ctypes
import errno
import traceback
import weakref
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar

import numpy as np

from ccs_drivers.errors import ReceiverFault
from ccs_drivers.pluto.discovery import load_libiio
from ccs_drivers.radio.device import TIMEOUT_S
from ccs_drivers.radio.native import CONNECT_TIMEOUT_S, c_stderr, run_with_timeout
from ccs_dsp.arrays import Samples

T = TypeVar("T")
Attribute = tuple[str, str, bool, str]
"""Device, channel (empty for a device attribute), whether the channel is an output, and name."""
DEBUG = "debug"  # replaces the channel name for a debug attribute

PHY, ADC = "ad9361-phy", "cf-ad9361-lpc"
DEFAULT_KERNEL_BLOCKS = 4
SLOWEST_LINK_HZ = 4e6
PROBE_SAMPLES = 1024

_REFUSALS = {errno.EINVAL, errno.ENOENT, errno.ENOSYS, errno.EOPNOTSUPP, errno.EACCES, errno.EPERM}
_CHECK = "check its cable and power, and that its address is right"
_REMEDIES = {
    errno.EBUSY: "another program is using it; close that",
    errno.EACCES: "install the udev rule and join the plugdev group (see ccs-pluto setup)",
    errno.EINVAL: "check its URI, and that the profile fits it",
    errno.ENOSYS: "this libiio was built without that kind of URI",
    errno.ENOMEM: "it has no memory for a buffer of this size; reboot it",
}


class IioLink:
    """Closes after any fault, since a late reply would be read as the answer to the next call."""

    def __init__(self, uri: str) -> None:
        self._iio = load_libiio()
        import adi

        self.uri = uri
        self._attributes: dict[Attribute, Any] = {}
        self._timeout_s = 0.0
        self._depth = DEFAULT_KERNEL_BLOCKS
        self._raw = True
        self._buffers: list[Any] = []
        # This keeps the buffer out of any cycle that the collector breaks, and runs at exit.
        weakref.finalize(self, _abandon, self._buffers)
        try:
            self._sdr: Any = run_with_timeout(CONNECT_TIMEOUT_S, lambda: adi.Pluto(uri))
        except Exception as error:
            raise _fault(uri, "connect", error.__context__ or error) from None
        self.context_attrs: dict[str, str] = dict(self._sdr.ctx.attrs)
        self.serial = self.context_attrs.get("hw_serial", "").strip() or None
        self.iiod_version: tuple[int, int] = self._sdr.ctx.version[:2]
        self.is_emulated = "ccs-hw emulator" in self._sdr.ctx.description
        self._call("connect", self._set_timeout, TIMEOUT_S)

    def refuse_if_in_use(self) -> None:
        """Probes with a cyclic buffer, the only kind that iiod does not share among clients.

        Setting the queue depth is not a reliable test: iiod 1.x always accepts it, and 0.24 to 0.26
        report success after waiting in vain.
        """
        self._call("use it", _optional(self._open_buffer), PROBE_SAMPLES, True)
        self.close_buffer()

    def set(self, name: str, value: object) -> None:
        """Assigns to a property of `adi.Pluto`."""
        self._call(f"set {name} to {value}", setattr, name, value)

    def get(self, name: str) -> Any:
        return self._call(f"read {name}", getattr, name)

    def has(self, attribute: Attribute) -> bool:
        return self._call("look up an attribute", self._find, attribute) is not None

    def write(self, attribute: Attribute, value: object) -> None:
        """Writes in one round trip, bypassing pyadi-iio's look-ups."""
        self._call(f"set {attribute[3]} to {value}", self._write, attribute, value)

    def try_write(self, attribute: Attribute, value: object) -> bool:
        """Returns False if this firmware lacks the attribute or refuses the value."""
        return self.has(attribute) and bool(
            self._call(f"set {attribute[3]}", _optional(self._write), attribute, value)
        )

    def try_read(self, attribute: Attribute) -> str | None:
        if not self.has(attribute):
            return None
        read = _optional(lambda sdr: str(self._find(sdr, attribute).value).strip())
        return self._call(f"read {attribute[3]}", read)

    def try_kernel_blocks(self, depth: int) -> bool:
        done = bool(self._call("size its queue", _optional(self._set_depth), depth))
        self._depth = depth if done else self._depth
        return done

    def open_buffer(self, count: int, rate_hz: float) -> None:
        self.close_buffer()
        # The board's own timeout is half of ours, and must outlast the capture.
        duration_s = count / rate_hz + count / SLOWEST_LINK_HZ
        timeout_s = max(TIMEOUT_S + round(duration_s * 2) / 2, 2 * count / rate_hz + 1)
        self._call("open a buffer", self._set_timeout, timeout_s)
        self._call("open a buffer", self._open_buffer, count)

    def close_buffer(self) -> None:
        if self._buffers:  # libiio would wait out a whole timeout here and report nothing
            clear = self._buffers.clear
            self._call("close a buffer", lambda _: run_with_timeout(TIMEOUT_S - 0.1, clear))

    def refill(self) -> Samples:
        return self._call("read samples", self._refill)

    def close(self) -> None:
        def restore(sdr: Any) -> None:
            self._buffers.clear()
            if self._depth != DEFAULT_KERNEL_BLOCKS:  # the depth would outlive us and starve others
                self._set_depth(sdr, DEFAULT_KERNEL_BLOCKS)

        with suppress(ReceiverFault):
            self._call("close", lambda sdr: run_with_timeout(TIMEOUT_S, lambda: restore(sdr)))
        self.drop()

    def drop(self) -> None:
        """Disconnects without waiting for the board."""
        with c_stderr:
            _abandon(self._buffers)
            self._sdr = None

    def _call(self, action: str, work: Callable[..., T], *args: object) -> T:
        sdr = self._sdr  # an attribute does not keep its context alive, so this must
        if sdr is None:
            raise ReceiverFault(f"{self.uri} is not connected")
        with c_stderr:
            try:
                return work(sdr, *args)
            except BaseException as error:
                del sdr
                traceback.clear_frames(error.__traceback__)
                self.drop()
                if not isinstance(error, Exception):
                    raise
                raise _fault(self.uri, action, error) from None

    def _find(self, sdr: Any, attribute: Attribute) -> Any:
        if attribute not in self._attributes:
            device, name, output, key = attribute
            owner = sdr.ctx.find_device(device)
            if name and name != DEBUG:
                owner = owner.find_channel(name, output)
            found = {} if not owner else owner.debug_attrs if name == DEBUG else owner.attrs
            self._attributes[attribute] = found.get(key)
        return self._attributes[attribute]

    def _write(self, sdr: Any, attribute: Attribute, value: object) -> bool:
        self._find(sdr, attribute).value = str(value)
        return True

    def _set_depth(self, sdr: Any, depth: int) -> bool:
        sdr.ctx.find_device(ADC).set_kernel_buffers_count(depth)
        return True

    def _set_timeout(self, sdr: Any, seconds: float) -> None:
        if seconds != self._timeout_s:
            sdr.ctx.set_timeout(round(seconds * 1e3))
            self._timeout_s = seconds

    def _open_buffer(self, sdr: Any, count: int, cyclic: bool = False) -> None:
        device = sdr.ctx.find_device(ADC)
        for name in sdr.rx_channel_names:
            channel = device.find_channel(name)
            channel.enabled = True
            form = channel.data_format
            self._raw = form.is_fully_defined and not form.is_be and not form.shift
        buffer = run_with_timeout(TIMEOUT_S, lambda: self._iio.Buffer(device, count, cyclic))
        self._buffers.append(buffer)

    def _refill(self, sdr: Any) -> Samples:
        buffer = self._buffers[0]
        buffer.refill()
        if self._raw:  # in place: `rx()` would go sample by sample, and on to complex128
            start = self._iio._buffer_start(buffer._buffer)
            end = self._iio._buffer_end(buffer._buffer)
            data = (ctypes.c_char * ((end - start) // 4 * 4)).from_address(start)
            values = np.frombuffer(data, "<i2")
        else:
            parts = [buffer.device.find_channel(name).read(buffer) for name in sdr.rx_channel_names]
            values = np.stack([np.frombuffer(part, np.int16) for part in parts], 1).ravel()
        return values.astype(np.float32).view(np.complex64)


def _abandon(buffers: list[Any]) -> None:
    with c_stderr:
        while buffers:
            buffers.pop().cancel()  # so that destroying it does not wait for a reply


def _optional(work: Callable[..., T]) -> Callable[..., T | None]:
    """Wraps `work` so that it returns None if the board refuses or lacks the operation."""

    def attempt(*args: object) -> T | None:
        try:
            return work(*args)
        except OSError as error:
            if error.errno not in _REFUSALS:
                raise
            return None

    return attempt


def _fault(uri: str, action: str, error: BaseException) -> ReceiverFault:
    traceback.clear_frames(error.__traceback__)
    if not isinstance(error, OSError):
        return ReceiverFault(f"{uri}: cannot {action}: {error}; check that it is a Pluto")
    timed_out = isinstance(error, TimeoutError) or error.errno in (errno.EPIPE, errno.EAGAIN)
    cause = "no answer" if timed_out else (error.strerror or "failed").lower()
    remedy = _REMEDIES.get(error.errno or 0, _CHECK)
    return ReceiverFault(f"{uri}: cannot {action}: {cause}; {remedy}")
