"""ccs-simulate: compares the search policies by Monte Carlo simulation."""

from __future__ import annotations

import argparse
import io
import json
import math
import sys
from collections.abc import Callable, Sequence
from dataclasses import asdict
from functools import partial
from itertools import product
from pathlib import Path
from typing import TYPE_CHECKING

from ccs_drivers.errors import InputError
from ccs_drivers.units import parse_count, parse_number
from ccs_hw.cli.common import EXIT_ANSWERED, Parser, flag_type, run_command, warn

if TYPE_CHECKING:
    from ccs_hw.study.scenario import Scenario, StudyRow

_EXAMPLES = """\
Each setting takes a comma list, and every combination is run.

examples:
  all the policies, in the paper's first setting:
    ccs-simulate
  the gain from a second or a fourth radio:
    ccs-simulate --policy ccs-plus --receivers 1,2,4
  a search for an idle channel, as JSON:
    ccs-simulate --sigma-f 10 --sigma-g 1 --channels 20 --json
  the policies for one radio, with and without a prior:
    ccs-simulate --policy dbs,dgf,ccs,ccs-plus --receivers 1 --prior-skew 0,1.5
  a plot against the error rate:
    ccs-simulate --delay-cost 1e-5,1e-10,1e-30 --plot study.png
  on a cluster:
    ccs-simulate --trials 100000 --dask tcp://127.0.0.1:8786
"""
_SETTINGS: dict[str, tuple[Callable[[str], float], str, str]] = {
    "channels": (parse_count, "M", "number of channels, one per window (default 100)"),
    "receivers": (parse_count, "K", "number of radios (default 10)"),
    "targets": (parse_count, "L", "number of target channels (default 1)"),
    "sigma_f": (parse_number, "SCALE", "Rayleigh scale of a normal channel (default 1)"),
    "sigma_g": (parse_number, "SCALE", "Rayleigh scale of a target (default 2)"),
    "delay_cost": (parse_number, "C", "cost of a step, if a mistake costs 1 (default 1e-5)"),
    "switch_ratio": (parse_number, "S/C", "cost of a retune, in steps (default 5)"),
    "sluggish_p": (parse_number, "P", "chance per step that sluggish redraws (default 0.1)"),
    "prior_skew": (parse_number, "A", "channel m has the prior weight 1/m^A (default 0)"),
}
_MAX_SCENARIOS = 10_000


def main(argv: Sequence[str] | None = None) -> int:
    return run_command(lambda: _run(_parser().parse_args(argv)))


def _parser() -> Parser:
    parser = Parser(
        prog="ccs-simulate",
        description="Compare the search policies by Monte Carlo: error rate, steps and retunes.",
        epilog=_EXAMPLES,
    )
    add, count = parser.add_argument, flag_type(parse_count)
    add(
        "--policy",
        action="extend",
        type=lambda text: text.split(","),
        metavar="NAME",
        help="ccs-plus, ccs, dgf, chernoff, sluggish, sweep or, for one receiver, dbs; "
        "repeatable (default: all that can run)",
    )
    add("--trials", type=count, default=1000, metavar="N", help="trials per row (default 1000)")
    add("--seed", type=count, default=0, metavar="S", help="the random seed (default 0)")
    where = parser.add_mutually_exclusive_group().add_argument
    where("--jobs", type=count, metavar="N", help="processes (default: one per core)")
    where("--dask", metavar="ADDRESS", help="run on the cluster of this Dask scheduler")
    add("--plot", type=Path, metavar="FILE", help="also draw the results: .png, .svg or .pdf")
    add("--json", action="store_true", help="print JSON instead of the table")
    settings = parser.add_argument_group("settings")
    for name, (parse, metavar, text) in _SETTINGS.items():
        flag, parse_list = "--" + name.replace("_", "-"), _comma_list(parse)
        settings.add_argument(flag, action="extend", type=parse_list, metavar=metavar, help=text)
    return parser


def _comma_list(parse: Callable[[str], float]) -> Callable[[str], list[float]]:
    return flag_type(lambda text: [parse(part) for part in text.split(",")])


