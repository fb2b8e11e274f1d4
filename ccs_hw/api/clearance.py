"""Adds band-plan names, free ranges and picks to events, before any output receives them."""

from collections.abc import Sequence

import numpy as np
from msgspec.structs import replace

from ccs_drivers.units import format_seconds, plain
from ccs_hw.api.backends import Job
from ccs_hw.coordination.intermod import Spacings
from ccs_hw.coordination.picks import PickConfig, Picker
from ccs_hw.events.free import are_free, edges_of, free_ranges
from ccs_hw.events.result import ChannelResult
from ccs_hw.events.types import Event, Result, StopEvent
from ccs_hw.scan.log import EventLog, Sink
from ccs_hw.settings import Settings

DEFAULT_PICK_STEP_HZ = 25e3  # wireless microphones tune in these steps


class EnrichingLog(EventLog):
    result: Result
    """Set when the scan stops."""

    def __init__(self, sinks: Sequence[Sink], job: Job, *, live: bool) -> None:
        settings, self._job = job.settings, job
        self._picker = Picker(job.channels, _pick_config(settings)) if settings.pick else None
        # A search may stop once its picks are proved, unless an output needs all the levels.
        exports_levels = any(export.format in ("wwb", "wsm") for export in settings.export)
        needs_whole_band = settings.watch or settings.csv or settings.plot or exports_levels
        self._min_heard_s = settings.clear_s if live and settings.watch else 0.0
        self._early_picker = self._picker if live and not needs_whole_band else None
        super().__init__([*filter(None, [self._early_picker]), *sinks])

    def is_enough(self) -> bool:
        """Whether the picks are proved, so that the scan can stop."""
        return bool(self._early_picker and self._early_picker.is_proved())

    def emit(self, event: Event) -> None:
        if self._job.plan:
            event = self._job.plan.named(event)
        if isinstance(event, StopEvent):
            self.result = self._with_free_and_picks(event.result)
            event = replace(event, result=self.result)
        super().emit(event)

    def _with_free_and_picks(self, result: Result) -> Result:
        if result.find != "idle":
            return result
        is_free = are_free(result.channels)
        result = replace(result, free=free_ranges(edges_of(self._job.channels), is_free))
        if not self._picker:
            return result
        # A watch gives its first verdicts at once, and may end before it has measured enough.
        undermeasured = np.array([self._is_undermeasured(channel) for channel in result.channels])
        config = self._picker.config
        picked_hz, is_maximal = self._picker.pick(is_free & ~undermeasured)
        result = replace(result, picked=[plain(hz) for hz in picked_hz])
        if len(picked_hz) == config.count:
            return replace(result, status="decided")
        remedy = "scan a wider band, or reduce --pick-spacing and the other --pick distances"
        if not config.step_hz:
            remedy = "list more channels, or give --pick-step to pick off their centres"
        if undermeasured.any():
            minimum = format_seconds(self._min_heard_s)
            remedy = f"some channels were heard for under {minimum}, so watch for longer"
        fit = "fit" if is_maximal else "were found to fit"
        warning = f"only {len(picked_hz)} of the {config.count} to pick {fit}; {remedy}"
        self._job.warn(warning)
        status = "fewer" if result.status == "decided" else result.status
        return replace(result, status=status, warnings=[*result.warnings, warning])

    def _is_undermeasured(self, channel: ChannelResult) -> bool:
        could_be_free = channel.verdict != "busy" and channel.reason in (None, "short", "unheard")
        return could_be_free and (channel.heard_s or 0) < self._min_heard_s


def _pick_config(settings: Settings) -> PickConfig:
    spacings = Spacings(
        settings.pick_spacing_hz,
        settings.pick_im3_hz,
        settings.pick_im3_triple_hz,
        settings.pick_im5_hz,
    )
    is_band = isinstance(settings.channels, int | None)
    step_hz = settings.pick_step_hz or (DEFAULT_PICK_STEP_HZ if is_band else None)
    return PickConfig(settings.pick or 0, spacings, settings.pick_guard_hz, step_hz)
