"""The driver for a dongle behind rtl_tcp.

The server queues seconds of samples and acknowledges no command, so no fixed wait guarantees that a
retune has taken effect. Each retune is therefore sent with the chip's test mode on, which puts a
byte counter in the stream as a marker. If the server has no test mode, the driver discards samples
until their count catches up with the clock.
"""

import re
import socket
import struct
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import replace
from enum import IntEnum
from functools import partial
from typing import Self

from ccs_drivers.errors import InputError, ReceiverFault, Warn
from ccs_drivers.radio.device import TIMEOUT_S, Device, DeviceSettings, LagMonitor
from ccs_drivers.radio.native import CONNECT_TIMEOUT_S, SET_UP_TIMEOUT_S, run_with_timeout
from ccs_drivers.radio.profile import Profile
from ccs_drivers.radio.reader import MAX_READ_ATTEMPTS
from ccs_drivers.rtlsdr import dongle
from ccs_dsp.arrays import Samples

RTL_TCP_PORT = 1234
GREETING_TIMEOUT_S = 6.0  # the server may need 5 s to clean up after its previous client
GREETING = struct.Struct(">4sII")
SERVER_BLOCK_BYTES = 1 << 18
READ_BYTES = 1 << 14
"""Divides the server's block size, so that a repeated block shows as a repeated chunk."""
MAX_LAG_S = 0.5
"""The allowed lag beyond one block. A server may run with a queue this short, and then overruns."""
COMMAND_DELAY_S = 0.25
"""Enough for a command to reach the server and take effect. A tune takes under 60 ms."""
COUNTER_RUNS = bytes(range(64)), bytes(range(128, 192))
"""Any 256 counter bytes contain one of these, and the counter ends within 256 bytes of the last."""
EMULATOR_SIGNATURE = b"ccs-hw emulator "  # the first bytes of the emulator's stream

_URI = re.compile(r"rtltcp:(?://)?(?:([\w.-]+)|\[([\w:.%]+)\])(?::(\d{1,5}))?", re.ASCII | re.I)