def _run(args: argparse.Namespace) -> int:
    from rich.console import Console
    from rich.progress import Progress

    from ccs_hw.study.runner import run_study

    pairs = _pairs(args)
    plot = _open_plot(args.plot) if args.plot else None
    rows: list[StudyRow] = []
    bar = Progress(console=Console(stderr=True), transient=True, disable=not sys.stderr.isatty())
    task = bar.add_task("trials", total=len(pairs) * args.trials)
    try:
        with bar:
            advance = partial(bar.advance, task)
            rows.extend(run_study(pairs, args.trials, args.seed, args.jobs, args.dask, advance))
    finally:
        if rows:  # after Ctrl-C or a fault too: finished rows may have taken hours
            print(_as_json(rows) if args.json else _as_table(rows))
    if plot:
        plot(rows)
    return EXIT_ANSWERED


def _pairs(args: argparse.Namespace) -> list[tuple[str, Scenario]]:
    from ccs_hw.core.policies import POLICIES
    from ccs_hw.study.runner import why_cannot_run
    from ccs_hw.study.scenario import Scenario

    given = {name: dict.fromkeys(values) for name in _SETTINGS if (values := getattr(args, name))}
    if (count := math.prod(map(len, given.values()))) > _MAX_SCENARIOS:
        raise InputError(f"the lists make {count:,} settings: keep to {_MAX_SCENARIOS:,}")
    scenarios = [Scenario(**dict(zip(given, v, strict=True))) for v in product(*given.values())]
    pairs = [(name, s) for s in scenarios for name in dict.fromkeys(args.policy or POLICIES)]
    if args.policy:
        return pairs
    # The user named no policy, so one that cannot run is left out with a warning. dbs is left out
    # silently where there are several receivers, since that is the usual case.
    pairs = [(name, s) for name, s in pairs if name != "dbs" or s.receivers == 1]
    refused = {pair: reason for pair in pairs if (reason := why_cannot_run(*pair))}
    for reason in dict.fromkeys(refused.values()):
        warn(f"left out: {reason}")
    return [pair for pair in pairs if pair not in refused]


def _open_plot(path: Path) -> Callable[[Sequence[StudyRow]], None]:
    """Checks the file before the study starts, and returns a function that plots rows into it."""
    from ccs_hw.formats import kinds
    from ccs_hw.formats.output import Output
    from ccs_hw.formats.overwrite import Guard, Target, check_outputs
    from ccs_hw.formats.pictures.plot import plot_format

    file_format, target = plot_format(path), Target("--plot", path, kinds.PLOT)
    check_outputs([target])
    output = Output(path, warn, Guard(target), is_answer=True)

    def draw(rows: Sequence[StudyRow]) -> None:
        from ccs_hw.study.plot import study_figure

        study_figure(rows).savefig(picture := io.BytesIO(), format=file_format, dpi=110)
        output.write([picture.getvalue()])
        output.close()

    return draw


def _as_json(rows: Sequence[StudyRow]) -> str:
    flat = [{"policy": row.policy, **asdict(row.scenario), **asdict(row)} for row in rows]
    for row in flat:
        del row["scenario"], row["priors"]
    return json.dumps(flat, indent=2)


def _as_table(rows: Sequence[StudyRow]) -> str:
    from ccs_hw.study.scenario import LABELS, heading, varying

    swept = varying([row.scenario for row in rows])
    lines = [["policy", *(LABELS[name] for name in swept), "error rate", "steps", "retunes"]]
    lines[0] += ["cost", "Bayes risk", "relative loss"]
    for row in rows:
        line = [row.policy, *(f"{getattr(row.scenario, name):.7g}" for name in swept)]
        line += [f"{row.error_rate:.2g}"]
        line += [_with_error(row, measure) for measure in ("steps", "retunes", "cost")]
        lines.append([*line, f"{row.bayes_risk:.3g}", _with_error(row, "relative_loss")])
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    table = [
        "  ".join([name.ljust(widths[0]), *map(str.rjust, cells, widths[1:])])
        for name, *cells in lines
    ]
    key = f"{rows[0].trials:,} trials a row; ± one standard error; cost = steps + s/c × retunes"
    return "\n".join([heading(rows), "", *table, "", key])


def _with_error(row: StudyRow, measure: str) -> str:
    value, error = getattr(row, measure), getattr(row, f"{measure}_se")
    form = ".2e" if value >= 1e7 else ".0f" if value >= 1000 else ".1f" if value >= 10 else ".2f"
    return f"{value:{form}} ± {error:{form}}"
