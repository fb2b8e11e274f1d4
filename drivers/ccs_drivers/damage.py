"""Finds the stretches of a recording that no radio could have given."""

import numpy as np
from numpy.typing import NDArray

from ccs_drivers.errors import InputError

RUN = 256
"""Samples are checked in runs of this many."""
LARGEST = 1e12
"""No converter gives so large a value, and sums of its square would soon overflow."""


def is_plausible(samples: NDArray[np.complex64]) -> NDArray[np.bool_]:
    """False for NaN, infinite and absurdly large values."""
    with np.errstate(over="ignore"):
        return np.abs(samples) < LARGEST


def refuse_real(samples: NDArray[np.complexfloating], name: object) -> None:
    """|E[x²]| = E[|x|²] only if the samples, less their mean, all lie on one line.

    That has to hold in every run of them, or one loud click would decide it.
    """
    runs = (samples[at : at + RUN].astype(complex) for at in range(0, len(samples), RUN))
    centred = (run - run.mean() for run in runs)
    if len(samples) >= RUN // 4 and all(
        abs(x @ x) >= (1 - 1e-6) * np.vdot(x, x).real for x in centred
    ):
        raise InputError(
            f"{name} holds real-valued data (I or Q is empty, or one copies the other); "
            "a scan needs IQ, so record the baseband"
        )


def sound_part(samples: NDArray[np.complex64]) -> tuple[int, int, str | None]:
    """How many leading samples are real ones, how many to pass over with them, and why."""
    values = samples.view(np.float32)
    # Unsigned files have no exact zero: a dropout in one is a constant half a count off it.
    runs = samples[: len(samples) // RUN * RUN].reshape(-1, RUN)
    still = np.flatnonzero((runs[:, 0] == runs[:, -1]) & (np.abs(runs[:, 0]) < 0.75))
    dead = still[(runs[still] == runs[still, :1]).all(axis=1)]
    with np.errstate(over="ignore", invalid="ignore"):
        finite = bool(values @ values < LARGEST**2 or is_plausible(samples).all())
    if finite and not len(dead):
        return len(samples), len(samples), None
    starts = np.arange(0, max(1, len(samples) - RUN + 1), RUN)
    bad = np.logical_or.reduceat(~is_plausible(samples), starts)
    bad[dead] = True
    # The runs on either side hold the edges of the damage.
    bad = np.convolve(bad, [1, 1, 1])[1:-1] > 0
    first_bad = int(bad.argmax())
    good_after = np.flatnonzero(~bad[first_bad:])
    used = (first_bad + int(good_after[0])) * RUN if len(good_after) else len(samples)
    return (
        first_bad * RUN,
        used,
        "runs of zeros" if finite else "NaN or infinite values, or huge ones",
    )
