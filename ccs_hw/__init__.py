"""Find busy or idle channels with a stated chance of error, and few retunes.

    from ccs_hw import Settings, run_scan

    result = run_scan(Settings(channels=100, targets=1, seed=1))
    print(result.found, result.retunes)

The names here are the whole public API; docs/api.md describes them. Each is imported on first
use, so that the commands start quickly.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ccs_drivers.errors import CcsError, InputError, OutOfSamples, ReceiverFault
    from ccs_drivers.source import IqBlock, IqSource, ReceiverInfo
    from ccs_hw.api.run import run_scan, stream_scan
    from ccs_hw.channel import Channel
    from ccs_hw.core.search import Move, Policy, Search
    from ccs_hw.events.journal import read_journal
    from ccs_hw.events.types import (
        AliveEvent,
        ChannelResult,
        Event,
        FaultEvent,
        LookEvent,
        PhaseEvent,
        Result,
        SavedEvent,
        StartEvent,
        StopEvent,
        TransmissionEvent,
        TuneEvent,
        VerdictEvent,
    )
    from ccs_hw.settings import Band, Settings
    from ccs_hw.study import Scenario, StudyRow, simulate

__all__ = [
    "AliveEvent", "Band", "CcsError", "Channel", "ChannelResult", "Event", "FaultEvent",
    "InputError", "IqBlock", "IqSource", "LookEvent", "Move", "OutOfSamples", "PhaseEvent",
    "Policy", "ReceiverFault", "ReceiverInfo", "Result", "SavedEvent", "Scenario", "Search",
    "Settings", "StartEvent", "StopEvent", "StudyRow", "TransmissionEvent", "TuneEvent",
    "VerdictEvent", "read_journal", "run_scan", "simulate", "stream_scan",
]  # fmt: skip

_HOMES = (
    "ccs_drivers.errors",
    "ccs_hw.settings",
    "ccs_hw.events.types",
    "ccs_drivers.source",
    "ccs_hw.core.search",
    "ccs_hw.events.journal",
    "ccs_hw.api.run",
    "ccs_hw.study",
)

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name in __all__:
            for home in map(importlib.import_module, _HOMES):
                if hasattr(home, name):
                    return getattr(home, name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        return sorted(__all__)
