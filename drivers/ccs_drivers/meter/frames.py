"""Chooses the resolution of a look: the FFT size, and the number of frames in a block."""

import math

from ccs_drivers.errors import InputError
from ccs_drivers.receiver import BLOCK_S
from ccs_drivers.units import format_hz

USABLE = 0.8  # the share of the sample rate over which a receiver's response is assumed flat
EDGE_SLACK = 0.01  # the share of a span by which a channel may extend beyond it
MAX_FFT_SIZE = 1 << 20
BINS_PER_RANGE = 16
"""Enough that some bins remain after the DC spike and leakage on each side are excluded."""
MAX_SPLIT_BLOCK_SAMPLES = 8192
"""Shortens blocks at high sample rates, where bursts and pauses are shorter than `BLOCK_S`."""


def fft_size(sample_rate_hz: float, width_hz: float) -> int:
    """Returns the frame length that resolves a range of this width.

    It is at least 1,024, which keeps the DC spike small, unless that would blur a short burst.
    """
    needed = BINS_PER_RANGE * sample_rate_hz / width_hz
    if needed > MAX_FFT_SIZE:
        narrowest = format_hz(BINS_PER_RANGE * sample_rate_hz / MAX_FFT_SIZE + 0.5)
        raise InputError(
            f"a channel {width_hz:g} Hz wide is too narrow for {sample_rate_hz:g} samples a "
            f"second; the least is {narrowest}"
        )
    minimum = min(max(2 * BLOCK_S * sample_rate_hz, 256), 1024)
    return 1 << math.ceil(math.log2(max(minimum, needed)))


def frames_per_block(sample_rate_hz: float, size: int) -> int:
    return math.ceil(min(BLOCK_S * sample_rate_hz, MAX_SPLIT_BLOCK_SAMPLES) / (size // 2))


def block_seconds(sample_rate_hz: float, width_hz: float) -> float:
    """Returns the duration of one block of a split look."""
    size = fft_size(sample_rate_hz, width_hz)
    return frames_per_block(sample_rate_hz, size) * (size // 2) / sample_rate_hz
