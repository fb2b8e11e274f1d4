"""Opens, configures and tunes a radio through SoapySDR."""

import math
import re
import time
from contextlib import suppress
from functools import partial
from typing import Self

from ccs_drivers.errors import InputError, ReceiverFault, Warn
from ccs_drivers.radio.device import BadBlock, DeviceSettings
from ccs_drivers.radio.native import SET_UP_TIMEOUT_S, c_stderr
from ccs_drivers.radio.native_device import NativeDevice
from ccs_drivers.radio.profile import Profile, highest_up_to
from ccs_drivers.rtlsdr import dongle
from ccs_drivers.soapy.library import SoapyHandle
from ccs_drivers.soapy.profiles import pick_profile
from ccs_drivers.soapy.stream import MAX_READ_SAMPLES, SoapyStream
from ccs_dsp.arrays import Samples

OPEN_TIMEOUT_S = 20.0  # some radios load firmware first

_URI = re.compile(
    r"soapy:(\s*[\w:.-]+\s*=[ -+\--~]*)(,\s*[\w:.-]+\s*=[ -+\--~]*)*", re.ASCII | re.I
)


class SoapyRadio(NativeDevice):
    def __init__(self, uri: str, profile: Profile | None) -> None:
        self._arguments = _arguments(uri)
        self._stream: SoapyStream | None = None
        self._resumed = False
        self._port: str | None = None
        super().__init__(uri, profile)
        self._run("open it", self._open, OPEN_TIMEOUT_S)

    def start(self, settings: DeviceSettings, warn: Warn) -> float:
        self._settings, self._rate_hz = settings, settings.sample_rate_hz
        if self.profile.kind == "rtlsdr":
            self.may_drop_samples = dongle.drops_samples(self.uri, settings, warn)
        return self._run("set it up", self._set_up, SET_UP_TIMEOUT_S)

    def _tune(self, lo_hz: int, gain_db: float) -> None:
        assert self._stream
        self._stream.pause()
        self._resumed = False
        ports = self.profile.antennas
        port = self._settings.antenna or (ports[self.profile.band(lo_hz)] if ports else None)
        if port and port != self._port:
            self._handle.channel("setAntenna", port.encode())
            self._port = port
        self._lock_lo(lo_hz)
        if gain_db != self._gain_db:
            self._gain_db = gain_db
            self._set_gain()

    def fetch(self, count: int) -> tuple[Samples, bool]:
        assert self._stream
        work = partial(self._fetch, self._stream, min(count, MAX_READ_SAMPLES))
        return self._run("read samples", work, self._stream.max_wait_s)

    def reopen(self) -> Self:
        self._close_for_reopening()
        return type(self)(self.uri, self._user_profile)

    def _open(self) -> None:
        mark, driver = c_stderr.mark(), self._arguments["driver"]
        try:
            self._handle = SoapyHandle(",".join(map("=".join, self._arguments.items())))
        except OSError as error:
            known = dongle.open_fault(self.uri, None, c_stderr.since(mark))
            raise known or ReceiverFault(
                f"{self.uri}: cannot open it: {error}; check that it is plugged in and not in "
                f"use, and that SoapySDR has a module for {driver} (SoapySDRUtil --info)"
            ) from None
        self.identity = f"SoapySDR's device {self._handle.pointer:#x}"
        name, details = self._handle.hardware()
        self.serial = details.get("serial") or self._arguments.get("serial")
        self.serial_is_unique = self.serial not in dongle.SHARED_SERIALS
        self.profile = pick_profile(self.uri, driver, name, self._handle, self._user_profile)
        self._quirks = quirks = self.profile.quirks
        self.full_scale, self.antennas = quirks.full_scale, self._handle.antennas()
        self.has_bias_tee = quirks.bias_tee in self._handle.setting_keys()

    def _set_lo(self, lo_hz: int) -> bool:
        with suppress(OSError):
            self._handle.channel("setFrequency", lo_hz, None)
            return True
        return False

    def _set_gain(self) -> None:
        assert self._gain_db is not None
        if not self._quirks.gain_stages:
            self._handle.channel("setGain", self._gain_db)
        for name, value in self._quirks.stage_values(self._gain_db).items():
            self._handle.channel("setGainElement", name.encode(), value)

    def _set_bias_tee(self, *, on: bool) -> None:
        """Switches the bias tee, but only if the user asked for it."""
        if self._settings.bias_tee:
            self.bias_tee_on = True
            key = self._quirks.bias_tee.encode()
            self._handle.device("writeSetting", key, b"true" if on else b"false")
            self.bias_tee_on = on

    def _set_up(self) -> float:
        handle, rate_hz = self._handle, self._rate_hz
        self._set_lo(round(sum(self.profile.reach_hz[0]) / 2))
        handle.channel("setSampleRate", rate_hz)
        if not math.isclose(actual_hz := handle.channel("getSampleRate"), rate_hz, rel_tol=1e-4):
            raise ReceiverFault(
                f"{self.uri} samples at {actual_hz:.0f} S/s, not {rate_hz}; try another rate"
            )
        # A dongle's tuner follows the rate by itself.
        widths_hz = [] if self.profile.kind == "rtlsdr" else handle.ranges("getBandwidthRange")
        if widths_hz:  # the widest that keeps aliases out of the span, or else the narrowest
            handle.channel("setBandwidth", highest_up_to(self._quirks.filter * rate_hz, widths_hz))
        if handle.channel("hasGainMode"):
            handle.channel("setGainMode", False)
        if handle.channel("hasDCOffsetMode"):
            handle.channel("setDCOffsetMode", True)
        self._set_bias_tee(on=True)
        self._stream = SoapyStream(handle, self._quirks, rate_hz)
        return float((handle.channel("getBandwidth") if widths_hz else 0) or rate_hz)

    def _fetch(self, stream: SoapyStream, count: int) -> tuple[Samples, bool]:
        if self._resumed and (samples := stream.read(count)) is not None:
            return samples, True
        skip, self._resumed = stream.resume(), True
        if self._quirks.stop_resets:
            began_s = time.monotonic()
            self._set_gain()
            self._set_bias_tee(on=True)
            skip += round((time.monotonic() - began_s) * self._rate_hz)
        if (samples := stream.read(count, skip)) is None:
            raise BadBlock("delivers samples faster than they are read; give a lower --sample-rate")
        return samples, False

    def _release(self) -> None:
        with suppress(OSError):
            if self.bias_tee_on:
                self._set_bias_tee(on=False)
        with suppress(OSError):
            if self._stream:
                self._stream.close()
        with suppress(OSError):
            if hasattr(self, "_handle"):  # opening may have failed
                self._handle.device("unmake")


def _arguments(uri: str) -> dict[str, str]:
    parts = (part.partition("=") for part in uri.partition(":")[2].split(","))
    arguments = {key.strip(): value.strip() for key, _, value in parts}
    # With no driver, every module would search for devices, on the network too.
    if not _URI.fullmatch(uri) or not arguments.get("driver"):
        raise InputError(
            f"{uri[:80]!r} is not soapy:driver=NAME[,KEY=VALUE], such as soapy:driver=hackrf"
        )
    return arguments


def address(uri: str) -> str:
    return f"soapy:{sorted(_arguments(uri).items())}"


def discover() -> list[str]:
    raise InputError("--backend soapy needs its radio named, such as --uri soapy:driver=hackrf")


connect = SoapyRadio
