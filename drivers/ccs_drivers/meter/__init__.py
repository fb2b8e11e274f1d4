"""Measures a block of IQ samples, which gives a `Look`."""

from ccs_drivers.meter.frames import EDGE_SLACK, USABLE, block_seconds, fft_size
from ccs_drivers.meter.meter import EnergyMeter, measure_all

__all__ = ["EDGE_SLACK", "USABLE", "EnergyMeter", "block_seconds", "fft_size", "measure_all"]
