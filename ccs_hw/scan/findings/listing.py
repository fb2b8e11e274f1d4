"""What a scan lists beside its verdicts: signals, transmissions and levels."""

import itertools
import math
from collections.abc import Iterable, Iterator
from copy import copy
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ccs_drivers.receiver import Floats, Mask
from ccs_hw.events.result import Signal, Transmission
from ccs_hw.events.types import TransmissionEvent
from ccs_hw.scan.findings.news import News
from ccs_hw.scan.findings.powers import Powers
from ccs_hw.scan.findings.presence import Presence
from ccs_hw.scan.findings.seams import Seams
from ccs_hw.scan.findings.signals import Catalogue, channel_snr, describe
from ccs_hw.scan.findings.spectrum import Spectrum
from ccs_hw.scan.findings.strand import Edge, Shape, Strand
from ccs_hw.scan.findings.tracker import Habits, Tracker
from ccs_hw.scan.findings.verdicts import Group, Verdicts
from ccs_hw.scan.judge.detector import BUSY
from ccs_hw.scan.judge.jury import Judged
from ccs_hw.scan.judge.levels import Gauge
from ccs_hw.scan.log import EventLog

MOST_LISTED = 10_000
"""Later transmissions are counted, and sent as events, but are not in the result."""
MARGIN = 2.0
"""A signal is listed down to so many times under --min-snr, for the floor's uncertainty."""
LOUD = 100.0
"""But not beside one so many times over it: that moves the floor and the gain, and raises spurs."""


@dataclass(frozen=True, kw_only=True)
class Means:
    """What a listing works with."""

    habits: Habits
    seams: Seams
    presence: Presence = field(default_factory=Presence)
    gauge: Gauge | None = None
    powers: Powers | None = None
    news: News | None = None
    tells: bool = False
    """Each transmission is an event."""
    lists: bool = False
    """They are in the result too."""
    min_snr: float = 0.0
    """What is weaker in every channel may make one busy, but need not be listed."""


