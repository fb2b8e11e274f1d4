"""What is new since an earlier scan: the same search, with that scan's levels as its normal.

Levels are over each scan's own floor, so a board's gain plays no part. A part's normal power is
its old signal raised by half of the rise, and its target power that signal raised by all of it.
Each part is scaled so that one pair of powers serves them all.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ccs_drivers.errors import InputError, Warn
from ccs_drivers.receiver import Floats, Mask
from ccs_drivers.source import ReceiverInfo
from ccs_drivers.units import format_hz, power_ratio
from ccs_hw.channel import Channel
from ccs_hw.core.evidence import Model
from ccs_hw.events.result import ChannelResult, Result
from ccs_hw.scan.floor.reading import Reading
from ccs_hw.scan.judge.base import Brief
from ccs_hw.scan.judge.levels import Gauge


@dataclass(frozen=True)
class Baseline:
    """By channel of this scan."""

    name: str
    known: Mask
    was_busy: Mask
    snr: Floats
    share: Floats
    """Of the time that it was on, or 0 where that is not known."""
    heard_s: Floats

    def may_be_target(self, find: str) -> Mask:
        return self.known if find == "busy" else self.known & self.was_busy

    def test(
        self, plain: Brief, rise_db: float, gauge: Gauge
    ) -> tuple[Model, Callable[[Reading, slice], Floats]]:
        """The pair of powers, and the scale of a reading's parts."""
        model, find, channel_of = plain.detector.model, plain.find, plain.plan.channel_of
        rise = power_ratio(rise_db)
        if find == "busy":
            low = np.maximum(1 + self.snr * math.sqrt(rise), model.normal_power)
            high = np.maximum(1 + self.snr * rise, model.target_power)
            # A faint signal's old SNR is as unsure as its floor was: allow for it, up to --min-snr.
            room = np.minimum(1 + self.snr, model.normal_power * model.target_power / high)
            low, high = np.array((low, high)) * room.clip(1, model.normal_power)
        else:  # gone: idle, and not by a small fall from just over the threshold
            low = np.full(len(self.snr), model.normal_power)
            high = np.clip(1 + self.snr / math.sqrt(rise), 1.15 * low, model.target_power)
            high[~self.was_busy] = model.target_power
        ratio = float((high / low).min())
        scales: Floats = np.sqrt(low * high / ratio)[channel_of]
        levels = 1 + self.snr[channel_of]
        faint = model.target_power * math.sqrt(model.normal_power) if find == "busy" else 0

        def scale(reading: Reading, parts: slice) -> Floats:
            # What fills a window and is under --min-snr may have passed for its floor before.
            if reading.lift <= 1 or not (heard := reading.count.any(axis=0)).any():
                return scales[parts]
            now = reading.energy[:, heard].sum(axis=0) / reading.count[:, heard].sum(axis=0)
            lift = min(reading.lift, float(now.min()))
            return scales[parts] * max(lift / float(levels[parts].min()) * (lift < faint), 1)

        return Model(1.0, ratio), scale


def match(name: str, old: Result, channels: Sequence[Channel], warn: Warn) -> Baseline:
    """Pairs each channel with the one that has its centre and width."""
    before = sorted(old.channels, key=lambda channel: channel.center_hz)
    centers_hz = np.array([channel.center_hz for channel in before])
    peaks = {index: signal.snr_db for signal in old.signals for index in signal.channels}
    known, was_busy = np.zeros((2, len(channels)), bool)
    (snr, share, heard_s), lacking = np.zeros((3, len(channels))), []
    shares = _shares(old)
    slack_hz = np.array([0.01 * channel.width_hz for channel in channels])
    wanted_hz = np.array([channel.center_hz for channel in channels])
    firsts, lasts = (
        centers_hz.searchsorted(wanted_hz + way * slack_hz).tolist() for way in (-1, 1)
    )
    for index, (channel, first, last) in enumerate(zip(channels, firsts, lasts, strict=True)):
        twins = (c for c in before[first:last] if abs(c.width_hz / channel.width_hz - 1) < 0.02)
        if (twin := next(twins, None)) is None:
            lacking.append(channel)
        elif (state := _state(twin, peaks.get(twin.index))) is not None:
            known[index], (was_busy[index], snr[index]) = True, state
            share[index] = twin.occupancy or shares.get(twin.index, 0)
            heard_s[index] = twin.heard_s or 0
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
    return Baseline(name, known, was_busy, snr, share, heard_s)


def _shares(old: Result) -> dict[int, float]:
    """By channel, the share of a recording's time that the transmissions of its signal took."""
    if not old.transmissions or len(old.transmissions) != old.transmission_count:
        return {}
    centers_hz, lengths_s = np.array(
        [(one.center_hz, one.end_s - one.start_s) for one in old.transmissions]
    ).T
    heard_s = max(channel.heard_s or 0 for channel in old.channels) or math.inf
    shares = {}
    for signal in old.signals:
        on_s = float(lengths_s[abs(centers_hz - signal.center_hz) <= signal.width_hz].sum())
        shares.update(dict.fromkeys(signal.channels, min(on_s / heard_s, 1)))
    return shares


def _state(channel: ChannelResult, peak_db: float | None) -> tuple[bool, float] | None:
    """Whether it was busy, and its SNR. In a watch, that is if it ever was, and at its peak."""
    snr_db = channel.snr_db
    if channel.occupancy:
        snr_db = snr_db if channel.verdict == "busy" else peak_db
    elif channel.verdict == "unknown":
        return None
    if snr_db is None:
        return None
    return bool(channel.occupancy) or channel.verdict == "busy", power_ratio(min(snr_db, 200))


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
