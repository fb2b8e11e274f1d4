"""Detects what is new since an earlier scan, by using that scan's levels as the normal ones.

Levels are relative to each scan's own floor, so a board's gain plays no part.
"""

import math
import statistics
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ccs_drivers.errors import InputError, Warn
from ccs_drivers.source import ReceiverInfo
from ccs_drivers.units import format_hz, power_ratio
from ccs_dsp.arrays import Floats, Mask
from ccs_hw.channel import Channel
from ccs_hw.core.evidence import Model
from ccs_hw.events.result import ChannelResult, Result
from ccs_hw.scan.detect.detector import DetectorConfig
from ccs_hw.scan.detect.thresholds import LevelScale, Scale
from ccs_hw.scan.noise.reading import Reading

VERDICT_RISE_DB = 6.0
"""A change between idle and busy needs no more than this, whatever --rise is. It needs some margin,
as a signal just under --min-snr may be called idle in one scan and busy in the next."""


@dataclass(frozen=True)
class Baseline:
    """What the earlier scan measured, by channel of this scan."""

    name: str
    known: Mask
    was_busy: Mask
    snr: Floats
    share: Floats
    """The share of the time that it was on, or 0 where that is not known."""
    heard_s: Floats
    floor: Floats
    """The absolute power of its floor; NaN in a result that has no levels."""

    def may_be_target(self, find: str) -> Mask:
        return self.known if find == "busy" else self.known & self.was_busy

    def hypotheses(
        self, primary: DetectorConfig, rise_db: float, level_scale: LevelScale
    ) -> tuple[Model, Scale]:
        """The model for a `SequentialTest` of what is new, and the scale that fits it to each part.

        Hypotheses: a part's old SNR has risen by half of `rise_db`, or by all of it. With `--find
        idle`: it is idle, or near its old level. The choice of these pairs is our own.
        Statistic and law: those of `SequentialTest` (Wald, 1947), on the energy over the scale.
        """
        model, channel_of = primary.test.model, primary.plan.channel_of
        snr, verdict_rise = self.snr[channel_of], power_ratio(min(rise_db, VERDICT_RISE_DB))
        rises = np.where(self.was_busy[channel_of], power_ratio(rise_db), verdict_rise)

        def pair(snr: Floats, rise: Floats) -> tuple[Floats, Floats]:
            low = np.maximum(1 + snr * np.sqrt(rise), model.normal_power)
            return low, np.maximum(1 + snr * rise, model.target_power)

        if primary.find == "busy":
            low, high = pair(snr, rises)
        else:  # gone: idle, and not by a small fall from just over the threshold
            low = np.full(len(snr), model.normal_power)
            high = np.clip(1 + snr / math.sqrt(verdict_rise), 1.15 * low, model.target_power)
            high[~self.was_busy[channel_of]] = model.target_power
        ratio = float((high / low).min())
        scales: Floats = np.sqrt(low * high / ratio)
        old_floors = _OldFloors(self, primary, level_scale)

        def scale(reading: Reading, parts: slice) -> Floats:
            for_rise = scales[parts]
            if primary.find == "busy":
                low, high = pair(old_floors.restore(reading, parts, snr[parts]), rises[parts])
                for_rise = np.sqrt(low * high / ratio)
            if primary.scale is None:
                return for_rise
            # What is under its threshold is not busy, and so not new.
            threshold = primary.scale(reading, parts)
            min_scale = threshold * (model.crossing_power / Model(1.0, ratio).crossing_power)
            return np.where(threshold > 1, np.maximum(for_rise, min_scale), for_rise)

        return Model(1.0, ratio), scale


def is_busier(before: Floats, now: Floats, rise: float) -> Mask:
    """Whether a share of time has doubled, and its odds have risen as much as a level must."""
    busier: Mask = (now >= 2 * before) & (now * (1 - before) >= rise * before * (1 - now))
    return busier & (before > 0)


class _OldFloors:
    """Compares each window's old floor with its present one.

    A faint signal that filled a window may have passed for its floor. So the old floor's excess
    over the present one is added back to the old signals.
    """

    def __init__(self, old: Baseline, primary: DetectorConfig, level_scale: LevelScale) -> None:
        plan, self._model, self._level_scale = primary.plan, primary.test.model, level_scale
        widths_hz = np.array([channel.width_hz for channel in plan.channels])
        self._floors = (old.floor / widths_hz)[plan.channel_of] * (plan.high_hz - plan.low_hz)
        self._ratios: dict[int, float] = {}

    def restore(self, reading: Reading, parts: slice, snr: Floats) -> Floats:
        """The old SNRs, relative to the present floor."""
        count, model = reading.count.sum(axis=0), self._model
        if reading.detail is None and reading.window not in self._ratios:
            return snr
        # Only what still fills the window, and is too faint to have been found, can have hidden.
        measured, tuning, filled = count > 0, reading.tuning, 1.0
        span_hz = float((tuning.high_hz - tuning.low_hz)[measured].sum())
        if measured.any() and (not reading.detail or 2 * span_hz > reading.detail.spectra.flat_hz):
            quietest = float((reading.energy.sum(axis=0)[measured] / count[measured]).min())
            if quietest < model.target_power * math.sqrt(model.normal_power):
                filled = max(quietest / (1 + float(snr.min())), 1)
        hidden = max(min(self._excess(reading, parts), max(filled, model.normal_power)), 1)
        return snr * min(hidden, filled) + hidden - 1

    def _excess(self, reading: Reading, parts: slice) -> float:
        """The old floor over the present one, gains apart. Infinite if there are no levels."""
        if reading.detail is not None:
            ratios = self._floors[parts] / np.maximum(self._level_scale.noise(reading), 1e-300)
            known = ratios[(ratios > 0) & reading.count.any(axis=0)].tolist()
            self._ratios[reading.window] = statistics.median(known) if known else math.inf
        if (ratio := self._ratios[reading.window]) == math.inf:
            return ratio
        # Most windows hid nothing. Until some are measured, the boards are taken to be alike.
        return ratio / statistics.median_low([1.0, *self._ratios.values()])


