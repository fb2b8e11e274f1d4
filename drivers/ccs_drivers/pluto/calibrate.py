"""Measures a board's `Calibration` by sweeping it with the antenna off.

Each tuning's spectrum is normalised to its own noise floor. The median over all tunings gives the
passband shape and the spurs that follow the LO. What remains in one spectrum is a spur at a fixed
frequency if it is a tone, and an external signal if it is wider.
"""

import math
from dataclasses import dataclass
from datetime import UTC, datetime
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage, special

from ccs_drivers.errors import ReceiverFault, Warn
from ccs_drivers.pluto.calibration import CalibratedRange, Calibration, Points
from ccs_drivers.radio.profile import Range
from ccs_drivers.radio.source import Radio
from ccs_drivers.radio.spectrum import is_clipped
from ccs_drivers.source import ReceiverInfo
from ccs_drivers.units import format_hz, power_ratio
from ccs_dsp.arrays import Floats
from ccs_dsp.periodogram import BLACKMAN_HARRIS, welch

BIN_HZ = 5e3
WELCH_SEGMENTS = 63
"""Segments overlap by half, which with a Blackman-Harris window leaves them nearly independent."""
MIN_TUNINGS = 9  # the median over tunings needs this many to separate the spurs that follow the LO
EDGE_MARGIN_HZ = 1e3  # keeps the LO off a gain edge, where either gain table might be in use
MIN_RANGE_HZ = 1e4
SHAPE_PARTS = 128
FLOOR_STEP_HZ = 4e6
LOBE_BINS = 4  # the number of bins on each side of a tone that hold its power
TONE_THRESHOLD = float(special.gammainccinv(WELCH_SEGMENTS, 1e-8)) / WELCH_SEGMENTS
"""Noise exceeds this level in one bin out of 10⁸."""
WIDE_BINS = 33
SIGNAL_THRESHOLD = 1.4
"""A level over the floor that indicates a signal if it extends across many bins or tunings."""
STRONG_LEVEL = 10.0
MAX_REJECTED = 0.25


@dataclass(frozen=True)
class _Tone:
    offset_bins: float
    relative_power: float
    wide: bool
    level: float


def calibrate(board: Radio, band_hz: Range | None, warn: Warn) -> Calibration:
    if not board.device.serial:
        raise ReceiverFault(
            f"{board.info.name} has no serial to store a calibration by; update its firmware"
        )
    bands = tuple(_measure(board, lo_hz, warn) for lo_hz in _gain_bands(board, band_hz))
    return Calibration(
        serial=board.device.serial,
        gain_db=board.settings.gain_db,
        sample_rate_hz=board.info.sample_rate_hz,
        bandwidth_hz=board.bandwidth_hz,
        measured=datetime.now(UTC).isoformat(timespec="seconds"),
        bands=bands,
    )


def _gain_bands(board: Radio, band_hz: Range | None) -> list[Range]:
    """Returns the LO ranges that cover a band, split at the gain edges."""
    low, high = board.centers_for(band_hz)
    edges_hz = [edge for edge in board.profile.gain_edges_hz if low <= edge < high]
    edges = pairwise([math.ceil(low) - 1, *edges_hz, math.floor(high)])
    return [(below + 1, last) for below, last in edges if last - below > MIN_RANGE_HZ]


