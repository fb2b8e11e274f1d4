"""What a scan lists beside its verdicts."""

import math

from ccs_drivers.units import power_ratio
from ccs_hw.scan.assemble.common import Assembly
from ccs_hw.scan.findings.findings import Targets
from ccs_hw.scan.findings.listing import Listing, Means
from ccs_hw.scan.findings.news import News
from ccs_hw.scan.findings.occupancy import Occupancy
from ccs_hw.scan.findings.powers import Powers
from ccs_hw.scan.findings.presence import NoPresence, OwnPresence, Presence
from ccs_hw.scan.findings.seams import Seams
from ccs_hw.scan.findings.tracker import Habits
from ccs_hw.scan.findings.verdicts import Verdicts
from ccs_hw.scan.findings.watch_listing import WatchListing
from ccs_hw.scan.judge.watcher import Watcher

STREAM_S = 86_400.0
"""Of samples with no known end, the chance of error holds for each day."""


def once_listing(scan: Assembly, verdicts: Verdicts, targets: Targets, *, listens: bool) -> Listing:
    """Only where samples are listened to in their own time are there transmissions."""
    times = listens and not scan.air.live and not scan.air.exact
    return Listing(verdicts, _means(scan, verdicts, targets, times, math.inf))


def watch_listing(
    scan: Assembly, verdicts: Verdicts, targets: Targets, watcher: Watcher, occupancy: Occupancy
) -> Listing:
    means = _means(scan, verdicts, targets, True, occupancy.longest_gap_s)
    return WatchListing(verdicts, means, watcher, occupancy)


def _means(
    scan: Assembly, verdicts: Verdicts, targets: Targets, times: bool, revisit_s: float
) -> Means:
    air, settings, plan, apart = scan.air, scan.settings, scan.plan, scan.is_apart
    is_recorded = times and not air.live and not air.exact
    presence = NoPresence() if air.exact and not times else Presence()
    if is_recorded:
        presence = OwnPresence(scan.briefs[0], air.duration_s or STREAM_S)
    hold_s = settings.listen_s if settings.watch else 0.0 if times else math.inf
    clocks_ppm = sum(sorted(info.clock_ppm for info in air.receivers)[-2:])
    news = None
    if targets.new is not None:
        old = scan.baseline if settings.find == "busy" else None
        rise = power_ratio(settings.rise_db)
        news = News(verdicts.judge, targets.new, old, rise, fleeting=settings.watch)
    return Means(
        habits=Habits(scan.model.crossing_power - 1, apart, hold_s),
        seams=Seams(
            plan, apart=apart, revisit_s=revisit_s if air.live else math.inf, clocks_ppm=clocks_ppm
        ),
        presence=presence,
        gauge=scan.gauge,
        powers=None if air.exact else Powers(plan, scan.gauge, latest=settings.watch),
        news=news,
        tells=times,
        lists=is_recorded,
        min_snr=power_ratio(settings.min_snr_db) if is_recorded and not apart else 0.0,
    )
