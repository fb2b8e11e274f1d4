"""Whether a radio has the gain that was asked for where it scans, and whether that is enough.

The floor is the converter's own noise, which is fixed, and the noise from before it, which follows
the gain. The floors at two gains tell the two apart.
"""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Sequence
from itertools import pairwise

from ccs_drivers.radio.source import Radio
from ccs_drivers.radio.spectrum import FLAT, floor_of, is_clipped, spectrum
from ccs_drivers.units import format_hz, power_ratio
from ccs_dsp.arrays import Samples

LOOK, BINS = 16384, 128
STEP_DB = 12.0
LEAST_STEP_DB = 5.0
NOTICED_DB = 1.0
"""The least loss that gets a warning."""
AMPLE = 0.1
"""The converter's noise over the rest, at the gain that is advised."""
DITHER = 0.45
"""Gaussian noise of so many steps leaves each harmonic of the steps over 30 dB down."""
RESOLVED = 0.03
"""The least change of a floor that one look shows."""


def gain_warnings(radio: Radio, scanned_hz: Sequence[float], *, measure: bool) -> Iterator[str]:
    name, wanted_db = radio.info.name, radio.settings.gain_db
    losses: list[tuple[float, float, float]] = []
    for heard_hz in _by_gain_band(radio, scanned_hz):
        center_hz = heard_hz[len(heard_hz) // 2]
        if (gain_db := radio.gain_at(center_hz)) != wanted_db:
            where = " to ".join(dict.fromkeys(map(format_hz, (heard_hz[0], heard_hz[-1]))))
            limit = "only" if gain_db < wanted_db else "at least"
            yield f"{name}: at {where} the gain is {limit} {gain_db:g} dB, not {wanted_db:g}"
        if not radio.profile.is_known and not losses and _runs_backwards(radio, center_hz):
            radio.reverse_gain()
            yield f"{name}: more gain gives it less power, so --gain is taken as a reduction"
        if measure:
            losses.append((lost_db(radio, center_hz), center_hz, gain_db))
    loss_db, center_hz, gain_db = max(losses, default=(0, 0, 0))
    if loss_db >= NOTICED_DB:
        yield (
            f"{name}: a gain of {gain_db:g} dB is too low to hear the air: near "
            f"{format_hz(round(center_hz, -5))} the converter's own noise costs {loss_db:.0f} dB "
            f"of sensitivity, so weak signals pass for idle and its flaws for busy; "
            f"{remedy(radio, center_hz, loss_db)}"
        )


def keep_dithered(radio: Radio, scanned_hz: Sequence[float]) -> None:
    """Lets a scan turn the gain down only as far as the noise still covers the converter's steps.

    Below that, their error follows a strong signal, and shows as a comb of others.
    """
    if not radio.profile.bits or not (heard := list(_by_gain_band(radio, scanned_hz))):
        return
    info, center_hz = radio.info, heard[-1][-1]  # the air is quietest at the top
    step = radio.device.full_scale / 2 ** (radio.profile.bits - 1)
    # A floor is of I and Q, as if it filled the sample rate.
    least = 2 * (DITHER * step) ** 2 * info.sample_rate_hz / radio.bandwidth_hz
    most_db = info.max_attenuation_db // STEP_DB * STEP_DB
    while most_db and _floor_at(radio, _samples(radio, center_hz, -most_db)) < least:
        if radio.device.is_deaf:
            return
        most_db -= STEP_DB
        radio.limit_attenuation(most_db)


def remedy(radio: Radio, center_hz: float, loss_db: float) -> str:
    more_db = _more_db(radio, center_hz, 10 * math.log10((power_ratio(loss_db) - 1) / AMPLE))
    if more_db <= 0:
        return "add an amplifier"
    ample = _gain(radio, center_hz, more_db)
    return f"{'raise' if radio.gain_unit_db > 0 else 'lower'} --gain to {ample:g}"


def lost_db(radio: Radio, center_hz: float) -> float:
    """How much stronger a signal must be at this radio's gain than at an ample one."""
    if (floor := _floor(radio, center_hz, 0.0)) is None:
        return 0.0

    def against(wanted_db: float) -> float | None:
        step_db = _more_db(radio, center_hz, wanted_db)
        if abs(step_db) < LEAST_STEP_DB or not (other := _floor(radio, center_hz, step_db)):
            return None
        change = max(math.copysign(1, step_db) * (other - floor), RESOLVED * floor)
        return max(0.0, 10 * math.log10(floor * abs(power_ratio(step_db) - 1) / change))

    # A lower gain shows that there is a loss, and cannot clip. A higher one shows how much.
    rough_db = against(-STEP_DB)
    if rough_db is not None and rough_db < NOTICED_DB / 2:
        return rough_db
    usual_db = (radio.profile.default_gain_db - radio.gain_at(center_hz)) * radio.gain_unit_db
    measured = map(against, dict.fromkeys((max(usual_db, STEP_DB), STEP_DB)))
    return next((loss_db for loss_db in measured if loss_db is not None), rough_db or 0.0)


def _runs_backwards(radio: Radio, center_hz: float) -> bool:
    """Whether less gain gives more power, and does so twice, which a passing signal would not."""

    def power(more_db: float) -> float:
        return float(_samples(radio, center_hz, more_db).var())

    return all(power(-STEP_DB) > power_ratio(NOTICED_DB) * power(STEP_DB) for _ in range(2))


def _gain(radio: Radio, center_hz: float, more_db: float) -> float:
    """The nearest setting to one that gives so much more than it has there."""
    wanted = radio.gain_at(center_hz) + more_db / radio.gain_unit_db
    return radio.profile.gain_at(radio.lo_hz(center_hz), wanted)


def _more_db(radio: Radio, center_hz: float, wanted_db: float) -> float:
    return (_gain(radio, center_hz, wanted_db) - radio.gain_at(center_hz)) * radio.gain_unit_db


def _samples(radio: Radio, center_hz: float, more_db: float) -> Samples:
    less = radio.settings.gain_db - _gain(radio, center_hz, more_db)
    radio.tune(center_hz, less * radio.gain_unit_db)
    return radio.read(LOOK).samples


def _floor(radio: Radio, center_hz: float, more_db: float) -> float | None:
    """None if it clips, or hears nothing at all."""
    samples = _samples(radio, center_hz, more_db)
    if is_clipped(samples, radio.info.clip_level or math.inf) or not samples.any():
        return None
    return _floor_at(radio, samples)


def _floor_at(radio: Radio, samples: Samples) -> float:
    info = radio.info
    return floor_of(spectrum(samples, BINS), min(FLAT, info.span_hz / info.sample_rate_hz))


def _by_gain_band(radio: Radio, scanned_hz: Sequence[float]) -> Iterator[Sequence[float]]:
    """Those of the frequencies that it reaches, in a run for each gain table."""
    for low, high in radio.info.reach_hz:
        inside = [edge for edge in radio.info.gain_edges_hz if low < edge < high]
        cuts = [bisect_right(scanned_hz, edge) for edge in (*inside, high)]
        for first, last in pairwise((bisect_left(scanned_hz, low), *cuts)):
            if first < last:
                yield scanned_hz[first:last]
