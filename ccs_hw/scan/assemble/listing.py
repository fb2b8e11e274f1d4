"""What a scan lists beside its verdicts."""

from ccs_hw.scan.assemble.common import Assembly
from ccs_hw.scan.findings.findings import Targets
from ccs_hw.scan.findings.listing import Listing
from ccs_hw.scan.findings.occupancy import Occupancy
from ccs_hw.scan.findings.spectrum import CELLS, Spectrum
from ccs_hw.scan.findings.transmissions import WatchListing
from ccs_hw.scan.findings.verdicts import Verdicts
from ccs_hw.scan.judge.watcher import Watcher


def once_listing(scan: Assembly, verdicts: Verdicts, targets: Targets) -> Listing:
    return Listing(verdicts, _spectrum(scan), targets.new, apart=scan.is_apart)


def watch_listing(
    scan: Assembly, verdicts: Verdicts, targets: Targets, watcher: Watcher, occupancy: Occupancy
) -> Listing:
    hold_s = scan.settings.listen_s
    return WatchListing(
        verdicts, _spectrum(scan), targets.new, watcher, occupancy, hold_s, apart=scan.is_apart
    )


def _spectrum(scan: Assembly) -> Spectrum:
    return Spectrum(scan.plan, 1 if scan.air.exact else CELLS)
