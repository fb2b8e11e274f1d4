"""Monte Carlo of the policies in the paper's model."""

from ccs_hw.study.runner import simulate
from ccs_hw.study.scenario import Scenario, StudyRow

__all__ = ["Scenario", "StudyRow", "simulate"]
