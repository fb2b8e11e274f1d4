"""Why a part may have no verdict, as bit flags, so that one doubt does not overwrite another.

A result gives one reason for an unknown channel: that of its highest flag. The flags therefore
rise from the least specific to those whose remedy must come first.
"""

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from ccs_dsp.arrays import Mask

Doubts = NDArray[np.int16]

UNHEARD = 1 << 0  # never measured
SHORT = 1 << 1  # not measured for long enough
OUTSIDE = 1 << 2  # beyond every receiver's reach
FAULT = 1 << 3  # its receiver failed
SILENT = 1 << 4  # the samples held no noise
HUMP = 1 << 5  # on a smooth rise, which may be the floor's own
IMAGE = 1 << 6  # may hold the IQ image of a stronger signal
CLIPPED = 1 << 7  # may hold distortion products of clipping
DC = 1 << 8  # the DC spike is unusual, and may cover a carrier
SHAPE = 1 << 9  # what was taken for the floor may be a signal
FILTERED = 1 << 10  # outside a recording's passband
GAIN = 1 << 11  # the gain is too low to show the weakest signal
SPURIOUS = 1 << 12  # covered by one of the receiver's spurious responses

HIDES_SIGNAL = DC | SHAPE | FILTERED | GAIN
"""Under these a signal could go unseen, so the part cannot be called idle."""

_REASONS = {
    UNHEARD: "unheard", SHORT: "short", OUTSIDE: "outside", FAULT: "fault", SILENT: "silent",
    HUMP: "shape", IMAGE: "image", CLIPPED: "clipped", DC: "dc", SHAPE: "shape",
    FILTERED: "filtered", GAIN: "gain", SPURIOUS: "ghost",
}  # fmt: skip


def combine(marks: Iterable[tuple[Mask, int]]) -> Doubts | None:
    """Sets each flag on the parts in its mask. Returns None if no part has a doubt."""
    flags = [parts * np.int16(flag) for parts, flag in marks if parts.any()]
    return np.bitwise_or.reduce(flags) if flags else None


def reason(flags: int) -> str | None:
    """The word that a result gives for these flags: a key of `events.result.REASONS`."""
    return _REASONS[1 << flags.bit_length() - 1] if flags else None


def depends_on_center(flags: Doubts) -> Mask:
    """Whether tuning to another centre could remove each part's highest doubt."""
    highest = (1 << np.frexp(flags)[1]) >> 1
    depends: Mask = highest & ~(GAIN | CLIPPED | SILENT) != 0
    return depends
