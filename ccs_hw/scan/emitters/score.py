"""The one score of association: the log odds that one emitter made both emissions of a pair.

It is a logistic regression on the features in `features.py`. Its weights are in `score.json`, which
`tools/fit_score.py` fits to made-up scenes.
"""

import json
from pathlib import Path

import numpy as np

from ccs_dsp.arrays import Floats
from ccs_hw.scan.emitters.features import NAMES

WEIGHTS_PATH = Path(__file__).with_suffix(".json")
_STORED = json.loads(WEIGHTS_PATH.read_bytes())
_WEIGHTS = np.array([_STORED[name] for name in NAMES])


def score(features: Floats) -> Floats:
    scores: Floats = features @ _WEIGHTS + _STORED["bias"]
    return scores