def _sweep(board: Radio, range_hz: Range) -> tuple[NDArray[np.float64], NDArray[np.float32]]:
    """Returns LOs half a span apart, so that no frequency is seen only at DC, and their spectra."""
    low, high = range_hz[0] + EDGE_MARGIN_HZ, range_hz[1] - EDGE_MARGIN_HZ
    count = max(MIN_TUNINGS, math.ceil(2 * (high - low) / board.info.span_hz) + 1)
    los_hz = np.linspace(low, high, count).round()
    size = max(512, 1 << round(math.log2(board.info.sample_rate_hz / BIN_HZ)))
    spectra = np.empty((len(los_hz), size), np.float32)
    for row, lo_hz in zip(spectra, los_hz.tolist(), strict=True):
        board.tune(lo_hz)
        samples = board.read((WELCH_SEGMENTS + 1) * size // 2).samples
        if is_clipped(samples, board.device.full_scale):
            raise ReceiverFault(
                f"{board.info.name} clips at {format_hz(lo_hz)}, so nothing was stored; "
                "take its antenna off, or lower --gain"
            )
        row[:] = welch(samples, size, BLACKMAN_HARRIS)
    return los_hz, spectra


def _measure(board: Radio, range_hz: Range, warn: Warn) -> CalibratedRange:
    info = board.info
    los_hz, spectra = _sweep(board, range_hz)
    size = spectra.shape[1]
    bin_hz = info.sample_rate_hz / size
    offsets_hz = (np.arange(size) - size // 2) * bin_hz
    inside = np.abs(offsets_hz) <= info.span_hz / 2
    middle = np.abs(offsets_hz) <= info.span_hz / 4

    floors = np.maximum(np.median(spectra[:, middle], axis=1), 1e-9).astype(float)
    common = np.maximum(np.median(spectra / floors[:, None], axis=0), 1e-9)
    shape = ndimage.median_filter(common, max(WIDE_BINS, size // 32 + 1), mode="nearest")
    scatter = 1.25 / np.sqrt(WELCH_SEGMENTS * len(los_hz))  # the standard error of a median
    lo_spurs = tuple(
        (round(tone.offset_bins * bin_hz), _rounded(tone.relative_power))
        for tone in _tones(common - shape, shape, inside, 1 + max(0.3, 8 * scatter), info)
        if abs(tone.offset_bins) > LOBE_BINS / 2 and not tone.wide
    )

    # A change in the level of a spur that follows the LO is not a new tone.
    clear = inside & ~ndimage.binary_dilation(common > TONE_THRESHOLD * shape, iterations=LOBE_BINS)
    expected = np.where(common > 1.3 * shape, common, shape)
    peaks = floors / ndimage.median_filter(floors, 31, mode="nearest")
    peaks_hz = los_hz.copy()
    found = []
    for index, (lo_hz, floor) in enumerate(zip(los_hz, floors, strict=True)):
        spectrum = spectra[index] / floor
        tones = _tones(spectrum - expected, shape, clear, TONE_THRESHOLD, info)
        broad = ndimage.median_filter(spectrum / expected, WIDE_BINS) * inside
        suspects = [(tone.level, tone.offset_bins * bin_hz) for tone in tones if tone.wide]
        suspects += [(peaks[index], 0.0), (broad.max(), offsets_hz[broad.argmax()])]
        peaks[index], offset_hz = max(suspects)
        peaks_hz[index] += offset_hz
        if peaks[index] < SIGNAL_THRESHOLD:
            for tone in tones:
                gain = shape[round(tone.offset_bins) + size // 2]
                power = tone.relative_power * floor / gain
                found.append((lo_hz + tone.offset_bins * bin_hz, power))
    rejected = _reject_signals(info.name, peaks, peaks_hz, warn)

    step = max(1, int(FLOOR_STEP_HZ / (los_hz[1] - los_hz[0])))
    points_hz = np.unique([*range_hz, *los_hz[step:-1:step]])
    levels = np.interp(points_hz, los_hz[~rejected], floors[~rejected])
    levels /= 1 - 1 / (3 * WELCH_SEGMENTS)  # from the median of a Gamma variable to its mean
    return CalibratedRange(
        floors=tuple((round(hz), _rounded(v)) for hz, v in zip(points_hz, levels, strict=True)),
        shape=tuple(map(_rounded, shape.reshape(SHAPE_PARTS, -1).mean(axis=1))),
        rf_spurs=_merge_spurs(found, bin_hz),
        lo_spurs=lo_spurs,
    )


def _tones(
    excess: Floats, shape: Floats, where: NDArray[np.bool_], threshold: float, info: ReceiverInfo
) -> list[_Tone]:
    """Finds the peaks in a spectrum minus its floor, except for images of stronger peaks."""
    size, levels = len(excess), 1 + excess / shape
    nearby = ndimage.maximum_filter1d(excess, 2 * LOBE_BINS + 1)
    images = np.roll(nearby[::-1], 1) * 2 * power_ratio(info.image_db)
    tones = []
    for peak in np.flatnonzero(where & (excess == nearby) & (levels > threshold)).tolist():
        if excess[peak] < images[peak] + (threshold - 1) * shape[peak]:
            continue
        lobe = np.arange(max(0, peak - LOBE_BINS + 1), min(size, peak + LOBE_BINS))
        weights = np.maximum(excess[lobe], 0)
        position = float(weights @ lobe / weights.sum()) - size // 2
        power = max(float(excess[lobe].sum()), float(excess[peak])) / size
        # A tone's power is twice its peak bin's, or up to 2.4 times between two bins.
        wide = levels[peak] > STRONG_LEVEL and power * size > 3.2 * excess[peak]
        tones.append(_Tone(position, power, bool(wide), float(levels[peak])))
    return tones


def _reject_signals(name: str, peaks: Floats, peaks_hz: Floats, warn: Warn) -> NDArray[np.bool_]:
    """Returns which tunings to leave out, or raises if the antenna is evidently connected.

    With an antenna, external carriers would be stored as spurs.
    """
    rejected = peaks >= SIGNAL_THRESHOLD
    near = format_hz(round(peaks_hz[peaks.argmax()], -5))
    what = f"{name} receives a signal of {10 * np.log10(peaks.max()):.0f} dB near {near}"
    if peaks.max() >= STRONG_LEVEL or rejected.mean() > MAX_REJECTED:
        raise ReceiverFault(
            f"{what}, so nothing was stored; take its antenna off and fit a 50 Ω load, "
            "or leave that range out with -f"
        )
    if rejected.any():
        warn(f"{what}, so {rejected.sum()} tunings were left out; check that its antenna is off")
    return rejected


def _merge_spurs(found: list[tuple[float, float]], bin_hz: float) -> Points:
    """Averages the measurements of one spur from neighbouring tunings."""
    spurs = np.reshape(sorted(found), (-1, 2))
    groups = np.split(spurs, np.flatnonzero(np.diff(spurs[:, 0]) > 2 * bin_hz) + 1)
    means = (group.mean(axis=0) for group in groups if len(group))
    return tuple((round(hz), _rounded(power)) for hz, power in means)


def _rounded(value: float) -> float:
    return float(f"{value:.4g}")
