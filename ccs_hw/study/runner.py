"""The Monte Carlo study: trials in batches, on this machine's cores or on a Dask cluster."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing

import numpy as np
from numpy.typing import NDArray

from ccs_drivers.errors import InputError
from ccs_hw.core.policies import POLICIES
from ccs_hw.core.theory import rate
from ccs_hw.study.scenario import Scenario, StudyRow, require_count
from ccs_hw.study.trial import new_search
from ccs_hw.study.workers import on_cores, on_dask

_MAX_TRIALS = 10_000_000
_LOOKS_PER_BATCH = 100_000  # about half a second: little overhead, and a responsive progress bar


def simulate(
    scenarios: Scenario | Iterable[Scenario] | None = None,
    policies: str | Sequence[str] = "ccs-plus",
    *,
    trials: int = 1000,
    seed: int = 0,
    jobs: int | None = None,
    dask: str | None = None,
    progress: Callable[[int], None] | None = None,
) -> list[StudyRow]:
    """Runs each policy in each scenario, and returns a row for each pair, scenario by scenario.

    `jobs` is the number of processes, by default one per core; `dask` is the address of a Dask
    scheduler to use in their place. Neither changes the figures. `progress` is called with the
    number of trials just finished.

    >>> [row] = simulate(Scenario(channels=100, receivers=4), "ccs-plus", trials=200, jobs=1)
    >>> 45 < row.retunes < 65
    True
    """
    if scenarios is None or isinstance(scenarios, Scenario):
        scenarios = [scenarios or Scenario()]
    names = [policies] if isinstance(policies, str) else policies
    pairs = [(name, scenario) for scenario in scenarios for name in names]
    return list(run_study(pairs, trials, seed, jobs, dask, progress))


def run_study(
    pairs: Sequence[tuple[str, Scenario]],
    trials: int,
    seed: int,
    jobs: int | None,
    dask: str | None,
    progress: Callable[[int], None] | None,
) -> Iterator[StudyRow]:
    """Yields a row for each policy and scenario, as soon as it is finished."""
    require_count("trials", trials, 2, _MAX_TRIALS)
    require_count("seed", seed, 0, 2**64 - 1)
    if jobs is not None:
        require_count("jobs", jobs, 1, 1024)
    for name, scenario in pairs:
        if reason := why_cannot_run(name, scenario):
            raise InputError(reason)

    batches = (
        (name, scenario, seed, range(trials)[first : first + size])
        for name, scenario in pairs
        for size in [_batch_size(scenario)]
        for first in range(0, trials, size)
    )
    unfinished = iter(pairs)
    with closing(on_cores(batches, jobs) if dask is None else on_dask(batches, dask)) as results:
        parts, count = [], 0
        for outcomes in results:
            parts.append(outcomes)
            count += len(outcomes)
            if progress:
                progress(len(outcomes))
            if count == trials:
                yield summarise(*next(unfinished), np.concatenate(parts))
                parts, count = [], 0


def why_cannot_run(name: str, scenario: Scenario) -> str | None:
    """Returns the reason why a policy cannot run in a scenario, or None if it can."""
    if name not in POLICIES:
        return f"there is no policy {name!r}: choose from {', '.join(POLICIES)}"
    try:
        POLICIES[name](new_search(scenario), np.random.default_rng(0))
    except ValueError as error:
        return str(error)
    return None


def summarise(name: str, scenario: Scenario, outcomes: NDArray[np.int64]) -> StudyRow:
    """The means of (wrong, steps, retunes) over trials, and what follows from them."""
    wrong, steps, retunes = outcomes.T
    cost = steps + scenario.switch_ratio * retunes
    best_rate = rate(scenario.model, scenario.channels, scenario.receivers, scenario.targets)
    min_steps = scenario.lead / best_rate
    risk = wrong + scenario.delay_cost * cost
    figures: dict[str, float] = {}
    keys = ("error_rate", "steps", "retunes", "cost", "bayes_risk")
    for key, values in zip(keys, (wrong, steps, retunes, cost, risk), strict=True):
        scale = float(values.max()) or 1.0  # the square of a risk near 1e-300 would vanish
        figures[key] = float(values.mean())
        figures[f"{key}_se"] = scale * float((values / scale).std(ddof=1)) / math.sqrt(len(values))
    return StudyRow(
        policy=name,
        scenario=scenario,
        trials=len(outcomes),
        relative_loss=figures["bayes_risk"] / scenario.delay_cost / min_steps - 1,
        relative_loss_se=figures["bayes_risk_se"] / scenario.delay_cost / min_steps,
        **figures,
    )


def _batch_size(scenario: Scenario) -> int:
    return min(math.ceil(_LOOKS_PER_BATCH / scenario.rough_looks), 500)
