"""A HackRF on USB as a `Device`."""

import ctypes
import queue
import re
import time
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from typing import Self

from ccs_drivers.errors import InputError, ReceiverFault, Warn
from ccs_drivers.hackrf.library import call, device_list, version
from ccs_drivers.hackrf.runs import MHZ, SweepRange, runs
from ccs_drivers.hackrf.stream import (
    BLOCK_BYTES,
    HEADER_BYTES,
    TRANSFERS,
    UNSETTLED_BLOCKS,
    FirmwareSweep,
    HackRFStream,
    Transfers,
)
from ccs_drivers.radio.device import (
    CHECK_CABLE,
    CONNECT_S,
    SET_UP_S,
    TIMEOUT_S,
    BadBlock,
    Device,
    DeviceSettings,
)
from ccs_drivers.radio.lock import locks
from ccs_drivers.radio.native import NativeThread, within
from ccs_drivers.radio.profile import Profile, built_in_profile
from ccs_dsp.arrays import Samples

SETTLE_S = 2e-3
"""The firmware's own sweep waits 0.8 ms. The rest is for the delay on USB."""
STAGES = {"LNA": "set_lna_gain", "VGA": "set_vga_gain", "AMP": "set_amp_enable"}
PROFILES = {5: "hackrf-pro"}
"""By board id, as an older library has no name for a newer board. Others get the One's."""
CHUNK = 1 << 17
LINEAR = 0
SAFE_LIBRARY, SAFE_API = (0, 7), 0x0106
"""Those of release 2022.09. Before it, a start that closely follows a stop may fail or hang, and
before API 0x0104 the library refuses to sweep."""
OLD_STOP_S = 0.05
"""Time for an older library's cancelled transfers to end, which its stop does not wait for."""

_URI = re.compile(r"hackrf:(?:(\d{1,3})|([0-9a-f]{4,32}))", re.ASCII | re.IGNORECASE)


