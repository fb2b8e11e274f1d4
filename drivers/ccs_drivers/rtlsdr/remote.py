"""A dongle behind rtl_tcp as a `Device`.

The server queues seconds of samples and answers no command, so no wait is long enough to be sure of
a retune. Each is therefore sent inside the chip's test mode, whose counting bytes mark the place.
With a server that has no test mode, samples are counted against the clock until the present comes.
"""

import re
import socket
import struct
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import replace
from enum import IntEnum
from typing import Self

from ccs_drivers.errors import InputError, ReceiverFault, Warn
from ccs_drivers.radio.device import (
    CONNECT_S,
    SET_UP_S,
    TIMEOUT_S,
    Device,
    DeviceSettings,
    LagMonitor,
)
from ccs_drivers.radio.native import within
from ccs_drivers.radio.profile import Profile
from ccs_drivers.radio.reader import ATTEMPTS
from ccs_drivers.rtlsdr import dongle
from ccs_dsp.arrays import Samples

PORT = 1234
HEADER_S = 6.0
"""The server may take 5 s to get over its last client."""
HEADER = struct.Struct(">4sII")
SERVER_BLOCK_BYTES = 1 << 18
CHUNK_BYTES = 1 << 14
"""It divides the server's block, so a block that is sent twice repeats a chunk."""
MAX_LAG_S = 0.5
"""Beyond a block. A server may be run with a queue this short, and then drops what it must."""
OBEY_S = 0.25
"""Ample for a command to reach a server and be carried out: a tune takes under 60 ms."""
MARKS = bytes(range(64)), bytes(range(128, 192))
"""A count of 256 holds one of them, and ends within 256 bytes of the last."""
EMULATED = b"ccs-hw emulator "
"""Our emulator's first samples."""

_URI = re.compile(r"rtltcp:(?://)?(?:([\w.-]+)|\[([\w:.%]+)\])(?::(\d{1,5}))?", re.ASCII | re.I)


class Command(IntEnum):
    """Not offset tuning (10), which in some forks switches the bias tee."""

    FREQUENCY = 1
    RATE = 2
    MANUAL_GAIN = 3
    GAIN = 4
    PPM = 5
    TEST_MODE = 7
    DIGITAL_AGC = 8
    DIRECT_SAMPLING = 9
    BIAS_TEE = 14


