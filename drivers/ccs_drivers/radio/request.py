"""From what the user asked for to the settings of each radio."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from ccs_drivers.errors import InputError
from ccs_drivers.radio.device import Device, DeviceSettings
from ccs_drivers.radio.profile import Profile, Range, format_ranges

RATE_STEP_HZ = 100e3
"""A rate that is chosen to fit a band is a multiple of this."""
MAX_PPM = 1000
CORRECTED_PPM = 1.0
"""What is left of a clock's error once it is known, as it drifts with temperature."""
GAIN_SLACK_DB = 0.5
"""So that 50 is a gain for a tuner that ends at 49.6."""


@dataclass(frozen=True)
class Request:
    profile: Profile | None = None
    """For the radios of its kind."""
    sample_rate_hz: float | None = None
    gain_db: float | None = None
    ppm: float | None = None
    """For the radios that `ppm_of` does not name. With None, what is stored for each."""
    ppm_of: Mapping[str, float] = field(default_factory=dict)
    """By URI or serial."""
    listen_s: float = 0.0
    watch: bool = False
    offset_hz: float = 0.0
    scanned_hz: Sequence[float] = ()
    """Rising frequencies that will be heard, for the warnings on gain."""
    width_hz: float = math.inf
    """From the lowest edge of any channel to the highest."""
    saves: bool = False
    """Whole transmissions are kept."""
    antenna: str | None = None
    bias_tee: bool = False

    def __post_init__(self) -> None:
        for ppm in (self.ppm or 0.0, *self.ppm_of.values()):
            if not abs(ppm) <= MAX_PPM:
                raise InputError(
                    f"a clock error of {ppm:g} ppm is not likely; stay within ±{MAX_PPM}"
                )


def common_rate(devices: Sequence[Device], request: Request) -> float:
    """The one asked for; else one that all can do.

    For a watch that is the lowest at which one tuning hears the whole band, as the lower the rate,
    the fewer the gaps. Otherwise it is the nearest under the slowest radio's usual one.
    """
    if request.sample_rate_hz is not None:
        return request.sample_rate_hz
    usual_hz = min(
        d.usual_rate_hz(math.inf if request.saves else request.listen_s) for d in devices
    )
    profiles = [device.profile for device in devices]
    least_hz = max(profile.least_watch_rate_hz for profile in profiles)
    steps = range(math.ceil(least_hz / RATE_STEP_HZ), int(usual_hz / RATE_STEP_HZ) + 1)
    for rate_hz in (step * RATE_STEP_HZ for step in steps if request.watch):
        if all(p.samples_at(rate_hz) and _covers(p, rate_hz, request) for p in profiles):
            return rate_hz
    ends_hz = {end for device in devices for ends in device.profile.rates_hz for end in ends}
    for rate_hz in sorted({usual_hz, *ends_hz}, key=lambda hz: (hz > usual_hz, abs(hz - usual_hz))):
        if all(device.profile.samples_at(rate_hz) for device in devices):
            return rate_hz
    rates = "; ".join(f"{d.uri} does {format_ranges(d.profile.rates_hz)}" for d in devices)
    raise InputError(f"these radios share no sample rate ({rates}); scan with them apart")


def _covers(profile: Profile, rate_hz: float, request: Request) -> bool:
    return request.width_hz <= profile.span_hz(rate_hz, profile.filter_hz(rate_hz)) * (1 + 1e-9)


def port_named(device: Device, name: str | None) -> str | None:
    return next((port for port in device.antennas if port.lower() == (name or "").lower()), None)


def choose_settings(
    device: Device, request: Request, rate_hz: float, ppm: float | None
) -> DeviceSettings:
    profile = device.profile
    if not profile.samples_at(rate_hz):
        raise InputError(
            f"{device.uri} cannot sample at {rate_hz / 1e6:g} MS/s; "
            f"give a rate from {format_ranges(profile.rates_hz)}"
        )
    gain_db = profile.default_gain_db if request.gain_db is None else request.gain_db
    gains_db = profile.gains_within(profile.lo_hz)
    low, high = _widest(gains_db)
    if not low - GAIN_SLACK_DB <= gain_db <= high + GAIN_SLACK_DB:
        if scanned := request.scanned_hz:
            ends_hz = scanned[0] - request.offset_hz, scanned[-1] - request.offset_hz
            low, high = _widest(profile.gains_within(ends_hz))
        raise InputError(f"{device.uri} has no gain of {gain_db:g} dB; give {low:g} to {high:g} dB")
    gain_db = profile.nearest_gain(gain_db, (low, high))
    return DeviceSettings(
        sample_rate_hz=round(rate_hz),
        gain_db=gain_db,
        may_attenuate=request.gain_db is None,
        clock_ratio=1 + (ppm or 0.0) / 1e6,
        clock_ppm=profile.clock_ppm if ppm is None else min(CORRECTED_PPM, profile.clock_ppm),
        offset_hz=request.offset_hz,
        listen_s=request.listen_s,
        watch=request.watch,
        unbroken=request.saves or (request.watch and _covers(profile, rate_hz, request)),
        antenna=port_named(device, request.antenna),
        bias_tee=request.bias_tee and device.has_bias_tee,
    )


def _widest(ranges: Sequence[Range]) -> Range:
    return min(low for low, _ in ranges), max(high for _, high in ranges)
