"""The receivers that `--backend` names. A new one is a function here and an entry in BACKENDS."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ccs_drivers.errors import InputError, Warn
from ccs_drivers.iq_receiver import IqReceiver
from ccs_drivers.pipe import PipeFormat
from ccs_drivers.receiver import Receiver
from ccs_drivers.recording import Recording
from ccs_drivers.replay import replay_receivers
from ccs_drivers.sim import SimulatedBand, SimulatedReceiver
from ccs_hw.api.radios import open_radios
from ccs_hw.band_plan import BandPlan
from ccs_hw.channel import Channel
from ccs_hw.events.result import Result
from ccs_hw.scan.assemble.sources import busy_model
from ccs_hw.settings import RADIOS, Settings
from ccs_hw.survey import Survey


@dataclass(frozen=True)
class Job:
    """The settings, with the files that they name read."""

    settings: Settings
    channels: Sequence[Channel]
    recording: Recording | None
    warn: Warn
    baseline: Result | None = None
    pipe: PipeFormat | None = None
    survey: Survey | None = None
    plan: BandPlan | None = None


@dataclass(frozen=True)
class Backend:
    receivers: Sequence[Receiver]
    truth: Callable[[], list[int] | None] = lambda: None
    """Gives a simulation's targets."""
    stream_s: float | None = None
    """For sources of unknown length: the longest that they are read. They end themselves."""


def _sim(job: Job) -> Backend:
    settings, channels = job.settings, job.channels
    usual = max(len(channels) - 3, 1) if settings.pick else min(3, len(channels))
    plant = settings.targets or usual if settings.plant is None else settings.plant
    if plant > len(channels):
        flag = "--targets" if settings.plant is None else "--plant"
        raise InputError(f"{flag} {plant} is more than the {len(channels)} channel(s) to scan")
    rng = np.random.default_rng(settings.seed)
    band = SimulatedBand(
        [channels[i].center_hz for i in rng.choice(len(channels), plant, replace=False)],
        planted_busy=settings.find == "busy",
        busy_power=busy_model(settings, exact=True).target_power,
        churn_s=settings.churn_s if settings.watch else 0.0,
        rng=rng,
    )
    return Backend(
        [SimulatedReceiver(band, f"sim {index}") for index in range(settings.receivers or 4)],
        lambda: [i for i, channel in enumerate(channels) if band.is_target(channel.center_hz)],
    )


def _replay(job: Job) -> Backend:
    settings = job.settings
    assert job.recording
    wanted_hz = np.array([(channel.low_hz, channel.high_hz) for channel in job.channels]).T
    count = settings.receivers or 1
    return Backend(replay_receivers(job.recording, count, settings.window_hz, wanted_hz, job.warn))


def _radios(job: Job) -> Backend:
    sources = open_radios(job.settings, job.channels, job.warn)
    return Backend([IqReceiver(source) for source in sources])


BACKENDS = {"sim": _sim, "replay": _replay} | dict.fromkeys(RADIOS, _radios)
