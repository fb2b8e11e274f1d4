"""Measure the policies, and print the tables of docs/study.md.

python tools/bench_policies.py                  # everything
python tools/bench_policies.py unseen --seed 7  # ccs-plus in freshly drawn scenarios
"""

import argparse
import math
import random
import time
import tracemalloc
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np
from hysteresis import Hysteresis, costs, tune
from joblib import Parallel, delayed
from reference import PAPER_POLICIES, SCENARIOS, STEPS_AND_RETUNES, TUNED_COST

from ccs_hw import Channel, Result, Scenario, Settings, StudyRow, run_scan, simulate
from ccs_hw.core.evidence import Model
from ccs_hw.core.policies import POLICIES
from ccs_hw.core.search import Search

Table = Iterator[list[str]]


def study(args: argparse.Namespace, scenario: Scenario, policy: str, trials: int) -> StudyRow:
    trials = args.trials or trials
    return simulate(scenario, policy, trials=trials, seed=args.seed, jobs=args.jobs)[0]


def baselines(args: argparse.Namespace) -> Table:
    """Steps / retunes of the paper's policies, and their distance from the reference."""
    yield ["", *PAPER_POLICIES]
    for key, scenario in SCENARIOS.items():
        rows = [study(args, scenario, policy, 2500) for policy in PAPER_POLICIES]
        yield [key] + [
            f"{r.steps:.1f} / {r.retunes:.1f} "
            f"({r.steps / steps - 1:+.1%} / {r.retunes / n - 1:+.1%})"
            for r, (steps, n) in zip(rows, STEPS_AND_RETUNES[key], strict=True)
        ]


def default(args: argparse.Namespace) -> Table:
    """ccs-plus against the reference's hysteresis, which was tuned for each scenario."""
    yield ["", "steps", "retunes", "cost", "tuned hysteresis", "ratio", "error rate", "bound"]
    ratios = []
    for key, scenario in SCENARIOS.items():
        row = study(args, scenario, "ccs-plus", 6000)
        ratios.append(row.cost / TUNED_COST[key])
        figures = f"{row.steps:.1f}", f"{row.retunes:.1f}", f"{row.cost:.1f} ± {row.cost_se:.1f}"
        errors = f"{row.error_rate:.1g}", f"{scenario.error_bound:.1g}"
        yield [key, *figures, str(TUNED_COST[key]), f"{ratios[-1]:.3f}", *errors]
    yield ["mean", "", "", "", "", f"{np.mean(ratios):.3f}", "", ""]


def unseen(args: argparse.Namespace) -> Table:
    """ccs-plus against hysteresis tuned for each, in scenarios drawn from the seed."""
    yield ["M", "K", "L", "σg/σf", "c", "s/c", "leave, hold", "tuned cost", "ccs-plus", "ratio"]
    rng = random.Random(args.seed)
    prices = [0, 0.1, 1, 5, 20, 100] * 4
    runs = (delayed(compare)(draw(rng, p), args.seed, args.trials or 1600) for p in sorted(prices))
    ratios = []
    for ratio, line in Parallel(args.jobs or -1, return_as="generator")(runs):
        ratios.append(ratio)
        yield line
    yield ["mean", *[""] * 8, f"{np.mean(ratios):.3f}"]


