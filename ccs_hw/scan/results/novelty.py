"""Decides which signals are new since a baseline, also where one lies inside an old one."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ccs_dsp.arrays import Indexes, Mask
from ccs_hw.scan.detect.baseline import Baseline, is_busier
from ccs_hw.scan.detect.detector import Detector
from ccs_hw.scan.emitters.track import Track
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

    def classify(self, track: Track) -> Iterator[tuple[Track, bool]]:
        """Yields the track and whether it is new, or the new signals in it and then the rest."""
        parts = np.array(sorted(track.parts, key=self._plan.low_hz.__getitem__))
        channels = self._plan.channel_of[parts]
        new = self._new[channels]
        if self._fleeting:
            new = self._new_s[channels] >= track.start.at_s
        if self._old is None:
            yield track, bool(new.any())
            return
        if not new.any():
            yield track, self._is_busier(track, parts)
            return
        old = self._old.snr[channels] * self._old.was_busy[channels]
        if old[~new].sum() <= old[new].sum():
            yield track, True
            return
        spectrum = track.spectrum
        cells_hz = spectrum.low_hz + spectrum.step_hz * (np.arange(len(spectrum.excess)) + 0.5)
        column = self._plan.high_hz[parts].searchsorted(cells_hz).clip(0, len(parts) - 1)
        rest = spectrum.excess.copy()
        for run in np.split(np.arange(len(parts)), np.flatnonzero(np.diff(new)) + 1):
            if new[run[0]]:
                # Its edges may lie in the next channels, which it does not raise by much.
                inside = (run[0] - 1 <= column) & (column <= run[-1] + 1)
                min_excess = np.where(new[column], 1, self._rise) * old[column]
                over = (spectrum.excess - old[column]) * (inside & (spectrum.excess > min_excess))
                rest -= over
                if not over.any():
                    over = spectrum.excess * np.isin(column, run)
                inner = replace(spectrum, excess=over)
                yield replace(track, parts=set(parts[run].tolist()), spectrum=inner, peak=0.0), True
        remainder = replace(spectrum, excess=rest)
        yield replace(track, parts=set(parts[~new].tolist()), spectrum=remainder, peak=0.0), False

    def _is_busier(self, track: Track, parts: Indexes) -> bool:
        assert self._old
        plan, center_hz = self._plan, track.band.center_hz
        # Use the part that was strongest before, as the centre may lie between two FSK tones.
        channels = plan.channel_of[parts]
        nearness = -abs(plan.low_hz[parts] - center_hz)
        part = parts[np.lexsort((nearness, self._old.snr[channels]))[-1]]
        before, heard_s = self._old.share[plan.channel_of[part]], self._detector.heard_s[part]
        min_s = min(self._old.heard_s[plan.channel_of[part]], MAX_SHARE_PERIOD_S)
        now = self._on_s[part] / max(heard_s, min_s, 1e-9)
        return bool(is_busier(before, now, self._rise))
