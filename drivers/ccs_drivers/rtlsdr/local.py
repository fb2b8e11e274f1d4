"""The driver for a dongle on USB, through librtlsdr."""

import ctypes
import re
import time
from contextlib import suppress
from functools import partial
from typing import Self

from ccs_drivers.errors import InputError, ReceiverFault, Warn
from ccs_drivers.radio.device import CHECK_CABLE, TIMEOUT_S, BadBlock, DeviceSettings
from ccs_drivers.radio.native import CONNECT_TIMEOUT_S, SET_UP_TIMEOUT_S, c_stderr, run_with_timeout
from ccs_drivers.radio.native_device import NativeDevice, usb_index
from ccs_drivers.radio.profile import Profile
from ccs_drivers.rtlsdr import dongle
from ccs_drivers.rtlsdr.library import checked, librtlsdr, usb_strings
from ccs_drivers.rtlsdr.stream import BUFFER_BYTES, DongleStream
from ccs_dsp.arrays import Samples

BLOG_V4 = ("RTLSDRBlog", "Blog V4")
V4_CRYSTAL_HZ = 28_800_000
NO_LOCK = -1
"""The result of a tune whose PLL does not lock, with an E4000 or in some forks of librtlsdr."""
STREAM_CHUNK_BYTES = 4 * BUFFER_BYTES

_URI = re.compile(r"rtlsdr:(?:(\d{1,3})|([\w.-]{1,64}))", re.ASCII | re.IGNORECASE)


