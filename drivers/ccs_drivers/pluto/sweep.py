"""Calibration's measurements: a spectrum at each of many tunings."""

import math
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from ccs_drivers.errors import ReceiverFault
from ccs_drivers.radio.profile import Range
from ccs_drivers.radio.source import Radio
from ccs_drivers.radio.spectrum import is_clipped
from ccs_drivers.units import format_hz
from ccs_dsp.periodogram import BLACKMAN_HARRIS, welch

BIN_HZ = 5e3
SEGMENTS = 63
"""They overlap by half, which under this window leaves them all but independent."""
MIN_TUNINGS = 9
"""What follows the LO shows in a median over tunings, and that needs a few."""
EDGE_HZ = 1e3
"""Exactly on a gain edge, either table might be in use."""
MIN_RANGE_HZ = 1e4


def gain_bands(board: Radio, band_hz: Range | None) -> list[Range]:
    """The LOs for a band, cut at the gain edges."""
    low, high = board.centers_for(band_hz)
    edges_hz = [edge for edge in board.profile.gain_edges_hz if low <= edge < high]
    edges = pairwise([math.ceil(low) - 1, *edges_hz, math.floor(high)])
    return [(below + 1, last) for below, last in edges if last - below > MIN_RANGE_HZ]


def sweep(board: Radio, range_hz: Range) -> tuple[NDArray[np.float64], NDArray[np.float32]]:
    """LOs half a span apart, so that no frequency is seen only at DC, and a spectrum for each.

    A spectrum has its lowest frequency first, and white noise reads as its power in every bin.
    """
    low, high = range_hz[0] + EDGE_HZ, range_hz[1] - EDGE_HZ
    count = max(MIN_TUNINGS, math.ceil(2 * (high - low) / board.info.span_hz) + 1)
    los_hz = np.linspace(low, high, count).round()
    size = max(512, 1 << round(math.log2(board.info.sample_rate_hz / BIN_HZ)))
    spectra = np.empty((len(los_hz), size), np.float32)
    for row, lo_hz in zip(spectra, los_hz.tolist(), strict=True):
        board.tune(lo_hz)
        samples = board.read((SEGMENTS + 1) * size // 2).samples
        if is_clipped(samples, board.device.full_scale):
            raise ReceiverFault(
                f"{board.info.name} clips at {format_hz(lo_hz)}, so nothing was stored; "
                "take its antenna off, or lower --gain"
            )
        row[:] = welch(samples, size, BLACKMAN_HARRIS)
    return los_hz, spectra
