"""Constants and helpers shared by the librtlsdr, rtl_tcp and SoapySDR routes to a dongle."""

import re

import numpy as np

from ccs_drivers.errors import ReceiverFault, Warn
from ccs_drivers.radio.device import DeviceSettings
from ccs_drivers.radio.profile import Profile, built_in_profile, config_folder
from ccs_dsp.arrays import Samples

TUNERS = {1: "e4000", 2: "fc0012", 3: "fc0013", 4: "fc2580", 5: "r820t", 6: "r828d"}
"""Profile names by librtlsdr's tuner number."""
ADC_MIDPOINT = np.float32(127.4)
ADC_FULL_SCALE = 127.0
PLL_SETTLING_S = 5e-3
"""librtlsdr never waits for the PLL to settle. This is the time that rtl_power allows."""
FIFO_BYTES = 4096  # the stale data that the chip may still hold after a retune
LOSSLESS_RATE_HZ = 2.4e6
SHARED_SERIALS = ("", "0", "00000000", "00000001")

NO_PERMISSION, IN_USE = -3, -6  # error codes of libusb


def tuner_profile(uri: str, tuner: str | None, user_profile: Profile | None) -> Profile:
    if user_profile and user_profile.kind == "rtlsdr":
        return user_profile
    if tuner not in (*TUNERS.values(), "blog-v4"):
        raise ReceiverFault(f"{uri} has a tuner that is not known; give its limits with --profile")
    return built_in_profile(tuner)


def to_samples(data: bytes | bytearray | memoryview) -> Samples:
    values = np.subtract(np.frombuffer(data, np.uint8), ADC_MIDPOINT, dtype=np.float32)
    return values.view(np.complex64)


def settling_bytes(seconds: float, rate_hz: float) -> int:
    """Returns the number of bytes to discard at the start of a stream, in whole USB packets."""
    return whole_packets(FIFO_BYTES + round(2 * max(0.0, seconds) * rate_hz))


def whole_packets(size: int) -> int:
    return size + -size % 512


def drops_samples(uri: str, settings: DeviceSettings, warn: Warn) -> bool:
    drops = settings.sample_rate_hz > LOSSLESS_RATE_HZ
    if drops and (settings.listen_s or settings.watch):
        warn(
            f"{uri}: above 2.4 MS/s a dongle drops samples silently, so a short burst "
            "may be missed; give --sample-rate 2.4M"
        )
    return drops


def open_fault(uri: str, code: int | None, printed: str) -> ReceiverFault | None:
    """Explains a failure to open from librtlsdr's error code or output, if the cause is known."""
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
