"""From what the user asked for to a board that is set up for it."""

import math
import re
from dataclasses import dataclass

from ccs_drivers.errors import InputError, ReceiverFault
from ccs_drivers.pluto.link import ADC, PHY, Link
from ccs_drivers.pluto.profile import Profile, Range, pick_profile
from ccs_drivers.units import format_hz

LONG_BLOCK = 1 << 22
STREAM_RATE_HZ = 4e6
"""USB carries about 6.8 MS/s, and its network interface 5.3."""
MAX_STREAM_RATE_HZ = 5e6
MAX_ATTENUATION_DB = 36.0
MAX_PPM = 1000

_RATE = (PHY, "voltage0", False, "sampling_frequency")


@dataclass(frozen=True)
class Request:
    profile: Profile | None = None
    sample_rate_hz: float | None = None
    gain_db: float | None = None
    ppm: float = 0.0
    listen_s: float = 0.0

    def __post_init__(self) -> None:
        if not abs(self.ppm) <= MAX_PPM:
            raise InputError(
                f"a clock error of {self.ppm:g} ppm is not likely; stay within ±{MAX_PPM}"
            )


@dataclass(frozen=True)
class Settings:
    profile: Profile
    lo_hz: Range
    sample_rate_hz: int
    gain_db: int
    max_attenuation_db: float
    clock_ratio: float
    """True hertz for each of the board's."""
    streaming: bool
    long_blocks: bool


def identify(link: Link, profile: Profile | None = None) -> tuple[Profile, Range]:
    """The board's profile, unless one is given, and the LO range on which the two agree."""
    text = link.try_read((PHY, "altvoltage0", True, "frequency_available"))
    match = re.fullmatch(r"\[(\d+) \d+ (\d+)\]", (text or "").strip())
    reported = (float(match[1]), float(match[2])) if match else None
    model = link.facts.get("ad9361-phy,model") or link.facts.get("hw_model", "")
    profile = profile or pick_profile(reported, model)
    low, high = reported or profile.lo_hz
    low, high = max(low, profile.lo_hz[0]), min(high, profile.lo_hz[1])
    if low >= high:
        raise InputError(f"{link.uri} reaches nothing of profile {profile.name}; give another")
    return profile, (low, high)


def choose_settings(link: Link, request: Request) -> Settings:
    profile, lo_hz = identify(link, request.profile)
    rate_hz = request.sample_rate_hz
    low, high = profile.sample_rate_hz
    too_long = request.listen_s * (rate_hz or profile.default_sample_rate_hz) > LONG_BLOCK
    if rate_hz is None:
        rate_hz = profile.default_sample_rate_hz
        if too_long:
            rate_hz = max(low, min(rate_hz, STREAM_RATE_HZ))
    if not low <= rate_hz <= high:
        raise InputError(
            f"{link.uri} cannot sample at {rate_hz / 1e6:g} MS/s; "
            f"give a rate from {format_hz(low)} to {format_hz(high)}"
        )
    gain_db = profile.default_gain_db if request.gain_db is None else request.gain_db
    gains_db = profile.gains_within(lo_hz)
    low, high = min(low for low, _ in gains_db), max(high for _, high in gains_db)
    if not low <= gain_db <= high:
        raise InputError(f"{link.uri} has no gain of {gain_db:g} dB; give {low:g} to {high:g} dB")
    room_db = max(0.0, round(gain_db) - max(low for low, _ in gains_db))
    streaming = too_long and rate_hz <= MAX_STREAM_RATE_HZ
    return Settings(
        profile=profile,
        lo_hz=lo_hz,
        sample_rate_hz=round(rate_hz),
        gain_db=round(gain_db),  # the gain table has steps of 1 dB
        max_attenuation_db=min(MAX_ATTENUATION_DB, room_db) if request.gain_db is None else 0.0,
        clock_ratio=1 + request.ppm / 1e6,
        streaming=streaming,
        long_blocks=request.listen_s > 0 and not streaming,
    )


def apply_settings(link: Link, settings: Settings) -> float:
    """All but the LO and the gain. Returns the bandwidth, which a board clamps without a word."""
    link.try_write((PHY, "voltage0", True, "hardwaregain"), -89.75)
    link.try_write((PHY, "altvoltage1", True, "powerdown"), 1)

    rate_hz = settings.sample_rate_hz
    if link.has((PHY, "out", False, "voltage_filter_fir_en")):
        link.set("sample_rate", rate_hz)
    else:
        link.write(_RATE, rate_hz)
    actual_hz = link.get("sample_rate")
    if not math.isclose(actual_hz, rate_hz, rel_tol=1e-4):
        raise ReceiverFault(
            f"{link.uri} samples at {actual_hz} S/s, not {rate_hz}; try another rate"
        )
    # Another program may have left the FPGA's decimator on.
    link.try_write((ADC, "voltage0", False, "sampling_frequency"), actual_hz)

    low, high = settings.profile.bandwidth_hz
    link.set("rx_rf_bandwidth", round(min(max(rate_hz, low), high)))
    link.set("gain_control_mode_chan0", "manual")
    if link.get("gain_control_mode_chan0").strip() != "manual":
        raise ReceiverFault(f"{link.uri} keeps its AGC on; close any other program that uses it")
    return float(link.get("rx_rf_bandwidth"))
