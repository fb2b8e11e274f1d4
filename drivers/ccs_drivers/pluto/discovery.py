"""Which boards are meant: those named, those in the environment, or those on USB."""

import ctypes
import os
import re
from collections.abc import Sequence
from typing import Any

from ccs_drivers.errors import InputError, ReceiverFault

URIS_VARIABLE = "CCS_PLUTO_URIS"
_HOST = r"[\w.-]+|\[[\w:.%]+\]"
_URI = re.compile(
    rf"ip:(?:(?:{_HOST})(?::(?P<port>\d{{1,5}}))?|\w*:\w*:[\w:.%]+)|usb:[\d.]*|serial:\S+|local:",
    re.ASCII,
)


def load_libiio() -> Any:
    try:
        import iio
    except (ImportError, AttributeError, OSError, TypeError, RuntimeError) as error:
        raise ReceiverFault(
            "the Pluto backend needs libiio 0.x and pylibiio<1, which cannot be loaded; "
            "install libiio (Debian, Ubuntu: sudo apt install libiio0)"
        ) from error
    return iio


def find_uris(uris: Sequence[str]) -> list[str]:
    named = [uri.strip() for uri in uris]
    named = named or [u.strip() for u in os.environ.get(URIS_VARIABLE, "").split(",") if u.strip()]
    for uri in named:
        match = _URI.fullmatch(uri)  # to libiio, an empty host means searching the network
        if not match or not uri.isascii() or not 0 < int(match["port"] or 1) < 65536:
            raise InputError(
                f"{uri[:80]!r} is not a board's URI, such as ip:192.168.2.1 or usb:1.4.5"
            )
    addresses = [uri.lower().removesuffix(":30431") for uri in named]
    for index, address in enumerate(addresses):
        if address in addresses[:index]:
            raise InputError(f"{named[index]} is named twice; name each board once")
    found = named or sorted(usb_boards())
    if not found:
        raise ReceiverFault(
            "no Pluto was found on USB; check the cable (the middle socket) and the udev rule "
            f"(see ccs-pluto setup), or name a board with --uri or {URIS_VARIABLE}. "
            "With no radio, try ccs-pluto emulate"
        )
    return found


def usb_boards() -> dict[str, str]:
    """The serial of each Pluto on USB, by URI.

    `iio.scan_contexts` would search the network as well, and find other people's boards.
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
