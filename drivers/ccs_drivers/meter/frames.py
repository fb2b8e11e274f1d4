"""Chooses the resolution of a look: the FFT size, and the number of frames in a block."""

import math
from collections.abc import Sequence

from ccs_drivers.errors import InputError
from ccs_drivers.receiver import BLOCK_S
from ccs_drivers.source import IqBlock
from ccs_drivers.units import format_hz
from ccs_dsp.floor.narrow_passband import find_narrow_passband

USABLE = 0.8  # the share of the sample rate over which a receiver's response is assumed flat
EDGE_SLACK = 0.01  # the share of a span by which a channel may extend beyond it
MAX_FFT_SIZE = 1 << 20
BINS_PER_RANGE = 16
"""Enough that some bins remain after the DC spike and leakage on each side are excluded."""
PASSBAND_BINS = 64
"""Enough that the DC spike takes a tenth of a recorder's passband, and a carrier no more."""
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


def passband_fft_size(excerpts: Sequence[IqBlock]) -> int:
    """Returns the frame length that resolves a recorder's narrow passband, or 0 if it has none."""
    if not (narrow := find_narrow_passband([excerpt.samples for excerpt in excerpts])):
        return 0
    longest = max(len(excerpt.samples) for excerpt in excerpts)
    return 1 << min(math.ceil(math.log2(PASSBAND_BINS / narrow.width)), longest.bit_length() - 1)


def frames_per_block(sample_rate_hz: float, size: int) -> int:
    return math.ceil(min(BLOCK_S * sample_rate_hz, MAX_SPLIT_BLOCK_SAMPLES) / (size // 2))


def centred_look(
    sample_rate_hz: float, size: int, total: int, start: int, count: int
) -> tuple[int, int]:
    """Returns the start and length of the next split look, of about `count` of `total` samples.

    Blocks and looks lie evenly about the middle. The samples are thus cut in the same places when
    they are played backwards, which matters to a burst that is shorter than a frame.
    """
    hop = size // 2
    step = hop * frames_per_block(sample_rate_hz, size)
    blocks, remnant = divmod(total - hop, step)
    if blocks < 1:
        return start, total - start
    looks = max(blocks // max(count // step, 1), 1)
    looks -= blocks % 2 > looks % 2  # an even number could not share out the middle block
    start, first_end = start or remnant // 2, remnant // 2 + hop
    ends = (
        first_end + round(n * blocks / looks) * step for n in range(start * looks // total, looks)
    )
    return start, next((end for end in ends if end >= start + size), total) - start


def block_seconds(sample_rate_hz: float, width_hz: float) -> float:
    """Returns the duration of one block of a split look."""
    size = fft_size(sample_rate_hz, width_hz)
    return frames_per_block(sample_rate_hz, size) * (size // 2) / sample_rate_hz
