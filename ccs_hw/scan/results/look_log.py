"""Reports each look as a `LookEvent`."""

import math
from typing import Protocol

from ccs_hw.events.types import LookEvent
from ccs_hw.scan.detect.bank import DetectorBank
from ccs_hw.scan.emitters.catalogue import MIN_SNR
from ccs_hw.scan.log import EventLog
from ccs_hw.scan.noise.reading import Observation, Reading


class LookLog(Protocol):
    def add(
        self, observation: Observation, reading: Reading | None, now_s: float, log: EventLog
    ) -> None:
        """Called once the detectors have the reading. A look may have given none."""


class EachLookLog:
    def __init__(self, bank: DetectorBank) -> None:
        self._bank = bank

    def add(
        self, observation: Observation, reading: Reading | None, now_s: float, log: EventLog
    ) -> None:
        if not log.sinks:
            return
        window, receiver, tuning, look, _ = observation
        channels, llrs, levels, floor_db = [], [], [], None
        if reading and (reading.doubt is None or reading.count.any()):
            detector = self._bank.primary
            parts = detector.plan.own_parts(reading.window)
            channels = detector.plan.channel_of[parts].tolist()
            llrs = self._bank.target.event_llr(parts).tolist()
            levels = (detector.event_level(parts) * detector.scales[parts]).tolist()
            if reading.detail:
                density_db = 10 * math.log10(reading.floor / reading.detail.spectra.rate_hz)
                floor_db = round(density_db + tuning.attenuation_db, 2)
        # Rounding to an integer and dividing is much quicker than `round(x, 2)`.
        levels_db = [round(1000 * math.log10(x)) / 100 if x > MIN_SNR else -30.0 for x in levels]
        log.emit(
            LookEvent(
                **log.stamp(),
                receiver=receiver,
                window=window,
                at_s=look.end_s or now_s,
                heard_s=look.heard_s,
                channels=channels,
                llr=[round(llr * 100) / 100 for llr in llrs],
                level_db=levels_db,
                floor_db=floor_db,
            )
        )
