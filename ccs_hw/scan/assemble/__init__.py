"""Puts a scan together. This is the only place that asks what kind of scan it is."""

from typing import TYPE_CHECKING

from ccs_hw.scan.assemble.config import ScanConfig
from ccs_hw.scan.assemble.sources import SourceConfig
from ccs_hw.settings import Settings

if TYPE_CHECKING:
    from ccs_hw.scan.assemble.common import Assembly
    from ccs_hw.scan.session import Session


def load_stages(settings: Settings) -> "type[Assembly]":
    """They are slow to import, which can be done while the radios open."""
    if settings.watch:
        from ccs_hw.scan.assemble.watch import Watch

        return Watch
    from ccs_hw.scan.assemble.once import Once

    return Once


def assemble(config: ScanConfig, sources: SourceConfig) -> "Session":
    return load_stages(config.settings)(config, sources).session()
