"""All of a board's state that a scan depends on, but for the LO and the gain.

It outlives the program that set it, so none of it is taken for granted.
"""

import math
from collections.abc import Iterator

from ccs_drivers.errors import ReceiverFault, Warn
from ccs_drivers.pluto.link import ADC, DEBUG, PHY, Attribute, IioLink
from ccs_drivers.radio.profile import Profile

CRYSTAL_HZ = 40_000_000

RATE = (PHY, "voltage0", False, "sampling_frequency")
RX_OFF = (PHY, "altvoltage0", True, "powerdown")
_TX_OFF = (PHY, "altvoltage1", True, "powerdown")
_BANDWIDTH = (PHY, "voltage0", False, "rf_bandwidth")
_MODE = (PHY, "voltage0", False, "gain_control_mode")
_CLOCK = (PHY, "", False, "xo_correction")
_AS_BOOTED: dict[Attribute, tuple[str, str]] = {
    (PHY, "", False, "ensm_mode"): ("fdd", "asleep"),  # first, or the rest is refused
    RX_OFF: ("0", "the receiver's LO off"),
    (PHY, "voltage0", False, "quadrature_tracking_en"): ("1", "image tracking off"),
    (PHY, "voltage0", False, "rf_dc_offset_tracking_en"): ("1", "DC tracking off"),
    (PHY, "voltage0", False, "bb_dc_offset_tracking_en"): ("1", "DC tracking off"),
    (PHY, "voltage0", False, "rf_port_select"): ("A_BALANCED", "another input selected"),
    (PHY, DEBUG, False, "loopback"): ("0", "loopback on"),
    (PHY, DEBUG, False, "bist_prbs"): ("0", "a test pattern on"),
}
"""Each one's value, and what any other means."""
WATCHED = (*_AS_BOOTED, _CLOCK, _MODE, RATE, _BANDWIDTH)


def undo_leftovers(link: IioLink, warn: Warn) -> list[str]:
    """Returns what another program had left."""
    return list(dict.fromkeys(_undo(link, warn)))


def _undo(link: IioLink, warn: Warn) -> Iterator[str]:
    for attribute, (value, meaning) in _AS_BOOTED.items():
        if link.try_read(attribute) not in (None, value, "rx"):
            # A board that receives and transmits in turns has rx in place of fdd.
            if not link.try_write(attribute, value):
                link.write(attribute, "rx" if value == "fdd" else value)
            yield meaning
    found, booted = link.try_read(_CLOCK) or "", link.facts.get("ad9361-phy,xo_correction", "")
    if found.isdecimal():
        booted_hz = int(booted) if booted.isdecimal() else CRYSTAL_HZ
        ppm = (int(found) / booted_hz - 1) * 1e6
        if 0.1 < abs(ppm) <= 1000:  # beyond that it has another crystal
            link.write(_CLOCK, booted_hz)
            warn(
                f"{link.uri}: xo_correction was left at {found}, and is set back to {booted_hz}; "
                f"if that was meant, give -p {ppm:.2f}"
            )
            yield f"xo_correction off by {ppm:+.1f} ppm"


def set_up(link: IioLink, profile: Profile, rate_hz: int) -> float:
    """Returns the bandwidth, which a board clamps without a word."""
    link.try_write((PHY, "voltage0", True, "hardwaregain"), -89.75)
    link.try_write(_TX_OFF, 0)  # some firmware refuses a rate while it is off
    if link.has((PHY, "out", False, "voltage_filter_fir_en")):
        link.set("sample_rate", rate_hz)
    else:
        link.write(RATE, rate_hz)
    link.try_write(_TX_OFF, 1)
    actual_hz = link.get("sample_rate")
    if not math.isclose(actual_hz, rate_hz, rel_tol=1e-4):
        raise ReceiverFault(
            f"{link.uri} samples at {actual_hz} S/s, not {rate_hz}; try another rate"
        )
    # Another program may have left the FPGA's decimator on.
    link.try_write((ADC, "voltage0", False, "sampling_frequency"), actual_hz)

    low, high = profile.bandwidth_hz
    link.write(_BANDWIDTH, round(min(max(rate_hz, low), high)))
    link.write(_MODE, "manual")
    if link.try_read(_MODE) != "manual":
        raise ReceiverFault(f"{link.uri} keeps its AGC on; close any other program that uses it")
    return float(link.get("rx_rf_bandwidth"))
