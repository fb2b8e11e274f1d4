"""Bindings to libhackrf. No transmit function is bound."""

import ctypes as ct
import re
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

from ccs_drivers.radio.native import load_library


class Transfer(ct.Structure):
    """The leading fields of `hackrf_transfer`."""

    _fields_ = (
        ("device", ct.c_void_p),
        ("buffer", ct.c_void_p),
        ("buffer_length", ct.c_int),
        ("valid_length", ct.c_int),
    )


class DeviceList(ct.Structure):
    """The leading fields of `hackrf_device_list_t`."""

    _fields_ = (
        ("serials", ct.POINTER(ct.c_char_p)),
        ("board_ids", ct.c_void_p),
        ("usb_indexes", ct.c_void_p),
        ("count", ct.c_int),
    )


Callback = ct.CFUNCTYPE(ct.c_int, ct.POINTER(Transfer))

_DEVICE_CALLS: dict[str, tuple[Any, ...]] = {
    "close": (),
    "board_id_read": (ct.POINTER(ct.c_uint8),),
    "usb_api_version_read": (ct.POINTER(ct.c_uint16),),
    "set_freq": (ct.c_uint64,),
    "set_sample_rate": (ct.c_double,),
    "set_baseband_filter_bandwidth": (ct.c_uint32,),
    "set_lna_gain": (ct.c_uint32,),
    "set_vga_gain": (ct.c_uint32,),
    "set_amp_enable": (ct.c_uint8,),
    "set_antenna_enable": (ct.c_uint8,),
    "start_rx": (Callback, ct.c_void_p),
    "init_sweep": (ct.c_void_p, ct.c_int, ct.c_uint32, ct.c_uint32, ct.c_uint32, ct.c_int),
    "start_rx_sweep": (Callback, ct.c_void_p),
    "stop_rx": (),
}
"""The arguments after the device's handle. Each of these calls returns an error code."""
_CALLS: dict[str, tuple[Any, ...]] = {
    **{name: (ct.c_int, ct.c_void_p, *rest) for name, rest in _DEVICE_CALLS.items()},
    "init": (ct.c_int,),
    "library_version": (ct.c_char_p,),
    "error_name": (ct.c_char_p, ct.c_int),
    "device_list": (ct.POINTER(DeviceList),),
    "device_list_open": (ct.c_int, ct.c_void_p, ct.c_int, ct.POINTER(ct.c_void_p)),
    "device_list_free": (None, ct.c_void_p),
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
    """Returns the library's version number, which is 0.7 in release 2022.09."""
    return tuple(map(int, re.findall(rb"\d+", libhackrf().hackrf_library_version())))


@contextmanager
def device_list() -> Iterator[tuple[object, list[str]]]:
    """Yields the library's device list and the serials, which are empty without USB permission."""
    call("init")
    if not (found := libhackrf().hackrf_device_list()):
        raise OSError("USB cannot be listed")
    try:
        serials = found.contents.serials[: found.contents.count] if found.contents.count else []
        yield found, [(serial or b"").decode(errors="replace") for serial in serials]
    finally:
        libhackrf().hackrf_device_list_free(found)
