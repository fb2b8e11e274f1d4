"""Measures a radio's clock error from the apparent frequency of a known carrier.

One crystal drives the LO and the sample clock, so a radio that runs fast by e shows f at f/(1 + e).
"""

import math

import numpy as np

from ccs_drivers.errors import InputError, ReceiverFault
from ccs_drivers.radio.profile import format_ranges
from ccs_drivers.radio.source import Radio
from ccs_drivers.radio.spectrum import spectrum
from ccs_drivers.units import format_hz

SEARCH_PPM = 150
BIN_PPM = 0.5
MIN_FRAMES = 16
CARRIER_THRESHOLD = 4.0
"""A power ratio to the noise floor that noise does not reach in a mean of `MIN_FRAMES` frames."""
MAX_WIDTH_PPM = 25
MAX_DISAGREEMENT_PPM = 0.5


def measure_clock(radio: Radio, reference_hz: float) -> float:
    """Returns the error in ppm, averaged over two tunings. Open the radio with no correction."""
    info = radio.info
    shifts_hz = (fraction * info.span_hz for fraction in (-0.25, 0.25, -0.15, 0.15))
    centers_hz = [round(reference_hz + shift_hz) for shift_hz in shifts_hz]
    centers_hz = [hz for hz in centers_hz if radio.profile.reaches(hz)][:2]
    if len(centers_hz) < 2:
        raise InputError(
            f"{info.name} reaches {format_ranges(info.reach_hz)}; give a reference within that"
        )
    first, second = (
        (reference_hz / _apparent_hz(radio, center_hz, reference_hz) - 1) * 1e6
        for center_hz in centers_hz
    )
    if abs(first - second) > MAX_DISAGREEMENT_PPM:
        raise _bad_reference(
            radio, reference_hz, f"an unsteady signal ({first:+.1f}, {second:+.1f} ppm)"
        )
    return round((first + second) / 2, 2)


def _apparent_hz(radio: Radio, center_hz: float, reference_hz: float) -> float:
    info, ppm_hz = radio.info, reference_hz / 1e6
    size = 1 << math.ceil(math.log2(info.sample_rate_hz / (BIN_PPM * ppm_hz)))
    size = min(max(size, 1024), 1 << (info.max_block // MIN_FRAMES).bit_length() - 1)
    radio.tune(center_hz)
    power = spectrum(radio.read(info.max_block).samples, size)
    hz = center_hz + (np.arange(size) - size // 2) * info.sample_rate_hz / size
    distance_hz = np.abs(hz - reference_hz)
    floor = np.quantile(power[distance_hz < 0.24 * info.span_hz], 0.25)
    near = distance_hz < min(SEARCH_PPM * ppm_hz, 0.24 * info.span_hz)
    hz, excess = hz[near], power[near] - floor
    threshold = max((CARRIER_THRESHOLD - 1) * floor, excess.max(initial=0) / 100)
    above = np.flatnonzero(excess > threshold)
    if not len(above):
        raise _bad_reference(radio, reference_hz, "no carrier")
    runs = np.split(above, np.flatnonzero(np.diff(above) > 2) + 1)
    *others, strongest = sorted(runs, key=lambda run: excess[run].sum())
    if len(strongest) > 4 + MAX_WIDTH_PPM * ppm_hz * size / info.sample_rate_hz:
        raise _bad_reference(radio, reference_hz, "a signal too wide for a carrier")
    if others and excess[others[-1]].sum() > excess[strongest].sum() / 4:
        raise _bad_reference(radio, reference_hz, "several signals")
    return float(np.average(hz[strongest], weights=excess[strongest]))


def _bad_reference(radio: Radio, reference_hz: float, what: str) -> ReceiverFault:
    return ReceiverFault(
        f"{radio.info.name} receives {what} near {format_hz(reference_hz)}, so nothing was stored; "
        "check the antenna and the frequency, or give a steady carrier that stands alone"
    )
