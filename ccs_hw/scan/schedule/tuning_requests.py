"""How detectors ask for another centre frequency. They cannot change a tuning themselves.

A window has a *home* centre, which hears all of it, and may be *away* at another centre for a few
looks. The session passes each request to `WindowTunings.apply` before the next look is planned.
"""

from typing import NamedTuple, Protocol

from ccs_drivers.receiver import Tuning
from ccs_dsp.arrays import Mask

CONFIRMING = "to tell a find from a spurious response"
"""The reason that a `TuneEvent` gives for a retune that checks a find."""


class Avoid(NamedTuple):
    """Go away from the centre of `used`, to move the DC spike and all images off these parts."""

    window: int
    parts: Mask
    used: Tuning


class Include(NamedTuple):
    """Adjust a window's first `Avoid`, if possible, so that it measures these parts too."""

    window: int
    parts: Mask


class Visit(NamedTuple):
    """Go away to this centre, or with None come home."""

    window: int
    center_hz: float | None = None
    reason: str = CONFIRMING


class Shift(NamedTuple):
    """Move the home centre slightly, off `from_hz`, at the next retune. None cancels that."""

    window: int
    from_hz: float | None = None
    at_once: bool = False


class Restore(NamedTuple):
    """Undo a `Shift`, making this the home centre again."""

    window: int
    center_hz: float


TuningRequest = Avoid | Include | Visit | Shift | Restore


class TuningView(Protocol):
    """The read-only part of `WindowTunings`."""

    def tuning(self, window: int) -> tuple[Tuning, str | None]: ...
    def home_hz(self, window: int) -> float: ...
    def is_away(self, window: int) -> bool: ...
    def is_pinned(self, window: int) -> bool: ...
    def can_avoid(self, window: int, used: Tuning) -> bool: ...
    def elsewhere(self, window: int, parts: Mask, from_hz: float, attempt: int) -> float: ...
