"""Which radios are meant, and of what kind each is."""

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
KINDS = {
    "pluto": "ccs_drivers.pluto.device",
    "rtlsdr": "ccs_drivers.rtlsdr.local",
    "rtltcp": "ccs_drivers.rtlsdr.remote",
    "hackrf": "ccs_drivers.hackrf.device",
    "soapy": "ccs_drivers.soapy.device",
}
"""By the scheme of their URIs, or the backend's name. Any other scheme is libiio's."""


class RadioKind(Protocol):
    """A module. Importing it loads no C library."""

    def address(self, uri: str) -> str:
        """One spelling for all of a URI's. Raises `InputError` for one that is wrong."""

    def connect(self, uri: str, profile: Profile | None) -> Device: ...

    def discover(self) -> list[str]:
        """The URIs to use when none is given; at least one."""


def kind_of(uri: str) -> RadioKind:
    return cast(RadioKind, import_module(KINDS.get(uri.partition(":")[0].lower(), KINDS["pluto"])))


def find_uris(uris: Sequence[str], backend: str = "pluto") -> list[str]:
    """Those named, else for Plutos those in the environment, else those on USB."""
    named = [uri.strip() for uri in uris] or (_from_environment() if backend == "pluto" else [])
    addresses = set()
    for uri in named:
        if not _is_emulator(uri):
            if (address := kind_of(uri).address(uri)) in addresses:
                raise InputError(f"{uri} is named twice; name each radio once")
            addresses.add(address)
    return named or kind_of(backend).discover()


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


class Served:
    """URIs, with each `emulator:` replaced by the boards that are started for it.

    The first of those makes the number up to `count`. They run until all who hold them let go.
    """

    def __init__(self, uris: Sequence[str], count: int | None = None) -> None:
        self.origins: dict[str, str] = {}
        """What was given, by URI."""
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
