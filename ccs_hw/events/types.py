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

EVENT_VERSION = 1

FaultKind = Literal["failed", "recovered", "overloaded"]


class Question(Struct, frozen=True, kw_only=True):
    kind: Literal["targets", "auto", "first", "watch"]
    count: int | None
    find: Literal["busy", "idle"]
    error: float
    threshold: float
    """The magnitude of evidence that decides a verdict or, in a watch, changes it."""
    revisit_s: float | None = None
    min_snr_db: float | None = None
    busy_level_db: float | None = None
    """The level above the noise floor at which evidence begins to favour busy."""
    listen_s: float | None = None
    baseline: str | None = None
    """The name of the baseline file."""


class Source(Struct, frozen=True, kw_only=True):
    """A receiver's settings."""

    sample_rate_hz: float | None = None
    gain_db: float | None = None
    full_scale: float | None = None
    """The amplitude of 0 dBFS in the receiver's units, which a look's `floor_db` also uses."""
    dbm_offset_db: float | None = None
    """The power of 0 dBFS, in dBm."""


class Window(Struct, frozen=True, gc=False):
    center_hz: float
    low_hz: float
    high_hz: float
    channels: list[int]


class Event(Struct, frozen=True, kw_only=True, tag_field="type"):
    v: int = EVENT_VERSION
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
    """One for each receiver."""
    simulated: bool = False
    """Whether the source is a simulation or an emulator."""
    recording: str | None = None
    duration_s: float | None = None
    """The replayed file's name and length."""
    recorded_at: float | None = None
    """The Unix time at which a sweep file begins, if that is known."""
    sweeps: int | None = None
    """The approximate number of sweeps in a sweep file."""
    untimed: bool = False
    """The sweep file gives no times, so the scan's clock counts its sweeps and not seconds."""
    short_looks: bool = False
    """Each level of the sweep file is one short look, not a mean over the sweep's period."""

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
    """The three lists are parallel. They are empty if the look gave no evidence."""

    receiver: int
    window: int | None
    at_s: float
    """When the look ended."""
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
    """A channel's verdict has changed. One that is never decided has no such event."""

    index: int
    name: str | None
    center_hz: float
    verdict: Verdict
    snr_db: float | None
    llr: float | None  # as in `ChannelResult`: target against normal
    at_s: float
    reason: str | None = None
    new: bool | None = None


class TransmissionEvent(Event, frozen=True, kw_only=True, tag="transmission"):
    """Sent once for each transmission, when it or the scan ends. Times are in scan time."""

    start_s: float
    end_s: float
    center_hz: float
    width_hz: float
    snr_db: float | None
    """The peak SNR."""
    name: str | None
    channels: list[int]
    new: bool | None = None
    at_s: float
    level_dbfs: float | None = None
    level_dbm: float | None = None
    whole: bool | None = None
    """As in `Transmission`."""


class SavedFile(Struct, frozen=True, kw_only=True):
    kind: str
    """As in `--save-as`."""
    path: str
    """Absolute, on the scanner's machine."""
    bytes: int
    sha256: str
    """The digest of the first MiB."""


class SavedEvent(Event, frozen=True, kw_only=True, tag="saved"):
    """Sent when a transmission's files are complete and have their final names."""

    start_s: float
    end_s: float
    """The span that the files cover, in scan time."""
    center_hz: float
    width_hz: float
    snr_db: float | None
    name: str | None
    lost_s: float
    """The time within that span for which samples are missing."""
    whole: bool
    """Whether the files cover the whole transmission without gaps."""
    files: list[SavedFile]
    at_s: float


class AliveEvent(Event, frozen=True, kw_only=True, tag="alive"):
    """A watch's heartbeat, sent every second of scan time."""

    signals: list[Signal]
    """The signals that are present now."""
    reasons: dict[str, list[int]]
    """The unknown channels, grouped by reason."""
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
    """The state after event `seq`. The lists from `verdict` to `last_busy_s` are per channel."""

    start: StartEvent
    at_s: float
    looks: int
    retunes: int
    verdict: list[Verdict]
    llr: list[float | None]
    level_db: list[float | None]
    heard_s: list[float]
    """In a watch, the time for which the channel was measured while it had a verdict."""
    busy_s: list[float]
    last_busy_s: list[float | None]
    dwells: list[Dwell]
    """The latest dwells, oldest first, including each receiver's current one."""
    phases: list[PhaseEvent]
    changes: list[VerdictEvent]
    faults: list[FaultEvent]
    result: Result | None
    standing: list[VerdictEvent] = []
    """While the run lasts, the verdict of each channel that is busy, new or has a reason."""
    alive: AliveEvent | None = None
    transmissions: list[TransmissionEvent] = []
    saved: list[SavedEvent] = []
    """The latest events of each type, oldest first."""
