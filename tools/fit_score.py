"""Fits the score of association to made-up scenes: python tools/fit_score.py [--scenes N]

Each scene is scanned, and each choice of association is kept with its right answer. The loss is the
marginal likelihood of the right partners, with "none" scored 0, as in mention-ranking coreference.
The fit is written to the package's `score.json`.

With --ablate it also fits without each feature in turn, and gives the wrong decisions of each fit.
"""

import argparse
import json
import logging
import tempfile
from pathlib import Path
from typing import NamedTuple
from unittest import mock

import joblib
import numpy as np
from made_up_air import Scene
from scipy import optimize

from ccs_dsp.histogram import Histogram, HistogramStack
from ccs_dsp.periodogram import welch
from ccs_hw import InputError, Settings, run_scan
from ccs_hw.scan.emitters.associate import Associator
from ccs_hw.scan.emitters.features import NAMES, features
from ccs_hw.scan.emitters.score import WEIGHTS_PATH, score

CENTER_HZ, BINS = 1e9, 2048
RIDGE = 1e-5  # only enough to keep a rare feature's weight finite
HELD_OUT = 4  # one scene in this many is left out of the fit
PRODUCT_SHARE = 0.005  # if less was sent there, it is the receiver's product of the strongest
FRAGMENT_SHARE = 0.03  # of its sender's power
MIN_OWNED_SHARE = 0.25  # an emission belongs to each emitter that gave this share of its energy


class Decisions(NamedTuple):
    """Pairs of emissions. Those of one `choice` are the candidate partners of one weak emission."""

    features: np.ndarray
    is_right: np.ndarray
    kind: np.ndarray
    choice: np.ndarray
    scene: np.ndarray


class Truth:
    """Tells which emitters gave an emission its energy."""

    def __init__(self, scene, is_timed):
        self._is_timed, rate_hz = is_timed, scene.rate_hz
        self._owners = np.array([(one.emitter, one.signal) for one in scene.sent]).T
        edges_hz = CENTER_HZ + rate_hz * (np.arange(BINS + 1) - 0.5 - BINS / 2) / BINS
        spectra, envelopes = [], []
        for one in scene.sent:
            powers = welch(np.pad(one.samples, BINS), BINS)
            spectra.append(Histogram.of(edges_hz, powers / (powers.sum() + 1e-30)))
            steps = np.append(np.arange(0, len(one.samples), 256), len(one.samples))
            energies = np.add.reduceat(abs(one.samples) ** 2, steps[:-1], dtype=float)
            envelopes.append(Histogram.of((one.first + steps) / rate_hz, energies))
        self._spectra, self._envelopes = HistogramStack.of(spectra), HistogramStack.of(envelopes)
        totals = np.array([one.total for one in envelopes])
        self._powers = totals * rate_hz / [len(one.samples) for one in scene.sent]
        self._mean_powers = totals * rate_hz / scene.count

    def owners(self, emission, level):
        """Returns its emitters if `level` is 0, or its signals if it is 1, the main one first;
        and whether it is only a fragment of what they sent.
        """
        every = np.arange(self._owners.shape[1])
        times_s = emission.envelope.quantiles(np.linspace(0.1, 0.9, 5))[:, None]
        half_s = np.array([-0.5, 0.5])[:, None] * emission.row_s
        energies = np.array([self._envelopes.between(every, at_s + half_s)[0] for at_s in times_s])
        powers = energies / emission.row_s if self._is_timed else self._mean_powers[None]
        edges_hz = emission.spectrum.quantiles(np.linspace(0.01, 0.99, 9))[:, None]
        cells = powers[:, None] * self._spectra.between(every, edges_hz)  # by time, band and sender
        if cells.sum() < PRODUCT_SHARE * emission.power * len(powers):
            return (self._owners[level, powers.sum(axis=0).argmax()],), True
        shares = (cells / (cells.sum(axis=2, keepdims=True) + 1e-30)).mean(axis=(0, 1))
        owned = np.bincount(self._owners[level], shares)
        owners = tuple(
            n for n in (-owned).argsort() if owned[n] >= min(MIN_OWNED_SHARE, owned.max())
        )
        return owners, emission.power < FRAGMENT_SHARE * self._powers[shares.argmax()]


def scan(scene, kind, folder):
    """Scans it as a recording, in one look, a window at a time, or as a sweep."""
    rng, samples, rate_hz = scene.rng, scene.samples(), scene.rate_hz
    if kind == "sweep":
        size = int(rng.choice([64, 128, 256, 512, 1024, 1024]))
        offsets = np.arange(size) / size - 0.5
        levels = 10 * np.log10(welch(samples[: size * int(rng.choice([8, 64]))], size))
        np.savetxt(
            path := Path(folder, "trace.csv"),
            np.c_[CENTER_HZ + rate_hz * offsets, levels],
            "%.2f",
            ",",
        )
        return run_scan(Settings(recording=path))
    settings = {"channels": int(rng.choice([100, 100, 100, 40, 12, 200]))}
    settings |= {"listen_s": 0} if kind in ("look", "looks") else {}
    settings |= (
        {"window_hz": rate_hz * rng.uniform(0.15, 0.4)} if kind in ("windows", "looks") else {}
    )
    return run_scan(
        Settings(recording=samples, center_hz=CENTER_HZ, sample_rate_hz=rate_hz, **settings)
    )


