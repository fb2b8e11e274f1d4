"""From a block of IQ to a look."""

from ccs_drivers.meter.frames import EDGE_SLACK, USABLE, block_seconds, fft_size
from ccs_drivers.meter.meter import Acquisition, EnergyMeter, measure_all

__all__ = [
    "EDGE_SLACK",
    "USABLE",
    "Acquisition",
    "EnergyMeter",
    "block_seconds",
    "fft_size",
    "measure_all",
]
