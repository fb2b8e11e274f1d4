"""What holds for a dongle, however it is reached."""

import re

import numpy as np

from ccs_drivers.errors import ReceiverFault, Warn
from ccs_drivers.radio.device import DeviceSettings
from ccs_drivers.radio.profile import Profile, built_in_profile, config_folder
from ccs_dsp.arrays import Samples

TUNERS = {1: "e4000", 2: "fc0012", 3: "fc0013", 4: "fc2580", 5: "r820t", 6: "r828d"}
"""Profiles, by librtlsdr's numbers."""
ZERO = np.float32(127.4)
FULL_SCALE = 127.0
SETTLE_S = 5e-3
"""The library never waits for the PLL. This is rtl_power's wait."""
FIFO_BYTES = 4096
"""What the chip may still hold from before."""
LOSSLESS_RATE_HZ = 2.4e6
SHARED_SERIALS = ("", "0", "00000000", "00000001")

NO_PERMISSION, IN_USE = -3, -6


def tuner_profile(uri: str, tuner: str | None, given: Profile | None) -> Profile:
    if given and given.kind == "rtlsdr":
        return given
    if tuner not in (*TUNERS.values(), "blog-v4"):
        raise ReceiverFault(f"{uri} has a tuner that is not known; give its limits with --profile")
    return built_in_profile(tuner)


def to_samples(data: bytes | bytearray | memoryview) -> Samples:
    return np.subtract(np.frombuffer(data, np.uint8), ZERO, dtype=np.float32).view(np.complex64)


def settling_bytes(seconds: float, rate_hz: float) -> int:
    """What to drop at a stream's start, in whole USB packets."""
    return whole_packets(FIFO_BYTES + round(2 * max(0.0, seconds) * rate_hz))


def whole_packets(size: int) -> int:
    return size + -size % 512


def is_lossless(uri: str, settings: DeviceSettings, warn: Warn) -> bool:
    lossless = settings.sample_rate_hz <= LOSSLESS_RATE_HZ
    if not lossless and (settings.listen_s or settings.watch):
        warn(
            f"{uri}: above 2.4 MS/s a dongle drops samples without a word, so a short burst "
            "may be missed; give --sample-rate 2.4M"
        )
    return lossless


def open_fault(uri: str, code: int | None, printed: str) -> ReceiverFault | None:
    """For the causes that are known, from librtlsdr's result or else from what it printed."""
    if code is None and (match := re.search(r"usb_\w+ error (-\d+)", printed)):
        code = int(match[1])
    if code == NO_PERMISSION or re.search(r"usb_strings\(\d+\) failed", printed):
        rule = config_folder() / "53-rtl-sdr-usb.rules"
        cause = f"no permission; copy {rule} to /etc/udev/rules.d/, join plugdev, and replug it"
    elif re.search("Kernel driver is active|Detaching kernel driver failed", printed):
        cause = (
            "the kernel's TV driver has it; run sudo modprobe -r dvb_usb_rtl28xxu, "
            "and blacklist that module"
        )
    elif code == IN_USE:
        cause = "it is in use; close the other program, or unload the module dvb_usb_rtl28xxu"
    else:
        return None
    return ReceiverFault(f"{uri}: cannot open it: {cause}")
