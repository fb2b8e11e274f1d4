"""Opens, tunes and sweeps a HackRF."""

import ctypes
import re
import time
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import partial
from typing import Self

from ccs_drivers.errors import InputError, ReceiverFault, Warn
from ccs_drivers.hackrf import stream
from ccs_drivers.hackrf.library import call, device_list, version
from ccs_drivers.hackrf.stream import FirmwareSweep, HackRFStream, TransferQueue
from ccs_drivers.hackrf.sweep_plan import SweepRange, plan_sweeps
from ccs_drivers.radio.device import CHECK_CABLE, TIMEOUT_S, BadBlock, DeviceSettings
from ccs_drivers.radio.native import CONNECT_TIMEOUT_S, SET_UP_TIMEOUT_S, run_with_timeout
from ccs_drivers.radio.native_device import NativeDevice, usb_index
from ccs_drivers.radio.profile import Profile, built_in_profile
from ccs_dsp.arrays import Samples

RETUNE_SETTLING_S = 2e-3  # The firmware's own sweep allows 0.8 ms. The rest covers USB latency.
STAGE_SETTERS = {"LNA": "set_lna_gain", "VGA": "set_vga_gain", "AMP": "set_amp_enable"}
BOARD_PROFILES = {5: "hackrf-pro"}
"""Keyed by board id, since an older library cannot name a newer board. The default is `hackrf`."""
MAX_FETCH_SAMPLES = 1 << 17
LINEAR = 0
SAFE_LIBRARY, SAFE_API = (0, 7), 0x0106
"""The versions in release 2022.09. Before it, a start soon after a stop may fail or hang, and
before API 0x0104 the library refuses to sweep."""
OLD_STOP_S = 0.05
"""Time for an older library's cancelled transfers to end, which its stop does not wait for."""

_URI = re.compile(r"hackrf:(?:(\d{1,3})|([0-9a-f]{4,32}))", re.ASCII | re.IGNORECASE)


