"""The policies by name. A new one is a file here and a line in the table."""

from collections.abc import Callable

import numpy as np

from ccs_hw.core.policies.sweep import Sweep
from ccs_hw.core.search import Policy, Search

PolicyFactory = Callable[[Search, np.random.Generator], Policy]
"""Raises ValueError, with the remedy, for a search that the policy cannot run."""

POLICIES: dict[str, PolicyFactory] = {"sweep": Sweep}
