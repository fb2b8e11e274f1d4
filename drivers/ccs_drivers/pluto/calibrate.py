"""From a sweep with the antenna off to a `Calibration`.

Each spectrum is divided by its own level. What the rest have in common is the passband's shape and
the spurs that follow the LO. What one has beyond that is a spur at a fixed frequency if it is a
tone, and a signal from outside if it is wider.
"""

from dataclasses import dataclass
from datetime import UTC, datetime

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage, special

from ccs_drivers.errors import ReceiverFault, Warn
from ccs_drivers.pluto.calibration import CalibratedRange, Calibration, Points
from ccs_drivers.pluto.sweep import SEGMENTS, gain_bands, sweep
from ccs_drivers.radio.profile import Range
from ccs_drivers.radio.source import Radio
from ccs_drivers.source import ReceiverInfo
from ccs_drivers.units import format_hz, power_ratio
from ccs_dsp.arrays import Floats

SHAPE_PARTS = 128
FLOOR_STEP_HZ = 4e6
LOBE = 4
"""Bins on each side of a tone that hold its power."""
TONE = float(special.gammainccinv(SEGMENTS, 1e-8)) / SEGMENTS
"""Noise passes this level in one bin of 10⁸."""
WIDE_BINS = 33
WIDE = 1.4
"""A level over the floor that, across many bins or tunings, means a signal."""
STRONG = 10.0
MAX_SPOILT = 0.25


@dataclass(frozen=True)
class _Tone:
    position: float
    """In bins from the LO."""
    power: float
    """Over the floor."""
    wide: bool
    level: float


def calibrate(board: Radio, band_hz: Range | None, warn: Warn) -> Calibration:
    if not board.device.serial:
        raise ReceiverFault(
            f"{board.info.name} has no serial to store a calibration by; update its firmware"
        )
    bands = tuple(_measure(board, lo_hz, warn) for lo_hz in gain_bands(board, band_hz))
    return Calibration(
        serial=board.device.serial,
        gain_db=board.settings.gain_db,
        sample_rate_hz=board.info.sample_rate_hz,
        bandwidth_hz=board.bandwidth_hz,
        measured=datetime.now(UTC).isoformat(timespec="seconds"),
        bands=bands,
    )


