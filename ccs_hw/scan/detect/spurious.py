"""Remembers the spurious responses that a scan has found, and removes them from its readings."""

import numpy as np
from msgspec.structs import replace

from ccs_dsp.arrays import Floats, Mask
from ccs_hw.scan.detect.displacement import levels, presence
from ccs_hw.scan.detect.retune_test import FAINTER
from ccs_hw.scan.detect.sequential_test import SequentialTest
from ccs_hw.scan.noise import doubts
from ccs_hw.scan.noise.reading import BinDetail, Reading


class SpuriousResponses:
    """While a response lasts, the parts under it count as unmeasured by that radio and centre."""

    def __init__(self, test: SequentialTest) -> None:
        self._test = test
        self._known: dict[tuple[int, int, float], tuple[Mask, Floats]] = {}
        """The parts, and for each the level under which only a real signal is left."""

    def add(self, first: Reading, spurious: Mask, covered: Mask) -> None:
        """`covered` are the parts that hold a real signal under a spurious response."""
        parts, min_level = self._known.get(_place(first), (spurious, np.zeros(len(spurious))))
        min_level = np.where(covered, FAINTER * levels(first), min_level)
        self._known[_place(first)] = parts | spurious | covered, min_level

    def any_in(self, window: int) -> bool:
        return any(place[0] == window for place in self._known)

    def update(self, reading: Reading) -> None:
        """Forgets the responses that a new reading shows to have gone."""
        if known := self._known.get(_place(reading)):
            parts, min_level = known
            evidence = presence(reading.energy, reading.count, self._test)
            parts &= (evidence > -self._test.error_nats) & (levels(reading) >= min_level)

    def hide(self, reading: Reading) -> Reading:
        known = self._known.get(_place(reading))
        return without(reading, known[0]) if known and known[0].any() else reading


def without(reading: Reading, spurious: Mask) -> Reading:
    """The same reading, as if it had not measured those parts."""
    doubt = spurious * np.int16(doubts.SPURIOUS)
    return replace(
        reading,
        energy=reading.energy * ~spurious,
        min_energy=reading.min_energy * ~spurious,
        count=reading.count * ~spurious,
        doubt=doubt if reading.doubt is None else doubt | reading.doubt,
        detail=reading.detail and _flattened(reading.detail, reading.tuning.heard_hz[:, spurious]),
    )


def _flattened(detail: BinDetail, edges_hz: Floats) -> BinDetail:
    """Puts the floor in place of these ranges, so that they widen no neighbouring signal."""
    spectra, size = detail.spectra, len(detail.shape)
    power, floors = spectra.power.copy(), detail.floors[:, None] * spectra.frames
    edges = np.ceil((edges_hz - spectra.center_hz) / spectra.rate_hz * size) + size // 2
    for first, last in edges.clip(0, size).astype(np.intp).T.tolist():
        bins = slice(first, last)
        power[:, bins] = floors * detail.shape[bins] * (spectra.bin_weights[bins] > 0)
    return replace(detail, spectra=replace(spectra, power=power))


def _place(reading: Reading) -> tuple[int, int, float]:
    return reading.window, reading.receiver, reading.tuning.center_hz
