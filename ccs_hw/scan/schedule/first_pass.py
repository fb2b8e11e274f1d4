"""Lets a radio that can sweep by itself measure every window that way, before the policy starts.

A block of a sweep costs a fraction of a retune, so no policy could do better at first. The policy
then spends its retunes on what stays open. Other radios follow the policy throughout.
"""

import math
from bisect import bisect_left
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Self

import numpy as np

from ccs_drivers.meter import EnergyMeter
from ccs_drivers.receiver import LookSize
from ccs_drivers.source import ReceiverInfo
from ccs_hw.scan.schedule.dispatcher import Dispatcher, LookRequest

RETUNE_BLOCKS = 6
"""A plain retune and its look take as long as at least this many blocks of a sweep."""
LOOK_MARGIN = 1.25
"""A look of just the size that the detector needs leaves a third of the windows open."""


class SweepingDispatcher(Dispatcher):
    def sweep_first(self, receivers: Sequence[ReceiverInfo], *, priced: bool) -> Self:
        """Sweepers that reach the same windows divide them. If retunes are `priced`, only once."""
        max_passes = 1 if priced else RETUNE_BLOCKS
        self._passes: dict[int, Iterator[list[LookRequest]]] = {}
        sweepers = {receiver for receiver, info in enumerate(receivers) if info.sweep_block}
        groups: dict[tuple[int, ...], list[int]] = {}
        for window, reached_by in enumerate(self.plan.reached_by):
            groups.setdefault(tuple(sorted(reached_by & sweepers)), []).append(window)
        shares: dict[int, list[int]] = {}
        for group, windows in groups.items():
            pieces = np.array_split(windows, len(group)) if group else []
            for receiver, share in zip(group, pieces, strict=True):
                shares.setdefault(receiver, []).extend(share.tolist())
        for receiver, windows in shares.items():
            if len(windows) >= RETUNE_BLOCKS:
                info = receivers[receiver]
                self._passes[receiver] = self._sweep(receiver, info, sorted(windows), max_passes)
        return self

    def requests(self, free: Sequence[int]) -> list[LookRequest]:
        swept = {receiver: next(self._passes.get(receiver, iter(())), None) for receiver in free}
        others = [receiver for receiver, step in swept.items() if step is None]
        sweeping = [request for step in swept.values() for request in step or ()]
        return sweeping + (super().requests(others) if others else [])

    def release(self, receiver: int) -> None:
        self._passes.pop(receiver, None)
        super().release(receiver)

    def _sweep(
        self, receiver: int, info: ReceiverInfo, windows: list[int], max_passes: int
    ) -> Iterator[list[LookRequest]]:
        """Yields a list with the receiver's next request, or an empty one while it must wait."""
        plan, search = self.plan, self.search
        middle = windows[len(windows) // 2]
        size = self.detectors.look_size(middle, receiver)
        meter = EnergyMeter(info, plan.tuning(middle))
        usable = info.sweep_block // meter.size * meter.size
        passes = math.ceil(LOOK_MARGIN * meter.samples_for(size) / usable) if usable else 0
        if size.split or not 0 < passes <= max_passes:
            return
        # A reference look would end the sweep, so those of each stretch of gain go first.
        by_stretch = {bisect_left(info.gain_edges_hz, plan.centers_hz[w]): w for w in windows}
        for window in by_stretch.values():
            while reference := self._reference_request(receiver, plan.tuning(window)):
                yield [reference]
        size = LookSize(float(np.max(size.count)))  # for any window, should the sweep leave it out
        for done in range(passes):
            while done and not self.in_flight.isdisjoint(windows):
                yield []
            if done and sum(search.is_open[w] for w in windows) * RETUNE_BLOCKS < len(windows):
                break
            centers_hz = tuple(plan.centers_hz[window] for window in windows)
            for window in windows:
                tuning, why = self.tunings.tuning(window)
                if search.is_open[window] and search.receiver_on[window] is None and not why:
                    search.move(receiver, window)
                    tuning = replace(tuning, sweep=centers_hz)
                    yield [LookRequest(receiver, window, tuning, "its own sweep", size)]
            search.move(receiver, None)
