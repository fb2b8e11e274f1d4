"""Resolves URIs to drivers, discovers radios, and starts emulators for `emulator:` URIs."""

import os
import threading
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from importlib import import_module
from pathlib import Path
from typing import Protocol, cast

from ccs_drivers.errors import InputError
from ccs_drivers.radio.device import Device
from ccs_drivers.radio.profile import Profile

URIS_VARIABLE = "CCS_PLUTO_URIS"
EMULATOR = "emulator:"
DRIVERS = {
    "pluto": "ccs_drivers.pluto.device",
    "rtlsdr": "ccs_drivers.rtlsdr.local",
    "rtltcp": "ccs_drivers.rtlsdr.remote",
    "hackrf": "ccs_drivers.hackrf.device",
    "soapy": "ccs_drivers.soapy.device",
}
"""Driver modules by URI scheme or backend name. Any other scheme belongs to libiio."""


class DriverModule(Protocol):
    """The functions of a driver module. Importing a driver loads no C library."""

    def address(self, uri: str) -> str:
        """Returns the canonical form of the URI. Raises `InputError` if it is invalid."""

    def connect(self, uri: str, profile: Profile | None) -> Device: ...

    def discover(self) -> list[str]:
        """Returns at least one URI, for use when the user names none."""


def driver_for(uri: str) -> DriverModule:
    module = DRIVERS.get(uri.partition(":")[0].lower(), DRIVERS["pluto"])
    return cast(DriverModule, import_module(module))


def find_uris(uris: Sequence[str], backend: str = "pluto") -> list[str]:
    """Returns the given URIs, or else those in the environment (for Plutos), or else on USB."""
    named = [uri.strip() for uri in uris] or (_from_environment() if backend == "pluto" else [])
    addresses = set()
    for uri in named:
        if not _is_emulator(uri):
            if (address := driver_for(uri).address(uri)) in addresses:
                raise InputError(f"{uri} is named twice; name each radio once")
            addresses.add(address)
    return named or driver_for(backend).discover()


def _from_environment() -> list[str]:
    uris: list[str] = []
    for part in filter(None, map(str.strip, os.environ.get(URIS_VARIABLE, "").split(","))):
        if uris and uris[-1].lower().startswith("soapy:") and "=" in part.partition(":")[0]:
            uris[-1] += f",{part}"
        else:
            uris.append(part)
    return uris


def _is_emulator(uri: str) -> bool:
    return uri.lower().startswith(EMULATOR)


class ExpandedUris:
    """A list of URIs in which each `emulator:` is replaced by the boards started for it.

    The first emulator brings the total up to `count`. The emulators are reference-counted, and stop
    when this object and every `hold` on it have been closed.
    """

    def __init__(self, uris: Sequence[str], count: int | None = None) -> None:
        self.origins: dict[str, str] = {}  # maps each expanded URI to the URI that the user gave
        self._holders, self._lock = 1, threading.Lock()
        with ExitStack() as stack:
            for index, uri in enumerate(uris):
                served = [uri]
                if _is_emulator(uri):
                    from ccs_drivers.emulator import Emulator, load_scene

                    path = uri[len(EMULATOR) :]
                    scene = load_scene(Path(os.path.expanduser(path)) if path else None)  # noqa: PTH111
                    others = len(self.origins) + len(uris) - index - 1
                    boards = None if count is None else max(1, count - others)
                    served = stack.enter_context(Emulator(scene, count=boards)).uris
                self.origins |= dict.fromkeys(served, uri)
            self._stack = stack.pop_all()

    def hold(self) -> Callable[[], None]:
        with self._lock:
            self._holders += 1
        return self.close

    def close(self) -> None:
        with self._lock:
            self._holders -= 1
            if not self._holders:
                self._stack.close()
