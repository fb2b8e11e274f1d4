"""The windows of a scan, and what each one measures.

A *part* is the unit that is measured. Most channels are one part, and one that is wider than a
window is cut into equal parts. A *guard* is a second part of a channel, in the window next to its
own (`guards.py`). A recording's roll-off bands are measured by guards that belong to no channel
(`roll_off.py`). Parts are numbered window by window, with each window's guards last.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ccs_drivers.receiver import Tuning
from ccs_dsp.arrays import Floats, Indexes, Mask
from ccs_dsp.labelling import ranges
from ccs_hw.channel import Channel


@dataclass(frozen=True, eq=False)
class Plan:
    channels: Sequence[Channel]
    low_hz: Floats
    high_hz: Floats
    channel_of: Indexes
    """These three are indexed by part. Parts that no receiver reaches come last, in no window."""
    starts: list[int]
    """Window w holds the parts from starts[w] up to starts[w + 1]."""
    centers_hz: list[float]
    reached_by: list[frozenset[int]]
    """The receivers that reach each window."""
    guards: Sequence[tuple[int, float]] = ()
    """For each window, if any has guards: their number, and how far past its edges they extend."""

    @property
    def windows(self) -> int:
        return len(self.centers_hz)

    @cached_property
    def reach_counts(self) -> Counter[frozenset[int]]:
        """How many windows each set of receivers shares."""
        return Counter(self.reached_by)

    @cached_property
    def is_guard(self) -> Mask:
        guard = np.zeros(len(self.channel_of), bool)
        for end, (count, _) in zip(self.starts[1:], self.guards, strict=False):
            guard[end - count : end] = True
        return guard

    @cached_property
    def is_roll_off(self) -> Mask:
        """Marks the parts in a roll-off band. Their `channel_of` is past the last channel."""
        return self.channel_of >= len(self.channels)

    def parts(self, window: int) -> slice:
        return slice(self.starts[window], self.starts[window + 1])

    def parts_of(self, windows: Sequence[int]) -> slice | Indexes:
        """Returns the parts of several windows, concatenated."""
        if len(windows) == 1:
            return self.parts(windows[0])
        return ranges(*np.array([(self.starts[w], self.starts[w + 1]) for w in windows]).T)[1]

    def channels_of(self, parts: set[int]) -> set[int]:
        return set(self.channel_of[list(parts)].tolist())

    @cached_property
    def widths_hz(self) -> Floats:
        return self.high_hz - self.low_hz

    def own_parts(self, window: int) -> slice:
        """Returns a window's parts without its guards."""
        guards = self.guards[window][0] if self.guards else 0
        return slice(self.starts[window], self.starts[window + 1] - guards)

    def runs(self, parts: Indexes, *, per_channel: bool) -> list[Indexes]:
        """Splits rising parts into runs that share a channel or, unless `per_channel`, touch."""
        joined = np.diff(self.channel_of[parts]) == 0
        if not per_channel:
            joined |= np.abs(self.low_hz[parts[1:]] - self.high_hz[parts[:-1]]) < 1e-2
        return list(filter(len, np.split(parts, np.flatnonzero(~joined) + 1)))

    def extended(
        self, low_hz: Floats, high_hz: Floats, channel_of: Indexes, guards: list[tuple[int, float]]
    ) -> "Plan":
        """Adds these parts as guards, to a plan that has none. They come in order of window."""
        counts = [count for count, _ in guards]
        ends = np.repeat(self.starts[1:], counts)
        return replace(
            self,
            low_hz=np.insert(self.low_hz, ends, low_hz),
            high_hz=np.insert(self.high_hz, ends, high_hz),
            channel_of=np.insert(self.channel_of, ends, channel_of),
            starts=(self.starts + np.cumsum([0, *counts])).tolist(),
            guards=guards,
        )

    def tuning(self, window: int) -> Tuning:
        parts = self.parts(window)
        guards = self.guards[window] if self.guards else (0, 0.0)
        return Tuning(self.centers_hz[window], self.low_hz[parts], self.high_hz[parts], 0, *guards)

    @cached_property
    def log_priors(self) -> Floats:
        """Each part's log prior, with a maximum of 0. A channel with no prior gets the median.

        Priors only order the search. Their lower limit keeps a wrong prior from costing much.
        """
        priors = np.array([c.prior for c in self.channels], dtype=np.float64)
        if not np.any(priors > 0):
            return np.zeros(len(self.channel_of))
        priors = np.nan_to_num(priors, nan=float(np.nanmedian(priors)))
        logs: Floats = np.log(np.maximum(priors / priors.max(), 1e-4))
        return logs[np.minimum(self.channel_of, len(logs) - 1)]
