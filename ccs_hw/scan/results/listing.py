"""Feeds detections to the emitter stage, and lists the signals and transmissions that it finds."""

import itertools
import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from msgspec.structs import replace

from ccs_dsp.arrays import Floats, Indexes
from ccs_hw.events.result import Signal, Transmission
from ccs_hw.events.types import AliveEvent, TransmissionEvent
from ccs_hw.scan.detect.bank import Detection
from ccs_hw.scan.detect.sequential_test import BUSY, OPEN
from ccs_hw.scan.detect.thresholds import LevelScale
from ccs_hw.scan.emitters.catalogue import Catalogue, describe
from ccs_hw.scan.emitters.emission import Emission
from ccs_hw.scan.emitters.presence import Presence
from ccs_hw.scan.emitters.survey import of_levels
from ccs_hw.scan.emitters.tracker import Tracker, TrackerConfig
from ccs_hw.scan.log import EventLog
from ccs_hw.scan.noise import doubts
from ccs_hw.scan.results.novelty import Novelty
from ccs_hw.scan.results.powers import Powers
from ccs_hw.scan.results.verdicts import ChannelGroup, Verdicts

MAX_LISTED = 10_000
"""Later transmissions are counted, and sent as events, but are not in the result."""
SNR_MARGIN = 2.0
"""A signal is listed down to this factor under --min-snr, to allow for the floor's uncertainty."""
MAX_DYNAMIC_RANGE = 100.0
"""The margin is dropped beside a signal this far over --min-snr, which may raise spurs."""
SKIRT_SHARE = 0.125  # of its width: how far beyond a signal its skirts may make a channel busy
HEARTBEAT_S = 1.0  # the interval between a watch's `AliveEvent`s
_SHARED_FIELDS = set(Transmission.__struct_fields__) & set(Signal.__struct_fields__)


@dataclass(frozen=True, kw_only=True)
class ListingConfig:
    tracking: TrackerConfig
    presence: Presence = field(default_factory=Presence)
    level_scale: LevelScale | None = None
    powers: Powers | None = None
    novelty: Novelty | None = None
    emits: bool = False
    """Each transmission is sent as an event."""
    lists: bool = False
    """Transmissions are listed in the result too."""
    min_snr: float = 0.0
    """A signal that is weaker in every channel may make one busy, but need not be listed."""


