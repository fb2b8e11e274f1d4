"""Converts units of the floor to absolute power, and applies the thresholds that users set.

A power here is a share of a complex tone at full scale, at the gain that the scan began with.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np

from ccs_drivers.errors import InputError, Warn
from ccs_drivers.source import ReceiverInfo
from ccs_drivers.units import Level, power_ratio
from ccs_dsp.arrays import Floats
from ccs_hw.core.evidence import Model
from ccs_hw.scan.noise.reading import Reading
from ccs_hw.scan.plan.plan import Plan

Scale = Callable[[Reading, slice], Floats]
"""Gives, by part, the level that a detector treats as the floor: over 1 to raise a threshold."""
ROLL_OFF_SNR = 20.0
"""The threshold in a recording's roll-off, 13 dB: it holds spurs and aliases, on a rough floor."""


class LevelScale:
    def __init__(
        self, receivers: Sequence[ReceiverInfo], dbm_offset_db: float | None = None
    ) -> None:
        """Samples that are floats have their full scale at 1, unless the source says otherwise."""
        self._full_power = [(info.full_scale or 1.0) ** 2 for info in receivers]
        self.dbm_offset_db = dbm_offset_db

    def density(self, reading: Reading) -> float:
        """The power in one hertz of a floor of 1. NaN if the reading came from no samples."""
        if reading.detail is None:
            return np.nan
        full_scale = self._full_power[reading.receiver] * reading.detail.spectra.rate_hz
        return power_ratio(reading.tuning.attenuation_db) / full_scale

    def noise(self, reading: Reading) -> Floats:
        """By part, the power of the floor."""
        widths_hz = reading.tuning.widths_hz
        if reading.detail is None:
            return widths_hz * np.nan
        noise: Floats = (
            reading.detail.part_shapes * widths_hz * (reading.floor * self.density(reading))
        )
        return noise

    def result_fields(self, power: float) -> dict[str, float | None]:
        """The two fields in which a result gives this power."""
        if not 0 < power < np.inf:
            return {"level_dbfs": None, "level_dbm": None}
        dbfs, offset_db = 10 * math.log10(power), self.dbm_offset_db
        dbm = None if offset_db is None else round(dbfs + offset_db, 1)
        return {"level_dbfs": round(dbfs, 1), "level_dbm": dbm}


def thresholds(
    plan: Plan, common: Level | None, level_scale: LevelScale | None, model: Model, warn: Warn
) -> Scale | None:
    """Scales each part so that its evidence changes sign at its threshold. None if none has one.

    A channel's own threshold replaces the `common` one. A simulation has no `level_scale`.
    """
    listed = {i: c for i, c in enumerate(plan.channels) if c.threshold_db is not None}
    if not listed and common is None and not plan.is_roll_off.any():
        return None
    if level_scale is None:
        warn("thresholds have no effect on a simulation, whose signals all have one strength")
        return None
    snrs, powers = np.zeros((2, len(plan.channels)))
    if common:
        powers[:] = _power(common.db, common.unit, level_scale, "--threshold")
    for index, channel in listed.items():
        db, unit = channel.threshold_db or 0, channel.threshold_unit
        snrs[index] = power_ratio(db) if unit == "dB" else 0
        powers[index] = 0 if unit == "dB" else _power(db, unit, level_scale, "the list's threshold")
    crossing = model.crossing_power
    if ((snrs > 0) & (1 + snrs < crossing)).any():
        warn("some thresholds of the list are under --min-snr, which holds instead; lower it")
    # A channel of several parts shares its threshold out among them.
    widths_hz = np.array([channel.width_hz for channel in plan.channels])
    powers = (powers / widths_hz).take(plan.channel_of, mode="clip") * plan.widths_hz
    snrs = np.where(plan.is_roll_off, ROLL_OFF_SNR, snrs.take(plan.channel_of, mode="clip"))
    min_scales: Floats = np.maximum((1 + snrs) / crossing, 1)
    latest = min_scales.copy()

    def scale(reading: Reading, parts: slice) -> Floats:
        if reading.detail is not None and powers.any():
            noise = level_scale.noise(reading)
            wanted = powers[parts] / (crossing * np.where(noise > 0, noise, np.inf))
            latest[parts] = np.maximum(wanted, min_scales[parts])
            if ((wanted > 0) & (wanted < 1)).any():
                warn("the threshold lies in the noise of some channels; there --min-snr holds")
        return latest[parts]

    return scale


def _power(db: float, unit: str, level_scale: LevelScale, label: str) -> float:
    if unit == "dBFS":
        return power_ratio(db)
    if level_scale.dbm_offset_db is None:
        raise InputError(f"{label} is in dBm, which needs --dbm-offset; or give it in dBFS")
    return power_ratio(db - level_scale.dbm_offset_db)
