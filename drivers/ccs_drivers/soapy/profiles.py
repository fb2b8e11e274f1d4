"""Chooses a SoapySDR radio's profile: a built-in one, or its reported limits with safe defaults."""

from dataclasses import replace
from itertools import pairwise

from ccs_drivers.errors import ReceiverFault
from ccs_drivers.radio.device import MAX_HOST_RATE_HZ
from ccs_drivers.radio.profile import Profile, Range, built_in_profiles, highest_up_to, merge_ranges
from ccs_drivers.radio.quirks import CAUTIOUS, Quirks
from ccs_drivers.soapy.library import SoapyHandle


def pick_profile(
    uri: str, driver: str, model: str, handle: SoapyHandle, given: Profile | None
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
        default = known.quirks if known else family[0].quirks if family else CAUTIOUS
        quirks = default if given.quirks == Quirks() else given.quirks
        # Queues belong to the module, so behind SoapyRemote a radio's own method does not apply.
        if not quirks.retune or given.driver not in ("", driver.lower()):
            quirks = replace(quirks, retune=default.retune)
        return replace(given, quirks=quirks)
    if known is None:
        return reported_profile(uri, model or driver, handle)
    if known.kind == "rtlsdr":  # its module reports some tuners' ranges wrongly
        return known
    # One module serves several models, which differ in their limits.
    reported = reported_profile(uri, known.name, handle, known.default_sample_rate_hz)
    return replace(
        known,
        lo_hz=_intersection(known.lo_hz, reported.lo_hz),
        lo_gaps_hz=reported.lo_gaps_hz,
        sample_rate_hz=_intersection(known.sample_rate_hz, reported.sample_rate_hz),
        rate_gaps_hz=reported.rate_gaps_hz,
        default_sample_rate_hz=reported.default_sample_rate_hz,
        bandwidth_steps_hz=reported.bandwidth_steps_hz,
    )


def reported_profile(
    uri: str, name: str, handle: SoapyHandle, max_hz: float = MAX_HOST_RATE_HZ
) -> Profile:
    los_hz = merge_ranges(handle.ranges("getFrequencyRange"))
    rates_hz = merge_ranges(handle.ranges("getSampleRateRange"))
    if not los_hz or not rates_hz or rates_hz[-1][1] <= 0:
        raise ReceiverFault(f"{uri} reports no frequency range or rate; give them with --profile")
    widths_hz = handle.ranges("getBandwidthRange")
    gain = handle.channel("getGainRange")
    low_db, high_db = sorted((gain.minimum, gain.maximum))
    steps = int((high_db - low_db) / gain.step) + 1 if gain.step > 1 else 0
    return Profile(
        name=name,
        kind="soapy",
        is_known=False,
        lo_hz=(los_hz[0][0], los_hz[-1][1]),
        lo_gaps_hz=_gaps(los_hz),
        sample_rate_hz=(rates_hz[0][0], rates_hz[-1][1]),
        rate_gaps_hz=_gaps(rates_hz),
        default_sample_rate_hz=highest_up_to(max_hz, rates_hz),
        bandwidth_hz=(0.0, 1e12),
        usable_span=0.75,
        gain_edges_hz=(),
        gains_db=((low_db, high_db),),
        gain_steps_db=tuple(low_db + n * gain.step for n in range(steps)),
        default_gain_db=(low_db + high_db) / 2,
        image_db=-30.0,
        bandwidth_steps_hz=tuple(low for low, high in widths_hz if low == high),
        quirks=CAUTIOUS,
    )


def _intersection(ours: Range, theirs: Range) -> Range:
    low, high = max(ours[0], theirs[0]), min(ours[1], theirs[1])
    return (low, high) if low <= high else theirs


def _gaps(ranges: list[Range]) -> tuple[Range, ...]:
    return tuple((below[1], above[0]) for below, above in pairwise(ranges))
