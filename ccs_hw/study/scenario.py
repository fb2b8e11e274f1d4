"""One scenario of the study, and one row of its results."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from numbers import Integral

import numpy as np

from ccs_drivers.errors import InputError
from ccs_hw.core.evidence import Model
from ccs_hw.limits import MAX_CHANNELS, MAX_RECEIVERS

_MAX_LOOKS_PER_TRIAL = 1e9  # about an hour for one trial

LABELS = {"channels": "M", "receivers": "K", "targets": "L", "sigma_f": "σf", "sigma_g": "σg"}
LABELS |= {"delay_cost": "c", "switch_ratio": "s/c", "sluggish_p": "p", "prior_skew": "A"}
"""The symbol for each setting of a scenario, taken from the paper where it has one."""


@dataclass(frozen=True, kw_only=True)
class Scenario:
    """A search in the paper's model. The defaults are its first setting."""

    channels: int = 100
    receivers: int = 10
    targets: int = 1
    sigma_f: float = 1.0
    """The Rayleigh scale of a normal channel."""
    sigma_g: float = 2.0
    """The Rayleigh scale of a target: below `sigma_f` in a search for idle channels."""
    delay_cost: float = 1e-5
    """c: the price of a step, where a wrong answer costs 1. The search ends at a gap of −log c."""
    switch_ratio: float = 5.0
    """s/c: the price of a retune, in steps."""
    sluggish_p: float = 0.1
    """The chance that `sluggish` draws afresh at a step."""
    prior_skew: float = 0.0
    """A: the m-th channel, counted from 1, has the prior weight m^−A."""
    priors: Sequence[float] | None = None
    """A relative weight for each channel, in place of `prior_skew`. It is kept as a tuple."""

    def __post_init__(self) -> None:
        require_count("channels", self.channels, 2, MAX_CHANNELS)
        require_count("receivers", self.receivers, 1, MAX_RECEIVERS)
        require_count("targets", self.targets, 1, MAX_CHANNELS)
        if self.targets >= self.channels:
            raise InputError(
                f"{self.targets} targets among {self.channels} channels leave nothing to search "
                "for: give fewer targets than channels"
            )
        for name, minimum, maximum in (
            ("sigma_f", 1e-30, 1e30),
            ("sigma_g", 1e-30, 1e30),
            ("delay_cost", 1e-300, 0.5),
            ("switch_ratio", 0, 1e9),
            ("sluggish_p", 1e-4, 1),
            ("prior_skew", 0, 50),
        ):
            value = getattr(self, name)
            if not isinstance(value, int | float) or not minimum <= value <= maximum:
                raise _out_of_range(name, value, f"a number from {minimum:g} to {maximum:g}")
        if self.priors is not None:
            object.__setattr__(self, "priors", self._checked_priors())
        if self.rough_looks > _MAX_LOOKS_PER_TRIAL:
            raise InputError(
                f"sigma-f {self.sigma_f} and sigma-g {self.sigma_g} are too alike to tell apart "
                f"in {_MAX_LOOKS_PER_TRIAL:,.0f} looks: set them further apart"
            )

    def _checked_priors(self) -> tuple[float, ...]:
        if self.prior_skew:
            raise InputError("priors and prior-skew both say where the targets are: give one")
        try:
            weights = np.array(self.priors, dtype=np.float64)
        except (TypeError, ValueError, OverflowError):
            weights = None
        if weights is None or weights.ndim != 1:
            raise InputError(f"priors {self.priors!r:.60} is not a list of numbers, one a channel")
        if len(weights) != self.channels:
            raise InputError(
                f"there are {len(weights):,} priors for {self.channels:,} channels: "
                "give one for each channel, or set channels to match"
            )
        if wrong := weights[~np.isfinite(weights) | (weights < 0)].tolist():
            raise _out_of_range("priors", wrong[0], "finite weights of 0 or more")
        if (possible := np.count_nonzero(weights)) < self.targets:
            raise InputError(
                f"{possible} of the priors are above 0, too few for {self.targets} target(s): "
                "give more channels a weight"
            )
        return tuple(weights.tolist())

    @property
    def model(self) -> Model:
        return Model(2 * self.sigma_f**2, 2 * self.sigma_g**2)

    @property
    def lead(self) -> float:
        return -math.log(self.delay_cost)

    @property
    def rough_looks(self) -> float:
        """The order of magnitude of one trial's looks."""
        slowest = max(min(self.model.normal_divergence, self.model.target_divergence), 1e-30)
        nats = self.channels + max(self.targets, self.receivers) * self.lead
        return self.channels + nats / slowest

    @property
    def error_bound(self) -> float:
        """L(M − L)·c: no policy is wrong more often than this, over targets drawn by the prior."""
        return min(self.targets * (self.channels - self.targets) * self.delay_cost, 1.0)

    def describe(self, names: Iterable[str]) -> str:
        return ", ".join(f"{LABELS[name]} = {getattr(self, name):.7g}" for name in names)


def varying(scenarios: Sequence[Scenario]) -> list[str]:
    """The settings in which scenarios differ."""
    return [name for name in LABELS if len({getattr(s, name) for s in scenarios}) > 1]


def heading(rows: Sequence["StudyRow"]) -> str:
    """Describes the settings that all rows share, except those that have no effect."""
    first, hidden = rows[0].scenario, varying([row.scenario for row in rows])
    hidden += ["sluggish_p"] * all(row.policy != "sluggish" for row in rows)
    hidden += ["prior_skew"] * (not first.prior_skew)
    return first.describe(name for name in LABELS if name not in hidden)


@dataclass(frozen=True, kw_only=True)
class StudyRow:
    """One policy in one scenario: means over the trials, each with its standard error."""

    policy: str
    scenario: Scenario
    trials: int
    error_rate: float
    error_rate_se: float
    steps: float
    steps_se: float
    retunes: float
    retunes_se: float
    cost: float
    """steps + (s/c)·retunes: the Bayes risk over c, without its error term."""
    cost_se: float
    bayes_risk: float
    """error rate + c·steps + s·retunes."""
    bayes_risk_se: float
    relative_loss: float
    """(R − R_LB) / R_LB, where R_LB = −c·log c / I* is the paper's asymptotic lower bound."""
    relative_loss_se: float


def require_count(name: str, value: object, low: int, high: int) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral) or not low <= int(value) <= high:
        raise _out_of_range(name, value, f"a whole number from {low} to {high:,}")


def _out_of_range(name: str, value: object, remedy: str) -> InputError:
    return InputError(f"{name.replace('_', '-')} {value!r} is out of range: give {remedy}")
