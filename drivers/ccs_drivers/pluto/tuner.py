"""The LO and the gain, with as few round trips as will do."""

import math
from dataclasses import dataclass

from ccs_drivers.pluto.link import PHY, Link
from ccs_drivers.pluto.settings import Settings

SLOTS = 8
NUDGE_HZ = 8
STORE_AT_VISIT = 3
"""Storing costs about what one recall saves, so it waits for signs of a cycle."""

_LO = (PHY, "altvoltage0", True, "frequency")
_STORE = (PHY, "altvoltage0", True, "fastlock_store")
_RECALL = (PHY, "altvoltage0", True, "fastlock_recall")
_GAIN = (PHY, "voltage0", False, "hardwaregain")


@dataclass
class _Recent:
    slot: int
    visits: int = 0
    stored: bool = False


class Tuner:
    def __init__(self, link: Link, settings: Settings) -> None:
        self._link, self._settings = link, settings
        self.fastlock = link.has(_STORE) and link.has(_RECALL)
        self._recall_checked = False
        self._recent: dict[int, _Recent] = {}
        self._lo_hz: int | None = None
        self._written_hz: int | None = None
        self._band: int | None = None
        self._gain_db: int | None = None

    def tune(self, lo_hz: int, attenuation_db: float) -> None:
        profile = self._settings.profile
        band = profile.band(lo_hz)
        if lo_hz != self._lo_hz:
            recent = self._visit(lo_hz)
            # A recall does not load another band's gain table.
            if not (recent.stored and band == self._band and self._recall(recent.slot, lo_hz)):
                self._write_lo(lo_hz)
                if self.fastlock and recent.visits >= STORE_AT_VISIT and not recent.stored:
                    recent.stored = self.fastlock = self._link.try_write(_STORE, recent.slot)
            self._lo_hz = lo_hz
        low, high = profile.gains_db[band]
        wanted_db = round(self._settings.gain_db - attenuation_db)
        gain_db = min(max(wanted_db, math.ceil(low)), math.floor(high))
        if (band, gain_db) != (self._band, self._gain_db):  # a new table may have moved the gain
            self._link.write(_GAIN, gain_db)
            self._band, self._gain_db = band, gain_db

    def _write_lo(self, lo_hz: int) -> None:
        if lo_hz == self._written_hz:
            # Linux may skip a clock rate that it thinks is set, unaware of the recalls since.
            band, lowest_hz = self._settings.profile.band, self._settings.lo_hz[0]
            lower = lo_hz - NUDGE_HZ >= lowest_hz and band(lo_hz - NUDGE_HZ) == band(lo_hz)
            lo_hz += -NUDGE_HZ if lower else NUDGE_HZ
        self._link.write(_LO, lo_hz)
        self._written_hz = lo_hz

    def _visit(self, lo_hz: int) -> _Recent:
        """The last eight centres each hold a slot, so a longer cycle never stores anything."""
        recent = self._recent.pop(lo_hz, None)
        if recent is None:
            slot = len(self._recent)
            if slot == SLOTS:
                slot = self._recent.pop(next(iter(self._recent))).slot
            recent = _Recent(slot)
        self._recent[lo_hz] = recent
        recent.visits += 1
        return recent

    def _recall(self, slot: int, lo_hz: int) -> bool:
        self.fastlock = self.fastlock and self._link.try_write(_RECALL, slot)
        if self.fastlock and not self._recall_checked:  # a firmware might accept it and do nothing
            self.fastlock = self._recall_checked = abs(self._link.get("rx_lo") - lo_hz) < 100
        return self.fastlock
