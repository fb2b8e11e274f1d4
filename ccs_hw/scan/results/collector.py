"""Passes verdicts on: to the question, the events, the recorder and the result."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Protocol

import numpy as np
from msgspec.structs import replace

from ccs_drivers.source import IqBlock
from ccs_drivers.units import plain
from ccs_dsp.arrays import Indexes, Mask
from ccs_hw.core.question import Tally
from ccs_hw.events.result import ChannelResult
from ccs_hw.events.types import VerdictEvent
from ccs_hw.scan.detect.bank import Detection
from ccs_hw.scan.detect.sequential_test import BUSY, IDLE, OPEN
from ccs_hw.scan.emitters.catalogue import snr_db
from ccs_hw.scan.log import EventLog
from ccs_hw.scan.noise import doubts
from ccs_hw.scan.results import verdicts as verdict
from ccs_hw.scan.results.listing import Listing
from ccs_hw.scan.results.verdicts import Group, Verdicts

IsTarget = Callable[[int], bool]
Describe = Callable[[list[int]], list[ChannelResult]]


class FindSink(Protocol):
    """What `--record` needs to be told: see `record/finds.py`."""

    def keep(self, window: int, block: IqBlock, rate_hz: float, floor: float) -> None: ...
    def mark(self, window: int, channel: int) -> None: ...
    def flush(self, window: int, is_target: IsTarget, describe: Describe) -> None: ...
    def close(self, is_target: IsTarget, describe: Describe) -> None: ...


class Targets:
    """Which channels are what is sought."""

    def __init__(self, aim: Verdicts, eligible: Mask | None, known: Mask | None) -> None:
        """With a baseline, only the `eligible` can be, and only the `known` are compared."""
        self.aim = aim
        self.sought = BUSY if aim.detector.sign > 0 else IDLE
        self._eligible = eligible
        self._known = known
        self.new = None if known is None else np.zeros(len(known), bool)

    def states(self, channels: Indexes) -> list[bool | None]:
        """None for one that is not settled."""
        told = self.aim.told[channels]
        is_target = told == self.sought
        if self._eligible is not None and self.new is not None:
            is_target &= self._eligible[channels]
            self.new[channels] = is_target
        return [
            one if settled else None
            for one, settled in zip(is_target.tolist(), told.tolist(), strict=True)
        ]

    def novelty(self, channels: Indexes) -> Sequence[bool | None]:
        """The same against a baseline, and None for what is not compared with one."""
        if self._known is None:
            return [None] * len(channels)
        known = self._known[channels].tolist()
        return [one if k else None for one, k in zip(self.states(channels), known, strict=True)]


class ResultCollector:
    def __init__(
        self,
        verdicts: Verdicts,
        targets: Targets,
        listing: Listing,
        tally: Tally,
        recorder: FindSink | None,
        *,
        per_signal: bool,
    ) -> None:
        self.verdicts = verdicts
        self.listing = listing
        self.tally = tally
        self._targets = targets
        self._recorder = recorder
        self._per_signal = per_signal
        self._plan = plan = verdicts.detector.plan
        self._looks = np.zeros(plan.windows + 1, np.intp)  # one more for the parts in no window

    def count_look(self, window: int) -> None:
        self._looks[window] += 1

    def update(self, batch: Sequence[Detection], now_s: float, log: EventLog) -> None:
        recorder = self._recorder
        if recorder and len(batch) > 1:  # each find is written with the samples that showed it
            for detection in batch:
                self.update([detection], now_s, log)
            return
        for heard, _ in batch:
            if recorder and heard.iq and heard.detail:
                recorder.keep(heard.window, heard.iq, heard.detail.spectra.rate_hz, heard.floor)
        self.tell([detection.reading.window for detection in batch], now_s, log)
        for detection in batch:
            self.listing.update(detection, log)
            if recorder:
                recorder.flush(
                    detection.reading.window, self.tally.targets.__contains__, self._to_record
                )

    def conclude(self, window: int, now_s: float, log: EventLog) -> None:
        """No more of this window will be heard."""
        self.tell([window], now_s, log)
        if self._recorder:
            self._recorder.flush(window, self.tally.targets.__contains__, self._to_record)

    def tell(self, windows: Sequence[int], now_s: float, log: EventLog) -> None:
        """Gives out the verdicts in some windows that have changed."""
        verdicts, aim = self.verdicts, self._targets.aim
        changed = settled = verdicts.changes(windows)
        if aim is not verdicts and (settled := aim.changes(windows)) is not None:
            changed = settled if changed is None else np.union1d(changed, settled)
        if settled is not None and len(settled):
            llrs = aim.detector.sign * aim.group(settled).highest(aim.detector.llr)
            states = self._targets.states(settled)
            for channel, is_target, llr in zip(
                settled.tolist(), states, llrs.tolist(), strict=True
            ):
                self.tally.settle(channel, is_target, llr)
                if self._recorder and is_target:
                    self._recorder.mark(windows[0], channel)
        if changed is not None and len(changed) and log.sinks:
            for index, *row in self._rows(verdicts.group(changed), doubts.SHORT):
                channel = self._plan.channels[index]
                log.emit(
                    VerdictEvent(
                        **log.stamp(),
                        index=index,
                        name=channel.name,
                        center_hz=plain(channel.center_hz),
                        verdict=row[0],
                        snr_db=row[1],
                        llr=row[2],
                        at_s=now_s,
                        reason=row[3],
                        new=row[4],
                    )
                )

    def close(self, now_s: float, log: EventLog) -> None:
        if self._recorder:
            self._recorder.close(set(self.tally.found()).__contains__, self._to_record)
        self.listing.close(now_s, log)

    def results(self, group: Group, unsettled: int) -> Iterator[ChannelResult]:
        """`unsettled` is the reason of a channel that nothing was wrong with."""
        plan, detector = self._plan, self.verdicts.detector
        own = ~plan.is_guard[group.parts]
        windows = np.searchsorted(plan.starts, group.parts, side="right") - 1
        looks = np.add.reduceat(self._looks[windows] * own, group.starts)
        heard_s = np.minimum.reduceat(
            np.where(own, detector.heard_s[group.parts], np.inf), group.starts
        )
        shares = last_s = [None] * len(looks)
        if occupancy := self.listing.occupancy():
            shares, last_s = (
                [None if math.isnan(x) else round(x, 6) for x in group.highest(column).tolist()]
                for column in occupancy
            )
        columns = (
            self._rows(group, unsettled),
            looks.tolist(),
            heard_s.round(6).tolist(),
            shares,
            last_s,
            self.listing.levels(group),
        )
        for (index, *row), count, heard, share, last, level in zip(*columns, strict=True):
            channel = plan.channels[index]
            yield ChannelResult(
                index=index,
                name=channel.name,
                center_hz=plain(channel.center_hz),
                width_hz=plain(channel.width_hz),
                verdict=row[0],
                snr_db=row[1],
                llr=row[2],
                looks=count,
                occupancy=None if row[0] == "unknown" and not share else share,
                last_busy_s=last,
                reason="unheard" if row[3] == "short" and not count else row[3],
                heard_s=heard,
                new=row[4],
                **level,
            )

    def _rows(self, group: Group, unsettled: int) -> Iterator[tuple]:  # type: ignore[type-arg]
        """Each channel's index, verdict, SNR, evidence, reason and whether it is new."""
        verdicts, aim = self.verdicts, self._targets.aim.detector
        told, reasons = verdicts.told[group.channels], verdicts.reasons(group)
        reasons = np.where(reasons, reasons, unsettled) * (told == OPEN)
        snrs_db = list(map(snr_db, verdicts.levels(group, verdicts.detector.level).tolist()))
        llrs = (aim.sign * group.highest(aim.llr)).tolist()
        return zip(
            group.channels.tolist(),
            map(verdict.WORDS.__getitem__, told.tolist()),
            snrs_db,
            (None if snr is None else llr for snr, llr in zip(snrs_db, llrs, strict=True)),
            map(doubts.reason, reasons.tolist()),
            self._targets.novelty(group.channels),
            strict=True,
        )

    def _to_record(self, channels: list[int]) -> list[ChannelResult]:
        sought = verdict.WORDS[self._targets.sought]
        results = self.results(self.verdicts.group(np.array(channels)), doubts.SHORT)
        finds = {find.index: replace(find, verdict=sought) for find in results}
        if not self._per_signal:
            return list(finds.values())
        whole, claimed = [], set()
        for signal in self.listing.on_air():
            if own := [finds[index] for index in signal.channels if index in finds]:
                claimed.update(signal.channels)
                nearest = min(own, key=lambda find: abs(find.center_hz - signal.center_hz))
                measured = {"center_hz": signal.center_hz, "width_hz": signal.width_hz}
                whole.append(replace(nearest, snr_db=signal.snr_db, **measured))
        return whole + [find for index, find in finds.items() if index not in claimed]
