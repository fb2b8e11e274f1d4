"""What a recording's header says about its samples. The name or a flag must supply each None."""

from dataclasses import dataclass
from pathlib import Path

from ccs_drivers.recording import Chunks
from ccs_drivers.source import Reference


@dataclass(frozen=True)
class Segment:
    """A run of samples with one tuning."""

    start: int
    offset_bytes: int
    size_bytes: int
    """Limited to the bytes that the file really holds."""
    center_hz: float | None
    reference: Reference | None = None
    sample_rate_hz: float | None = None
    """Set only if it differs from the layout's rate."""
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
    """A warning about the centre or the rate that the file gives or lacks."""
    aside: str | None = None
    """An informational note, which affects no verdict."""
