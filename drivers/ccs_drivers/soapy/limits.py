"""A device's profile: that of its driver, or what it reports with cautious figures for the rest."""

from dataclasses import replace
from itertools import pairwise

from ccs_drivers.errors import ReceiverFault
from ccs_drivers.radio.device import HOST_RATE_HZ
from ccs_drivers.radio.handling import CAUTIOUS, Handling
from ccs_drivers.radio.profile import Profile, Range, built_in_profiles
from ccs_drivers.soapy.library import Handle


def pick_profile(
    uri: str, driver: str, model: str, handle: Handle, given: Profile | None
) -> Profile:
    family = [p for p in built_in_profiles() if p.driver == driver.lower()]
    named = [p for p in family if model.lower() in map(str.lower, p.models)]
    lowest_hz = min(handle.ranges("getFrequencyRange"), default=(0.0, 0.0))[0]
    known = min(
        named or [p for p in family if not p.models],
        key=lambda profile: abs(profile.lo_hz[0] - lowest_hz),
        default=None,
    )
    if given and given.kind in ("soapy", *(p.kind for p in family)):
        usual = known.handling if known else family[0].handling if family else CAUTIOUS
        handling = usual if given.handling == Handling() else given.handling
        # The queues are the module's, so a radio behind SoapyRemote does not keep its own way.
        if not handling.retune or given.driver not in ("", driver.lower()):
            handling = replace(handling, retune=usual.retune)
        return replace(given, handling=handling)
    if known is None:
        return ask_profile(uri, model or driver, handle)
    if known.kind == "rtlsdr":  # its module reports some tuners' ranges wrongly
        return known
    # One module serves several models, which differ in their limits.
    told = ask_profile(uri, known.name, handle, known.default_sample_rate_hz)
    return replace(
        known,
        lo_hz=_within(known.lo_hz, told.lo_hz),
        lo_gaps_hz=told.lo_gaps_hz,
        sample_rate_hz=_within(known.sample_rate_hz, told.sample_rate_hz),
        rate_gaps_hz=told.rate_gaps_hz,
        default_sample_rate_hz=told.default_sample_rate_hz,
        bandwidth_steps_hz=told.bandwidth_steps_hz,
    )


def ask_profile(uri: str, name: str, handle: Handle, usual_hz: float = HOST_RATE_HZ) -> Profile:
    los_hz, rates_hz = map(_merged, map(handle.ranges, ("getFrequencyRange", "getSampleRateRange")))
    if not los_hz or not rates_hz or rates_hz[-1][1] <= 0:
        raise ReceiverFault(f"{uri} tells no frequency range or rate; give them with --profile")
    widths_hz = handle.ranges("getBandwidthRange") or []
    gain = handle.channel("getGainRange")
    low_db, high_db = sorted((gain.minimum, gain.maximum))
    steps = int((high_db - low_db) / gain.step) + 1 if gain.step > 1 else 0
    under_hz = [min(high, usual_hz) for low, high in rates_hz if low <= usual_hz]
    return Profile(
        name=name,
        kind="soapy",
        is_known=False,
        models=(),
        lo_hz=(los_hz[0][0], los_hz[-1][1]),
        lo_gaps_hz=_gaps(los_hz),
        sample_rate_hz=(rates_hz[0][0], rates_hz[-1][1]),
        rate_gaps_hz=_gaps(rates_hz),
        default_sample_rate_hz=max(under_hz, default=rates_hz[0][0]),
        bandwidth_hz=(0.0, 1e12),
        usable_span=0.75,
        gain_edges_hz=(),
        gains_db=((low_db, high_db),),
        gain_steps_db=tuple(low_db + n * gain.step for n in range(steps)),
        default_gain_db=(low_db + high_db) / 2,
        image_db=-30.0,
        clock_ppm=25.0,
        bandwidth_steps_hz=tuple(low for low, high in widths_hz if low == high),
        handling=CAUTIOUS,
    )


def _within(ours: Range, theirs: Range) -> Range:
    low, high = max(ours[0], theirs[0]), min(ours[1], theirs[1])
    return (low, high) if low <= high else theirs


def _merged(ranges: list[Range]) -> list[Range]:
    merged: list[Range] = []
    for low, high in ranges:
        if merged and low <= merged[-1][1]:
            merged[-1] = merged[-1][0], max(high, merged[-1][1])
        else:
            merged.append((low, high))
    return merged


def _gaps(ranges: list[Range]) -> tuple[Range, ...]:
    return tuple((below[1], above[0]) for below, above in pairwise(ranges))
