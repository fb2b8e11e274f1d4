"""Emulates the AD936x's IIO attributes, and the effect of writing each one.

The limits are written out here and not read from the profiles, so that they can test the profiles.
"""

import errno
from bisect import bisect_left

from ccs_drivers.emulator.hardware import Counters
from ccs_drivers.emulator.scene import Board, Scene
from ccs_drivers.emulator.synthesis import FrontEnd

RX, TX = "INPUT voltage0", "OUTPUT voltage0"
RX_LO, TX_LO = "OUTPUT altvoltage0", "OUTPUT altvoltage1"
FIR = "INPUT out voltage_filter_fir_en"

GAIN_EDGES_HZ = (1.3e9, 4e9)
GAINS_DB = ((-1, 73), (-3, 71), (-10, 62))
MODES = ("manual", "fast_attack", "slow_attack", "hybrid")
CLOCK_HZ = 40_000_000
STATES = ("sleep", "wait", "alert", "fdd")
IMAGE_TRACKING = f"{RX} quadrature_tracking_en"
DC_TRACKING = (f"{RX} rf_dc_offset_tracking_en", f"{RX} bb_dc_offset_tracking_en")
LOOPBACK = "DEBUG loopback"
SWITCHES = (FIR, f"{RX_LO} powerdown", f"{TX_LO} powerdown", IMAGE_TRACKING, *DC_TRACKING)
REFUSED_WHILE_ASLEEP = (f"{RX_LO} frequency", f"{RX} hardwaregain", f"{RX} sampling_frequency")
LEFTOVER_STATES: dict[str, dict[str, int | str]] = {
    "lo_off": {f"{RX_LO} powerdown": 1},
    "tracking_off": dict.fromkeys((IMAGE_TRACKING, *DC_TRACKING), 0),
    "clock_changed": {"xo_correction": CLOCK_HZ + 4000},
    "asleep": {"ensm_mode": "sleep"},
    "loopback": {LOOPBACK: 1},
}