class HackRF(Device):
    full_scale = 127.0
    has_bias_tee = True

    def __init__(self, uri: str, profile: Profile | None, name: str | None = None) -> None:
        self.uri, self._given = uri, profile
        self._own = profile if profile and profile.kind == "hackrf" else None
        if self._own and {stage.name for stage in self._own.handling.gain_stages} != set(STAGES):
            raise InputError(
                f"profile {self._own.name} needs the gain_stages {', '.join(STAGES)}; "
                "start it with `base: hackrf`"
            )
        self._handle = ctypes.c_void_p()
        self._running: Transfers | None = None
        self._lo_hz: int | None = None
        self._wanted: dict[str, int] = {}
        self._set: dict[str, int] = {}
        """These two are by the call that sets each."""
        self._joins = False
        self._seen: deque[bytes] = deque(maxlen=TRANSFERS)
        self._worker = NativeThread(uri, self._release)
        self._worker.call("open it", lambda: self._open(name or uri.partition(":")[2]), CONNECT_S)

    def start(self, settings: DeviceSettings, warn: Warn) -> float:
        self._rate_hz = settings.sample_rate_hz
        filter_hz = self.profile.filter_hz(self._rate_hz)
        if not (self._restarts_safely or settings.watch):
            warn(
                f"{self.uri}: its firmware or libhackrf is older than 2022.09, so it retunes "
                "instead of sweeping, which is slower; update both (hackrf_info shows them)"
            )
        if settings.bias_tee:
            self._wanted["set_antenna_enable"], self.is_powered = 1, True

        def work() -> None:
            call("set_sample_rate", self._handle, self._rate_hz)  # which also picks a filter
            call("set_baseband_filter_bandwidth", self._handle, round(filter_hz))

        self._worker.call("set it up", work, SET_UP_S)
        return filter_hz

    def tune(self, lo_hz: int, gain_db: float) -> None:
        def work() -> None:
            if isinstance(self._running, FirmwareSweep):
                self._stop()
            if lo_hz != self._lo_hz:
                self.is_deaf = not locks(partial(self._set_lo, lo_hz))
            self._lo_hz = lo_hz
            self._want(gain_db)
            self._listen()

        self._worker.call("tune", work)

    def fetch(self, count: int) -> tuple[Samples, bool]:
        deadline_s = time.monotonic() + TIMEOUT_S
        while True:
            stream = self._running
            with self._reading():
                samples = (
                    stream.take(min(count, CHUNK)) if isinstance(stream, HackRFStream) else None
                )
            if samples is not None:
                joins, self._joins = self._joins, True
                return samples, joins
            if time.monotonic() > deadline_s:
                raise BadBlock(f"returns a broken stream; lower --sample-rate, or {CHECK_CABLE}")
            self._worker.call("read samples", self._listen)

    def sweep(self, los_hz: Sequence[int], gain_db: float) -> Iterator[tuple[int, Samples]]:
        self._want(gain_db)
        for run in runs(los_hz) if self._restarts_safely else ():
            sweep = self._worker.call("sweep", partial(self._start_sweep, run), SET_UP_S)
            wanted = set(range(run.tunings))
            with self._reading():
                for hz, samples in sweep.blocks() if sweep else ():
                    step, off_hz = divmod(hz + run.lo_hz % MHZ - run.lo_hz, run.step_hz)
                    if not off_hz and step in wanted:
                        wanted.remove(step)
                        yield run.first + step, samples
                    if not wanted:
                        break

    def again(self) -> Self:
        """Indexes shift as radios come and go, so it is sought by its serial."""
        if not self._worker.stop(TIMEOUT_S):
            raise ReceiverFault(f"{self.uri} still hangs; replug it")
        if self.serial and self.serial not in _serials():
            raise ReceiverFault(f"{self.uri} is not back on USB; check its cable and power")
        return type(self)(self.uri, self._given, self.serial)

    def drop(self) -> None:
        self._worker.stop()

    def close(self) -> None:
        self._worker.stop(TIMEOUT_S)

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except queue.Empty:
            self.drop()
            raise ReceiverFault(
                f"{self.uri}: cannot read samples: no answer; {CHECK_CABLE}"
            ) from None

    def _open(self, name: str) -> None:
        with device_list() as (found, serials):
            index = _index(self.uri, name, serials)
            try:
                call("device_list_open", found, index, ctypes.byref(self._handle))
            except OSError as error:
                raise ReceiverFault(
                    f"{self.uri}: cannot open it: {error}; close any other program that has it, "
                    "and check that you are in the group plugdev"
                ) from None
        self.serial = serials[index] or None
        self.identity = f"serial {self.serial}" if self.serial else f"HackRF {index}"
        call("board_id_read", self._handle, board := ctypes.c_uint8())
        call("usb_api_version_read", self._handle, api := ctypes.c_uint16())
        self.profile = self._own or built_in_profile(PROFILES.get(board.value, "hackrf"))
        self._restarts_safely = version() >= SAFE_LIBRARY and api.value >= SAFE_API
        self.sweep_block = (BLOCK_BYTES - HEADER_BYTES) // 2 if self._restarts_safely else 0

    def _set_lo(self, lo_hz: int) -> bool:
        with suppress(OSError):
            call("set_freq", self._handle, lo_hz)
            return True
        return False

    def _want(self, gain_db: float) -> None:
        for name, value in self.profile.handling.stage_values(gain_db).items():
            self._wanted[STAGES[name]] = int(value > 0) if name == "AMP" else round(value)

    def _apply(self) -> None:
        for name, value in self._wanted.items():
            if self._set.get(name) != value:
                call(name, self._handle, value)
                self._set[name] = value

    def _begin(self, how: str, transfers: Transfers) -> None:
        self._running = transfers
        call(how, self._handle, transfers.callback, None)

    def _listen(self) -> None:
        if not isinstance(self._running, HackRFStream) or self._running.is_broken:
            self._stop()
            settle_s = self.profile.handling.settle_s
            self._begin("start_rx", HackRFStream(self._rate_hz, settle_s, self._seen))
        self._apply()
        assert isinstance(self._running, HackRFStream)
        self._running.skip_to(time.monotonic() + SETTLE_S)
        self._joins = False

    def _start_sweep(self, run: SweepRange) -> FirmwareSweep | None:
        self._stop()
        self._lo_hz = None
        # A sweep hides a tune that fails, and labels the old frequency's samples with the new one.
        if not all(map(self._set_lo, (run.last_hz, run.lo_hz))):
            return None
        self._apply()
        # The lowest tunings are made once more at the start, for the blocks that are dropped.
        lead_in = run._replace(tunings=min(run.tunings, UNSETTLED_BLOCKS))
        offset_hz = run.lo_hz % MHZ
        mhz = (ctypes.c_uint16 * 4)(*lead_in.range_mhz, *run.range_mhz)
        call("init_sweep", self._handle, mhz, 2, BLOCK_BYTES, run.step_hz, offset_hz, LINEAR)
        self._begin("start_rx_sweep", sweep := FirmwareSweep(self._rate_hz, run.tunings))
        self._forget_power()
        self._apply()
        return sweep

    def _stop(self) -> None:
        if self._running:
            call("stop_rx", self._handle)
            self._running = None
            self._forget_power()
            if not self._restarts_safely:
                time.sleep(OLD_STOP_S)

    def _forget_power(self) -> None:
        """The firmware switches these two off whenever it stops."""
        for name in ("set_amp_enable", "set_antenna_enable"):
            if self._set.get(name):
                del self._set[name]

    def _release(self) -> None:
        if not self._handle:
            return
        with suppress(OSError):
            if self.is_powered:
                call("set_antenna_enable", self._handle, 0)
                self.is_powered = False
        with suppress(OSError):
            call("close", self._handle)  # which stops it first


def _index(uri: str, name: str, serials: list[str]) -> int:
    """A serial may be given by its end."""
    if name.isdecimal() and len(name) <= 3:
        indexes = [int(name)] * (int(name) < len(serials))
    else:
        indexes = [i for i, serial in enumerate(serials) if serial.lower().endswith(name.lower())]
    if len(indexes) != 1:
        there = ", ".join(f"hackrf:{index}" for index in range(len(serials))) or "no HackRF"
        raise ReceiverFault(
            f"there is {'more than one' if indexes else 'no'} {uri}: USB has {there}; "
            "check the cable and the URI"
        )
    return indexes[0]


def _serials() -> list[str]:
    def work() -> list[str]:
        with device_list() as (_, serials):
            return serials

    try:
        return within(CONNECT_S, work)
    except OSError as error:
        raise ReceiverFault(f"cannot list the HackRFs on USB: {error}; replug them") from None


def address(uri: str) -> str:
    if not (match := _URI.fullmatch(uri)):
        raise InputError(f"{uri[:80]!r} is not a HackRF's URI; give hackrf:INDEX, such as hackrf:0")
    return f"hackrf:{int(match[1]) if match[1] else match[2].lower()}"


def discover() -> list[str]:
    if count := len(_serials()):
        return [f"hackrf:{index}" for index in range(count)]
    raise ReceiverFault(
        "no HackRF was found on USB; check the cable, and that it is in HackRF mode"
    )


connect = HackRF
