"""Bindings to librtlsdr. Offset tuning is omitted, since in some forks it switches the bias tee."""

import ctypes
from ctypes import POINTER, c_char_p, c_int, c_uint32, c_void_p
from functools import cache
from typing import Any

from ccs_drivers.radio.native import load_library

Callback = ctypes.CFUNCTYPE(None, c_void_p, c_uint32, c_void_p)

_ARGUMENTS: dict[str, tuple[Any, ...]] = {
    "get_device_count": (),
    "get_device_usb_strings": (c_uint32, c_char_p, c_char_p, c_char_p),
    "open": (POINTER(c_void_p), c_uint32),
    "close": (c_void_p,),
    "get_tuner_type": (c_void_p,),
    "get_xtal_freq": (c_void_p, POINTER(c_uint32), POINTER(c_uint32)),
    "set_center_freq": (c_void_p, c_uint32),
    "set_sample_rate": (c_void_p, c_uint32),
    "set_tuner_gain_mode": (c_void_p, c_int),
    "set_tuner_gain": (c_void_p, c_int),
    "set_agc_mode": (c_void_p, c_int),
    "reset_buffer": (c_void_p,),
    "read_sync": (c_void_p, c_void_p, c_int, POINTER(c_int)),
    "read_async": (c_void_p, Callback, c_void_p, c_uint32, c_uint32),
    "cancel_async": (c_void_p,),
}


@cache
def librtlsdr() -> Any:
    return load_library(
        "rtlsdr",
        ("2", "0"),
        {f"rtlsdr_{name}": (c_int, *arguments) for name, arguments in _ARGUMENTS.items()},
        "a dongle on USB needs librtlsdr, which cannot be loaded; "
        "install it (Debian, Ubuntu: sudo apt install rtl-sdr)",
    )


def usb_strings() -> list[tuple[str, str, str]]:
    """Returns each dongle's maker, product and serial. They are empty without USB permission."""
    library, found = librtlsdr(), []
    for index in range(library.rtlsdr_get_device_count()):
        texts = [ctypes.create_string_buffer(256) for _ in range(3)]
        library.rtlsdr_get_device_usb_strings(index, *texts)
        maker, product, serial = (text.value.decode(errors="replace").strip() for text in texts)
        found.append((maker, product, serial))
    return found


def checked(result: int) -> None:
    if result < 0:
        raise OSError("it is gone from USB" if result == -4 else f"USB error {result}")
