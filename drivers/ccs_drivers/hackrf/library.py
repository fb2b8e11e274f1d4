"""The system's libhackrf. Nothing that transmits is bound."""

import ctypes
import re
from collections.abc import Iterator
from contextlib import contextmanager
from ctypes import (
    POINTER,
    c_char_p,
    c_double,
    c_int,
    c_uint8,
    c_uint16,
    c_uint32,
    c_uint64,
    c_void_p,
)
from functools import cache
from typing import Any

from ccs_drivers.radio.native import load_library


class Transfer(ctypes.Structure):
    """Its first fields."""

    _fields_ = (
        ("device", c_void_p),
        ("buffer", c_void_p),
        ("buffer_length", c_int),
        ("valid_length", c_int),
    )


class DeviceList(ctypes.Structure):
    """Its first fields."""

    _fields_ = (
        ("serials", POINTER(c_char_p)),
        ("board_ids", c_void_p),
        ("usb_indexes", c_void_p),
        ("count", c_int),
    )


Callback = ctypes.CFUNCTYPE(c_int, POINTER(Transfer))

_CALLS: dict[str, tuple[Any, ...]] = {
    "init": (c_int,),
    "library_version": (c_char_p,),
    "error_name": (c_char_p, c_int),
    "device_list": (POINTER(DeviceList),),
    "device_list_open": (c_int, c_void_p, c_int, POINTER(c_void_p)),
    "device_list_free": (None, c_void_p),
    "close": (c_int, c_void_p),
    "board_id_read": (c_int, c_void_p, POINTER(c_uint8)),
    "usb_api_version_read": (c_int, c_void_p, POINTER(c_uint16)),
    "set_freq": (c_int, c_void_p, c_uint64),
    "set_sample_rate": (c_int, c_void_p, c_double),
    "set_baseband_filter_bandwidth": (c_int, c_void_p, c_uint32),
    "set_lna_gain": (c_int, c_void_p, c_uint32),
    "set_vga_gain": (c_int, c_void_p, c_uint32),
    "set_amp_enable": (c_int, c_void_p, c_uint8),
    "set_antenna_enable": (c_int, c_void_p, c_uint8),
    "start_rx": (c_int, c_void_p, Callback, c_void_p),
    "init_sweep": (c_int, c_void_p, c_void_p, c_int, c_uint32, c_uint32, c_uint32, c_int),
    "start_rx_sweep": (c_int, c_void_p, Callback, c_void_p),
    "stop_rx": (c_int, c_void_p),
}


@cache
def libhackrf() -> Any:
    return load_library(
        "hackrf",
        ("0",),
        {f"hackrf_{name}": types for name, types in _CALLS.items()},
        "a HackRF needs libhackrf 2021.03 or later, which cannot be loaded; "
        "install it (Debian, Ubuntu: sudo apt install libhackrf0)",
    )


def call(name: str, *arguments: object) -> None:
    library = libhackrf()
    if (code := getattr(library, f"hackrf_{name}")(*arguments)) < 0:
        raise OSError(library.hackrf_error_name(code).decode(errors="replace"))


def version() -> tuple[int, ...]:
    """The library's own, which is 0.7 in release 2022.09."""
    return tuple(map(int, re.findall(rb"\d+", libhackrf().hackrf_library_version())))


@contextmanager
def device_list() -> Iterator[tuple[object, list[str]]]:
    """The library's list, and each radio's serial, which is empty without permission."""
    call("init")
    if not (found := libhackrf().hackrf_device_list()):
        raise OSError("USB cannot be listed")
    try:
        serials = found.contents.serials[: found.contents.count] if found.contents.count else []
        yield found, [(serial or b"").decode(errors="replace") for serial in serials]
    finally:
        libhackrf().hackrf_device_list_free(found)
