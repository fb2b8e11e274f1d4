"""Plots of a study. Only the commands and tools import this, as matplotlib is an extra."""

from collections.abc import Sequence
from itertools import cycle

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ccs_hw.core.policies import POLICIES
from ccs_hw.study.scenario import LABELS, StudyRow, heading, varying

_MEASURES = {"steps": "steps to a decision", "retunes": "retunes", "relative_loss": "relative loss"}
# A marker with each colour, so that lines differ in grey too.
_STYLES = [("#0072b2", "o"), ("#d55e00", "s"), ("#009e73", "^"), ("#cc79a7", "v")]
_STYLES += [("#e69f00", "D"), ("#666666", "x"), ("#56b4e9", "P")]
_STYLE_OF = dict(zip(POLICIES, cycle(_STYLES)))


def study_figure(rows: Sequence[StudyRow]) -> Figure:
    """Plots the measures against the setting with the most values, or as bars if none varies."""
    swept = varying([row.scenario for row in rows])
    along = max(swept, key=lambda name: len({getattr(r.scenario, name) for r in rows}), default="")
    figure = Figure(figsize=(12, 4), layout="constrained")
    for axes, measure in zip(figure.subplots(1, 3), _MEASURES, strict=True):
        if along:
            draw_lines(axes, rows, along, measure)
        else:
            names = [row.policy for row in rows]
            values, errors = _with_errors(rows, measure)
            axes.barh(names, values, xerr=errors, color=[_STYLE_OF[name][0] for name in names])
            axes.set_xlabel(_MEASURES[measure])
            axes.invert_yaxis()
    if along:
        figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside right center")
    figure.suptitle(f"{heading(rows)}; {rows[0].trials:,} trials")
    return figure


def draw_lines(axes: Axes, rows: Sequence[StudyRow], along: str, measure: str) -> None:
    """Plots a measure against a setting, with a line for each policy and other swept value."""
    others = [name for name in varying([row.scenario for row in rows]) if name != along]
    lines: dict[str, dict[str, list[StudyRow]]] = {}
    for row in sorted(rows, key=lambda row: getattr(row.scenario, along)):
        lines.setdefault(row.policy, {}).setdefault(row.scenario.describe(others), []).append(row)
    for policy in sorted(lines, key=list(POLICIES).index):
        color, marker = _STYLE_OF[policy]
        for (rest, line), dash in zip(lines[policy].items(), cycle(["-", "--", ":", "-."])):
            places = [getattr(row.scenario, along) for row in line]
            label = f"{policy}, {rest}" if rest else policy
            values, errors = _with_errors(line, measure)
            axes.errorbar(
                places, values, errors, c=color, marker=marker, ms=4, ls=dash, label=label
            )
    if along == "delay_cost":
        axes.set_xscale("log")
        axes.invert_xaxis()
    elif isinstance(getattr(rows[0].scenario, along), int):
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    values, _ = _with_errors(rows, measure)
    if 0 < 10 * min(values) < max(values):
        axes.set_yscale("log")
    axes.set(xlabel=f"{along.replace('_', '-')} ({LABELS[along]})", ylabel=_MEASURES[measure])
    axes.grid(alpha=0.25)


def _with_errors(rows: Sequence[StudyRow], measure: str) -> tuple[list[float], list[float]]:
    return [getattr(r, measure) for r in rows], [getattr(r, f"{measure}_se") for r in rows]
