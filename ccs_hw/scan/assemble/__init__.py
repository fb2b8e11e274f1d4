"""Builds a `Session`. Only this package asks what kind of scan, or of source, it is."""

from typing import TYPE_CHECKING

from ccs_hw.scan.assemble.config import ScanConfig
from ccs_hw.scan.assemble.sources import SourceConfig
from ccs_hw.settings import Settings

if TYPE_CHECKING:
    from ccs_hw.scan.assemble.common import Assembly
    from ccs_hw.scan.session import Session


def load_stages(settings: Settings) -> "type[Assembly]":
    """Imports the stages, which is slow enough to be worth doing while the radios open."""
    if settings.watch:
        from ccs_hw.scan.assemble.watch import WatchAssembly

        return WatchAssembly
    from ccs_hw.scan.assemble.once import OnceAssembly

    return OnceAssembly


def assemble(config: ScanConfig, sources: SourceConfig) -> "Session":
    if sources.survey:
        from ccs_hw.scan.assemble.sweeps import SweepAssembly

        return SweepAssembly(config, sources).session()
    return load_stages(config.settings)(config, sources).session()
