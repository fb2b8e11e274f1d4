"""What a scan found. `ccs-scan --json` prints it, and the `stop` event carries it."""

from collections import Counter
from typing import Literal

from msgspec import Struct

from ccs_drivers.units import format_hz, format_seconds
from ccs_hw.channel import Verdict

Status = Literal["decided", "fewer", "undecided", "failed"]

REASONS = {
    "unheard": "not needed for the answer, or not reached in time",
    "short": "not heard for long enough: give it more time, or raise --min-snr",
    "outside": "beyond the receivers' reach: check --band, or record with another centre",
    "fault": "the radio failed: check its cable and power",
    "silent": "the samples held no noise: check the radio or the file",
    "clipped": "it was loud only while the receiver clipped: use less gain, or an attenuator",
    "gain": "the gain had to come down too far for a loud neighbour: filter that out",
    "image": "may be the image of a stronger signal: hear it from another centre",
    "dc": "may be the receiver's own spike at its centre: hear it from another centre",
    "shape": "may be a wide signal or the receiver's own noise: hear it from another centre",
    "ghost": "may be a ghost that the receiver makes: put a band filter before it",
    "filtered": "outside the recording's passband: record with a wider filter or another centre",
}
"""Why a channel may be unknown, and the remedy."""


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
    """The share of heard time that it was busy: in a watch, or by a sweep file's short looks."""
    last_busy_s: float | None = None
    """In a watch, when it was last heard busy, on the scan's clock."""
    reason: str | None = None
    """Why it is unknown, as one word."""
    heard_s: float | None = None
    new: bool | None = None
    """Against a baseline, whether it is a target."""
    level_dbfs: float | None = None
    level_dbm: float | None = None
    """Its power, where that can be known. 0 dBFS is a complex tone at full scale."""
    sweep_share: float | None = None
    """In a file of several sweeps, the share of them that showed it busy at any moment."""

    @property
    def busy_share(self) -> float:
        """Of the time where that is known, else of the sweeps."""
        return self.occupancy or self.sweep_share or 0.0


class Signal(Struct, frozen=True, kw_only=True, gc=False):
    """One emitter's stretch of spectrum."""

    center_hz: float
    width_hz: float
    snr_db: float | None
    name: str | None
    channels: list[int]
    """Empty for one that lies in a recording's outer tenths, where there are none."""
    new: bool | None = None
    """Against a baseline, whether it was not there, or has risen."""
    first_s: float | None = None
    last_s: float | None = None
    """When it was first and last heard, on the scan's clock."""
    level_dbfs: float | None = None
    level_dbm: float | None = None

    def is_among(self, found: set[int]) -> bool:
        """Whether it belongs with these finds: it is in one of them, or in no channel at all."""
        return not self.channels or not found.isdisjoint(self.channels)


class Transmission(Struct, frozen=True, kw_only=True, gc=False):
    """A signal, from when it starts to when it ends, on the scan's clock."""

    start_s: float
    end_s: float
    center_hz: float
    width_hz: float
    snr_db: float | None
    name: str | None
    level_dbfs: float | None = None
    level_dbm: float | None = None


class FreeRange(Struct, frozen=True, gc=False):
    low_hz: float
    high_hz: float


class Result(Struct, frozen=True, kw_only=True):
    status: Status
    policy: str
    find: Literal["busy", "idle"]
    found: list[int]
    """Sorted indexes into `channels`."""
    error_bound: float | None
    """None for a sweep file, whose rows do not say enough for one."""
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
    signals: list[Signal] = []
    """What is on the air, by frequency. In a watch, all that were heard."""
    min_snr_db: float | None = None
    shortest_burst_s: float | None = None
    """Where it listened for bursts: for how long one of `min_snr_db` must last to be found."""
    gain_db: float | None = None
    simulated: bool = False
    heard_share: float | None = None
    """In a watch, the least share of the time that any channel was heard."""
    transmissions: list[Transmission] = []
    """Of a recording, by start."""
    transmission_count: int | None = None
    """How many there were, which may be more than are listed."""
    free: list[FreeRange] = []
    """Where idle channels are sought, their unbroken ranges, widest first."""
    picked: list[float] = []
    """The frequencies of channels that can be used together."""

    def __repr__(self) -> str:
        """A few lines, however many channels there are."""
        verdicts = Counter(channel.verdict for channel in self.channels)
        counts = ", ".join(f"{count} {verdict}" for verdict, count in sorted(verdicts.items()))
        bound = "" if self.error_bound is None else f", error at most {self.error_bound:g}"
        lines = [
            f"<Result {self.status}{', simulated' * self.simulated}: found {len(self.found)} "
            f"{self.find} of {len(self.channels)} channels ({counts}){bound}",
            f"{self.retunes} retunes and {self.looks} looks in {format_seconds(self.seconds)}",
        ]
        strongest = sorted(self.signals, key=lambda signal: -(signal.snr_db or 0))
        for title, things in (
            ("signals", [f"{format_hz(one.center_hz)} at {one.snr_db} dB" for one in strongest]),
            ("free", [f"{format_hz(one.low_hz)} to {format_hz(one.high_hz)}" for one in self.free]),
            ("picked", [format_hz(hz) for hz in self.picked]),
        ):
            if things:
                more = f" and {len(things) - 3} more" * (len(things) > 3)
                lines.append(f"{title}: {', '.join(things[:3])}{more}")
        if self.warnings:
            lines.append(f"{len(self.warnings)} warning(s), first: {self.warnings[0][:200]}")
        return "\n  ".join(lines) + ">"
