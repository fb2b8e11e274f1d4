"""Draw the study of the CCS paper, with ccs-plus added, into docs/img.

    python tools/paper_figures.py --trials 100000    # the paper's own count

The loss here leaves out the error term of the Bayes risk. That term is worth at most M − 1 steps,
but each error adds 1/c to it, so no feasible number of trials can estimate its mean.
"""

import argparse
from dataclasses import replace
from pathlib import Path

from matplotlib.figure import Figure
from reference import PAPER_POLICIES, SCENARIOS

from ccs_hw import Scenario, StudyRow, simulate
from ccs_hw.core.theory import rate
from ccs_hw.study.plot import draw_lines

POLICIES = ("ccs-plus", *PAPER_POLICIES)
DELAY_COSTS = (1e-3, 1e-5, 1e-10, 1e-20, 1e-30)

Panel = tuple[str, list[StudyRow], str, str]
"""A title, the rows, the setting along the x axis, and the measure."""


def priced(rows: list[StudyRow], switch_ratio: float) -> list[StudyRow]:
    """Recomputes the loss for a retune price. The policies must have run at it, or ignore it."""
    result = []
    for row in rows:
        s = replace(row.scenario, switch_ratio=switch_ratio)
        bound = s.lead / rate(s.model, s.channels, s.receivers, s.targets)
        loss = (row.steps + switch_ratio * row.retunes) / bound - 1
        error = (row.cost_se if switch_ratio else row.steps_se) / bound
        result.append(replace(row, scenario=s, relative_loss=loss, relative_loss_se=error))
    return result


def save(panels: list[Panel], title: str, path: Path) -> None:
    figure = Figure(figsize=(9, 3.2 * len(panels) // 2 + 1), layout="constrained")
    for axes, (name, rows, along, measure) in zip(
        figure.subplots(len(panels) // 2, 2).flat, panels, strict=True
    ):
        draw_lines(axes, rows, along, measure)
        axes.set_title(name)
        print(f"\n{title}: {name}, by {along}")
        for policy in POLICIES:
            values = (getattr(row, measure) for row in rows if row.policy == policy)
            print(f"{policy:9}", *(f"{value:8.2f}" for value in values), flush=True)
    figure.suptitle(title)
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=5)
    figure.savefig(path, dpi=90)


def main() -> None:
    parser = argparse.ArgumentParser(description="Draw the paper's study, and print its points.")
    parser.add_argument("--trials", type=int, default=400, help="for each point (default 400)")
    parser.add_argument("--jobs", type=int, help="processes (default: one per core)")
    parser.add_argument("--out", type=Path, default=Path(__file__).parents[1] / "docs" / "img")
    args = parser.parse_args()
    args.out.mkdir(parents=True, exist_ok=True)

    def run(scenarios: list[Scenario], *policies: str) -> list[StudyRow]:
        return simulate(scenarios, policies or POLICIES, trials=args.trials, jobs=args.jobs)

    for name, setting in (("first", SCENARIOS["A"]), ("second", SCENARIOS["B"])):
        scenarios = [replace(setting, delay_cost=c) for c in DELAY_COSTS]
        rows = run(scenarios)
        free = run([replace(s, switch_ratio=0) for s in scenarios], "ccs-plus")
        free += [row for row in rows if row.policy != "ccs-plus"]
        panels = [
            ("Delay, s = 5c", rows, "delay_cost", "steps"),
            ("Retunes, s = 5c", rows, "delay_cost", "retunes"),
            ("Relative loss, s = 5c", priced(rows, 5), "delay_cost", "relative_loss"),
            ("Relative loss, s = 0", priced(free, 0), "delay_cost", "relative_loss"),
        ]
        title = setting.describe(["channels", "receivers", "sigma_f", "sigma_g"])
        save(panels, f"{title}; {args.trials:,} trials", args.out / f"study-{name}-setting.png")

    second = SCENARIOS["B"]
    by_size = run([replace(second, channels=m, receivers=10) for m in (25, 50, 100, 200, 400)])
    by_receivers = run([replace(second, receivers=k) for k in (2, 10, 25, 50, 100)])
    panels = [
        ("K = 10", priced(by_size, 5), "channels", "relative_loss"),
        ("M = 200", priced(by_receivers, 5), "receivers", "relative_loss"),
    ]
    title = second.describe(["sigma_f", "sigma_g", "delay_cost", "switch_ratio"])
    save(panels, f"{title}; {args.trials:,} trials", args.out / "study-sizes.png")


if __name__ == "__main__":
    main()