class RemoteDongle(Device):
    full_scale = dongle.FULL_SCALE
    has_bias_tee = True

    def __init__(self, uri: str, profile: Profile | None, *, marks: bool | None = None) -> None:
        self.uri, self._given = uri, profile
        self._marks = marks
        """Whether the server has test mode, once that is known."""
        self._socket: socket.socket | None = None
        self._data = bytearray()
        self._gain_db: float | None = None
        self._marked = False
        """Commands have been sent, and older samples are still to come."""
        self._behind = 0
        with self._trying("connect", "check that rtl_tcp runs there, with -a for other hosts"):
            # A look-up of the name has no timeout of its own.
            self._socket = within(
                CONNECT_S, lambda: socket.create_connection(_place(uri), CONNECT_S)
            )
            self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            self.identity = "{}, port {}".format(*self._socket.getpeername())
            self._socket.settimeout(HEADER_S)
            try:
                self._fill(HEADER.size)
            except TimeoutError:
                raise ReceiverFault(
                    f"{uri} is in use, or is not rtl_tcp: it sends nothing; close its other client"
                ) from None
            magic, tuner, _ = HEADER.unpack(self._take(HEADER.size))
            if magic != b"RTL0":
                raise ReceiverFault(f"{uri} is not an rtl_tcp server; check the port")
            self.profile = dongle.tuner_profile(uri, dongle.TUNERS.get(tuner), profile)

    def start(self, settings: DeviceSettings, warn: Warn) -> float:
        self._settings, self._rate_hz = settings, settings.sample_rate_hz
        self.may_skip = not dongle.is_lossless(self.uri, settings, warn)
        self._block_s = SERVER_BLOCK_BYTES / 2 / self._rate_hz
        self._lag_monitor = LagMonitor(self._rate_hz)
        with self._trying("set it up"):
            self._connection.settimeout(TIMEOUT_S + self._block_s)
            self.is_powered = settings.bias_tee
            # Settings outlive a client. If test mode has, the two marks make one.
            self._mark(
                (Command.DIRECT_SAMPLING, 0),
                (Command.FREQUENCY, round(sum(self.profile.reach_hz[0]) / 2)),
                (Command.RATE, self._rate_hz),
                (Command.PPM, 0),
                (Command.MANUAL_GAIN, 1),
                *[(Command.BIAS_TEE, 1)] * settings.bias_tee,
            )
            self._send((Command.DIGITAL_AGC, 0))  # it would end test mode
            self._fill(len(EMULATED))
            self.simulated = self._data.startswith(EMULATED)
            self._pass_mark()
        if not self._marks:
            warn(
                f"{self.uri} has no test mode to mark its retunes, so each waits "
                f"{OBEY_S:g} s for old samples to pass; osmocom's rtl_tcp is faster"
            )
        return self._rate_hz

    def tune(self, lo_hz: int, gain_db: float) -> None:
        gain = [(Command.GAIN, round(10 * gain_db))] if gain_db != self._gain_db else []
        self._lo_hz, self._gain_db = lo_hz, gain_db
        with self._trying("tune"):
            self._pass_mark()
            self._mark((Command.FREQUENCY, lo_hz), *gain)

    def fetch(self, count: int) -> tuple[Samples, bool]:
        with self._trying("read samples"):
            if not self._marked and self._lag_monitor.lag_s(0) > MAX_LAG_S + self._block_s:
                self._mark((Command.FREQUENCY, self._lo_hz))  # to find the present again
            joins = not self._marked
            self._pass_mark()
            self._fill(CHUNK_BYTES)
        self._lag_monitor.lag_s(CHUNK_BYTES // 2)
        return dongle.to_samples(self._take(CHUNK_BYTES)), joins

    def again(self) -> Self:
        return type(self)(self.uri, self._given, marks=self._marks)

    def close(self) -> None:
        """The power is off only once the server has shown that it got that far."""
        with suppress(ReceiverFault):
            if self.is_powered and self._socket:
                self._switch_off()
                self.is_powered = False
        with suppress(ReceiverFault):
            if self.is_powered:  # it outlives a connection that was lost
                with closing(self.again()) as other:
                    other.start(replace(self._settings, bias_tee=False), lambda _: None)
                    other._switch_off()
                self.is_powered = False
        self.drop()

    def drop(self) -> None:
        if self._socket:
            with suppress(OSError):  # a bare reset is what costs the server those 5 s
                self._socket.shutdown(socket.SHUT_WR)
            self._socket.close()
            self._socket = None

    @contextmanager
    def _trying(self, action: str, remedy: str = "") -> Iterator[None]:
        try:
            yield
        except BaseException as error:
            self.drop()
            if not isinstance(error, OSError | UnicodeError):
                raise
            cause = getattr(error, "strerror", None) or str(error)
            cause = "no answer" if isinstance(error, TimeoutError) else cause.lower()
            remedy = remedy or "check the network, the server and its dongle"
            raise ReceiverFault(f"{self.uri}: cannot {action}: {cause}; {remedy}") from None

    @property
    def _connection(self) -> socket.socket:
        if not self._socket:
            raise ReceiverFault(f"{self.uri} is not connected")
        return self._socket

    def _send(self, *commands: tuple[Command, int]) -> None:
        self._connection.sendall(b"".join(struct.pack(">BI", n, v % 2**32) for n, v in commands))

    def _switch_off(self) -> None:
        with self._trying("switch the bias tee off"):
            self._pass_mark()
            self._mark((Command.BIAS_TEE, 0))
            self._pass_mark()

    def _mark(self, *commands: tuple[Command, int]) -> None:
        if self._marks is False:
            self._send(*commands)
        else:
            self._backlog_s, self._lag_monitor = (
                self._lag_monitor.lag_s(0),
                LagMonitor(self._rate_hz),
            )
            self._send((Command.TEST_MODE, 1), *commands, (Command.TEST_MODE, 0))
        self._marked, self._sent_s = True, time.monotonic()

    def _pass_mark(self) -> None:
        """Drop all that is older than the last commands. I stays at even places."""
        if self._marked and self._marks is not False:
            found = self._pass_count()
            if self._marks and not found:
                raise ReceiverFault(
                    f"{self.uri} does not mark its retunes any more, so old samples cannot be "
                    "told from new; replug its dongle"
                )
            if not found:  # it has been read without a pause, so nothing is queued
                self._lag_monitor, self._sent_s = LagMonitor(self._rate_hz), time.monotonic()
            self._marks = found
        if self._marked and not self._marks:
            self._pass_time()
        self._marked = False

    def _pass_time(self) -> None:
        """However long the queue is, its samples took their time to make."""
        deadline_s = time.monotonic() + SET_UP_S
        while time.monotonic() - self._lag_monitor.lag_s(0) < self._sent_s + OBEY_S + self._block_s:
            if time.monotonic() > deadline_s:
                raise ReceiverFault(f"{self.uri} is too slow; give a lower --sample-rate")
            self._fill(CHUNK_BYTES)
            self._lag_monitor.lag_s(len(self._take(CHUNK_BYTES)) // 2)
        if self._lag_monitor.lag_s(0) > MAX_LAG_S + self._block_s:
            self._behind += 1
            if self._behind > ATTEMPTS:  # samples were lost, which only a new connection mends
                raise ReceiverFault(f"{self.uri} falls behind; give a lower --sample-rate")
        else:
            self._behind = 0

    def _pass_count(self) -> bool:
        """Up to the count's end, and the settling after it. False if none comes."""
        settling = 256 + dongle.settling_bytes(dongle.SETTLE_S, self._rate_hz)
        allowed = 2 * self._rate_hz * (self._backlog_s + CONNECT_S) + 2 * SERVER_BLOCK_BYTES
        deadline_s, found = time.monotonic() + SET_UP_S, False
        while True:
            if (last := max(map(self._data.rfind, MARKS))) >= 0:
                found, passed = True, last
            else:
                passed = 0 if found else max(0, len(self._data) - 256)
            allowed -= len(self._take(passed & ~1))
            if found and len(self._data) >= settling + 256:
                break
            if allowed < 0:
                return False
            if time.monotonic() > deadline_s:
                raise ReceiverFault(f"{self.uri} is too slow; give a lower --sample-rate")
            self._fill(len(self._data) + 1)
        self._take(settling)
        return True

    def _fill(self, size: int) -> None:
        deadline_s = time.monotonic() + SET_UP_S
        while len(self._data) < size:
            if not (data := self._connection.recv(SERVER_BLOCK_BYTES)):
                raise ConnectionError("the server hung up")
            if time.monotonic() > deadline_s:
                raise TimeoutError
            self._data += data

    def _take(self, size: int) -> bytearray:
        data = self._data[:size]
        del self._data[:size]
        return data


def _place(uri: str) -> tuple[str, int]:
    if not (match := _URI.fullmatch(uri)) or not 0 < int(match[3] or PORT) < 65536:
        raise InputError(f"{uri[:80]!r} is not rtltcp:HOST[:PORT], such as rtltcp:pi.local:1234")
    return match[1] or match[2], int(match[3] or PORT)


def address(uri: str) -> str:
    return "rtltcp:{}:{}".format(*_place(uri)).lower()


connect = RemoteDongle
