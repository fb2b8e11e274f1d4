from .api import CcsError, InputError, IqBlock, IqSource, OutOfSamples, ReceiverFault, ReceiverInfo
from .api.run import run_scan, stream_scan
from .channel import Channel
from .core.search import Move, Policy, Search
from .events.journal import read_journal
from .events.types import (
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
from .settings import Band, Settings
from .study.runner import simulate
from .study.scenario import Scenario, StudyRow

__all__ = [
    "AliveEvent", "Band", "CcsError", "Channel", "ChannelResult", "Event", "FaultEvent",
    "InputError", "IqBlock", "IqSource", "LookEvent", "Move", "OutOfSamples", "PhaseEvent",
    "Policy", "ReceiverFault", "ReceiverInfo", "Result", "SavedEvent", "Scenario", "Search",
    "Settings", "StartEvent", "StopEvent", "StudyRow", "TransmissionEvent", "TuneEvent",
    "VerdictEvent", "read_journal", "run_scan", "simulate", "stream_scan",
]  # fmt: skip
