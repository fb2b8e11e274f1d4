"""The question side of a scan's configuration. `sources.py` has the receivers' side."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from ccs_drivers.errors import InputError, Warn
from ccs_hw.channel import Channel
from ccs_hw.core.policies import POLICIES, PolicyFactory
from ccs_hw.events.result import Result
from ccs_hw.scan.record import Recorder
from ccs_hw.scan.record.finds import Write
from ccs_hw.settings import Settings


@dataclass(frozen=True)
class ScanConfig:
    """The settings, with the files that they name read and their outputs opened."""

    settings: Settings
    channels: Sequence[Channel]
    warn: Warn
    warnings: list[str] = field(default_factory=list)
    """Everything that has been passed to `warn`."""
    is_list: bool = False
    """The channels come from a list, rather than from dividing a band."""
    baseline: Result | None = None
    policy: PolicyFactory | None = None
    record: Write | None = None
    recorder: Recorder | None = None

    @property
    def baseline_name(self) -> str:
        given = self.settings.baseline
        return given.name if isinstance(given, Path) else "the earlier result"


def find_policy(name: str) -> PolicyFactory:
    if name not in POLICIES:
        raise InputError(f"--policy: {name!r} is not one of {', '.join(POLICIES)}")
    return POLICIES[name]
