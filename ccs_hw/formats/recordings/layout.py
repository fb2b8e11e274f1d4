"""What a recording's file says about its samples. None is left to its name and the flags."""

from dataclasses import dataclass
from pathlib import Path

from ccs_drivers.recording import Chunks
from ccs_drivers.source import Reference


@dataclass(frozen=True)
class Segment:
    start: int
    offset_bytes: int
    size_bytes: int
    """As far as the file goes."""
    center_hz: float | None
    reference: Reference | None = None
    sample_rate_hz: float | None = None
    """Where it is not the layout's."""
    time: float | None = None
    """The Unix time of its first sample."""


@dataclass(frozen=True)
class Layout:
    path: Path
    dtype: str | None
    sample_rate_hz: float | None
    segments: tuple[Segment, ...]
    truncated: bool = False
    may_be_audio: bool = False
    bits: int | None = None
    packed: bool = False
    chunks: Chunks | None = None
    type_is_named: bool = False
    remark: str | None = None
    """What the user should know of the centre or the rate that the file gave or lacks."""
    aside: str | None = None
    """What is worth knowing, and changes no verdict."""
