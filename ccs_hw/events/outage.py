"""Warns once when an output fails, and once when it recovers."""

import time

from ccs_drivers.errors import Warn

STEADY_S = 3.0
"""How long writes must succeed to count as a recovery, since a nearly full disk accepts some."""


class Outage:
    def __init__(self, name: str, warn: Warn) -> None:
        self._name, self._warn = name, warn
        self._is_down = False
        self._works_since: float | None = None

    def failed(self, cause: object) -> None:
        was_down, self._is_down, self._works_since = self._is_down, True, None
        if not was_down:  # Identical warnings are shown once, so the time marks each outage.
            self._warn(f"cannot write to {self._name} at {_now()}: {cause}; the scan goes on")

    def worked(self) -> None:
        if self._is_down:
            self._works_since = self._works_since or time.monotonic()
            if time.monotonic() - self._works_since >= STEADY_S:
                self._is_down = False
                self._warn(f"{self._name} is written to again at {_now()}")


def _now() -> str:
    return time.strftime("%Y-%m-%d %H:%M:%S")
