"""Chooses how a scan of samples, or a simulation, lists its signals and transmissions."""

import math

from ccs_drivers.units import power_ratio
from ccs_hw.scan.assemble.common import Assembly
from ccs_hw.scan.emitters.presence import NoPresence, Presence, RecordingPresence
from ccs_hw.scan.emitters.tracker import TrackerConfig
from ccs_hw.scan.results.listing import ListingConfig
from ccs_hw.scan.results.novelty import Novelty
from ccs_hw.scan.results.powers import Powers
from ccs_hw.scan.results.targets import Targets

STREAM_ERROR_PERIOD_S = 86_400.0
"""For samples with no known end, the chance of a false transmission is bounded for each day."""


def listing_config(
    scan: Assembly, targets: Targets, *, is_timed: bool, revisit_s: float = math.inf
) -> ListingConfig:
    """Only a scan that `is_timed`, listening for signals to come and go, has transmissions."""
    sources, settings, plan = scan.sources, scan.settings, scan.plan
    per_channel = scan.config.is_list or sources.exact  # neighbouring channels are separate signals
    presence = NoPresence() if sources.exact and not is_timed else Presence()
    if is_recorded := is_timed and not sources.live and not sources.exact:
        presence = RecordingPresence(
            scan.detector_configs[0], sources.duration_s or STREAM_ERROR_PERIOD_S
        )
    hold_s = (settings.listen_s or 0.0) if settings.watch else 0.0 if is_timed else math.inf
    clocks_ppm = sum(sorted(info.clock_ppm for info in sources.receivers)[-2:])
    novelty = None
    if targets.new is not None:
        old, rise = (
            scan.baseline if settings.find == "busy" else None,
            power_ratio(settings.rise_db),
        )
        novelty = Novelty(scan.bank.primary, targets.new, old, rise, fleeting=settings.watch)
    return ListingConfig(
        tracking=TrackerConfig(
            scan.model.crossing_power - 1, per_channel, hold_s, revisit_s, clocks_ppm * 1e-6
        ),
        presence=presence,
        level_scale=scan.level_scale,
        powers=None if sources.exact else Powers(plan, scan.level_scale, latest=settings.watch),
        novelty=novelty,
        emits=is_timed,
        lists=is_recorded,
        min_snr=power_ratio(settings.min_snr_db) if is_recorded and not per_channel else 0.0,
    )