class Listing:
    """The listing of a one-off scan. Watches and sweep files have subclasses."""

    _next_heartbeat_s = math.inf  # only a watch has one

    def __init__(self, verdicts: Verdicts, config: ListingConfig) -> None:
        self._verdicts, self._config = verdicts, config
        self._plan = plan = verdicts.detector.plan
        self._tracker = Tracker(plan, config.tracking, config.level_scale)
        self._catalogue = Catalogue(config.tracking.associator(plan))
        self._transmissions: list[Transmission] = []
        self._count = 0
        self._min_snr = config.min_snr / SNR_MARGIN
        self._faint: list[Transmission] = []
        """Transmissions under --min-snr, which are dropped if a very strong signal turns up."""
        self._ended: list[Emission] = []
        self._active_s: dict[int, tuple[float, float]] = {}
        """By window: the first and the last time at which anything was on."""

    def update(self, detection: Detection, log: EventLog) -> None:
        """Adds a detection, whose verdicts must already have been reported."""
        (reading, on), config, tracker = detection, self._config, self._tracker
        window = reading.window
        if config.powers:
            config.powers.update(detection)
        if config.novelty:
            config.novelty.update(reading, on)
        if on is not None:
            first_s = self._active_s.get(window, (reading.start_s,))[0]
            self._active_s[window] = first_s, reading.end_s
        is_wanted = config.emits or tracker.follows(window)
        for chunks in config.presence.chunks(detection, wanted=is_wanted):
            self._ended += tracker.add(window, chunks)
        if self._ended:
            self._report_ended(reading.end_s, log)

    def tick(self, now_s: float, log: EventLog) -> None:
        """Sends an `AliveEvent` if one is due."""
        if now_s >= self._next_heartbeat_s and log.sinks:
            self._next_heartbeat_s, verdicts = now_s + HEARTBEAT_S, self._verdicts
            flags = verdicts.reasons(verdicts.all) * (verdicts.reported == OPEN)
            reasons: dict[str, list[int]] = {}
            for index in np.flatnonzero(flags).tolist():
                reasons.setdefault(str(doubts.reason(flags.item(index))), []).append(index)
            signals = self.under_way()
            log.emit(AliveEvent(**log.stamp(), signals=signals, reasons=reasons, at_s=now_s))

    def close(self, now_s: float, log: EventLog) -> None:
        for window, chunks in self._config.presence.rest():
            self._ended += self._tracker.add(window, chunks)
        self._ended += self._tracker.close()
        self._report_ended(now_s, log)

    def occupancy(self) -> tuple[Floats, Floats] | None:
        """By part: the share of time on the air, and when that last was."""
        return None

    def levels(self, group: ChannelGroup) -> Iterable[dict[str, float | None]]:
        """The fields that give the level of each of these channels."""
        powers = self._config.powers
        return powers.fields(group) if powers else itertools.repeat({}, len(group.channels))

    def under_way(self) -> list[Signal]:
        """The transmissions that have begun and not yet ended."""
        return self._describe(self._tracker.under_way())

    def on_air(self) -> list[Signal]:
        """The signals on the channels that are busy now, measured over the scan so far."""
        for window, chunks in self._config.presence.rest():
            self._ended += self._tracker.add(window, chunks)
        self._ended += self._tracker.flush()
        return self._of_busy(self._catalogue.including(self._ended + self._tracker.under_way()))

    def signals(self) -> list[Signal]:
        return self._of_busy(self._catalogue)

    def fields(self) -> dict[str, Any]:
        """The fields that the listing adds to the `Result`."""
        fields: dict[str, Any] = {"signals": self.signals()}
        if self._config.lists:
            listed = sorted(self._transmissions, key=lambda one: (one.start_s, one.center_hz))
            fields |= {"transmissions": listed, "transmission_count": self._count}
        return fields

    def _describe(self, emissions: Iterable[Emission]) -> list[Signal]:
        novelty, level_scale = self._config.novelty, self._config.level_scale
        signals = [
            describe(one, self._plan, level_scale, new)
            for whole in emissions
            for one, new in (novelty.classify(whole) if novelty else [(whole, None)])
            if new or one.part_snr >= self._min_snr
        ]
        return sorted(signals, key=lambda signal: signal.center_hz)

    def _report_ended(self, now_s: float, log: EventLog) -> None:
        config = self._config
        ended, self._ended = sorted(self._ended, key=lambda one: one.start.at_s), []
        loudest = max((one.part_snr for one in ended), default=0.0)
        if self._min_snr < config.min_snr < loudest / MAX_DYNAMIC_RANGE:
            self._min_snr, faint = config.min_snr, set(self._faint)
            self._transmissions = [one for one in self._transmissions if one not in faint]
            self._count -= len(self._faint)
        for index, one in enumerate(ended) if config.emits else ():
            for signal in self._describe([one]):
                listed = self._add_transmission(signal, now_s, log, whole=one.is_whole)
                if listed and not signal.new and one.part_snr < config.min_snr:
                    self._faint.append(listed)
                ended[index] = replace(one, count=1, starts_s=(one.start.at_s,))
        self._catalogue.add(ended)

    def _add_transmission(
        self, signal: Signal, now_s: float, log: EventLog, *, whole: bool
    ) -> Transmission | None:
        """Counts and emits a transmission, given as a signal. Returns it if it is listed."""
        fields = {name: getattr(signal, name) for name in _SHARED_FIELDS}
        fields |= {"start_s": signal.first_s, "end_s": signal.last_s, "whole": whole}
        self._count += 1
        if log.sinks:
            extra: dict[str, Any] = {"channels": signal.channels, "new": signal.new, "at_s": now_s}
            log.emit(TransmissionEvent(**log.stamp(), **fields, **extra))
        if not self._config.lists or len(self._transmissions) >= MAX_LISTED:
            return None
        self._transmissions.append(Transmission(**fields))
        return self._transmissions[-1]

    def _of_busy(self, catalogue: Catalogue) -> list[Signal]:
        """The catalogue's signals, each cut down to its busy channels.

        A run of busy channels that none covers is on the skirt of one, or else is a faint signal.
        """
        plan, busy = self._plan, self._verdicts.state == BUSY
        per_channel = self._config.tracking.per_channel
        found = {one: own for one in catalogue if (own := {p for p in one.parts if busy[p]})}
        covered = plan.channel_of[[part for own in found.values() for part in own]]
        parts = np.flatnonzero(busy & ~plan.is_roll_off & ~np.isin(plan.channel_of, covered))
        parts = parts[np.unique(plan.channel_of[parts], return_index=True)[1]]
        hosts = [] if per_channel or not len(parts) else sorted(found, key=lambda one: -one.power)
        lows_hz, highs_hz = (
            np.array([one.spectrum.edges[[0, -1]] for one in hosts]).reshape(-1, 2).T
        )
        skirts_hz = SKIRT_SHARE * np.array([one.band.width_hz for one in hosts])
        for run in plan.runs(parts, per_channel=per_channel):
            gaps_hz = np.maximum(lows_hz - plan.high_hz[run[-1]], plan.low_hz[run[0]] - highs_hz)
            near = np.flatnonzero(gaps_hz < skirts_hz + plan.widths_hz[run[0]])
            owner = hosts[near[0]] if len(near) else self._faint_signal(run)
            found.setdefault(owner, set()).update(run.tolist())
        return self._describe(replace(one, parts=frozenset(own)) for one, own in found.items())

    def _faint_signal(self, parts: Indexes) -> Emission:
        plan, detector, density = self._plan, self._verdicts.detector, math.nan
        levels = np.nan_to_num(detector.level[parts] * detector.scales[parts], nan=1.0)
        window = int(np.searchsorted(plan.starts, parts[0], "right")) - 1
        if powers := self._config.powers:
            density = float(powers.of_parts(parts).sum() / (levels @ plan.widths_hz[parts]))
        return of_levels(plan, parts, levels - 1, self._active_s.get(window, (0.0, 0.0)), density)
