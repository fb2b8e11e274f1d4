"""Finds the frequency column and the level columns in a trace's table."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ccs_dsp.arrays import Floats

MIN_POINTS = 8
_LEVEL = re.compile("db|level|ampl|power|rssi|pegel|trace")
NOT_LEVEL = re.compile("%|percent|limit|thresh|squelch|phase|duration|occupancy|prior")
_SETTING = re.compile(
    "margin|delta|diff|std|deviation|deg|gain|atten|correct|factor|offset|width|[rv]bw|count"
)
"""Such a column is used only if no other holds levels, since a title may mention a setting."""
_LIST = re.compile(r"\W*(name|label|mode|tone|verdict)\W*")
"""A table with such a column lists channels or signals."""
HOLD = re.compile(r"max|min|hold|peak|av(g|er)|mean|mem")
"""The title of a trace that summarises several sweeps."""
_MAX_MEDIAN_GAP_DB, _MAX_POSITIVE_SHARE = 40.0, 0.2
"""Two columns are on one scale if their medians are this close, or both are mostly negative."""


class TraceColumns(NamedTuple):
    frequency: int
    levels: list[int]
    passed_over: list[int]
    """Columns that vary, but whose titles and values do not look like levels."""
    has_other_axis: bool
    """Some levels belong to a second column of frequencies, which differs from the first."""


def choose_columns(
    table: Floats, present: Sequence[int], labels: Sequence[str]
) -> TraceColumns | None:
    """Choose from a sample of the rows. `present` lists the columns that have any cells."""
    filled = [i for i in present if np.isfinite(table[:, i]).mean() > 0.5]
    axes = [i for i in filled if _is_axis(table[:, i]) and "db" not in labels[i]]
    if any(_LIST.fullmatch(label) for i, label in enumerate(labels) if i not in axes):
        return None
    if len(filled) > 2 and axes[:1] == filled[:1] and _is_row_counter(table[:, axes[0]], len(axes)):
        present = [i for i in present if i != axes[0]]
        axes.pop(0)
    others = [i for i in present if i not in axes and not NOT_LEVEL.search(labels[i])]
    others = [i for i in others if not _SETTING.search(labels[i])] or others
    if not axes or (first := _first_level(table, axes[0], others, labels)) is None:
        return None
    levels = [i for i in others if _LEVEL.search(labels[i]) or _are_alike(*table.T[[first, i]])]
    apart = [i for i in others if i not in levels]
    has_other_axis = any(
        levels[0] < i < levels[-1] and not _are_proportional(table[:, axes[0]], table[:, i])
        for i in present
        if i not in levels and _is_axis(table[:, i])
    )
    varying = [i for i in apart if len(np.unique(table[:, i])) > 3 and not _is_axis(table[:, i])]
    return TraceColumns(axes[0], levels, varying, has_other_axis)


def _is_axis(column: Floats) -> bool:
    """Whether a column is monotonic, except where one sweep ends and the next begins."""
    values = column[np.isfinite(column)]
    steps = np.diff(values)
    rises, falls = np.count_nonzero(steps > 0), np.count_nonzero(steps < 0)
    fewer, more = sorted((int(rises), int(falls)))
    return more > max(4 * fewer, len(steps) // 2) and _median(values) > 0


def _first_level(
    table: Floats, frequency: int, others: Sequence[int], labels: Sequence[str]
) -> int | None:
    """Return the column that most probably holds levels."""
    filled = [i for i in others if np.isfinite(table[:, i]).mean() > 0.5]
    varying = [i for i in filled if len(np.unique(table[:, i])) > 3]
    if named := [i for i in varying + filled if _LEVEL.search(labels[i])]:
        return named[0]
    steps = np.abs(np.diff(table[np.isfinite(table[:, frequency]), frequency]))
    is_even = np.mean(np.abs(steps - np.median(steps)) < 0.2 * np.median(steps)) > 0.9
    # Positive numbers beside frequencies may be a list's widths or priors.
    candidates = varying + filled if is_even else filled[:1]
    negative = [i for i in candidates if _median(table[:, i]) < 0]
    untitled = [i for i in varying if is_even and not re.search("[a-z]", labels[i])]
    return next(iter(negative + untitled), None)


def _are_alike(one: Floats, other: Floats) -> bool:
    """Whether two columns may be on one scale. A max hold may lie far over an average in dBm."""
    are_negative = all(np.mean(column >= 0) < _MAX_POSITIVE_SHARE for column in (one, other))
    return are_negative or abs(_median(one) - _median(other)) <= _MAX_MEDIAN_GAP_DB


def _is_row_counter(column: Floats, axes: int) -> bool:
    """Whether a column is a row counter. A sampled one has gaps, so a second axis must follow."""
    is_whole = axes > 1 and (column % 1 == 0).all()
    return bool(column[0] <= 1 and (is_whole or np.median(np.diff(column)) == 1))


def _are_proportional(one: Floats, other: Floats) -> bool:
    """Whether they hold the same frequencies, perhaps in other units."""
    both = (one > 0) & (other > 0)
    powers = np.log10(one[both] / other[both]) / 3
    return bool((np.abs(powers - powers.round()) < 1e-6).all())


def _median(column: Floats) -> float:
    values = column[np.isfinite(column)]
    return float(np.median(values)) if len(values) else np.nan
