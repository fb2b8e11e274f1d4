"""Opens, configures and tunes a Pluto, and recovers it from other programs' changes."""

import math
import re
from dataclasses import replace
from typing import Self

from ccs_drivers.errors import InputError, ReceiverFault, Warn
from ccs_drivers.pluto import discovery
from ccs_drivers.pluto.calibration import Calibration
from ccs_drivers.pluto.calibration_file import find_calibration
from ccs_drivers.pluto.link import PHY, IioLink
from ccs_drivers.pluto.reader import BlockReader, StreamReader
from ccs_drivers.pluto.state import SettingsMonitor, set_up, undo_leftovers
from ccs_drivers.pluto.tuner import Tuner
from ccs_drivers.radio.device import BadBlock, Device, DeviceSettings
from ccs_drivers.radio.native import SET_UP_TIMEOUT_S, run_with_timeout
from ccs_drivers.radio.profile import Profile, built_in_profile
from ccs_drivers.source import Reference
from ccs_drivers.units import format_hz
from ccs_dsp.arrays import Samples

FULL_SCALE = 2047
PLUTO_PROFILES = ("ad9363", "ad9364")  # ordered from the narrowest range to the widest
LONG_BLOCK_SAMPLES = 1 << 22
MIN_RATE_FRACTION = 0.75
"""The default rate may fall to this fraction so that a dwell fits in one long block. A wide tuning
shows the floor beside a wide signal, which the narrower tuning of a stream may not."""
STREAM_RATE_HZ = 4e6  # USB carries about 6.8 MS/s, and its network interface 5.3
MAX_STREAM_RATE_HZ = 5e6