class HackRF(NativeDevice):
    full_scale = 127.0
    has_bias_tee = True

    def __init__(self, uri: str, profile: Profile | None, name: str | None = None) -> None:
        profile = profile if profile and profile.kind == "hackrf" else None
        if profile and {stage.name for stage in profile.quirks.gain_stages} != set(STAGE_SETTERS):
            raise InputError(
                f"profile {profile.name} needs the gain_stages {', '.join(STAGE_SETTERS)}; "
                "start it with `base: hackrf`"
            )
        self._handle = ctypes.c_void_p()
        self._running: TransferQueue | None = None
        self._requested: dict[str, int] = {}
        self._applied: dict[str, int] = {}
        """Requested and applied values, keyed by the library call that sets each."""
        self._gapless = False
        self._recent: deque[bytes] = deque(maxlen=stream.TRANSFERS)
        super().__init__(uri, profile)
        self._run("open it", lambda: self._open(name or uri.partition(":")[2]), CONNECT_TIMEOUT_S)

    def start(self, settings: DeviceSettings, warn: Warn) -> float:
        self._rate_hz = settings.sample_rate_hz
        filter_hz = self.profile.filter_hz(self._rate_hz)
        if not (self._restarts_safely or settings.watch):
            warn(
                f"{self.uri}: its firmware or libhackrf is older than 2022.09, so it retunes "
                "instead of sweeping, which is slower; update both (hackrf_info shows them)"
            )
        if settings.bias_tee:
            self._requested["set_antenna_enable"], self.bias_tee_on = 1, True

        def work() -> None:
            call("set_sample_rate", self._handle, self._rate_hz)  # which also picks a filter
            call("set_baseband_filter_bandwidth", self._handle, round(filter_hz))

        self._run("set it up", work, SET_UP_TIMEOUT_S)
        return filter_hz

    def _tune(self, lo_hz: int, gain_db: float) -> None:
        if isinstance(self._running, FirmwareSweep):
            self._stop()
        self._lock_lo(lo_hz)
        self._request_gain(gain_db)
        self._resume_stream()

    def fetch(self, count: int) -> tuple[Samples, bool]:
        deadline_s = time.monotonic() + TIMEOUT_S
        while True:
            if isinstance(self._running, HackRFStream):
                with self._errors_as_faults("read samples"):
                    samples = self._running.read(min(count, MAX_FETCH_SAMPLES))
                if samples is not None:
                    gapless, self._gapless = self._gapless, True
                    return samples, gapless
            if time.monotonic() > deadline_s:
                raise BadBlock(f"returns a broken stream; lower --sample-rate, or {CHECK_CABLE}")
            self._run("read samples", self._resume_stream)

    def sweep(self, los_hz: Sequence[int], gain_db: float) -> Iterator[tuple[int, Samples]]:
        self._request_gain(gain_db)
        for run in plan_sweeps(los_hz) if self._restarts_safely else ():
            sweep = self._run("sweep", partial(self._start_sweep, run), SET_UP_TIMEOUT_S)
            wanted = set(range(run.tunings))
            with self._errors_as_faults("read samples"):
                for hz, samples in sweep.blocks() if sweep else ():
                    step, off_hz = divmod(hz + run.offset_hz - run.lo_hz, run.step_hz)
                    if not off_hz and step in wanted:
                        wanted.remove(step)
                        yield run.first + step, samples
                    if not wanted:
                        break

    def reopen(self) -> Self:
        """Finds the radio again by its serial, since indexes shift as radios come and go."""
        self._close_for_reopening()
        if self.serial and self.serial not in _serials():
            raise ReceiverFault(f"{self.uri} is not back on USB; check its cable and power")
        return type(self)(self.uri, self._user_profile, self.serial)

    def _open(self, name: str) -> None:
        """`name` is an index or the end of a serial."""
        with device_list() as (found, serials):
            matches = [serial.lower().endswith(name.lower()) for serial in serials]
            index = usb_index(self.uri, name, matches, "HackRF")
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
        model = BOARD_PROFILES.get(board.value, "hackrf")
        self.profile = self._user_profile or built_in_profile(model)
        self._restarts_safely = version() >= SAFE_LIBRARY and api.value >= SAFE_API
        self.sweep_block = stream.SWEEP_BLOCK_SAMPLES if self._restarts_safely else 0

    def _set_lo(self, lo_hz: int) -> bool:
        with suppress(OSError):
            call("set_freq", self._handle, lo_hz)
            return True
        return False

    def _request_gain(self, gain_db: float) -> None:
        for name, value in self.profile.quirks.stage_values(gain_db).items():
            self._requested[STAGE_SETTERS[name]] = int(value > 0) if name == "AMP" else round(value)

    def _apply(self) -> None:
        for name, value in self._requested.items():
            if self._applied.get(name) != value:
                call(name, self._handle, value)
                self._applied[name] = value

    def _start_transfers(self, start_call: str, transfers: TransferQueue) -> None:
        self._running = transfers
        call(start_call, self._handle, transfers.callback, None)

    def _resume_stream(self) -> None:
        if not isinstance(self._running, HackRFStream) or self._running.is_broken:
            self._stop()
            settle_s = self.profile.quirks.settle_s
            self._start_transfers("start_rx", HackRFStream(self._rate_hz, settle_s, self._recent))
        self._apply()
        assert isinstance(self._running, HackRFStream)
        self._running.skip_to(time.monotonic() + RETUNE_SETTLING_S)
        self._gapless = False

    def _start_sweep(self, run: SweepRange) -> FirmwareSweep | None:
        self._stop()
        self._lo_hz = None
        # A sweep hides a failed tune, and labels the old frequency's samples with the new one.
        if not all(map(self._set_lo, (run.last_hz, run.lo_hz))):
            return None
        self._apply()
        # A lead-in range repeats the lowest tunings, to replace the unsettled blocks.
        lead_in = run._replace(tunings=min(run.tunings, stream.UNSETTLED_BLOCKS))
        mhz = (ctypes.c_uint16 * 4)(*lead_in.range_mhz, *run.range_mhz)
        steps = run.step_hz, run.offset_hz, LINEAR
        call("init_sweep", self._handle, mhz, 2, stream.BLOCK_BYTES, *steps)
        self._start_transfers("start_rx_sweep", sweep := FirmwareSweep(self._rate_hz, run.tunings))
        self._note_power_off()
        self._apply()
        return sweep

    def _stop(self) -> None:
        if self._running:
            call("stop_rx", self._handle)
            self._running = None
            self._note_power_off()
            if not self._restarts_safely:
                time.sleep(OLD_STOP_S)

    def _note_power_off(self) -> None:
        """The firmware switches the amplifier and the bias tee off whenever it stops."""
        for name in ("set_amp_enable", "set_antenna_enable"):
            if self._applied.get(name):
                del self._applied[name]

    def _release(self) -> None:
        if not self._handle:
            return
        with suppress(OSError):
            if self.bias_tee_on:
                call("set_antenna_enable", self._handle, 0)
                self.bias_tee_on = False
        with suppress(OSError):
            call("close", self._handle)  # which stops it first


def _serials() -> list[str]:
    def work() -> list[str]:
        with device_list() as (_, serials):
            return serials

    try:
        return run_with_timeout(CONNECT_TIMEOUT_S, work)
    except OSError as error:
        raise ReceiverFault(f"cannot list the HackRFs on USB: {error}; replug them") from None


def address(uri: str) -> str:
    if not (match := _URI.fullmatch(uri)):
        raise InputError(f"{uri[:80]!r} is not a HackRF's URI; give hackrf:INDEX, such as hackrf:0")
    return f"hackrf:{int(match[1]) if match[1] else match[2].lower()}"


def discover() -> list[str]:
    if count := len(_serials()):
        return [f"hackrf:{index}" for index in range(count)]
    raise ReceiverFault("no HackRF was found on USB; check its cable and that it is in HackRF mode")


connect = HackRF
