"""The events of a run, and its result. docs/events.md describes them for other languages.

`time` is always Unix seconds. `at_s` is the scan's own clock: seconds since the search began on
radios, recording time in a replay, and a millisecond a step in simulation.
"""

from typing import Literal

from msgspec import Struct

from ccs_hw.channel import Channel, Verdict

VERSION = 1

Status = Literal["decided", "fewer", "undecided", "failed"]
FaultKind = Literal["failed", "recovered", "overloaded"]


class ChannelResult(Struct, frozen=True, kw_only=True, gc=False):
    index: int
    name: str | None
    center_hz: float
    width_hz: float
    verdict: Verdict
    snr_db: float | None
    llr: float | None
    """Evidence in nats, target against normal."""
    looks: int
    occupancy: float | None = None
    """In a watch, the share of heard time that it was busy."""
    last_busy_s: float | None = None
    """In a watch, when it was last heard busy, on the scan's clock."""


class Result(Struct, frozen=True, kw_only=True):
    status: Status
    policy: str
    find: Literal["busy", "idle"]
    found: list[int]
    """Sorted indexes into `channels`."""
    error_bound: float
    looks: int
    retunes: int
    seconds: float
    truth: list[int] | None
    channels: list[ChannelResult]
    warnings: list[str] = []
    revisit_s: float | None = None
    """In a watch, the time within which it meant to return to every window."""
    longest_gap_s: float | None = None
    """In a watch, the longest that any window went unheard."""


class Question(Struct, frozen=True, kw_only=True):
    kind: Literal["targets", "auto", "first", "watch"]
    count: int | None
    find: Literal["busy", "idle"]
    error: float
    threshold: float
    """The evidence, either way, that settles a channel; in a watch, that changes its verdict."""
    revisit_s: float | None = None


class Window(Struct, frozen=True, gc=False):
    center_hz: float
    low_hz: float
    high_hz: float
    channels: list[int]


class Event(Struct, frozen=True, kw_only=True, tag_field="type"):
    v: int = VERSION
    run: str
    seq: int
    time: float


class StartEvent(Event, frozen=True, kw_only=True, tag="start"):
    backend: str
    policy: str
    question: Question
    channels: list[Channel]
    """Sorted by frequency. They may overlap, and one wider than a window is in several."""
    windows: list[Window]
    receivers: list[str]


class TuneEvent(Event, frozen=True, kw_only=True, tag="tune"):
    receiver: int
    window: int | None
    """None when the receiver goes outside the plan to measure its noise floor."""
    center_hz: float
    reason: str
    at_s: float


class LookEvent(Event, frozen=True, kw_only=True, tag="look"):
    """The lists run in step. A look that gave no evidence has them empty."""

    receiver: int
    window: int | None
    at_s: float
    """When it ended."""
    heard_s: float
    channels: list[int]
    llr: list[float]
    """Evidence so far, target against normal; in a watch, the evidence for a change."""
    level_db: list[float]
    """Power over the noise floor, so near 0 when idle; in a watch, of this look alone."""
    floor_db: float | None = None
    """The noise floor in dB per hertz, in the receiver's own units."""


class PhaseEvent(Event, frozen=True, kw_only=True, tag="phase"):
    phase: Literal["exploration", "exploitation"]
    at_s: float


class VerdictEvent(Event, frozen=True, kw_only=True, tag="verdict"):
    index: int
    name: str | None
    center_hz: float
    verdict: Verdict
    snr_db: float | None
    llr: float | None
    at_s: float


class FaultEvent(Event, frozen=True, kw_only=True, tag="fault"):
    receiver: int
    kind: FaultKind
    message: str
    at_s: float


class StopEvent(Event, frozen=True, kw_only=True, tag="stop"):
    result: Result


class Dwell(Struct, gc=False):
    """A receiver's stay on one tuning. It grows with each look, so it is not frozen."""

    receiver: int
    window: int | None
    center_hz: float
    reason: str
    start_s: float
    end_s: float
    looks: int = 0


class SnapshotEvent(Event, frozen=True, kw_only=True, tag="snapshot"):
    """The state after event `seq`. The lists from `verdict` to `last_busy_s` go by channel."""

    start: StartEvent
    at_s: float
    looks: int
    retunes: int
    verdict: list[Verdict]
    llr: list[float | None]
    level_db: list[float | None]
    heard_s: list[float]
    """In a watch, for how long it was heard while it had a verdict."""
    busy_s: list[float]
    last_busy_s: list[float | None]
    dwells: list[Dwell]
    """The latest, oldest first. Every receiver's present one is among them."""
    phases: list[PhaseEvent]
    changes: list[VerdictEvent]
    faults: list[FaultEvent]
    result: Result | None


AnyEvent = (
    StartEvent
    | TuneEvent
    | LookEvent
    | PhaseEvent
    | VerdictEvent
    | FaultEvent
    | SnapshotEvent
    | StopEvent
)
