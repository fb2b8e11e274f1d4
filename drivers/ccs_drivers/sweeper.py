"""Serves retunes from a source's hardware sweep, so that each swept block is an ordinary look."""

from collections.abc import Iterator
from typing import cast

from ccs_drivers.receiver import Tuning
from ccs_drivers.source import IqBlock, IqSource, SweepingSource


class Sweeper:
    """Tunes and reads a source. A tuning that is part of a sweep uses the sweep's block, if any."""

    def __init__(self, source: IqSource) -> None:
        self._source = source
        self._sweep: tuple[float, ...] = ()
        self._blocks: Iterator[IqBlock] = iter(())
        self._early: dict[float, IqBlock] = {}
        self._block: IqBlock | None = None
        self._deferred: Tuning | None = None
        """A tuning that the sweep served. The source is tuned to it only if it is read again."""

    def tune(self, tuning: Tuning) -> None:
        if tuning.sweep is not self._sweep:
            source = cast(SweepingSource, self._source)
            self._sweep, self._early = tuning.sweep, {}
            self._blocks = source.sweep(tuning.sweep) if tuning.sweep else iter(())
        while tuning.center_hz not in self._early and (block := next(self._blocks, None)):
            if block.center_hz >= tuning.center_hz:  # lower centres are no longer wanted
                self._early[block.center_hz] = block
        self._block = self._early.pop(tuning.center_hz, None)
        self._deferred = tuning if self._block else None
        if not self._block:
            self._source.tune(tuning.center_hz, tuning.attenuation_db)

    def read(self, count: int) -> IqBlock:
        """Ignores `count` for a swept block, whose length is fixed."""
        if block := self._block:
            self._block = None
            return block
        if tuning := self._deferred:
            self._deferred, self._blocks = None, iter(())
            self._source.tune(tuning.center_hz, tuning.attenuation_db)
        return self._source.read(count)
