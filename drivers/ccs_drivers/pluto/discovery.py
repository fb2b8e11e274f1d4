"""Loads libiio, validates its URIs, and finds the boards on USB."""

import ctypes
import ctypes.util
import re
import sys
import sysconfig
import threading
from importlib import import_module
from typing import Any

from ccs_drivers.errors import InputError, ReceiverFault
from ccs_drivers.radio.native import c_stderr, load_library
from ccs_drivers.radio.uris import URIS_VARIABLE

IIOD_PORT = 30431
SYSTEM_FOLDERS = (f"/usr/lib/{sysconfig.get_config_var('MULTIARCH')}", "/usr/lib64", "/usr/lib")
_HOST = r"[\w.-]+|\[[\w:.%]+\]"
_URI = re.compile(
    rf"ip:(?:(?:{_HOST})(?::(?P<port>\d{{1,5}}))?|\w*:\w*:[\w:.%]+)|usb:[\d.]*|serial:\S+|local:",
    re.ASCII,
)
_loading = threading.Lock()


def load_libiio() -> Any:
    """Imports pylibiio over libiio 0.x. By itself it picks the newest, which it may not support."""
    with _loading, c_stderr:
        if module := sys.modules.get("iio"):
            return module
        # libiio 1 installs an incomplete libiio.so.0, which may hide the system's.
        library = load_library(
            "iio",
            ("0",),
            dict.fromkeys(("iio_buffer_refill", "iio_channel_read"), (ctypes.c_ssize_t,)),
            "the Pluto backend needs libiio 0.x, and neither libiio 1 nor its compatibility layer "
            "will do; install it beside any other (Debian, Ubuntu: sudo apt install libiio0)",
            [f"{folder}/libiio.so.0" for folder in SYSTEM_FOLDERS],
        )
        return _import_over(library._name)


def _import_over(library_name: str) -> Any:
    finder = ctypes.util.find_library
    ctypes.util.find_library = lambda name: library_name if "iio" in name else finder(name)
    try:
        return import_module("iio")
    except (ImportError, AttributeError, OSError, TypeError, RuntimeError) as error:
        raise ReceiverFault(
            f"pylibiio does not load over {library_name}: {error}; pip install 'pylibiio<1'"
        ) from error
    finally:
        ctypes.util.find_library = finder


def address(uri: str) -> str:
    match = _URI.fullmatch(uri)  # to libiio, an empty host means searching the network
    if not match or not uri.isascii() or not 0 < int(match["port"] or 1) < 65536:
        raise InputError(
            f"{uri[:80]!r} is not a radio's URI, such as ip:192.168.2.1, usb:1.4.5, rtlsdr:0, "
            "rtltcp:HOST, soapy:driver=hackrf or emulator:"
        )
    return uri.lower().removesuffix(f":{IIOD_PORT}")


def discover() -> list[str]:
    with c_stderr:
        if found := sorted(usb_boards()):
            return found
    raise ReceiverFault(
        "no Pluto was found on USB; check the cable (the middle socket) and the udev rule "
        f"(see ccs-pluto setup), or name a board with --uri or {URIS_VARIABLE}. "
        "With no radio, try --uri emulator:"
    )


def usb_boards() -> dict[str, str]:
    """Returns the serial of each Pluto on USB, by URI.

    This avoids `iio.scan_contexts`, which would also search the network and find other people's
    boards.
    """
    iio = load_libiio()
    found = ctypes.POINTER(iio._ContextInfoPtr)()
    scan = iio._create_scan_context(b"usb", 0)
    try:
        boards = {}
        for index in range(iio._get_context_info_list(scan, ctypes.byref(found))):
            text = iio._context_info_get_description(found[index]).decode(errors="replace")
            if "0456:b673" in text or "PlutoSDR" in text:
                uri = iio._context_info_get_uri(found[index]).decode()
                boards[uri] = text.partition("serial=")[2].strip()
        iio._context_info_list_free(found)
    except OSError:  # as in a container with no USB at all
        return {}
    finally:
        iio._destroy_scan_context(scan)
    return boards
