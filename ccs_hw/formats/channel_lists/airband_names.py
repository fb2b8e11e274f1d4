"""Converts the names of 8.33 kHz airband channels, which only look like frequencies.

In each 25 kHz block, the names 5, 10 and 15 kHz above the block's start denote carriers 0, 8⅓
and 16⅔ kHz above it.
"""

from collections.abc import Sequence

from ccs_hw.formats.channel_lists import modes
from ccs_hw.formats.channel_lists.rows import ListRow, Notes

WIDTH_HZ = 8330.0

_LOW_HZ, _HIGH_HZ, _BLOCK_HZ = 118e6, 137e6, 25e3
_CARRIER_HZ = {5e3: 0, 10e3: 8333, 15e3: 16667}
_AM_WIDTHS_HZ = {None, modes.width_hz("AM"), modes.width_hz("NAM")}


def frequencies(
    rows: Sequence[ListRow], centers_hz: Sequence[float | None], notes: Notes
) -> dict[int, float]:
    """Return the carrier frequency of each row that holds a channel name, by row index."""
    inside = {i: hz for i, hz in enumerate(centers_hz) if hz and _LOW_HZ <= hz < _HIGH_HZ}
    if _is_grid(set(inside.values())):
        return {}
    found = {}
    for index, hz in inside.items():
        row, offset_hz = rows[index], hz % _BLOCK_HZ
        if offset_hz in _CARRIER_HZ and not (row.stepped or _is_another_service(row, hz)):
            found[index] = hz - offset_hz + _CARRIER_HZ[offset_hz]
    if found:
        index, hz = next(iter(found.items()))
        cause = f"is an 8.33 kHz channel name, not a frequency; it is scanned at {hz / 1e6:.7g} MHz"
        more = f" (likewise, {len(found) - 1:,} more)" if len(found) > 1 else ""
        notes.add(rows[index].place, rows[index].frequency, cause + more)
    return found


def _is_another_service(row: ListRow, hz: float) -> bool:
    """Satellites share the top megahertz. Below it, a mode of `FM` is only a program's default."""
    return hz >= _HIGH_HZ - 1e6 and modes.width_hz(row.mode) not in _AM_WIDTHS_HZ


def _is_grid(centers_hz: set[float]) -> bool:
    """Detect a raster of 5 or 10 kHz, by a value 20 kHz into a block, which is never a name."""
    non_names = (hz for hz in centers_hz if hz % _BLOCK_HZ == 20e3)
    return any({hz - step, hz + step} <= centers_hz for hz in non_names for step in (5e3, 10e3))
