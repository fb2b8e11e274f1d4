"""Checks that a radio has the requested gain in the scanned bands, and that the gain is enough.

The noise floor is the sum of the ADC's noise, which is fixed, and the front end's noise, which
scales with the gain. Measuring the floor at two gains separates the two.
"""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Sequence
from itertools import pairwise

from ccs_drivers.radio.profile import format_ranges
from ccs_drivers.radio.source import Radio
from ccs_drivers.radio.spectrum import FLAT_FRACTION, is_clipped, noise_floor, spectrum
from ccs_drivers.units import format_hz, power_ratio
from ccs_dsp.arrays import Samples

CAPTURE_SAMPLES, FLOOR_BINS = 16384, 128
GAIN_STEP_DB = 12.0
MIN_GAIN_STEP_DB = 5.0
MIN_LOSS_DB = 1.0  # the minimum loss of sensitivity that causes a warning
TARGET_ADC_NOISE_RATIO = 0.1  # the ratio of ADC noise to front-end noise at the recommended gain
MIN_DITHER_LSB = 0.45
"""Gaussian noise of this rms keeps each harmonic of the quantisation error over 30 dB down."""
MIN_FLOOR_CHANGE = 0.03  # the smallest relative change in the noise floor that one capture resolves


def gain_warnings(radio: Radio, scanned_hz: Sequence[float], *, measure: bool) -> Iterator[str]:
    name, wanted_db = radio.info.name, radio.settings.gain_db
    losses: list[tuple[float, float, float]] = []
    for band_hz in _by_gain_band(radio, scanned_hz):
        center_hz = band_hz[len(band_hz) // 2]
        if (gain_db := radio.gain_at(center_hz)) != wanted_db:
            where = format_ranges([(band_hz[0], band_hz[-1])])
            limit = "only" if gain_db < wanted_db else "at least"
            yield f"{name}: at {where} the gain is {limit} {gain_db:g} dB, not {wanted_db:g}"
        probe = GainProbe(radio, center_hz)
        if not radio.profile.is_known and not losses and probe.is_inverted():
            radio.reverse_gain()
            yield f"{name}: more gain gives it less power, so --gain is used as a reduction"
        if measure:
            losses.append((probe.sensitivity_loss_db(), center_hz, gain_db))
    loss_db, center_hz, gain_db = max(losses, default=(0, 0, 0))
    if loss_db >= MIN_LOSS_DB:
        yield (
            f"{name}: a gain of {gain_db:g} dB is too low to hear the air: near "
            f"{format_hz(round(center_hz, -5))} the ADC's own noise costs {loss_db:.0f} dB "
            f"of sensitivity, so weak signals may read as idle and quantisation spurs as busy; "
            f"{GainProbe(radio, center_hz).remedy(loss_db)}"
        )


def limit_attenuation_for_dither(radio: Radio, scanned_hz: Sequence[float]) -> None:
    """Limits the scan's attenuation so that the noise still dithers the ADC.

    With less noise, the quantisation error follows a strong signal and appears as a comb of spurs.
    """
    if not radio.profile.bits or not (bands := list(_by_gain_band(radio, scanned_hz))):
        return
    info, probe = radio.info, GainProbe(radio, bands[-1][-1])  # external noise is lowest at the top
    step = radio.device.full_scale / 2 ** (radio.profile.bits - 1)
    # A floor is the power of I plus Q, scaled as if the noise filled the sample rate.
    min_floor = 2 * (MIN_DITHER_LSB * step) ** 2 * info.sample_rate_hz / radio.bandwidth_hz
    max_db = info.max_attenuation_db // GAIN_STEP_DB * GAIN_STEP_DB
    while max_db and probe.floor(probe.capture(-max_db)) < min_floor:
        if radio.device.pll_unlocked:
            return
        max_db -= GAIN_STEP_DB
        radio.limit_attenuation(max_db)


class GainProbe:
    """Measures a radio at one centre, at gains that are `extra_db` above the configured one."""

    def __init__(self, radio: Radio, center_hz: float) -> None:
        self._radio, self._center_hz = radio, center_hz
        self._gain = radio.gain_at(center_hz)

    def sensitivity_loss_db(self) -> float:
        """Returns the sensitivity that ADC noise costs at the configured gain."""
        if (floor := self._unclipped_floor(0.0)) is None:
            return 0.0

        def loss_from_step(wanted_db: float) -> float | None:
            step_db = self._available_step_db(wanted_db)
            if abs(step_db) < MIN_GAIN_STEP_DB or not (other := self._unclipped_floor(step_db)):
                return None
            change = max(math.copysign(1, step_db) * (other - floor), MIN_FLOOR_CHANGE * floor)
            return max(0.0, 10 * math.log10(floor * abs(power_ratio(step_db) - 1) / change))

        # A step down detects a loss and cannot clip. A step up measures the loss accurately.
        rough_db = loss_from_step(-GAIN_STEP_DB)
        if rough_db is not None and rough_db < MIN_LOSS_DB / 2:
            return rough_db
        default_db = (self._radio.profile.default_gain_db - self._gain) * self._radio.gain_unit_db
        measured = map(loss_from_step, dict.fromkeys((max(default_db, GAIN_STEP_DB), GAIN_STEP_DB)))
        return next((loss_db for loss_db in measured if loss_db is not None), rough_db or 0.0)

    def remedy(self, loss_db: float) -> str:
        wanted_db = 10 * math.log10((power_ratio(loss_db) - 1) / TARGET_ADC_NOISE_RATIO)
        if (extra_db := self._available_step_db(wanted_db)) <= 0:
            return "add an amplifier"
        verb = "raise" if self._radio.gain_unit_db > 0 else "lower"
        return f"{verb} --gain to {self._nearest_setting(extra_db):g}"

    def is_inverted(self) -> bool:
        """Tests twice whether less gain gives more power, so that a burst cannot fake it."""
        pairs = ((self.capture(-GAIN_STEP_DB), self.capture(GAIN_STEP_DB)) for _ in range(2))
        return all(low.var() > power_ratio(MIN_LOSS_DB) * high.var() for low, high in pairs)

    def capture(self, extra_db: float) -> Samples:
        reduction = self._radio.settings.gain_db - self._nearest_setting(extra_db)
        self._radio.tune(self._center_hz, reduction * self._radio.gain_unit_db)
        return self._radio.read(CAPTURE_SAMPLES).samples

    def floor(self, samples: Samples) -> float:
        flat = min(FLAT_FRACTION, self._radio.info.span_hz / self._radio.info.sample_rate_hz)
        return noise_floor(spectrum(samples, FLOOR_BINS), flat)

    def _unclipped_floor(self, extra_db: float) -> float | None:
        """Returns None if the capture clips or is all zeros."""
        samples = self.capture(extra_db)
        if is_clipped(samples, self._radio.info.clip_level or math.inf) or not samples.any():
            return None
        return self.floor(samples)

    def _nearest_setting(self, extra_db: float) -> float:
        wanted = self._gain + extra_db / self._radio.gain_unit_db
        return self._radio.profile.gain_at(self._radio.lo_hz(self._center_hz), wanted)

    def _available_step_db(self, wanted_db: float) -> float:
        return (self._nearest_setting(wanted_db) - self._gain) * self._radio.gain_unit_db


def _by_gain_band(radio: Radio, scanned_hz: Sequence[float]) -> Iterator[Sequence[float]]:
    """Splits the frequencies that the radio can reach into one group for each gain table."""
    for low, high in radio.info.reach_hz:
        inside = [edge for edge in radio.info.gain_edges_hz if low < edge < high]
        cuts = [bisect_right(scanned_hz, edge) for edge in (*inside, high)]
        for first, last in pairwise((bisect_left(scanned_hz, low), *cuts)):
            if first < last:
                yield scanned_hz[first:last]