def draw(rng: random.Random, switch_ratio: float) -> Scenario:
    while True:
        channels = rng.choice([6, 10, 16, 24, 40, 64, 120])
        scenario = Scenario(
            channels=channels,
            receivers=rng.choice([1, 2, 3, 5, channels // 2, channels - 1]),
            targets=rng.choice([1, 1, 1, 2, 4]),
            sigma_g=rng.choice([1.3, 1.6, 2, 3, 8]) ** rng.choice([1, -1]),
            delay_cost=rng.choice([1e-3, 1e-5, 1e-8, 1e-20]),
            switch_ratio=switch_ratio,
        )
        if scenario.rough_looks < 400:  # so that a grid search stays affordable
            return scenario


def compare(scenario: Scenario, seed: int, trials: int) -> tuple[float, list[str]]:
    leave, hold = tune(scenario, seed + 1, trials // 8)  # not the trials that it is scored on
    tuned = costs(partial(Hysteresis, leave=leave, hold=hold), scenario, seed, trials)
    plus = costs(POLICIES["ccs-plus"], scenario, seed, trials)
    ratio = float(plus.mean() / tuned.mean())
    error = (plus - ratio * tuned).std() / math.sqrt(trials) / tuned.mean()
    shown = "channels", "receivers", "targets", "sigma_g", "delay_cost", "switch_ratio"
    line = [f"{getattr(scenario, n):.3g}" for n in shown]
    line += [f"{leave}, {hold}", f"{tuned.mean():.1f}", f"{plus.mean():.1f}"]
    return ratio, [*line, f"{ratio:.3f} ± {error:.3f}"]


def bounded(args: argparse.Namespace) -> Table:
    """Retunes in scenario A as c falls."""
    policies = ("ccs-plus", "ccs", "dgf")
    yield ["c", *policies]
    for delay_cost in (1e-5, 1e-10, 1e-20, 1e-30):
        scenario = replace(SCENARIOS["A"], delay_cost=delay_cost)
        rows = [study(args, scenario, policy, 1000) for policy in policies]
        yield [f"{delay_cost:g}", *(f"{r.retunes:.0f} ± {r.retunes_se:.0f}" for r in rows)]


def dbs(args: argparse.Namespace) -> Table:
    """Steps / retunes / cost with one receiver, and the error rates in the same order."""
    policies = ("dbs", "dgf", "ccs", "ccs-plus")
    idle = Scenario(channels=4, receivers=1, sigma_f=3, sigma_g=1, delay_cost=1e-30)
    yield ["case", "M", "σf → σg", "c", "s/c", *policies, "error rates", "bound"]
    for case, s in (
        ("1", SCENARIOS["D"]),
        ("1", replace(SCENARIOS["D"], channels=20, delay_cost=1e-3)),
        ("1, by the offset", replace(idle, channels=8, sigma_f=5)),
        ("2", idle),
        ("2", replace(idle, delay_cost=1e-2, switch_ratio=0.1)),
    ):
        rows = [study(args, s, policy, 4000) for policy in policies]
        line = [case, str(s.channels), f"{s.sigma_f:g} → {s.sigma_g:g}", f"{s.delay_cost:g}"]
        errors = ", ".join(f"{row.error_rate:.2g}" for row in rows)
        yield [*line, f"{s.switch_ratio:g}", *map(effort, rows), errors, f"{s.error_bound:.2g}"]


def priors(args: argparse.Namespace) -> Table:
    """Steps / retunes / cost with M = 60 and K = 2, as the prior's skew grows."""
    yield ["", "A = 0", "A = 1.5", "retunes, ratio"]
    for policy in ("ccs-plus", *PAPER_POLICIES):
        scenarios = (Scenario(channels=60, receivers=2, prior_skew=skew) for skew in (0, 1.5))
        even, skewed = (study(args, scenario, policy, 4000) for scenario in scenarios)
        yield [policy, effort(even), effort(skewed), f"{skewed.retunes / even.retunes:.2f}"]


def effort(row: StudyRow) -> str:
    return f"{row.steps:.1f} / {row.retunes:.1f} / {row.cost:.1f}"


def wrong_priors(args: argparse.Namespace) -> Table:
    """Simulated scans for one target in 60 channels, with two receivers and --error 0.1."""
    yield ["the target's weight", "looks", "retunes", "error rate"]
    settings = Settings(channels=60, receivers=2, targets=1, error=0.1)
    seeds = range(args.seed, args.seed + (args.trials or 1000))
    even = [run_scan(replace(settings, seed=seed)) for seed in seeds]

    def scan(seed: int, target: int, place: int) -> Result:
        weights = np.roll(np.arange(1, 61) ** -1.5, target - place)
        channels = [Channel(1e8 + 1e6 * m, 1e6, prior=w) for m, w in enumerate(weights.tolist())]
        result = run_scan(replace(settings, channels=channels, seed=seed))
        assert result.truth == [target]
        return result

    runs = {"as all the others": even}
    for name, place in (("the greatest", 0), ("the least", 59)):
        runs[name] = [scan(seed, r.truth[0], place) for seed, r in zip(seeds, even, strict=True)]
    for name, results in runs.items():
        means = np.mean([(r.looks, r.retunes, r.found != r.truth) for r in results], axis=0)
        yield [name, *(f"{mean:.3g}" for mean in means)]


def scaling(args: argparse.Namespace) -> Table:
    """The scheduler's CPU time for a look, and its peak memory, in a scan of a quiet band."""
    yield ["policy", "µs at 500", "µs at 50,000", "ratio", "bytes a channel at 500", "at 50,000"]
    for name in POLICIES:
        before = [time_a_look(name, 500) for _ in range(10)]
        large = time_a_look(name, 50_000)
        small = float(np.mean(before + [time_a_look(name, 500) for _ in range(10)]))
        sizes = [f"{peak_bytes(name, channels) / channels:.0f}" for channels in (500, 50_000)]
        yield [name, f"{small * 1e6:.1f}", f"{large * 1e6:.1f}", f"{large / small:.2f}", *sizes]


def time_a_look(name: str, channels: int) -> float:
    """Receivers ask one at a time, as on radios, until every window is closed."""
    receivers = 1 if name == "dbs" else 4
    model, rng, looks = Model(1, 16), random.Random(0), 0
    started = time.process_time()
    search = Search(model, [0.0] * channels, receivers, 1, 6.0, retune_cost=5, own_evidence=True)
    policy = POLICIES[name](search, np.random.default_rng(0))
    while search.ranking:
        for receiver in range(receivers):
            for move in policy.choose([receiver]):
                search.move(receiver, move.window)
            if (window := search.window_of[receiver]) is not None and search.is_open[window]:
                search.observe(window, search.score[window] + model.llr(rng.expovariate(1), 1))
                if abs(search.score[window]) >= search.lead:
                    search.close(window)
                looks += 1
    return (time.process_time() - started) / looks


def peak_bytes(name: str, channels: int) -> int:
    tracemalloc.start()
    time_a_look(name, channels)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return peak


def speed(args: argparse.Namespace) -> Table:
    """The paper's 100,000 trials of ccs in scenario A."""
    yield ["trials", "steps", "retunes", "error rate", "wall s", "CPU s (whole only with --jobs 1)"]
    wall, cpu = time.perf_counter(), time.process_time()
    row = study(args, SCENARIOS["A"], "ccs", 100_000)
    times = f"{time.perf_counter() - wall:.0f}", f"{time.process_time() - cpu:.0f}"
    yield [
        f"{row.trials:,}",
        f"{row.steps:.1f}",
        f"{row.retunes:.1f}",
        f"{row.error_rate:g}",
        *times,
    ]


def main() -> None:
    parts: list[Callable[[argparse.Namespace], Table]]
    parts = [baselines, default, unseen, bounded, dbs, priors, wrong_priors, scaling, speed]
    tables = {part.__name__: part for part in parts}
    parser = argparse.ArgumentParser(description="Measure the policies.")
    parser.add_argument("tables", nargs="*", help=f"some of {', '.join(tables)} (default: all)")
    parser.add_argument("--trials", type=int, help="in place of each table's own count")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--jobs", type=int, help="processes (default: one per core)")
    args = parser.parse_args()
    if unknown := set(args.tables) - set(tables):
        parser.error(f"there is no table {min(unknown)}: choose from {', '.join(tables)}")
    for name in args.tables or tables:
        print(f"\n{tables[name].__doc__}\n")
        for number, line in enumerate(tables[name](args)):
            print("|", " | ".join(line), "|", flush=True)
            if number == 0:
                print("|---" * len(line) + "|")


if __name__ == "__main__":
    main()
