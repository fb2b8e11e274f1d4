"""Sets the LO and the gain in as few round trips as possible, using fastlock profiles."""

from dataclasses import dataclass

from ccs_drivers.errors import ReceiverFault
from ccs_drivers.pluto.link import PHY, Attribute, IioLink
from ccs_drivers.radio.profile import Profile

FASTLOCK_SLOTS = 8
NUDGE_HZ = 8
LO_TOLERANCE_HZ = 100  # the LO reads back a few hertz off
STORE_AT_VISIT = 3
"""Storing a profile costs about what one recall saves, so it waits for a repeating cycle."""

_LO = (PHY, "altvoltage0", True, "frequency")
_STORE = (PHY, "altvoltage0", True, "fastlock_store")
_RECALL = (PHY, "altvoltage0", True, "fastlock_recall")
_GAIN = (PHY, "voltage0", False, "hardwaregain")


@dataclass
class _RecentTuning:
    slot: int
    visits: int = 0
    stored: bool = False


class Tuner:
    def __init__(self, link: IioLink, profile: Profile) -> None:
        self._link, self._profile = link, profile
        self.fastlock = link.has(_STORE) and link.has(_RECALL)
        self._recall_checked = False
        self._recent: dict[int, _RecentTuning] = {}
        self._lo_hz: int | None = None
        self._written_hz: int | None = None
        self._band: int | None = None
        self._gain_db: int | None = None
        self._readback_db = 0.0

    def tune(self, lo_hz: int, gain_db: int) -> bool:
        """Returns False if the board refuses."""
        band = self._profile.band(lo_hz)
        if lo_hz != self._lo_hz:
            recent = self._visit(lo_hz)
            # A recall does not load another band's gain table.
            if not (recent.stored and band == self._band and self._recall(recent.slot, lo_hz)):
                if not self._write_lo(lo_hz):
                    return False
                if self.fastlock and recent.visits >= STORE_AT_VISIT and not recent.stored:
                    recent.stored = self.fastlock = self._link.try_write(_STORE, recent.slot)
            self._lo_hz = lo_hz
        if (band, gain_db) != (self._band, self._gain_db):  # a new table may have moved the gain
            if not self._link.try_write(_GAIN, gain_db):
                return False
            self._band, self._gain_db = band, gain_db
            readback_db = self._read(_GAIN)  # the table may lack this very step
            self._readback_db = readback_db if abs(readback_db - gain_db) <= 1 else gain_db
        return True

    def lo_was_changed(self) -> bool:
        return self._lo_hz is not None and abs(self._read(_LO) - self._lo_hz) > LO_TOLERANCE_HZ

    def changed_setting(self) -> str | None:
        """Returns "gain" or "frequency" if that no longer reads back as it was set."""
        if self._read(_GAIN) != self._readback_db:
            return "gain"
        return "frequency" if self.lo_was_changed() else None

    def _read(self, attribute: Attribute) -> float:
        try:
            return float((self._link.try_read(attribute) or "").removesuffix("dB"))
        except ValueError:
            self._link.drop()
            raise ReceiverFault(
                f"{self._link.uri} does not report its {attribute[3]}; check that it is a Pluto"
            ) from None

    def _write_lo(self, lo_hz: int) -> bool:
        if lo_hz == self._written_hz:
            # Linux is unaware of recalls, so it may skip a frequency that it believes is still set.
            band, lowest_hz = self._profile.band, self._profile.lo_hz[0]
            lower = lo_hz - NUDGE_HZ >= lowest_hz and band(lo_hz - NUDGE_HZ) == band(lo_hz)
            lo_hz += -NUDGE_HZ if lower else NUDGE_HZ
        self._written_hz = lo_hz
        return self._link.try_write(_LO, lo_hz)

    def _visit(self, lo_hz: int) -> _RecentTuning:
        """Assigns slots by least recent use, so a cycle of over eight centres stores nothing."""
        recent = self._recent.pop(lo_hz, None)
        if recent is None:
            slot = len(self._recent)
            if slot == FASTLOCK_SLOTS:
                slot = self._recent.pop(next(iter(self._recent))).slot
            recent = _RecentTuning(slot)
        self._recent[lo_hz] = recent
        recent.visits += 1
        return recent

    def _recall(self, slot: int, lo_hz: int) -> bool:
        self.fastlock = self.fastlock and self._link.try_write(_RECALL, slot)
        if self.fastlock and not self._recall_checked:  # a firmware might accept it and do nothing
            self.fastlock = self._recall_checked = abs(self._read(_LO) - lo_hz) < LO_TOLERANCE_HZ
        return self.fastlock
