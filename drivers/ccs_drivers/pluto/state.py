"""Sets and monitors the board state that a scan depends on, other than the LO and the gain.

The state outlives the program that set it, and any other program can change it at any time.
"""

import math
import time
from collections.abc import Iterator

from ccs_drivers.errors import ReceiverFault, Warn
from ccs_drivers.pluto.link import ADC, DEBUG, PHY, Attribute, IioLink
from ccs_drivers.pluto.tuner import Tuner
from ccs_drivers.radio.profile import Profile
from ccs_dsp.arrays import Samples

CRYSTAL_HZ = 40_000_000
QUICK_EVERY_S = 0.05
FULL_EVERY_S = 0.5
"""How often the LO and the gain are read back, and how often all of `MONITORED` is."""
POWER_JUMP_RATIO = 1.3

RATE = (PHY, "voltage0", False, "sampling_frequency")
RX_OFF = (PHY, "altvoltage0", True, "powerdown")
_TX_OFF = (PHY, "altvoltage1", True, "powerdown")
_BANDWIDTH = (PHY, "voltage0", False, "rf_bandwidth")
_MODE = (PHY, "voltage0", False, "gain_control_mode")
_CLOCK = (PHY, "", False, "xo_correction")
_BOOT_STATE: dict[Attribute, tuple[str, str]] = {
    (PHY, "", False, "ensm_mode"): ("fdd", "asleep"),  # first, or the rest is refused
    RX_OFF: ("0", "the receiver's LO off"),
    (PHY, "voltage0", False, "quadrature_tracking_en"): ("1", "image tracking off"),
    (PHY, "voltage0", False, "rf_dc_offset_tracking_en"): ("1", "DC tracking off"),
    (PHY, "voltage0", False, "bb_dc_offset_tracking_en"): ("1", "DC tracking off"),
    (PHY, "voltage0", False, "rf_port_select"): ("A_BALANCED", "another input selected"),
    (PHY, DEBUG, False, "loopback"): ("0", "loopback on"),
    (PHY, DEBUG, False, "bist_prbs"): ("0", "a test pattern on"),
}
"""Each attribute's value at boot, and a description of any other value."""
MONITORED = (*_BOOT_STATE, _CLOCK, _MODE, RATE, _BANDWIDTH)


def undo_leftovers(link: IioLink, warn: Warn) -> Iterator[str]:
    """Restores the boot state, and yields a description of each setting that was wrong."""
    for attribute, (value, meaning) in _BOOT_STATE.items():
        if link.try_read(attribute) not in (None, value, "rx"):
            # A board in time-division duplex mode has "rx" instead of "fdd".
            if not link.try_write(attribute, value):
                link.write(attribute, "rx" if value == "fdd" else value)
            yield meaning
    found = link.try_read(_CLOCK) or ""
    booted = link.context_attrs.get("ad9361-phy,xo_correction", "")
    if found.isdecimal():
        booted_hz = int(booted) if booted.isdecimal() else CRYSTAL_HZ
        ppm = (int(found) / booted_hz - 1) * 1e6
        if 0.1 < abs(ppm) <= 1000:  # a larger error means a different crystal
            link.write(_CLOCK, booted_hz)
            warn(
                f"{link.uri}: xo_correction was left at {found}, and is set back to {booted_hz}; "
                f"if that was meant, give -p {ppm:.2f}"
            )
            yield f"xo_correction off by {ppm:+.1f} ppm"


def set_up(link: IioLink, profile: Profile, rate_hz: int) -> float:
    """Configures the board. Returns the actual bandwidth, which a board clamps silently."""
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


class SettingsMonitor:
    """Reads attributes back to detect another program that changes them.

    A `strict` monitor checks after every block and before every retune. It is used in a watch, and
    after any change has been seen. Otherwise that would slow the retunes, so the monitor checks
    periodically and whenever the power jumps.
    """

    def __init__(self, link: IioLink, *, strict: bool) -> None:
        self._link, self.strict = link, strict
        self._state = {attribute: link.try_read(attribute) for attribute in MONITORED}
        self._quick_s = self._full_s = time.monotonic()
        self._power = 0.0
        self.unchecked = 0  # the number of blocks since the last check

    def check_block(self, samples: Samples, tuner: Tuner) -> str | None:
        """Returns the name of a setting that changed before or during this block, if any."""
        now_s = time.monotonic()
        if not self.strict:
            before, self._power = self._power, float(samples[:1024].var())
            is_steady = before / POWER_JUMP_RATIO < self._power < before * POWER_JUMP_RATIO
            if is_steady and now_s < self._quick_s + QUICK_EVERY_S:
                self.unchecked += 1
                return None
        self._quick_s = now_s
        attributes: tuple[Attribute, ...] = (RX_OFF, RATE) if self.strict else ()
        if now_s > self._full_s + FULL_EVERY_S:
            self._full_s, attributes = now_s, MONITORED
        if not (changed := tuner.changed_setting() or self.changed(attributes)):
            self.unchecked = 0
        return changed

    def changed(self, attributes: tuple[Attribute, ...] = MONITORED) -> str | None:
        for attribute in attributes:
            if self._link.try_read(attribute) != self._state[attribute]:
                return attribute[3]
        return None
