"""Turns the user's request into the settings of each radio."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from ccs_drivers.errors import InputError
from ccs_drivers.radio.device import Device, DeviceSettings
from ccs_drivers.radio.profile import Profile, envelope, format_ranges

RATE_STEP_HZ = 100e3  # a rate that is chosen to fit a band is a multiple of this
MAX_PPM = 1000
CORRECTED_PPM = 1.0  # the residual error of a corrected clock, which drifts with temperature
GAIN_SLACK_DB = 0.5  # lets `--gain 50` pass on a tuner whose maximum is 49.6 dB


@dataclass(frozen=True)
class RadioRequest:
    profile: Profile | None = None
    """Applies only to radios of the profile's kind."""
    sample_rate_hz: float | None = None
    gain_db: float | None = None
    ppm: float | None = None
    """Applies to radios that `ppm_of` does not name. With None, the stored errors are used."""
    ppm_of: Mapping[str, float] = field(default_factory=dict)
    """Clock errors by URI or serial number."""
    listen_s: float = 0.0
    watch: bool = False
    offset_hz: float = 0.0
    scanned_hz: Sequence[float] = ()
    """The channel centres in ascending order, for the gain checks."""
    width_hz: float = math.inf
    """The span from the lowest channel edge to the highest."""
    saves: bool = False
    """Whole transmissions will be recorded."""
    antenna: str | None = None
    bias_tee: bool = False

    def __post_init__(self) -> None:
        for ppm in (self.ppm or 0.0, *self.ppm_of.values()):
            if not abs(ppm) <= MAX_PPM:
                raise InputError(f"a clock error of {ppm:g} ppm is unlikely; keep to ±{MAX_PPM}")


def common_rate(devices: Sequence[Device], request: RadioRequest) -> float:
    """Returns the requested sample rate, or else one that all the devices support.

    A watch gets the lowest rate at which one tuning covers the band, because a lower rate has fewer
    gaps. Other scans get the nearest rate at or below the slowest radio's default.
    """
    if request.sample_rate_hz is not None:
        return request.sample_rate_hz
    dwell_s = math.inf if request.saves else request.listen_s
    default_hz = min(device.default_rate_hz(dwell_s) for device in devices)
    profiles = [device.profile for device in devices]
    min_hz = max(profile.least_watch_rate_hz for profile in profiles)
    steps = range(math.ceil(min_hz / RATE_STEP_HZ), int(default_hz / RATE_STEP_HZ) + 1)
    for rate_hz in (step * RATE_STEP_HZ for step in steps if request.watch):
        if all(p.samples_at(rate_hz) and _covers(p, rate_hz, request) for p in profiles):
            return rate_hz
    ends_hz = {end for profile in profiles for ends in profile.rates_hz for end in ends}
    candidates_hz = {default_hz, *ends_hz}
    for rate_hz in sorted(candidates_hz, key=lambda hz: (hz > default_hz, abs(hz - default_hz))):
        if all(profile.samples_at(rate_hz) for profile in profiles):
            return rate_hz
    rates = "; ".join(f"{d.uri} does {format_ranges(d.profile.rates_hz)}" for d in devices)
    raise InputError(f"these radios share no sample rate ({rates}); scan with them apart")


def _covers(profile: Profile, rate_hz: float, request: RadioRequest) -> bool:
    return request.width_hz <= profile.span_hz(rate_hz, profile.filter_hz(rate_hz)) * (1 + 1e-9)


def port_named(device: Device, name: str | None) -> str | None:
    return next((port for port in device.antennas if port.lower() == (name or "").lower()), None)


def choose_settings(
    device: Device, request: RadioRequest, rate_hz: float, ppm: float | None
) -> DeviceSettings:
    profile = device.profile
    if not profile.samples_at(rate_hz):
        raise InputError(
            f"{device.uri} cannot sample at {rate_hz / 1e6:g} MS/s; "
            f"give a rate from {format_ranges(profile.rates_hz)}"
        )
    gain_db = profile.default_gain_db if request.gain_db is None else request.gain_db
    low, high = envelope(profile.gains_within(profile.lo_hz))
    if not low - GAIN_SLACK_DB <= gain_db <= high + GAIN_SLACK_DB:
        if scanned := request.scanned_hz:
            ends_hz = scanned[0] - request.offset_hz, scanned[-1] - request.offset_hz
            low, high = envelope(profile.gains_within(ends_hz))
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
        continuous=request.saves or (request.watch and _covers(profile, rate_hz, request)),
        antenna=port_named(device, request.antenna),
        bias_tee=request.bias_tee and device.has_bias_tee,
    )