def kinds_of(table, weak, strong, level):
    """Sorts pairs into fragments; and peers in one place, in turn, or together; at each level."""
    is_peer = (3 * table.power[weak] > table.power[strong]) & (
        table.power[weak] > 3 * table.width_hz[weak]
    )
    is_apart = abs(table.center_hz[weak] - table.center_hz[strong]) > table.width_hz[weak] / 4
    return 4 * level + is_peer * (
        1 + is_apart * (1 + (table.shared_s(weak, strong) > table.row_s[weak]))
    )


def decisions_in(seed):
    """Scans a scene. Only right merges are made, in the order of the present score."""
    logging.disable(logging.WARNING)
    kind = (["recording"] * 7 + ["windows", "look", "looks", "sweep", "sweep", "look"])[seed % 13]
    if not (scene := Scene(seed, is_steady=kind in ("look", "looks", "sweep"))).sent:
        return []
    truth, found, known = Truth(scene, not scene.is_steady), [], {}

    def scores(_, table, weak, strong, history):
        rows, level = features(table, weak, strong, history), int(history is None)
        for one in table.emissions:
            if (one, level) not in known:
                known[one, level] = truth.owners(one, level)
        owners, is_fragment = zip(*(known[one, level] for one in table.emissions), strict=True)
        same = (lambda a, b: set(a) == set(b)) if level else (lambda a, b: a[0] == b[0])
        is_same = np.array([same(owners[a], owners[b]) for a, b in zip(weak, strong, strict=True)])
        # A fragment does no harm in any much stronger signal, and none between two fragments.
        is_harmless = np.take(is_fragment, weak) & (10 * table.power[weak] < table.power[strong])
        if (kept := ~np.take(is_fragment, strong)).any():
            columns = rows, is_same | is_harmless, kinds_of(table, weak, strong, level), weak
            found.append(tuple(column[kept] for column in columns))
        scores = score(rows)
        return np.where(is_same, np.maximum(scores, 0.1), np.where(is_harmless, scores, -1))

    with mock.patch.object(Associator, "scores", scores), tempfile.TemporaryDirectory() as folder:
        try:
            scan(scene, kind, folder)
        except InputError:
            return []
    return found


def collect(seeds):
    by_scene = joblib.Parallel(-1)(joblib.delayed(decisions_in)(seed) for seed in seeds)
    return [(seed, *call) for seed, calls in zip(seeds, by_scene, strict=True) for call in calls]


def joined(calls):
    seeds, rows, is_right, kinds, weak = zip(*calls, strict=True)
    sizes = [len(one) for one in weak]
    keys = np.repeat(np.arange(len(calls)), sizes) * 100_000 + np.concatenate(weak)
    order = keys.argsort(kind="stable")
    choice = np.unique(keys, return_inverse=True)[1]
    columns = (
        np.concatenate(rows),
        np.concatenate(is_right),
        np.concatenate(kinds),
        choice,
        np.repeat(seeds, sizes),
    )
    return Decisions(*(column[order] for column in columns))


def choice_weights(decisions):
    """Returns each choice's weight, and whether it is held out.

    A scene may have a hundred choices about fragments, and one about its two tones. So choices are
    weighted down by the number of their kind in the scene.
    """
    firsts = np.unique(decisions.choice, return_index=True)[1]
    kinds = np.maximum.reduceat(decisions.kind, firsts)
    scenes = decisions.scene[firsts]
    _, inverse, counts = np.unique(8 * scenes + kinds, return_inverse=True, return_counts=True)
    return counts[inverse] ** -0.7, scenes % HELD_OUT == 0


def fit(decisions, left_out=()):
    """Returns the weights, and last the bias."""
    weights, is_held_out = choice_weights(decisions)
    weights *= ~is_held_out / weights[~is_held_out].sum()
    rows = np.c_[decisions.features * ~np.isin(NAMES, left_out), np.ones(len(decisions.choice))]
    choice = decisions.choice

    def loss(values):
        odds = np.exp(rows @ values)
        every, right = 1 + np.bincount(choice, odds), np.bincount(choice, odds * decisions.is_right)
        right += right == 0
        slopes = weights[choice] * odds * (1 / every[choice] - decisions.is_right / right[choice])
        ridge = RIDGE * values
        return weights @ np.log(every / right) + ridge @ values, slopes @ rows + 2 * ridge

    return optimize.minimize(loss, np.zeros(rows.shape[1]), jac=True, method="L-BFGS-B").x


def error_rates(decisions, values):
    """Returns the shares of held-out choices that join wrongly, and that wrongly do not join."""
    weights, is_held_out = choice_weights(decisions)
    scores = decisions.features @ values[:-1] + values[-1]
    best = np.lexsort((-scores, decisions.choice))[
        np.unique(decisions.choice, return_index=True)[1]
    ]
    joins, should = scores[best] > 0, np.bincount(decisions.choice, decisions.is_right) > 0
    errors = joins & ~decisions.is_right[best], should & ~joins
    return [np.average(wrong[is_held_out], weights=weights[is_held_out]) for wrong in errors]


def save(values):
    named = dict(zip((*NAMES, "bias"), values.round(2).tolist(), strict=True))
    WEIGHTS_PATH.write_text(json.dumps(named, indent=1) + "\n")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scenes", type=int, default=5200)
    parser.add_argument("--ablate", action="store_true")
    options = parser.parse_args()
    save(values := fit(decisions := joined(collect(range(options.scenes)))))
    print("| Without | Wrongly joined | Wrongly left apart |\n|---|---|---|")
    for name in ("nothing", *NAMES[: len(NAMES) * options.ablate]):
        rates = error_rates(decisions, fit(decisions, [name]) if name in NAMES else values)
        print(f"| {name} | {rates[0]:.2%} | {rates[1]:.2%} |")