def match(name: str, old: Result, channels: Sequence[Channel], warn: Warn) -> Baseline:
    """Pairs each channel with the old one that has its centre and width."""
    before = sorted(old.channels, key=lambda channel: channel.center_hz)
    centers_hz = np.array([channel.center_hz for channel in before])
    peaks = {index: signal.snr_db for signal in old.signals for index in signal.channels}
    known, was_busy = np.zeros((2, len(channels)), bool)
    (snr, share, heard_s), lacking = np.zeros((3, len(channels))), []
    shares, floor = _shares(old), np.full(len(channels), math.nan)
    wanted_hz, slack_hz = np.array([(c.center_hz, 0.01 * c.width_hz) for c in channels]).T
    firsts, lasts = centers_hz.searchsorted([wanted_hz - slack_hz, wanted_hz + slack_hz]).tolist()
    for index, (channel, first, last) in enumerate(zip(channels, firsts, lasts, strict=True)):
        matches = (c for c in before[first:last] if abs(c.width_hz / channel.width_hz - 1) < 0.02)
        if (same := next(matches, None)) is None:
            lacking.append(channel)
        elif (state := _state(same, peaks.get(same.index))) is not None:
            known[index], (was_busy[index], snr[index]) = True, state
            share[index] = same.occupancy or shares.get(same.index, 0)
            heard_s[index] = same.heard_s or 0
            if same.level_dbfs is not None and same.snr_db is not None:
                floor[index] = _ratio(same.level_dbfs) / (1 + _ratio(same.snr_db))
    if len(lacking) == len(channels):
        one = before[0]
        raise InputError(
            f"{name} has none of these channels: its {len(before)} start at "
            f"{format_hz(one.center_hz - one.width_hz / 2)}, {format_hz(one.width_hz)} wide; scan "
            "with the same --band and --channels, or make a new baseline"
        )
    if not known.any():
        raise InputError(f"{name} has no verdict on any of these channels; make a new baseline")
    if lacking:
        warn(
            f"{name} lacks {len(lacking)} of these channels, from {format_hz(lacking[0].center_hz)}"
            "; they get a verdict, but are not compared"
        )
    if unknown := int((~known).sum()) - len(lacking):
        warn(f"{name} left {unknown} channel(s) unknown; they get a verdict, but are not compared")
    return Baseline(name, known, was_busy, snr, share, heard_s, floor)


def _shares(old: Result) -> dict[int, float]:
    """By channel, the share of a recording's time that the transmissions of its signal took."""
    if not old.transmissions or len(old.transmissions) != old.transmission_count:
        return {}
    centers_hz = np.array([one.center_hz for one in old.transmissions])
    lengths_s = np.array([one.end_s - one.start_s for one in old.transmissions])
    heard_s = max(channel.heard_s or 0 for channel in old.channels) or math.inf
    shares = {}
    for signal in old.signals:
        on_s = float(lengths_s[abs(centers_hz - signal.center_hz) <= signal.width_hz].sum())
        shares.update(dict.fromkeys(signal.channels, min(on_s / heard_s, 1)))
    return shares


def _state(channel: ChannelResult, peak_db: float | None) -> tuple[bool, float] | None:
    """Whether it was busy, and its SNR. From a watch: whether it ever was, and its peak."""
    snr_db = channel.snr_db
    if channel.occupancy:
        snr_db = snr_db if channel.verdict == "busy" else peak_db
    elif channel.verdict == "unknown":
        return None
    if snr_db is None:
        return None
    return bool(channel.occupancy) or channel.verdict == "busy", _ratio(snr_db)


def _ratio(db: float) -> float:
    return power_ratio(min(db, 300))


def check_settings(
    name: str, old: Result, receivers: Sequence[ReceiverInfo], min_snr_db: float | None, warn: Warn
) -> None:
    gain_db = receivers[0].gain_db
    if old.truth is not None and min_snr_db is not None:
        raise InputError(f"{name} is the result of a simulation, and says nothing of this air")
    if gain_db is not None and old.gain_db is None:
        warn(
            f"{name} does not give its gain; SNRs compare only if both scans heard the air's noise"
        )
    elif gain_db is not None and old.gain_db is not None and abs(gain_db - old.gain_db) > 0.5:
        warn(
            f"{name} was made at a gain of {old.gain_db:g} dB, and this scan at {gain_db:g}; SNRs "
            "are compared, which holds only if both heard the air's noise"
        )
    if None not in (old.min_snr_db, min_snr_db) and old.min_snr_db != min_snr_db:
        warn(f"{name} was made with --min-snr {old.min_snr_db:g}; its levels are what is compared")
