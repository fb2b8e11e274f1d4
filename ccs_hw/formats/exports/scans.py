"""Exports levels for Shure's Wireless Workbench and Sennheiser's Wireless Systems Manager."""

import time
from collections.abc import Iterator

import numpy as np

from ccs_drivers.errors import Warn
from ccs_dsp.arrays import Floats
from ccs_hw.events.types import Result

STEP_KHZ = 25  # Wireless Workbench accepts no finer step
FLOOR_DBM = -105.0  # the level given to an uncalibrated floor, under both programs' thresholds

LevelScan = dict[int, float]  # levels in dBm, by rising frequency in kilohertz


def trace(result: Result, name: str, warn: Warn) -> LevelScan:
    """Return the highest level in each 25 kHz step that overlaps a measured channel."""
    levels_db = _levels(result, name, warn)
    measured = ~np.isnan(levels_db)
    if missing := int(np.count_nonzero(~measured)):
        warn(f"{name} leaves out {missing:,} channel(s) that were not heard")
    if not measured.any():
        return {}
    channels = np.array([(c.center_hz, c.width_hz) for c in result.channels])
    centers_hz, widths_hz = channels[measured].T
    edges_hz = centers_hz + np.array([[-0.5], [0.5]]) * widths_hz
    step_hz = STEP_KHZ * 1e3
    # A wide channel gives the points inside it, and a narrow one the point that is nearest.
    firsts, lasts = np.ceil(edges_hz / step_hz - 1e-6) - [[0], [1]]
    is_one = widths_hz <= step_hz * 1.001
    firsts[is_one] = lasts[is_one] = np.floor(centers_hz[is_one] / step_hz + 0.5)
    counts = (lasts - firsts + 1).astype(np.intp)
    steps = np.repeat(firsts.astype(np.int64) - (counts.cumsum() - counts), counts)
    points, which = np.unique(steps + np.arange(counts.sum()), return_inverse=True)
    highest = np.full(len(points), -np.inf)
    np.maximum.at(highest, which, np.repeat(levels_db[measured], counts))
    return dict(zip((points * STEP_KHZ).tolist(), highest.tolist(), strict=True))


def wwb(levels: LevelScan, source: str, began: float) -> Iterator[str]:
    return (f"{khz / 1000:.3f},{dbm:.1f}\r\n" for khz, dbm in levels.items())


def wsm(levels: LevelScan, source: str, began: float) -> Iterator[str]:
    """Yield WSM's format. The column labels must be on line 7, as in its own files."""
    yield f"Receiver;{source.replace(';', ',')}\r\n"
    yield f"Date/Time;{time.strftime('%Y-%m-%d %H:%M:%S', time.localtime(began))}\r\n"
    yield "RFUnit;dBm\r\n\r\n\r\n"
    yield f"Frequency Range [kHz];{min(levels)};{max(levels)};{STEP_KHZ}\r\n"
    yield "Frequency;RF level (%);RF level\r\n"
    yield from (f"{khz};;{dbm:.1f}\r\n" for khz, dbm in levels.items())


def _levels(result: Result, name: str, warn: Warn) -> Floats:
    levels_db, snr_db = np.array([(c.level_dbm, c.snr_db) for c in result.channels], float).T
    if np.isnan(levels_db).all():
        warn(
            f"{name} should hold dBm, but the levels here have no such scale; its noise floor is "
            f"put at {FLOOR_DBM:g} dBm, and --dbm-offset gives true levels"
        )
        levels_db = FLOOR_DBM + 10 * np.log10(1 + 10 ** (snr_db / 10))
    return np.asarray(levels_db)
