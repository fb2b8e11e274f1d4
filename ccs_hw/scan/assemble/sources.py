"""Describes a scan's receivers, and makes the choices that depend on their kind."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from ccs_drivers.errors import InputError, Warn
from ccs_drivers.source import ReceiverInfo
from ccs_drivers.units import format_hz, format_seconds
from ccs_hw.channel import Channel
from ccs_hw.core.evidence import Model
from ccs_hw.scan.detect.listening import Listening
from ccs_hw.scan.detect.sequential_test import least_favourable
from ccs_hw.scan.plan import packing
from ccs_hw.scan.plan.guards import with_guards
from ccs_hw.scan.plan.plan import Plan
from ccs_hw.settings import Settings
from ccs_hw.survey import Survey

TURNS_PER_WINDOW = 20
"""How often each window is visited, where receivers narrower than a recording take turns."""


def busy_model(settings: Settings, *, exact: bool) -> Model:
    """The powers of an idle and of a busy channel, in units of the noise floor."""
    if not exact:
        return least_favourable(settings.min_snr_db, settings.noise_uncertainty_db)
    ratio = (settings.sigma_g / settings.sigma_f) ** 2
    if abs(ratio - 1) < 1e-3:
        raise InputError(
            f"--sigma-f {settings.sigma_f:g} and --sigma-g {settings.sigma_g:g} are too close: "
            "no scan could tell busy from idle"
        )
    return Model(1.0, ratio)


@dataclass(frozen=True)
class SourceConfig:
    receivers: Sequence[ReceiverInfo]
    backend: str
    recording: str | None = None
    """The name of the file or pipe."""
    duration_s: float | None = None
    stream_s: float | None = None
    """For a source of unknown length that is read to its end: the longest that it is read."""
    survey: Survey | None = None

    @property
    def exact(self) -> bool:
        """Whether this is the paper's model, with a known floor and no IQ samples."""
        return not self.receivers[0].span_hz

    @property
    def live(self) -> bool:
        return self.receivers[0].live

    @property
    def simulated(self) -> bool:
        return any(info.simulated for info in self.receivers)

    def plan(self, channels: Sequence[Channel], warn: Warn, *, needs_all: bool) -> Plan:
        """Without `needs_all`, radios that reach no channel still give a result."""
        if self.exact:
            return packing.one_per_window(channels, len(self.receivers))
        place = packing.avoid_dc_and_images if self.live else packing.inside_reach
        plan = packing.pack(channels, self.receivers, place)
        self._check_reach(plan, warn, needs_all=needs_all or not self.live)
        self._check_clocks(plan, warn)
        return with_guards(plan, self.receivers)

    def listening(self, settings: Settings, plan: Plan, warn: Warn) -> Listening:
        """How long a one-off scan listens to a window before it may call a channel there idle."""
        given, listen_s = settings.listen_s is not None, settings.listen_s or 0.0
        if self.live:
            return Listening(settings.radio_listen_s, screens=not given)
        if self.stream_s:
            continues_when_busy = not (settings.first or settings.targets or given)
            seconds = listen_s if given else self.stream_s
            return Listening(seconds, to_the_end=True, continues_when_busy=continues_when_busy)
        if self.duration_s is None or (given and listen_s < self.duration_s):
            return Listening(listen_s, to_the_end=self.duration_s is not None)
        if given and listen_s > 1.001 * self.duration_s:
            length = format_seconds(self.duration_s)
            warn(f"the recording is shorter than --listen, so idle means quiet for its {length}")
        info, turn_s = self.receivers[0], math.inf
        is_slice = info.span_hz < 0.999 * max(high - low for low, high in info.reach_hz)
        if is_slice and plan.windows > len(self.receivers):
            turn_s = self.duration_s * len(self.receivers) / (plan.windows * TURNS_PER_WINDOW)
        continues_when_busy = not (settings.first or settings.targets or is_slice)
        return Listening(
            self.duration_s, to_the_end=True, continues_when_busy=continues_when_busy, turn_s=turn_s
        )

    def _check_reach(self, plan: Plan, warn: Warn, *, needs_all: bool) -> None:
        numbers = sorted(set(plan.channel_of[plan.starts[-1] :].tolist()))
        if not (beyond := [plan.channels[number] for number in numbers]):
            return
        ranges = sorted({reach_hz for info in self.receivers for reach_hz in info.reach_hz})
        reach = ", ".join(f"{format_hz(low)} to {format_hz(high)}" for low, high in ranges[:4])
        what = "the receivers' range" if self.live else "the recording's usable span"
        if not plan.windows and needs_all:
            raise InputError(f"every channel lies outside {what} ({reach}); check --band")
        warn(
            f"{len(beyond)} channel(s), from {format_hz(beyond[0].center_hz)} to "
            f"{format_hz(beyond[-1].center_hz)}, lie outside {what} ({reach}) and stay unknown"
        )

    def _check_clocks(self, plan: Plan, warn: Warn) -> None:
        worst, parts = max(self.receivers, key=lambda info: info.clock_ppm), slice(plan.starts[-1])
        off_hz = worst.clock_ppm * 1e-6 * abs(plan.high_hz[parts])
        if (lost := off_hz > plan.widths_hz[parts] / 2).any():
            most_hz = float(off_hz[lost].max())
            warn(
                f"the clock of {worst.name} may be off by {format_hz(most_hz, most_hz / 10)} "
                "here, so a signal may show in the wrong channel; measure it (ccs-pluto clock, or "
                "rtl_test -p) and give --ppm"
            )