class Listing:
    """For a one-off scan."""

    def __init__(self, verdicts: Verdicts, means: Means) -> None:
        self._verdicts, self._means = verdicts, means
        self._plan = plan = verdicts.judge.plan
        self._tracker = Tracker(plan, means.habits, means.seams, means.gauge)
        self._catalogue = Catalogue(plan, apart=means.habits.apart)
        self._transmissions: list[Transmission] = []
        self._count = 0
        self._least_snr = means.min_snr / MARGIN
        self._faint: list[Transmission] = []
        """Those that are listed only if nothing loud is heard."""
        self._ended: list[Strand] = []
        self._heard_s: dict[int, tuple[float, float]] = {}
        """By window, from when until when something was on."""

    def take(self, judged: Judged, log: EventLog) -> None:
        """Follows the verdicts of the same reading."""
        (reading, on), means, tracker = judged, self._means, self._tracker
        window = reading.window
        if means.powers:
            means.powers.take(judged)
        if means.news:
            means.news.take(reading, on)
        if on is not None:
            first_s = self._heard_s.get(window, (reading.start_s,))[0]
            self._heard_s[window] = first_s, reading.end_s
        for strips in means.presence.strips(judged, wanted=means.tells or tracker.follows(window)):
            self._ended += tracker.add(window, strips)
        if self._ended:
            self._tell(reading.end_s, log)

    def tick(self, now_s: float, log: EventLog) -> None:
        """Time has passed."""

    def close(self, now_s: float, log: EventLog) -> None:
        """The scan has ended."""
        for window, strips in self._means.presence.rest():
            self._ended += self._tracker.add(window, strips)
        self._ended += self._tracker.close()
        self._tell(now_s, log)

    def occupancy(self) -> tuple[Floats, Floats] | None:
        """By part: the share of time on the air, and when that last was."""
        return None

    def levels(self, group: Group) -> Iterable[dict[str, float | None]]:
        """The fields that give the level of each of these channels."""
        powers = self._means.powers
        return powers.fields(group) if powers else itertools.repeat({}, len(group.channels))

    def under_way(self) -> list[Signal]:
        """The transmissions that have begun and whose end has not been told."""
        return self._describe(self._tracker.under_way())

    def on_air(self) -> list[Signal]:
        """The signals of the channels that are busy now, with all that has been heard."""
        for window, strips in self._means.presence.rest():
            self._ended += self._tracker.add(window, strips)
        self._ended += self._tracker.flush()
        catalogue = Catalogue(self._plan, apart=self._means.habits.apart)
        for strand in (*self._catalogue, *self._ended, *self._tracker.under_way()):
            catalogue.add(strand)
        return self._of_busy(catalogue)

    def signals(self) -> list[Signal]:
        return self._of_busy(self._catalogue)

    def fields(self) -> dict[str, Any]:
        """Its share of the result."""
        fields: dict[str, Any] = {"signals": self.signals()}
        if self._means.lists:
            listed = sorted(self._transmissions, key=lambda one: (one.start_s, one.center_hz))
            fields |= {"transmissions": listed, "transmission_count": self._count}
        return fields

    def _describe(self, strands: Iterable[Strand]) -> list[Signal]:
        news, gauge = self._means.news, self._means.gauge
        marked: Iterable[tuple[Strand, bool | None]] = zip(strands, itertools.repeat(None))
        if news:
            marked = [one for strand, _ in marked for one in news.sort(strand)]
        least = self._least_snr
        signals = [
            describe(strand, self._plan, gauge, new)
            for strand, new in marked
            if new or channel_snr(strand, self._plan, least) >= least
        ]
        return sorted(signals, key=lambda signal: signal.center_hz)

    def _tell(self, now_s: float, log: EventLog) -> None:
        means = self._means
        ended, self._ended = sorted(self._ended, key=lambda strand: strand.start.at_s), []
        if self._least_snr < means.min_snr < self._tracker.loudest / LOUD:
            self._least_snr, faint = means.min_snr, set(self._faint)
            self._transmissions = [one for one in self._transmissions if one not in faint]
            self._count -= len(self._faint)
        for strand in ended:
            self._catalogue.add(strand)
            for signal in self._describe([strand]) if means.tells else ():
                shared: dict[str, Any] = {
                    name: getattr(signal, name)
                    for name in Transmission.__struct_fields__
                    if hasattr(signal, name)
                }
                shared |= {"start_s": signal.first_s, "end_s": signal.last_s}
                self._count += 1
                if means.lists and len(self._transmissions) < MOST_LISTED:
                    self._transmissions.append(Transmission(**shared))
                    snr = channel_snr(strand, self._plan, means.min_snr)
                    if snr < means.min_snr and not signal.new:
                        self._faint.append(self._transmissions[-1])
                if log.sinks:
                    own: dict[str, Any] = {"channels": signal.channels, "new": signal.new}
                    log.emit(TransmissionEvent(**log.stamp(), **shared, **own, at_s=now_s))

    def _of_busy(self, catalogue: Catalogue) -> list[Signal]:
        """With their busy channels, and no others."""
        busy = self._verdicts.state == BUSY
        strands = []
        for entry in catalogue:
            if parts := {part for part in entry.parts if busy[part]}:
                strands.append(strand := copy(entry))
                strand.parts = parts
        return self._describe(strands + list(self._unexplained(busy, strands)))

    def _unexplained(self, busy: Mask, strands: list[Strand]) -> Iterator[Strand]:
        """Busy channels in which no block stood out: each run is a skirt, or a faint signal."""
        plan, judge, apart = self._plan, self._verdicts.judge, self._means.habits.apart
        owners = {int(plan.channel_of[part]): s for s in strands for part in s.parts}
        parts = np.flatnonzero(busy & ~plan.is_rim & ~np.isin(plan.channel_of, list(owners)))
        parts = parts[np.unique(plan.channel_of[parts], return_index=True)[1]]
        joined = (np.abs(plan.low_hz[parts[1:]] - plan.high_hz[parts[:-1]]) < 1e-3) & (not apart)
        for run in filter(len, np.split(parts, np.flatnonzero(~joined) + 1)):
            ends = (run[0], -1, plan.low_hz, "high_hz"), (run[-1], 1, plan.high_hz, "low_hz")
            hosts = [
                owners[index]
                for part, way, edges_hz, side in ends
                if (index := int(plan.channel_of[part]) + way) in owners
                and abs(getattr(plan.channels[index], side) - edges_hz[part]) < 1e-3
            ]
            if hosts and not apart:
                max(hosts, key=lambda host: host.band.power).parts.update(run.tolist())
                continue
            low_hz, width_hz = plan.low_hz[run[0]], plan.high_hz[run[-1]] - plan.low_hz[run[0]]
            levels = np.nan_to_num(judge.level[run] * judge.scales[run], nan=1.0)
            window = int(np.searchsorted(plan.starts, run[0], "right")) - 1
            start_s, end_s = self._heard_s.get(window, (0.0, 0.0))
            density = math.nan
            if powers := self._means.powers:
                density = float(powers.of_parts(run).sum() / (levels.mean() * width_hz))
            spectrum = Spectrum(low_hz, width_hz / len(run), levels - 1, 1e9, 1.0, density)
            start, end = (Edge(at_s, Shape.UNSEEN, 0.0) for at_s in (start_s, end_s))
            yield Strand(
                window, 0, set(run.tolist()), spectrum, start, end, 0, run, 0, spectrum.band, run
            )