class RtlTcpCommand(IntEnum):
    """Offset tuning (10) is omitted, since in some forks it switches the bias tee."""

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
    full_scale = dongle.ADC_FULL_SCALE
    has_bias_tee = True

    def __init__(self, uri: str, profile: Profile | None, test_mode: bool | None = None) -> None:
        self.uri, self._user_profile = uri, profile
        self._has_test_mode = test_mode  # none until it is known
        self._socket: socket.socket | None = None
        self._data = bytearray()
        self._gain_db: float | None = None
        self._stale = False
        """Commands have been sent, and samples from before them are still to arrive."""
        self._lagging_retunes = 0
        remedy = "check that rtl_tcp runs there, with -a for other hosts"
        with self._errors_as_faults("connect", remedy):
            # DNS resolution has no timeout of its own.
            connect = partial(socket.create_connection, _host_and_port(uri), CONNECT_TIMEOUT_S)
            self._socket = run_with_timeout(CONNECT_TIMEOUT_S, connect)
            self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            self.identity = "{}, port {}".format(*self._socket.getpeername())
            self._socket.settimeout(GREETING_TIMEOUT_S)
            try:
                self._fill(GREETING.size)
            except TimeoutError:
                raise ReceiverFault(
                    f"{uri} is in use, or is not rtl_tcp: it sends nothing; close its other client"
                ) from None
            magic, tuner, _ = GREETING.unpack(self._pop(GREETING.size))
            if magic != b"RTL0":
                raise ReceiverFault(f"{uri} is not an rtl_tcp server; check the port")
            self.profile = dongle.tuner_profile(uri, dongle.TUNERS.get(tuner), profile)

    def start(self, settings: DeviceSettings, warn: Warn) -> float:
        self._settings, self._rate_hz = settings, settings.sample_rate_hz
        self.may_drop_samples = dongle.drops_samples(self.uri, settings, warn)
        self._block_s = SERVER_BLOCK_BYTES / 2 / self._rate_hz
        self._lag_monitor = LagMonitor(self._rate_hz)
        with self._errors_as_faults("set it up"):
            self._connection.settimeout(TIMEOUT_S + self._block_s)
            self.bias_tee_on = settings.bias_tee
            # Settings outlive a client. If test mode was left on, it merges with this marker.
            self._send_marked(
                (RtlTcpCommand.DIRECT_SAMPLING, 0),
                (RtlTcpCommand.FREQUENCY, round(sum(self.profile.reach_hz[0]) / 2)),
                (RtlTcpCommand.RATE, self._rate_hz),
                (RtlTcpCommand.PPM, 0),
                (RtlTcpCommand.MANUAL_GAIN, 1),
                *[(RtlTcpCommand.BIAS_TEE, 1)] * settings.bias_tee,
            )
            self._send((RtlTcpCommand.DIGITAL_AGC, 0))  # it would end test mode
            self._fill(len(EMULATOR_SIGNATURE))
            self.simulated = self._data.startswith(EMULATOR_SIGNATURE)
            self._skip_stale()
        if not self._has_test_mode:
            warn(
                f"{self.uri} has no test mode to mark its retunes, so each waits "
                f"{COMMAND_DELAY_S:g} s for old samples to pass; osmocom's rtl_tcp is faster"
            )
        return self._rate_hz

    def tune(self, lo_hz: int, gain_db: float) -> None:
        gain = [(RtlTcpCommand.GAIN, round(10 * gain_db))] if gain_db != self._gain_db else []
        self._lo_hz, self._gain_db = lo_hz, gain_db
        with self._errors_as_faults("tune"):
            self._skip_stale()
            self._send_marked((RtlTcpCommand.FREQUENCY, lo_hz), *gain)

    def fetch(self, count: int) -> tuple[Samples, bool]:
        with self._errors_as_faults("read samples"):
            if not self._stale and self._lag_monitor.lag_s(0) > MAX_LAG_S + self._block_s:
                self._send_marked((RtlTcpCommand.FREQUENCY, self._lo_hz))  # resynchronise
            gapless = not self._stale
            self._skip_stale()
            self._fill(READ_BYTES)
        self._lag_monitor.lag_s(READ_BYTES // 2)
        return dongle.to_samples(self._pop(READ_BYTES)), gapless

    def reopen(self) -> Self:
        return type(self)(self.uri, self._user_profile, self._has_test_mode)

    def close(self) -> None:
        """Switches the bias tee off, and waits for the marker that shows the server has done so."""
        with suppress(ReceiverFault):
            if self.bias_tee_on and self._socket:
                self._switch_bias_tee_off()
                self.bias_tee_on = False
        with suppress(ReceiverFault):
            if self.bias_tee_on:  # the bias tee stays on when a connection is lost
                with closing(self.reopen()) as other:
                    other.start(replace(self._settings, bias_tee=False), lambda _: None)
                    other._switch_bias_tee_off()
                self.bias_tee_on = False
        self.drop()

    def drop(self) -> None:
        if self._socket:
            with suppress(OSError):  # after a bare reset the server needs 5 s to clean up
                self._socket.shutdown(socket.SHUT_WR)
            self._socket.close()
            self._socket = None

    @contextmanager
    def _errors_as_faults(self, action: str, remedy: str = "") -> Iterator[None]:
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

    def _send(self, *commands: tuple[RtlTcpCommand, int]) -> None:
        self._connection.sendall(b"".join(struct.pack(">BI", n, v % 2**32) for n, v in commands))

    def _switch_bias_tee_off(self) -> None:
        with self._errors_as_faults("switch the bias tee off"):
            self._skip_stale()
            self._send_marked((RtlTcpCommand.BIAS_TEE, 0))
            self._skip_stale()

    def _send_marked(self, *commands: tuple[RtlTcpCommand, int]) -> None:
        if self._has_test_mode is False:
            self._send(*commands)
        else:
            self._backlog_s = self._lag_monitor.lag_s(0)
            self._lag_monitor = LagMonitor(self._rate_hz)
            self._send((RtlTcpCommand.TEST_MODE, 1), *commands, (RtlTcpCommand.TEST_MODE, 0))
        self._stale, self._sent_s = True, time.monotonic()

    def _skip_stale(self) -> None:
        """Discards all samples from before the last commands, keeping the I/Q alignment."""
        if self._stale and self._has_test_mode is not False:
            found = self._skip_marker()
            if self._has_test_mode and not found:
                raise ReceiverFault(
                    f"{self.uri} does not mark its retunes any more, so old samples cannot be "
                    "told from new; replug its dongle"
                )
            if not found:  # the stream was read without a pause, so nothing is queued
                self._lag_monitor, self._sent_s = LagMonitor(self._rate_hz), time.monotonic()
            self._has_test_mode = found
        if self._stale and not self._has_test_mode:
            self._skip_by_clock()
        self._stale = False

    def _skip_by_clock(self) -> None:
        """Discards samples until their count shows that they were captured after the commands."""
        deadline_s = time.monotonic() + SET_UP_TIMEOUT_S
        fresh_s = self._sent_s + COMMAND_DELAY_S + self._block_s
        while time.monotonic() - self._lag_monitor.lag_s(0) < fresh_s:
            self._check_deadline(deadline_s)
            self._fill(READ_BYTES)
            self._lag_monitor.lag_s(len(self._pop(READ_BYTES)) // 2)
        if self._lag_monitor.lag_s(0) > MAX_LAG_S + self._block_s:
            self._lagging_retunes += 1
            if self._lagging_retunes > MAX_READ_ATTEMPTS:  # samples were lost, so it must reconnect
                raise ReceiverFault(f"{self.uri} falls behind; give a lower --sample-rate")
        else:
            self._lagging_retunes = 0

    def _skip_marker(self) -> bool:
        """Discards the stream up to the end of the counter and the settling time. False if none."""
        settling = 256 + dongle.settling_bytes(dongle.PLL_SETTLING_S, self._rate_hz)
        allowed = 2 * self._rate_hz * (self._backlog_s + CONNECT_TIMEOUT_S) + 2 * SERVER_BLOCK_BYTES
        deadline_s, found = time.monotonic() + SET_UP_TIMEOUT_S, False
        while True:
            if (last := max(map(self._data.rfind, COUNTER_RUNS))) >= 0:
                found, skipped = True, last
            else:
                skipped = 0 if found else max(0, len(self._data) - 256)
            allowed -= len(self._pop(skipped & ~1))
            if found and len(self._data) >= settling + 256:
                break
            if allowed < 0:
                return False
            self._check_deadline(deadline_s)
            self._fill(len(self._data) + 1)
        self._pop(settling)
        return True

    def _check_deadline(self, deadline_s: float) -> None:
        if time.monotonic() > deadline_s:
            raise ReceiverFault(f"{self.uri} is too slow; give a lower --sample-rate")

    def _fill(self, size: int) -> None:
        deadline_s = time.monotonic() + SET_UP_TIMEOUT_S
        while len(self._data) < size:
            if not (data := self._connection.recv(SERVER_BLOCK_BYTES)):
                raise ConnectionError("the server hung up")
            if time.monotonic() > deadline_s:
                raise TimeoutError
            self._data += data

    def _pop(self, size: int) -> bytearray:
        data = self._data[:size]
        del self._data[:size]
        return data


def _host_and_port(uri: str) -> tuple[str, int]:
    if not (match := _URI.fullmatch(uri)) or not 0 < int(match[3] or RTL_TCP_PORT) < 65536:
        raise InputError(f"{uri[:80]!r} is not rtltcp:HOST[:PORT], such as rtltcp:pi.local:1234")
    return match[1] or match[2], int(match[3] or RTL_TCP_PORT)


def address(uri: str) -> str:
    return "rtltcp:{}:{}".format(*_host_and_port(uri)).lower()


connect = RemoteDongle