class Dongle(NativeDevice):
    full_scale = dongle.ADC_FULL_SCALE

    def __init__(self, uri: str, profile: Profile | None, index: int | None = None) -> None:
        self._library, self._handle = librtlsdr(), ctypes.c_void_p()
        self.has_bias_tee = hasattr(self._library, "rtlsdr_set_bias_tee")
        self._stream: DongleStream | None = None
        super().__init__(uri, profile)
        self._run("open it", lambda: self._open(index), CONNECT_TIMEOUT_S)

    def start(self, settings: DeviceSettings, warn: Warn) -> float:
        self._rate_hz = settings.sample_rate_hz
        self.may_drop_samples = dongle.drops_samples(self.uri, settings, warn)
        self._streams = bool(settings.listen_s or settings.watch)

        def work() -> None:
            # Setting the rate tunes again, and fails if that is to 0 Hz.
            self._set_lo(round(sum(self.profile.reach_hz[0]) / 2))
            self._call("set_sample_rate", self._rate_hz)
            self._call("set_tuner_gain_mode", 1)
            self._call("set_agc_mode", 0)
            if settings.bias_tee:
                self.bias_tee_on = True
                self._call("set_bias_tee", 1)

        self._run("set it up", work, SET_UP_TIMEOUT_S)
        return self._rate_hz

    def _tune(self, lo_hz: int, gain_db: float) -> None:
        self._stop_stream()
        if gain_db != self._gain_db:
            self._call("set_tuner_gain", round(10 * gain_db))
            self._gain_db = gain_db
        self._lock_lo(lo_hz)
        self._settled_s = time.monotonic() + dongle.PLL_SETTLING_S

    def fetch(self, count: int) -> tuple[Samples, bool]:
        if self._streams:
            work = partial(self._read_stream, min(2 * count, STREAM_CHUNK_BYTES))
            data, gapless = self._run("read samples", work, CONNECT_TIMEOUT_S)
            return dongle.to_samples(data), gapless
        seconds = TIMEOUT_S + count / self._rate_hz
        data = self._run("read samples", partial(self._capture, 2 * count), seconds)
        return dongle.to_samples(data), False

    def reopen(self) -> Self:
        """Finds the dongle again by its serial, since indexes shift as dongles come and go."""
        self._close_for_reopening()
        matches = [i for i, (*_, serial) in enumerate(_list_dongles()) if serial == self.serial]
        if len(matches) >= self._serial_count:  # or else another dongle could be mistaken for it
            for index in sorted(matches, key=lambda index: index != self._index):
                with suppress(ReceiverFault):
                    return type(self)(self.uri, self._user_profile, index)
        raise ReceiverFault(f"{self.uri} is not back on USB; check its cable and power")

    def _call(self, name: str, *arguments: object) -> None:
        checked(getattr(self._library, f"rtlsdr_{name}")(self._handle, *arguments))

    def _set_lo(self, lo_hz: int) -> bool:
        if (code := self._library.rtlsdr_set_center_freq(self._handle, lo_hz)) == NO_LOCK:
            return False
        checked(code)
        return True

    def _open(self, index: int | None) -> None:
        found = usb_strings()
        serials = [serial for *_, serial in found]
        if index is None:
            name = self.uri.partition(":")[2]
            index = usb_index(self.uri, name, [serial == name for serial in serials], "dongle")
        self._index, mark = index, c_stderr.mark()
        code = self._library.rtlsdr_open(ctypes.byref(self._handle), index)
        if not self._handle:  # the code is 0 if it failed to detach the kernel's driver
            known = dongle.open_fault(self.uri, code, c_stderr.since(mark))
            raise known or OSError(f"error {code}")
        self.identity = f"dongle {index}"
        self.serial, self._serial_count = serials[index], serials.count(serials[index])
        self.serial_is_unique = self._serial_count == 1 and self.serial not in dongle.SHARED_SERIALS
        tuner = dongle.TUNERS.get(self._library.rtlsdr_get_tuner_type(self._handle))
        if tuner == "r828d" and found[index][:2] == BLOG_V4:
            tuner, crystal_hz = "blog-v4", ctypes.c_uint32()
            self._call("get_xtal_freq", None, ctypes.byref(crystal_hz))
            if crystal_hz.value != V4_CRYSTAL_HZ:
                raise ReceiverFault(
                    f"{self.uri} is a Blog V4, which this librtlsdr would tune wrongly; "
                    "install librtlsdr 2.0 or later"
                )
        self.profile = dongle.tuner_profile(self.uri, tuner, self._user_profile)

    def _restart(self) -> int:
        """Empties the chip's FIFO, and returns the bytes to discard while the PLL settles."""
        self._call("reset_buffer")
        return dongle.settling_bytes(self._settled_s - time.monotonic(), self._rate_hz)

    def _capture(self, size: int) -> memoryview:
        skip, got = self._restart(), ctypes.c_int()
        data = bytearray(skip + dongle.whole_packets(size))
        target = ctypes.byref(ctypes.c_char.from_buffer(data))
        self._call("read_sync", target, len(data), ctypes.byref(got))
        if got.value < len(data):
            raise BadBlock(
                f"returns short buffers ({got.value} bytes of {len(data)}); {CHECK_CABLE}"
            )
        return memoryview(data)[skip : skip + size]

    def _read_stream(self, size: int) -> tuple[memoryview, bool]:
        if self._stream and (data := self._stream.read(size)):
            return memoryview(data), True
        self._stop_stream()
        skip = self._restart()
        self._stream = DongleStream(self._handle, self._rate_hz)
        if not (data := self._stream.read(skip + size)):
            raise BadBlock(f"returns a broken stream; {CHECK_CABLE}")
        return memoryview(data)[skip:], False

    def _stop_stream(self) -> None:
        if self._stream:
            self._stream.stop()
            self._stream = None

    def _release(self) -> None:
        self._stop_stream()
        if self.bias_tee_on:
            self.bias_tee_on = self._library.rtlsdr_set_bias_tee(self._handle, 0) < 0
        if self._handle:
            self._library.rtlsdr_close(self._handle)


def _list_dongles() -> list[tuple[str, str, str]]:
    try:
        return run_with_timeout(CONNECT_TIMEOUT_S, usb_strings)
    except TimeoutError:
        raise ReceiverFault("a dongle on USB does not answer; replug it") from None


def address(uri: str) -> str:
    if not (match := _URI.fullmatch(uri)):
        raise InputError(f"{uri[:80]!r} is not a dongle's URI; give rtlsdr:INDEX, such as rtlsdr:0")
    return f"rtlsdr:{int(match[1]) if match[1] else match[2]}"


def discover() -> list[str]:
    if count := len(_list_dongles()):
        return [f"rtlsdr:{index}" for index in range(count)]
    raise ReceiverFault(
        "no RTL-SDR dongle was found on USB; check the cable, or name a remote one with "
        "--uri rtltcp:HOST. With no radio, try ccs-pluto emulate --dongles"
    )


connect = Dongle
