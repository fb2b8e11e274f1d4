"""Decides which signals are new since a baseline, also where one lies inside an old one."""

from collections.abc import Iterator

import numpy as np
from msgspec.structs import replace

from ccs_dsp.arrays import Indexes, Mask
from ccs_hw.scan.detect.baseline import Baseline, is_busier
from ccs_hw.scan.detect.detector import Detector
from ccs_hw.scan.emitters.emission import Emission
from ccs_hw.scan.noise.reading import Reading

MAX_SHARE_PERIOD_S = 600.0
"""A share of time is taken over at least the baseline's length, up to this. Otherwise one burst
early in a scan would count as a high share."""


class Novelty:
    def __init__(
        self, detector: Detector, new: Mask, old: Baseline | None, rise: float, *, fleeting: bool
    ) -> None:
        """The caller keeps `new` up to date, by channel.

        In a watch it is `fleeting`: a channel's mark is cleared when its signal ends.
        """
        self._detector, self._plan, self._fleeting = detector, detector.plan, fleeting
        self._new, self._old, self._rise = new, old, rise
        self._new_s = np.full(len(new), -np.inf)  # when each channel was last new
        self._on_s = np.zeros(len(detector.state))

    def update(self, reading: Reading, on: Mask | None) -> None:
        if on is not None:
            parts = self._plan.parts(reading.window)
            channels = self._plan.channel_of[parts]
            self._new_s[channels[self._new[channels]]] = reading.end_s
            self._on_s[parts] += reading.block_s * on.sum(axis=0) * (not reading.revises)

    def classify(self, emission: Emission) -> Iterator[tuple[Emission, bool]]:
        """Yields the emission and whether it is new, or the new signals in it and then the rest."""
        parts = np.array(sorted(emission.parts, key=self._plan.low_hz.__getitem__))
        channels = self._plan.channel_of[parts]
        new = self._new[channels]
        if self._fleeting:
            new = self._new_s[channels] >= emission.start.at_s
        if self._old is None:
            yield emission, bool(new.any())
            return
        if not new.any():
            yield emission, self._is_busier(emission, parts)
            return
        old = self._old.snr[channels] * self._old.was_busy[channels]
        if old[~new].sum() <= old[new].sum():
            yield emission, True
            return
        spectrum = emission.mean_spectrum
        edges_hz, widths_hz = spectrum.edges, np.diff(spectrum.edges)
        excess = spectrum.masses / np.maximum(widths_hz, 1e-9)
        cells_hz = edges_hz[:-1] + widths_hz / 2
        column = self._plan.high_hz[parts].searchsorted(cells_hz).clip(0, len(parts) - 1)
        rest = excess.copy()
        for run in np.split(np.arange(len(parts)), np.flatnonzero(np.diff(new)) + 1):
            if new[run[0]]:
                # Its edges may lie in the next channels, which it does not raise by much.
                inside = (run[0] - 1 <= column) & (column <= run[-1] + 1)
                min_excess = np.where(new[column], 1, self._rise) * old[column]
                over = (excess - old[column]) * (inside & (excess > min_excess))
                rest -= over
                if not over.any():
                    over = excess * np.isin(column, run)
                inner = emission.with_power(edges_hz, over * widths_hz + 1e-12)
                yield replace(inner, parts=frozenset(parts[run].tolist())), True
        remainder = emission.with_power(edges_hz, rest * widths_hz + 1e-12)
        yield replace(remainder, parts=frozenset(parts[~new].tolist())), False

    def _is_busier(self, emission: Emission, parts: Indexes) -> bool:
        assert self._old
        plan, center_hz = self._plan, emission.band.center_hz
        # Use the part that was strongest before, as the centre may lie between two FSK tones.
        channels = plan.channel_of[parts]
        nearness = -abs(plan.low_hz[parts] - center_hz)
        part = parts[np.lexsort((nearness, self._old.snr[channels]))[-1]]
        before, heard_s = self._old.share[plan.channel_of[part]], self._detector.heard_s[part]
        min_s = min(self._old.heard_s[plan.channel_of[part]], MAX_SHARE_PERIOD_S)
        now = self._on_s[part] / max(heard_s, min_s, 1e-9)
        return bool(is_busier(before, now, self._rise))
