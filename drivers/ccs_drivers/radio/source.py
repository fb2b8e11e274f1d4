"""Adapts any `Device` to `IqSource`, converting between true and device frequencies."""

import atexit
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from ccs_drivers.errors import InputError, ReceiverFault, Warn
from ccs_drivers.radio.device import Device, DeviceSettings
from ccs_drivers.radio.profile import Range, format_ranges
from ccs_drivers.radio.reader import CheckedReader
from ccs_drivers.source import IqBlock, ReceiverInfo, Reference
from ccs_drivers.units import format_hz

MAX_ATTENUATION_DB = 36.0


class Radio:
    def __init__(self, device: Device, settings: DeviceSettings, warn: Warn) -> None:
        self.settings, self.profile = settings, device.profile
        self.after_close: Callable[[], None] = lambda: None
        self.gain_unit_db = self.profile.quirks.gain_unit_db
        """The dB for each unit of the gain setting; negative if the setting is an attenuation."""
        self._warn = warn
        self._reader = CheckedReader(device)
        self._center_hz: float | None = None
        self._reference: Reference | None = None
        self._closed = False
        profile, quirks, to_true_hz = self.profile, self.profile.quirks, self._to_true_hz
        ranges_hz = [(to_true_hz(low), to_true_hz(high)) for low, high in profile.reach_hz]
        reach_hz = tuple((max(low, 0), high) for low, high in ranges_hz if high > 0)
        if not reach_hz:
            raise InputError(
                f"with an --offset of {format_hz(settings.offset_hz)}, {device.uri} reaches "
                "nothing; give the frequency on the air less the one at the radio"
            )
        if settings.bias_tee:
            atexit.register(self.close)
        self.bandwidth_hz = self._start(device)
        rate_hz = settings.sample_rate_hz
        min_rate_hz = profile.filter_hz(rate_hz) / quirks.filter
        if quirks.alias_db is not None and min_rate_hz > 1.001 * rate_hz:
            warn(
                f"{device.uri}: at {rate_hz / 1e6:g} MS/s its filter is too wide to keep aliases "
                f"out; give a --sample-rate of {min_rate_hz / 1e6:.3g}M or more"
            )
            quirks = replace(quirks, alias_db=0.0)
        self.info = ReceiverInfo(
            name=device.uri,
            sample_rate_hz=float(rate_hz),
            span_hz=profile.span_hz(rate_hz, self.bandwidth_hz),
            reach_hz=reach_hz,
            full_scale=device.full_scale,
            image_db=profile.image_db,
            gain_edges_hz=tuple(map(to_true_hz, profile.gain_edges_hz)),
            max_attenuation_db=self._attenuation_range_db(),
            max_block=device.max_block,
            calibrated=device.calibrated,
            gain_db=settings.gain_db,
            clock_ppm=settings.clock_ppm,
            simulated=device.simulated,
            offset_hz=settings.offset_hz,
            overload_db=quirks.overload_db,
            alias_db=quirks.alias_db,
            harmonics=profile.harmonics,
            sweep_block=device.sweep_block,
        )

    @property
    def device(self) -> Device:
        return self._reader.device

    def lo_hz(self, center_hz: float) -> int:
        return round((center_hz - self.settings.offset_hz) / self.settings.clock_ratio)

    def gain_at(self, center_hz: float, attenuation_db: float = 0.0) -> float:
        """Returns the nearest gain setting that is available at this centre."""
        wanted = self.settings.gain_db - attenuation_db / self.gain_unit_db
        return self.profile.gain_at(self.lo_hz(center_hz), wanted)

    def reverse_gain(self) -> None:
        self.gain_unit_db *= -1
        self.limit_attenuation(self._attenuation_range_db())

    def limit_attenuation(self, max_db: float) -> None:
        self.info = replace(self.info, max_attenuation_db=max_db)

    def centers_for(self, band_hz: Range | None) -> Range:
        """Returns the range of centres that cover part of the band, or of all centres."""
        reach_hz, half_hz = self.info.reach_hz, self.info.span_hz / 2
        low, high = reach_hz[0][0], reach_hz[-1][1]
        if band_hz is None:
            return low, high
        if band_hz[1] < low or high < band_hz[0]:
            raise InputError(
                f"{self.info.name} reaches {format_ranges(reach_hz)}; give a range within that"
            )
        return max(low, band_hz[0] - half_hz), min(high, band_hz[1] + half_hz)

    def tune(self, center_hz: float, attenuation_db: float = 0.0) -> None:
        lo_hz = self.lo_hz(center_hz)
        if not self.profile.reaches(lo_hz):  # a dongle would accept it, but not lock
            raise InputError(
                f"{self.info.name} cannot tune to {format_hz(center_hz)}; "
                f"it reaches {format_ranges(self.info.reach_hz)}"
            )
        self._center_hz = None
        gain_db = self.gain_at(center_hz, attenuation_db)
        self._reader.tune(lo_hz, gain_db, attenuated=attenuation_db > 0)
        self._center_hz = center_hz
        self._reference = None if attenuation_db else self.device.reference(lo_hz)

    def read(self, count: int) -> IqBlock:
        if self._center_hz is None:
            state = "connected" if self._closed else "tuned"
            raise ReceiverFault(f"{self.info.name} is not {state}")
        samples, gapless = self._reader.read(count)
        gapless &= not self.device.may_drop_samples
        if self.device.pll_unlocked:  # zeros give no verdict, and the scan continues
            samples = np.zeros_like(samples)
            near = format_hz(round(self.lo_hz(self._center_hz), -7))
            self._warn(
                f"{self.info.name}: its tuner does not lock near {near}, so it is deaf there"
            )
        return IqBlock(samples, self._center_hz, gapless=gapless, reference=self._reference)

    def sweep(self, centers_hz: Sequence[float]) -> Iterator[IqBlock]:
        self._center_hz = None
        los_hz = [self.lo_hz(center_hz) for center_hz in centers_hz]
        for index, samples in self._reader.sweep(los_hz, self.settings.gain_db):
            yield IqBlock(samples, centers_hz[index])

    def reconnect(self) -> None:
        if self._closed:
            raise ReceiverFault(f"{self.info.name} has been closed")
        self._center_hz = None
        old = self.device
        old.drop()
        new = old.reopen()
        if (new.serial, new.profile) != (old.serial, old.profile):
            new.drop()
            now, before = (d.serial or d.profile.name for d in (new, old))
            raise ReceiverFault(f"{new.uri} is now {now}, not {before}; plug the first one back in")
        self._reader.device = new
        self._start(new)

    def close(self) -> None:
        if not self._closed:
            self._closed, self._center_hz = True, None
            atexit.unregister(self.close)
            try:
                self.device.close()
                if self.device.bias_tee_on:
                    self._warn(f"{self.device.uri}: its bias tee may still be on; unplug it")
            finally:
                self.after_close()

    def _attenuation_range_db(self) -> float:
        """Returns how far the gain can be lowered in every band."""
        gain, unit_db = self.settings.gain_db, self.gain_unit_db
        bands = self.profile.gains_within(self.profile.lo_hz)
        range_db = min(max((gain - end) * unit_db for end in ends) for ends in bands)
        return min(max(range_db, 0.0), MAX_ATTENUATION_DB) if self.settings.may_attenuate else 0.0

    def _to_true_hz(self, lo_hz: float) -> float:
        return lo_hz * self.settings.clock_ratio + self.settings.offset_hz

    def _start(self, device: Device) -> float:
        try:
            return device.start(self.settings, self._warn)
        except BaseException:
            device.drop()
            raise
