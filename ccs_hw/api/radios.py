"""Opens the radios that the settings name."""

from collections.abc import Sequence

from ccs_drivers.errors import Warn
from ccs_drivers.source import IqSource
from ccs_hw.channel import Channel
from ccs_hw.settings import Settings


def open_radios(settings: Settings, channels: Sequence[Channel], warn: Warn) -> list[IqSource]:
    from ccs_drivers.radio import opening
    from ccs_drivers.radio.profile import load_profile
    from ccs_drivers.radio.request import RadioRequest

    given = settings.ppm if isinstance(settings.ppm, Sequence) else [settings.ppm]
    named = (clock.rpartition("=") for clock in given if isinstance(clock, str))
    for_all = [clock for clock in given if not isinstance(clock, str)]
    highest_hz = max((channel.high_hz for channel in channels), default=0.0)
    request = RadioRequest(
        profile=None if settings.profile is None else load_profile(settings.profile),
        sample_rate_hz=settings.sample_rate_hz,
        gain_db=settings.gain_db,
        ppm=for_all[-1] if for_all else None,
        ppm_of={radio: float(ppm) for radio, _, ppm in named},
        listen_s=settings.radio_listen_s,
        watch=settings.watch,
        offset_hz=settings.offset_hz,
        scanned_hz=sorted(channel.center_hz for channel in channels),
        width_hz=highest_hz - min((channel.low_hz for channel in channels), default=0.0),
        saves=settings.save is not None,
        antenna=settings.antenna,
        bias_tee=settings.bias_tee,
    )
    count, backend = settings.receivers, settings.backend_name
    return [*opening.open_radios(settings.uris, request, warn, count=count, backend=backend)]