def _measure(board: Radio, range_hz: Range, warn: Warn) -> CalibratedRange:
    info = board.info
    los_hz, spectra = sweep(board, range_hz)
    size = spectra.shape[1]
    bin_hz = info.sample_rate_hz / size
    offsets_hz = (np.arange(size) - size // 2) * bin_hz
    inside = np.abs(offsets_hz) <= info.span_hz / 2
    middle = np.abs(offsets_hz) <= info.span_hz / 4

    floors = np.maximum(np.median(spectra[:, middle], axis=1), 1e-9).astype(float)
    common = np.maximum(np.median(spectra / floors[:, None], axis=0), 1e-9)
    shape = ndimage.median_filter(common, max(WIDE_BINS, size // 32 + 1), mode="nearest")
    scatter = 1.25 / np.sqrt(SEGMENTS * len(los_hz))  # of a median
    lo_spurs = tuple(
        (round(tone.position * bin_hz), _rounded(tone.power))
        for tone in _tones(common - shape, shape, inside, 1 + max(0.3, 8 * scatter), info)
        if abs(tone.position) > LOBE / 2 and not tone.wide
    )

    # Where the LO's own spurs are, a change in their level is not a new tone.
    clear = inside & ~ndimage.binary_dilation(common > TONE * shape, iterations=LOBE)
    expected = np.where(common > 1.3 * shape, common, shape)
    heard = floors / ndimage.median_filter(floors, 31, mode="nearest")
    heard_hz = los_hz.copy()
    found = []
    for index, (lo_hz, floor) in enumerate(zip(los_hz, floors, strict=True)):
        spectrum = spectra[index] / floor
        tones = _tones(spectrum - expected, shape, clear, TONE, info)
        broad = ndimage.median_filter(spectrum / expected, WIDE_BINS) * inside
        suspects = [(tone.level, tone.position * bin_hz) for tone in tones if tone.wide]
        suspects += [(heard[index], 0.0), (broad.max(), offsets_hz[broad.argmax()])]
        heard[index], offset_hz = max(suspects)
        heard_hz[index] += offset_hz
        if heard[index] < WIDE:
            for tone in tones:
                gain = shape[round(tone.position) + size // 2]
                found.append((lo_hz + tone.position * bin_hz, tone.power * floor / gain))
    spoilt = _judge(info.name, heard, heard_hz, warn)

    step = max(1, int(FLOOR_STEP_HZ / (los_hz[1] - los_hz[0])))
    points_hz = np.unique([*range_hz, *los_hz[step:-1:step]])
    levels = np.interp(points_hz, los_hz[~spoilt], floors[~spoilt])
    levels /= 1 - 1 / (3 * SEGMENTS)  # from the median of a Gamma variable to its mean
    return CalibratedRange(
        floors=tuple((round(hz), _rounded(v)) for hz, v in zip(points_hz, levels, strict=True)),
        shape=tuple(map(_rounded, shape.reshape(SHAPE_PARTS, -1).mean(axis=1))),
        rf_spurs=_merge(found, bin_hz),
        lo_spurs=lo_spurs,
    )


def _tones(
    excess: Floats, shape: Floats, where: NDArray[np.bool_], threshold: float, info: ReceiverInfo
) -> list[_Tone]:
    """The peaks of a spectrum less its floor, other than the images of stronger ones."""
    size, levels = len(excess), 1 + excess / shape
    nearby = ndimage.maximum_filter1d(excess, 2 * LOBE + 1)
    images = np.roll(nearby[::-1], 1) * 2 * power_ratio(info.image_db)
    tones = []
    for peak in np.flatnonzero(where & (excess == nearby) & (levels > threshold)).tolist():
        if excess[peak] < images[peak] + (threshold - 1) * shape[peak]:
            continue
        lobe = np.arange(max(0, peak - LOBE + 1), min(size, peak + LOBE))
        weights = np.maximum(excess[lobe], 0)
        position = float(weights @ lobe / weights.sum()) - size // 2
        power = max(float(excess[lobe].sum()), float(excess[peak])) / size
        # A tone's power is twice its peak bin's, or up to 2.4 times between two bins.
        wide = levels[peak] > STRONG and power * size > 3.2 * excess[peak]
        tones.append(_Tone(position, power, bool(wide), float(levels[peak])))
    return tones


def _judge(name: str, heard: Floats, heard_hz: Floats, warn: Warn) -> NDArray[np.bool_]:
    """Which tunings to leave out. With an antenna on, carriers would pass for spurs."""
    spoilt = heard >= WIDE
    near = format_hz(round(heard_hz[heard.argmax()], -5))
    what = f"{name} hears a signal of {10 * np.log10(heard.max()):.0f} dB near {near}"
    if heard.max() >= STRONG or spoilt.mean() > MAX_SPOILT:
        raise ReceiverFault(
            f"{what}, so nothing was stored; take its antenna off and fit a 50 Ω load, "
            "or leave that range out with -f"
        )
    if spoilt.any():
        warn(f"{what}, so {spoilt.sum()} tunings were left out; check that its antenna is off")
    return spoilt


def _merge(found: list[tuple[float, float]], bin_hz: float) -> Points:
    """Neighbouring tunings hear the same spur."""
    groups: list[list[tuple[float, float]]] = []
    for spur in sorted(found):
        if not groups or spur[0] - groups[-1][-1][0] > 2 * bin_hz:
            groups.append([])
        groups[-1].append(spur)
    means = (np.mean(group, axis=0) for group in groups)
    return tuple((round(hz), _rounded(power)) for hz, power in means)


def _rounded(value: float) -> float:
    return float(f"{value:.4g}")
