"""What a recording's file says about its samples. None is what it leaves to the flags."""

from dataclasses import dataclass
from pathlib import Path

from ccs_drivers.source import Reference


@dataclass(frozen=True)
class Segment:
    start: int
    offset_bytes: int
    size_bytes: int
    """As far as the file goes."""
    center_hz: float | None
    reference: Reference | None = None


@dataclass(frozen=True)
class Layout:
    path: Path
    dtype: str | None
    sample_rate_hz: float | None
    segments: tuple[Segment, ...]
    truncated: bool = False
    may_be_audio: bool = False
