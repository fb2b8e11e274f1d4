"""Adds a plan's names, the free ranges and the picks to events, before any output sees them."""

from collections.abc import Sequence

import numpy as np
from msgspec.structs import replace

from ccs_drivers.units import format_seconds, plain
from ccs_hw.api.backends import Job
from ccs_hw.coordination.intermod import Spacings
from ccs_hw.coordination.picks import Picker, Wish
from ccs_hw.events.free import are_free, edges_of, free_ranges
from ccs_hw.events.result import ChannelResult
from ccs_hw.events.types import Event, Result, StopEvent
from ccs_hw.scan.log import EventLog, Sink
from ccs_hw.settings import Settings

STEP_HZ = 25e3
"""Wireless microphones tune in these steps."""


class ClearanceLog(EventLog):
    result: Result
    """Once the scan has stopped."""

    def __init__(self, sinks: Sequence[Sink], job: Job, *, live: bool) -> None:
        settings, self._job = job.settings, job
        self._picker = Picker(job.channels, _wish(settings)) if settings.pick else None
        # Whoever asks for the levels wants those of the whole band.
        levels = [one for one in settings.export if one.format in ("wwb", "wsm")]
        surveys = settings.watch or settings.csv or settings.plot or levels
        self._least_heard_s = settings.clear_s if live and settings.watch else 0.0
        self._prover = self._picker if live and not surveys else None
        super().__init__([*filter(None, [self._prover]), *sinks])

    def is_enough(self) -> bool:
        """The picks are proved, so the radios need hear no more."""
        return bool(self._prover and self._prover.is_proved())

    def emit(self, event: Event) -> None:
        if self._job.plan:
            event = self._job.plan.named(event)
        if isinstance(event, StopEvent):
            self.result = self._cleared(event.result)
            event = replace(event, result=self.result)
        super().emit(event)

    def _cleared(self, result: Result) -> Result:
        if result.find != "idle":
            return result
        is_free = are_free(result.channels)
        result = replace(result, free=free_ranges(edges_of(self._job.channels), is_free))
        if not self._picker:
            return result
        # A watch gives its first verdicts at once, and may have heard little more by its end.
        is_brief = np.array([self._is_brief(channel) for channel in result.channels])
        wish, (picked_hz, is_most) = self._picker.wish, self._picker.pick(is_free & ~is_brief)
        result = replace(result, picked=[plain(hz) for hz in picked_hz])
        if len(picked_hz) == wish.count:
            return replace(result, status="decided")
        remedy = "scan a wider band, or lessen --pick-spacing and its kin"
        if not wish.step_hz:
            remedy = "list more channels, or give --pick-step to pick off their centres"
        if is_brief.any():
            least = format_seconds(self._least_heard_s)
            remedy = f"some channels were heard for under {least}, so watch for longer"
        fit = "fit" if is_most else "were found to fit"
        self._job.warn(
            warning := f"only {len(picked_hz)} of the {wish.count} to pick {fit}; {remedy}"
        )
        status = "fewer" if result.status == "decided" else result.status
        return replace(result, status=status, warnings=[*result.warnings, warning])

    def _is_brief(self, channel: ChannelResult) -> bool:
        could_be_free = channel.verdict != "busy" and channel.reason in (None, "short", "unheard")
        return could_be_free and (channel.heard_s or 0) < self._least_heard_s


def _wish(settings: Settings) -> Wish:
    spacings = Spacings(
        settings.pick_spacing_hz,
        settings.pick_im3_hz,
        settings.pick_im3_triple_hz,
        settings.pick_im5_hz,
    )
    is_band = isinstance(settings.channels, int | None)
    step_hz = settings.pick_step_hz or (STEP_HZ if is_band else None)
    return Wish(settings.pick or 0, spacings, settings.pick_guard_hz, step_hz)