class Pluto(Device):
    full_scale = FULL_SCALE
    reader: BlockReader | StreamReader
    tuner: Tuner
    calibration: Calibration | None = None

    def __init__(self, uri: str, profile: Profile | None) -> None:
        self.link = link = IioLink(uri)
        self.uri, self.serial, self.simulated = uri, link.serial, link.is_emulated
        self._user_profile = profile if profile and profile.kind == "pluto" else None
        self.identity = f"serial {link.serial}" if link.serial else uri
        if not link.serial and (host := link.context_attrs.get("ip,ip-addr")):
            port = uri.rpartition(":")[2]
            self.identity = f"{host}, port {port if port.isdigit() else discovery.IIOD_PORT}"
        self.leftovers: list[str] = []  # the settings that another program had left wrong
        self.external_changes: list[str] = []
        """The settings that another program has changed since then."""
        try:
            self.profile = _identify(link, self._user_profile)
        except InputError:
            link.drop()
            raise

    def default_rate_hz(self, dwell_s: float) -> float:
        rate_hz = self.profile.default_sample_rate_hz
        if dwell_s * rate_hz <= LONG_BLOCK_SAMPLES:
            return rate_hz
        fitting_hz = math.floor(LONG_BLOCK_SAMPLES / dwell_s / 1e6) * 1e6
        if fitting_hz < max(MIN_RATE_FRACTION * rate_hz, MAX_STREAM_RATE_HZ):
            fitting_hz = min(rate_hz, STREAM_RATE_HZ)
        return max(self.profile.sample_rate_hz[0], fitting_hz)

    def start(self, settings: DeviceSettings, warn: Warn) -> float:
        self._warn, self._rate_hz = warn, settings.sample_rate_hz
        self.link.refuse_if_in_use()
        default_hz = self.default_rate_hz(settings.listen_s)
        is_lowered = self._rate_hz == default_hz != self.default_rate_hz(0)
        too_long = is_lowered or settings.listen_s * self._rate_hz > LONG_BLOCK_SAMPLES
        streaming = (too_long or settings.continuous) and self._rate_hz <= MAX_STREAM_RATE_HZ
        self.reader = (StreamReader if streaming else BlockReader)(self.link, self._rate_hz)
        if settings.listen_s and not streaming:
            self.max_block = LONG_BLOCK_SAMPLES
        bandwidth_hz = self._set_up(strict=settings.watch)
        key = settings.gain_db, self._rate_hz, bandwidth_hz
        self.calibration = find_calibration(self.serial, *key, warn)
        self.calibrated = self.calibration is not None
        return bandwidth_hz

    def tune(self, lo_hz: int, gain_db: float) -> None:
        self.reader.flush()
        if self._monitor.strict and self.tuner.lo_was_changed():
            self._restore("frequency")
        if self.tuner.tune(lo_hz, round(gain_db)):
            return
        if changed := self._monitor.changed():  # the AGC refuses a gain, and sleep refuses all
            self._restore(changed)
        if not self.tuner.tune(lo_hz, round(gain_db)):
            self.drop()
            raise ReceiverFault(
                f"{self.uri} refuses {format_hz(lo_hz)} at a gain of {gain_db:g} dB; "
                "check that the profile fits it"
            )

    def fetch(self, count: int) -> tuple[Samples, bool]:
        samples, gapless = self.reader.fetch(count)
        if changed := self._monitor.check_block(samples, self.tuner):
            self._restore(changed)
            raise BadBlock("is changed by another program again and again; close that program")
        return samples, gapless

    def reference(self, lo_hz: int) -> Reference | None:
        calibration = self.calibration
        return calibration.reference(lo_hz, self.profile.image_db) if calibration else None

    def reopen(self) -> Self:
        uri = self.uri
        if uri.startswith("usb:") and self.serial:  # its address changes when it is replugged
            uris = {serial: uri for uri, serial in discovery.usb_boards().items()}
            if self.serial not in uris:
                raise ReceiverFault(f"board {self.serial} is not on USB; check its cable and power")
            uri = uris[self.serial]
        return type(self)(uri, self._user_profile)

    def drop(self) -> None:
        self.link.drop()

    def close(self) -> None:
        self.link.close()

    def _set_up(self, *, strict: bool) -> float:
        def work() -> float:
            self.leftovers += dict.fromkeys(undo_leftovers(self.link, self._warn))
            bandwidth_hz = set_up(self.link, self.profile, self._rate_hz)
            self._monitor = SettingsMonitor(self.link, strict=strict)
            self.tuner = Tuner(self.link, self.profile)
            return bandwidth_hz

        try:
            return run_with_timeout(SET_UP_TIMEOUT_S, work)
        except TimeoutError:
            self.drop()
            raise ReceiverFault(f"{self.uri} answers too slowly; check its link") from None

    def _restore(self, changed: str) -> None:
        """Warns that another program has changed a setting, and restores the board's state."""
        suspect = self._monitor.unchecked and changed != "frequency"
        self._warn(
            f"{self.uri}: another program changed its {changed}, so that look was dropped and the "
            "board set up again; close that program"
            + (", and scan again, as the looks just before may be wrong" if suspect else "")
        )
        if changed not in self.external_changes:
            self.external_changes.append(changed)
        self.reader.reopens_buffer = True  # that program may have resized the queue, or be reading
        self.reader.flush()
        if self._monitor.changed():
            self._set_up(strict=True)
        else:
            self._monitor.strict, self._monitor.unchecked = True, 0
            self.tuner = Tuner(self.link, self.profile)


def _identify(link: IioLink, profile: Profile | None) -> Profile:
    """Returns the given or detected profile, limited to the LO range that the board reports."""
    text = link.try_read((PHY, "altvoltage0", True, "frequency_available"))
    match = re.fullmatch(r"\[(\d+) \d+ (\d+)\]", text or "")
    reported = (float(match[1]), float(match[2])) if match else None
    model = link.context_attrs.get("ad9361-phy,model") or link.context_attrs.get("hw_model", "")
    profile = profile or pick_profile(reported, model)
    low, high = reported or profile.lo_hz
    low, high = max(low, profile.lo_hz[0]), min(high, profile.lo_hz[1])
    if low >= high:
        raise InputError(f"{link.uri} reaches nothing of profile {profile.name}; give another")
    return replace(profile, lo_hz=(low, high))


def pick_profile(lo_hz: tuple[float, float] | None, model: str) -> Profile:
    """Picks the widest profile within the board's LO range, or by model, or else the narrowest."""
    profiles = [built_in_profile(name) for name in PLUTO_PROFILES]
    if lo_hz:
        fit = [p for p in profiles if lo_hz[0] <= p.lo_hz[0] and p.lo_hz[1] <= lo_hz[1]]
    else:
        fit = [p for p in profiles if any(name.lower() in model.lower() for name in p.models)]
    return fit[-1] if fit else profiles[0]


address, connect, discover = discovery.address, Pluto, discovery.discover
