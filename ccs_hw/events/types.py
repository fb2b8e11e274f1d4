"""The events of a run. docs/events.md describes them for other languages.

`time` is always Unix seconds. `at_s` is the scan's own clock: seconds since the search began on
radios, recording time in a replay, and a millisecond a step in simulation.
"""

from typing import Literal

from msgspec import Struct

from ccs_hw.channel import Channel, Verdict
from ccs_hw.events.result import ChannelResult as ChannelResult
from ccs_hw.events.result import Result as Result
from ccs_hw.events.result import Signal as Signal
from ccs_hw.events.result import Transmission as Transmission

VERSION = 1

FaultKind = Literal["failed", "recovered", "overloaded"]


class Question(Struct, frozen=True, kw_only=True):
    kind: Literal["targets", "auto", "first", "watch"]
    count: int | None
    find: Literal["busy", "idle"]
    error: float
    threshold: float
    """The evidence, either way, that settles a channel; in a watch, that changes its verdict."""
    revisit_s: float | None = None
    min_snr_db: float | None = None
    busy_level_db: float | None = None
    """The level over the floor above which evidence says busy."""
    listen_s: float | None = None
    baseline: str | None = None
    """The name of the file that targets are new against."""


class Source(Struct, frozen=True, kw_only=True):
    """How a receiver is set."""

    sample_rate_hz: float | None = None
    gain_db: float | None = None
    full_scale: float | None = None
    """The amplitude of 0 dBFS in its own units, which are those of a look's `floor_db`."""
    dbm_offset_db: float | None = None
    """What 0 dBFS is in dBm."""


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
    sources: list[Source] = []
    """By receiver."""
    simulated: bool = False
    """The air is made up: a simulation, or emulated radios."""
    recording: str | None = None
    """The name of the file that is replayed."""
    duration_s: float | None = None
    """Its length."""
    recorded_at: float | None = None
    """The Unix time at which a sweep file begins, if that is known."""
    sweeps: int | None = None
    """About how many sweeps it holds. Only a sweep file has any."""
    untimed: bool = False
    """The sweep file gives no times, so the scan's clock counts its sweeps and not seconds."""
    short_looks: bool = False
    """Each level of the sweep file is one short look, and no mean over its sweep's period."""

    @property
    def overstates_time(self) -> bool:
        """Whether a short burst is shown as if it had lasted for a whole sweep."""
        return bool(self.sweeps) and not self.short_looks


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
    reason: str | None = None
    new: bool | None = None


class TransmissionEvent(Event, frozen=True, kw_only=True, tag="transmission"):
    """A signal of a watch, sent once, when it or the watch ends."""

    start_s: float
    end_s: float
    """Both on the scan's clock."""
    center_hz: float
    width_hz: float
    snr_db: float | None
    """Its peak."""
    name: str | None
    channels: list[int]
    new: bool | None = None
    at_s: float
    level_dbfs: float | None = None
    level_dbm: float | None = None


class SavedFile(Struct, frozen=True, kw_only=True):
    kind: str
    """As in `--save-as`."""
    path: str
    """Absolute, on the scanner's machine."""
    bytes: int
    sha256: str
    """Of its first MiB."""


class SavedEvent(Event, frozen=True, kw_only=True, tag="saved"):
    """The files of a transmission are whole, and under their names."""

    start_s: float
    end_s: float
    """What they hold of it, on the scan's clock."""
    center_hz: float
    width_hz: float
    snr_db: float | None
    name: str | None
    lost_s: float
    """The time between those two for which there are no samples."""
    whole: bool
    """They hold it from start to end, and nothing is lost."""
    files: list[SavedFile]
    at_s: float


class AliveEvent(Event, frozen=True, kw_only=True, tag="alive"):
    """A watch's sign of life, each second of its clock."""

    signals: list[Signal]
    """What is on the air now."""
    reasons: dict[str, list[int]]
    """The channels that are unknown, by why."""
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
    standing: list[VerdictEvent] = []
    """While the run lasts, the verdict of each channel that is busy, new or has a reason."""
    alive: AliveEvent | None = None
    transmissions: list[TransmissionEvent] = []
    saved: list[SavedEvent] = []
    """The latest of each, oldest first."""


AnyEvent = (
    StartEvent
    | TuneEvent
    | LookEvent
    | PhaseEvent
    | VerdictEvent
    | TransmissionEvent
    | SavedEvent
    | AliveEvent
    | FaultEvent
    | SnapshotEvent
    | StopEvent
)
