"""The result of a scan. `ccs-scan --json` prints it, and the `stop` event carries it."""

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
"""The reasons for an unknown verdict, each with its remedy."""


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
    """The busy share of the measured time, in a watch or a sweep file of short looks."""
    last_busy_s: float | None = None
    """In a watch, the scan time at which it was last measured as busy."""
    reason: str | None = None
    """Why the verdict is unknown, as a key of `REASONS`."""
    heard_s: float | None = None
    new: bool | None = None
    """With a baseline, whether it has newly become a target."""
    level_dbfs: float | None = None
    level_dbm: float | None = None
    """Its power, where that can be known. 0 dBFS is a complex tone at full scale."""
    sweep_share: float | None = None
    """In a file of several sweeps, the share of them that showed it busy at any moment."""

    @property
    def busy_share(self) -> float:
        """The busy share of the time if that is known, or else of the sweeps."""
        return self.occupancy or self.sweep_share or 0.0


class Signal(Struct, frozen=True, kw_only=True, gc=False):
    """The frequency range that one emitter occupies."""

    center_hz: float
    width_hz: float
    snr_db: float | None
    name: str | None
    channels: list[int]
    """Empty for a signal in a recording's outer tenths, which have no channels."""
    new: bool | None = None
    """With a baseline, whether the signal was absent from it or has become stronger."""
    first_s: float | None = None
    last_s: float | None = None
    """The scan times at which it was first and last detected."""
    level_dbfs: float | None = None
    level_dbm: float | None = None
    count: int | None = None
    """The number of its transmissions. None where a scan does not time them."""
    period_s: float | None = None
    """The time between the starts of its transmissions, if that is regular."""

    def is_among(self, found: set[int]) -> bool:
        """Returns whether the signal is in one of the found channels, or in no channel at all."""
        return not self.channels or not found.isdisjoint(self.channels)


class Transmission(Struct, frozen=True, kw_only=True, gc=False):
    """One message or call of a signal. Its times are in scan time."""

    start_s: float
    end_s: float
    center_hz: float
    width_hz: float
    snr_db: float | None
    name: str | None
    level_dbfs: float | None = None
    level_dbm: float | None = None
    whole: bool | None = None
    """False if its start or its end was not heard, so that it lasted at least this long. None in
    a result that an earlier version stored."""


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
    """None for a sweep file, whose rows lack the statistics that a bound needs."""
    looks: int
    retunes: int
    seconds: float
    truth: list[int] | None
    channels: list[ChannelResult]
    warnings: list[str] = []
    revisit_s: float | None = None
    """In a watch, the target interval between visits to a window."""
    longest_gap_s: float | None = None
    """In a watch, the longest time for which any window was not measured."""
    signals: list[Signal] = []
    """Sorted by frequency. A watch lists every signal that it detected."""
    min_snr_db: float | None = None
    shortest_burst_s: float | None = None
    """If it listened for bursts, the minimum duration at which one of `min_snr_db` is detected."""
    gain_db: float | None = None
    simulated: bool = False
    heard_share: float | None = None
    """In a watch, the minimum share of the time for which a channel was measured."""
    transmissions: list[Transmission] = []
    """A recording's transmissions, sorted by start."""
    transmission_count: int | None = None
    """The total number of transmissions, which may exceed the number listed."""
    free: list[FreeRange] = []
    """In a search for idle channels, their contiguous ranges, widest first."""
    picked: list[float] = []
    """The frequencies of channels that can be used together."""

    def __repr__(self) -> str:
        """Returns a summary of a few lines, however many channels there are."""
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
