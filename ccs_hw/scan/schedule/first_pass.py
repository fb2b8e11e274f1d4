"""A radio that can sweep by itself hears every window that way, before the policy has a say.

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
"""A plain retune and its look take as long as at least so many blocks of a sweep."""
MARGIN = 1.25
"""A look that is just as long as is asked leaves a third of the windows open."""


class SweepingDispatcher(Dispatcher):
    def sweep_first(self, receivers: Sequence[ReceiverInfo], *, priced: bool) -> Self:
        """Sweepers that reach the same windows divide them. If retunes are `priced`, only once."""
        most_passes = 1 if priced else RETUNE_BLOCKS
        self._passes: dict[int, Iterator[list[LookRequest]]] = {}
        sweepers = {receiver for receiver, info in enumerate(receivers) if info.sweep_block}
        groups: dict[tuple[int, ...], list[int]] = {}
        for window, able in enumerate(self._plan.heard_by):
            groups.setdefault(tuple(sorted(able & sweepers)), []).append(window)
        shares: dict[int, list[int]] = {}
        for group, windows in groups.items():
            parts = np.array_split(windows, len(group)) if group else []
            for receiver, share in zip(group, parts, strict=True):
                shares.setdefault(receiver, []).extend(share.tolist())
        for receiver, windows in shares.items():
            if len(windows) >= RETUNE_BLOCKS:
                info = receivers[receiver]
                self._passes[receiver] = self._sweep(receiver, info, sorted(windows), most_passes)
        return self

    def requests(self, free: Sequence[int]) -> list[LookRequest]:
        swept = {receiver: next(self._passes.get(receiver, iter(())), None) for receiver in free}
        others = [receiver for receiver, its in swept.items() if its is None]
        own = [request for its in swept.values() for request in its or ()]
        return own + (super().requests(others) if others else [])

    def release(self, receiver: int) -> None:
        self._passes.pop(receiver, None)
        super().release(receiver)

    def _sweep(
        self, receiver: int, info: ReceiverInfo, windows: list[int], most_passes: int
    ) -> Iterator[list[LookRequest]]:
        """Each is its next errand, or none while it waits."""
        plan, search = self._plan, self.search
        middle = windows[len(windows) // 2]
        meter, ask = EnergyMeter(info, plan.tuning(middle)), self._needs.ask(middle, receiver)
        whole = info.sweep_block // meter.size * meter.size
        passes = math.ceil(MARGIN * meter.samples_for(ask) / whole) if whole else 0
        if ask.split or not 0 < passes <= most_passes:
            return
        # A detour would end the sweep, so those of every stretch of the gain table come first.
        by_stretch = {bisect_left(info.gain_edges_hz, plan.centers_hz[w]): w for w in windows}
        for window in by_stretch.values():
            while reference := self._references.next_tuning(receiver, plan.tuning(window)):
                reason = "to measure the noise floor"
                yield [LookRequest(receiver, None, reference, reason, self._references.ask)]
        ask = LookSize(float(np.max(ask.count)))  # for any window, should the sweep leave it out
        for done in range(passes):
            while done and not self.in_flight.isdisjoint(windows):
                yield []
            if done and sum(search.is_open[w] for w in windows) * RETUNE_BLOCKS < len(windows):
                break
            centers_hz = tuple(plan.centers_hz[window] for window in windows)
            for window in windows:
                tuning, why = self._tunings.tuning(window)
                if search.is_open[window] and search.receiver_on[window] is None and not why:
                    search.move(receiver, window)
                    tuning = replace(tuning, sweep=centers_hz)
                    yield [LookRequest(receiver, window, tuning, "its own sweep", ask)]
            search.move(receiver, None)