class Transceiver:
    """Starts in the boot state. An attribute's key is its iiod address without the device."""

    def __init__(self, scene: Scene, board: Board, counters: Counters) -> None:
        self._scene, self._board, self._counters = scene, board, counters
        self._lo_range = (70_000_000, 6_000_000_000) if board.wide else (325_000_000, 3_800_000_000)
        self._slots: dict[int, int] = {}
        self._table = 1
        self.kernel_blocks = 4
        values: dict[str, int | float | str] = {
            "filter_fir_config": "FIR Rx: 0,0 Tx: 0,0",
            "tx_path_rates": "",
            "xo_correction": CLOCK_HZ,
            "ensm_mode": "fdd",
            LOOPBACK: 0,
            FIR: 0,
            **dict.fromkeys((IMAGE_TRACKING, *DC_TRACKING), 1),
            f"{RX} gain_control_mode": "slow_attack",
            f"{RX} gain_control_mode_available": " ".join(MODES),
            f"{RX} hardwaregain": 71.0,
            f"{RX} hardwaregain_available": "",
            f"{RX} rf_bandwidth": 18_000_000,
            f"{RX} rf_bandwidth_available": "[200000 1 56000000]",  # a stock board says so too
            f"{RX} sampling_frequency": 30_720_000,
            f"{RX} sampling_frequency_available": "[2083333 1 61440000]",
            f"{TX} hardwaregain": -10.0,
            f"{TX} rf_bandwidth": 18_000_000,
            f"{RX_LO} frequency": 2_400_000_000,
            f"{RX_LO} frequency_available": "[{} 1 {}]".format(*self._lo_range),
            f"{RX_LO} fastlock_store": 0,
            f"{RX_LO} fastlock_recall": 0,
            f"{RX_LO} powerdown": 0,
            f"{TX_LO} frequency": 2_450_000_000,
            f"{TX_LO} powerdown": 0,
        }
        self.values = {k: v for k, v in values.items() if not any(m in k for m in board.missing)}

    def apply_leftover(self, name: str) -> None:
        self.values |= {k: v for k, v in LEFTOVER_STATES[name].items() if k in self.values}

    def number(self, key: str) -> float:
        return float(self.values.get(key, 0))

    @property
    def transmitting(self) -> bool:
        return not self.number(f"{TX_LO} powerdown") and self.number(f"{TX} hardwaregain") > -89

    def tuning(self, antenna: bool) -> FrontEnd:
        board, number = self._board, self.number
        clock_ratio = CLOCK_HZ * (1 + board.ppm / 1e6) / number("xo_correction")
        offset_db = board.gain_offset_db + sum(self._scene.steps_db[: self._table])
        leak = (number(f"{TX_LO} frequency") * clock_ratio, number(f"{TX} hardwaregain"))
        no_input = (
            number(f"{RX_LO} powerdown") or number(LOOPBACK) or self.values["ensm_mode"] != "fdd"
        )
        return FrontEnd(
            lo_hz=number(f"{RX_LO} frequency") * clock_ratio,
            rate_hz=number(f"{RX} sampling_frequency") * clock_ratio,
            bandwidth_hz=number(f"{RX} rf_bandwidth"),
            gain_db=number(f"{RX} hardwaregain") + offset_db,
            agc=self.values[f"{RX} gain_control_mode"] != "manual",
            antenna=antenna and not no_input,
            leak=leak if self.transmitting and not no_input else None,
            tracks_image=bool(number(IMAGE_TRACKING)),
            tracks_dc=all(map(number, DC_TRACKING)),
        )

    def read(self, key: str) -> str:
        value = self.values[key]
        if key == "tx_path_rates":
            rate = int(self.number(f"{RX} sampling_frequency"))
            stages = {"BBPLL": 128, "DAC": 16, "T2": 8, "T1": 4, "TF": 4, "TXSAMP": 1}
            return " ".join(f"{name}:{factor * rate}" for name, factor in stages.items())
        if key == f"{RX} hardwaregain_available":
            return "[{} 1 {}]".format(*GAINS_DB[self._table])
        if key == f"{RX} hardwaregain" and self.values[f"{RX} gain_control_mode"] != "manual":
            value = GAINS_DB[self._table][1]  # where the AGC goes on a quiet band
        return f"{value:f} dB" if key.endswith("hardwaregain") else str(value)

    def write(self, key: str, text: str) -> float:
        """Returns the write's duration. Raises `ValueError` where a board returns EINVAL."""
        board, counters, values = self._board, self._counters, self.values
        seconds = 0.0
        if key in REFUSED_WHILE_ASLEEP and values["ensm_mode"] == "sleep":
            raise ValueError(text)
        tx_is_off = self.number(f"{TX_LO} powerdown")
        if key == f"{RX} sampling_frequency" and board.rate_needs_tx and tx_is_off:
            raise ValueError(text)
        if key == f"{RX_LO} frequency":
            values[key] = lo_hz = _integer(text, *self._lo_range)
            self._table = bisect_left(GAIN_EDGES_HZ, lo_hz)
            low, high = GAINS_DB[self._table]
            values[f"{RX} hardwaregain"] = min(max(self.number(f"{RX} hardwaregain"), low), high)
            counters.lo_writes += 1
            seconds = board.retune_s
        elif key == f"{RX_LO} fastlock_store":
            self._slots[_integer(text, 0, 7)] = int(self.number(f"{RX_LO} frequency"))
            counters.fastlock_stores += 1
            seconds = board.fastlock_s
        elif key == f"{RX_LO} fastlock_recall":  # which leaves the gain table as it is
            if int(text) not in self._slots:
                raise ValueError(text)
            values[f"{RX_LO} frequency"] = self._slots[int(text)]
            counters.fastlock_recalls += 1
            seconds = board.fastlock_s
        elif key == f"{RX} hardwaregain":
            if values[f"{RX} gain_control_mode"] != "manual":
                raise OSError(errno.EOPNOTSUPP, "the AGC sets the gain")
            values[key] = int(_within(float(text), *GAINS_DB[self._table]))
            counters.gain_writes += 1
        elif key == f"{RX} rf_bandwidth":
            values[key] = min(max(int(text), 200_000), 56_000_000 if board.wide else 20_000_000)
            counters.bandwidth_writes += 1
            seconds = board.bandwidth_write_s
        elif key == f"{RX} gain_control_mode":
            values[key] = MODES[MODES.index(text)]
        elif key == "ensm_mode":
            values[key] = STATES[STATES.index(text)]
        elif key == f"{TX} hardwaregain":
            values[key] = _within(float(text), -89.75, 0)
        elif key != "filter_fir_config":
            limits = {
                **dict.fromkeys(SWITCHES, (0, 1)),
                LOOPBACK: (0, 2),
                "xo_correction": (39_900_000, 40_100_000),
                f"{RX} sampling_frequency": (520_833 if values[FIR] else 2_083_333, 61_440_000),
                f"{TX} rf_bandwidth": (200_000, 56_000_000),
                f"{TX_LO} frequency": self._lo_range,
            }
            if key not in limits:
                raise OSError(errno.EACCES, "read-only")
            values[key] = _integer(text, *limits[key])
        return seconds


def _within(value: float, low: float, high: float) -> float:
    if not low <= value <= high:
        raise ValueError(value)
    return value


def _integer(text: str, low: int, high: int) -> int:
    return int(_within(int(text), low, high))
