"""Passes verdicts on to the stopping rule, the event log, `--record` and the final result."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Protocol

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from ccs_drivers.source import IqBlock
from ccs_drivers.units import plain
from ccs_hw.channel import Verdict
from ccs_hw.core.question import Tally
from ccs_hw.events.result import ChannelResult
from ccs_hw.events.types import VerdictEvent
from ccs_hw.scan.detect.bank import Detection
from ccs_hw.scan.detect.sequential_test import OPEN
from ccs_hw.scan.emitters.catalogue import snr_db
from ccs_hw.scan.log import EventLog
from ccs_hw.scan.noise import doubts
from ccs_hw.scan.results.listing import Listing
from ccs_hw.scan.results.targets import Targets
from ccs_hw.scan.results.verdicts import VERDICT_NAMES, ChannelGroup, Verdicts

IsTarget = Callable[[int], bool]
Describe = Callable[[list[int]], list[ChannelResult]]


class FindSink(Protocol):
    """The recorder of `--record`: see `record/finds.py`."""

    def keep(self, window: int, block: IqBlock, rate_hz: float, floor: float) -> None: ...
    def mark(self, window: int, channel: int) -> None: ...
    def flush(self, window: int, is_target: IsTarget, describe: Describe) -> None: ...
    def close(self, is_target: IsTarget, describe: Describe) -> None: ...


class _Row(Struct, frozen=True, gc=False):
    """What a `VerdictEvent` and a `ChannelResult` both say of a channel."""

    number: int
    verdict: Verdict
    snr_db: float | None
    llr: float | None
    reason: str | None
    new: bool | None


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
        self.verdicts, self.listing, self.tally = verdicts, listing, tally
        self._targets, self._recorder, self._per_signal = targets, recorder, per_signal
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
        for reading, _ in batch:
            if recorder and reading.iq and reading.detail:
                rate_hz = reading.detail.spectra.rate_hz
                recorder.keep(reading.window, reading.iq, rate_hz, reading.floor)
        self._report_changes([detection.reading.window for detection in batch], now_s, log)
        for detection in batch:
            self.listing.update(detection, log)
            self._flush(detection.reading.window)

    def conclude(self, window: int, now_s: float, log: EventLog) -> None:
        """Reports the verdicts that a window has gained by running out of samples."""
        self._report_changes([window], now_s, log)
        self._flush(window)

    def _flush(self, window: int) -> None:
        if self._recorder:
            self._recorder.flush(window, self.tally.targets.__contains__, self._to_record)

    def _report_changes(self, windows: Sequence[int], now_s: float, log: EventLog) -> None:
        """Passes each changed verdict to the tally, and emits its `VerdictEvent`."""
        verdicts, target = self.verdicts, self._targets.verdicts
        changed = settled = verdicts.changes(windows)
        if target is not verdicts and (settled := target.changes(windows)) is not None:
            changed = settled if changed is None else np.union1d(changed, settled)
        if settled is not None and len(settled):
            is_target, is_normal = self._targets.states(settled)
            finds: dict[int, float] = {}
            if len(found := settled[is_target]):
                llrs = target.detector.sign * target.group(found).highest(target.detector.llr)
                finds = dict(zip(found.tolist(), llrs.tolist(), strict=True))
            self.tally.settle(settled.tolist(), finds, settled[is_normal].tolist())
            if self._recorder:
                for number in finds:
                    self._recorder.mark(windows[0], number)
        if changed is not None and len(changed) and log.sinks:
            for row in self._rows(verdicts.group(changed), doubts.SHORT):
                channel = self._plan.channels[row.number]
                log.emit(
                    VerdictEvent(
                        **log.stamp(),
                        index=row.number,
                        name=channel.name,
                        center_hz=plain(channel.center_hz),
                        verdict=row.verdict,
                        snr_db=row.snr_db,
                        llr=row.llr,
                        at_s=now_s,
                        reason=row.reason,
                        new=row.new,
                    )
                )

    def close(self, now_s: float, log: EventLog) -> None:
        if self._recorder:
            self._recorder.close(set(self.tally.found()).__contains__, self._to_record)
        self.listing.close(now_s, log)

    def results(self, group: ChannelGroup, unsettled: int) -> Iterator[ChannelResult]:
        """`unsettled` is the doubt to report for an unknown channel that has none of its own."""
        plan, detector = self._plan, self.verdicts.detector
        own = ~plan.is_guard[group.parts]
        windows = np.searchsorted(plan.starts, group.parts, side="right") - 1
        looks = np.add.reduceat(self._looks[windows] * own, group.starts)
        heard_s = np.where(own, detector.heard_s[group.parts], np.inf)
        heard_s = np.minimum.reduceat(heard_s, group.starts).round(6)
        shares = last_s = [None] * len(looks)
        if occupancy := self.listing.occupancy():
            shares, last_s = (
                [None if math.isnan(x) else round(x, 6) for x in group.highest(column).tolist()]
                for column in occupancy
            )
        rows, levels = self._rows(group, unsettled), self.listing.levels(group)
        columns = rows, looks.tolist(), heard_s.tolist(), shares, last_s, levels
        for row, count, heard, share, last, level in zip(*columns, strict=True):
            channel = plan.channels[row.number]
            yield ChannelResult(
                index=row.number,
                name=channel.name,
                center_hz=plain(channel.center_hz),
                width_hz=plain(channel.width_hz),
                verdict=row.verdict,
                snr_db=row.snr_db,
                llr=row.llr,
                looks=count,
                occupancy=None if row.verdict == "unknown" and not share else share,
                last_busy_s=last,
                reason="unheard" if row.reason == "short" and not count else row.reason,
                heard_s=heard,
                new=row.new,
                **level,
            )

    def _rows(self, group: ChannelGroup, unsettled: int) -> Iterator[_Row]:
        verdicts, target = self.verdicts, self._targets.verdicts.detector
        reported, reasons = verdicts.reported[group.channels], verdicts.reasons(group)
        reasons = np.where(reasons, reasons, unsettled) * (reported == OPEN)
        snrs_db = list(map(snr_db, verdicts.levels(group, verdicts.detector.level).tolist()))
        llrs = (target.sign * group.highest(target.llr)).tolist()
        return map(
            _Row,
            group.channels.tolist(),
            map(VERDICT_NAMES.__getitem__, reported.tolist()),
            snrs_db,
            (None if snr is None else llr for snr, llr in zip(snrs_db, llrs, strict=True)),
            map(doubts.reason, reasons.tolist()),
            self._targets.novelty(group.channels),
        )

    def _to_record(self, channels: list[int]) -> list[ChannelResult]:
        """Describes these finds for `--record`: each channel, or with --per-signal each signal."""
        sought = VERDICT_NAMES[self._targets.sought]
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
