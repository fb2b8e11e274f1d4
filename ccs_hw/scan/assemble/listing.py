"""What a scan lists beside its verdicts."""

import math

from ccs_drivers.units import power_ratio
from ccs_hw.scan.assemble.common import Assembly
from ccs_hw.scan.detect.change import CusumDetector
from ccs_hw.scan.emitters.presence import NoPresence, OwnPresence, Presence
from ccs_hw.scan.emitters.stitching import Stitcher
from ccs_hw.scan.emitters.tracker import TrackerConfig
from ccs_hw.scan.results.collector import Targets
from ccs_hw.scan.results.listing import Listing, ListingConfig
from ccs_hw.scan.results.novelty import Novelty
from ccs_hw.scan.results.occupancy import Occupancy
from ccs_hw.scan.results.powers import Powers
from ccs_hw.scan.results.verdicts import Verdicts
from ccs_hw.scan.results.watch_listing import WatchListing

STREAM_S = 86_400.0
"""Of samples with no known end, the chance of error holds for each day."""


def once_listing(scan: Assembly, verdicts: Verdicts, targets: Targets, *, listens: bool) -> Listing:
    """Only where samples are listened to in their own time are there transmissions."""
    times = listens and not scan.sources.live and not scan.sources.exact
    return Listing(verdicts, _listing_config(scan, verdicts, targets, times, math.inf))


def watch_listing(
    scan: Assembly,
    verdicts: Verdicts,
    targets: Targets,
    change_detector: CusumDetector,
    occupancy: Occupancy,
) -> Listing:
    listing_config = _listing_config(scan, verdicts, targets, True, occupancy.longest_gap_s)
    return WatchListing(verdicts, listing_config, change_detector, occupancy)


def _listing_config(
    scan: Assembly, verdicts: Verdicts, targets: Targets, times: bool, revisit_s: float
) -> ListingConfig:
    sources, settings, plan = scan.sources, scan.settings, scan.plan
    apart = scan.config.is_list or sources.exact
    is_recorded = times and not sources.live and not sources.exact
    presence = NoPresence() if sources.exact and not times else Presence()
    if is_recorded:
        presence = OwnPresence(scan.detector_configs[0], sources.duration_s or STREAM_S)
    hold_s = (settings.listen_s or 0.0) if settings.watch else 0.0 if times else math.inf
    clocks_ppm = sum(sorted(info.clock_ppm for info in sources.receivers)[-2:])
    novelty = None
    if targets.new is not None:
        old = scan.baseline if settings.find == "busy" else None
        rise = power_ratio(settings.rise_db)
        novelty = Novelty(verdicts.detector, targets.new, old, rise, fleeting=settings.watch)
    return ListingConfig(
        tracking=TrackerConfig(scan.model.crossing_power - 1, apart, hold_s),
        stitcher=Stitcher(
            plan,
            apart=apart,
            revisit_s=revisit_s if sources.live else math.inf,
            clocks_ppm=clocks_ppm,
        ),
        presence=presence,
        level_scale=scan.level_scale,
        powers=None if sources.exact else Powers(plan, scan.level_scale, latest=settings.watch),
        novelty=novelty,
        tells=times,
        lists=is_recorded,
        min_snr=power_ratio(settings.min_snr_db) if is_recorded and not apart else 0.0,
    )
