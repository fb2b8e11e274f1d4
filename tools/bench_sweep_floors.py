"""A Monte Carlo of sweep files whose floors are tilted, curved, rolled off or dipped.

python tools/bench_sweep_floors.py [--trials 1000] [--seed 0] [--shapes tilt dip]

Each trial searches one floor three times: bare, with a weak carrier, and with a wide flat signal.
"""

import argparse
from typing import NamedTuple

import numpy as np

from ccs_hw import Settings
from ccs_hw.api.surveys import as_baseline
from ccs_hw.scan.plan.sweep_bins import bin_channels
from ccs_hw.survey import Survey, Sweeps


def tilt(x, rng):
    return rng.uniform(-40, 40) * x


def curve(x, rng):
    return rng.uniform(-25, 25) * (x - rng.uniform(0, 1)) ** 2 + rng.uniform(-8, 8) * x


def passband(x, rng):
    away = np.abs(x - rng.uniform(0.35, 0.65)) / rng.uniform(0.3, 0.5)
    return -10 * np.log10(1 + away ** rng.choice([2, 4, 8]))


def rolloff(x, rng):
    width = rng.uniform(0.12, 0.5)
    return -rng.uniform(4, 25) * np.clip(1 - x / width, 0, None) ** rng.uniform(1, 3)


def dip(x, rng):
    away = (x - rng.uniform(0.1, 0.9)) / rng.uniform(0.04, 0.2)
    return -rng.uniform(3, 12) * np.exp(-(away**2))


def shelf(x, rng):
    return rng.uniform(2, 7) * np.tanh((x - rng.uniform(0.2, 0.8)) / rng.uniform(0.08, 0.25))


def mixed(x, rng):
    return tilt(x, rng) / 3 + (passband, rolloff, dip)[rng.integers(3)](x, rng)


def flat(x, rng):
    return 0 * x


def ripple(x, rng):
    return rng.uniform(1, 3) * np.sin(2 * np.pi * (rng.uniform(0.5, 3) * x + rng.random()))


def knee(x, rng):
    return np.interp(x, [0, rng.uniform(0.2, 0.8), 1], rng.uniform(-8, 8, 3))


def flicker(x, rng):
    return 10 * np.log10(1 + rng.uniform(0.1, 3) / (x + rng.uniform(0.05, 0.2)))


def droop(x, rng):
    order, width, center = rng.integers(1, 4), rng.uniform(0.5, 1), rng.uniform(0.3, 0.7)
    return 20 * order * np.log10(np.sinc(width * (x - center)))


def polynomial(x, rng):
    return np.polynomial.legendre.legval(2 * x - 1, rng.normal(0, [0, 4, 3, 2, 1]))


def notch(x, rng):
    away = (x - rng.uniform(0.1, 0.9)) / rng.uniform(0.04, 0.15)
    return 10 * np.log10(1 - rng.uniform(0.5, 0.9) / (1 + away**2)) + rng.uniform(-6, 6) * x


def hump(x, rng):
    away = (x - rng.uniform(0.2, 0.8)) / rng.uniform(0.1, 0.3)
    return rng.uniform(3, 9) * np.exp(-(away**2))


TUNED_ON = (tilt, curve, passband, rolloff, dip, shelf, mixed)
HELD_OUT = (ripple, knee, flicker, droop, polynomial, notch, hump)
"""No threshold was chosen by looking at these."""
SHAPES = {one.__name__: one for one in (flat, *TUNED_ON, *HELD_OUT)}
LAYOUTS = ("trace", "sweeps", "rows", "unlike rows")


class Trial(NamedTuple):
    label: str
    has_false_busy: bool
    idle_share: float
    """These two describe the floor with no signal on it."""
    has_carrier: bool
    wide_busy_share: float
    wide_idle_share: float
    has_false_busy_beside: bool
    """With either signal, a bin that is far from it is busy."""


def verdicts(level_db, span_hz, row_bins):
    count = level_db.shape[1]
    edges_hz = 400e6 + span_hz / count * np.arange(count + 1)
    survey = Survey(
        name="made-up",
        low_hz=edges_hz[:-1],
        high_hz=edges_hz[1:],
        hop_starts=np.arange(0, count, row_bins) if row_bins else np.zeros(0, int),
        in_dbm=True,
        time=None,
        span_s=len(level_db) - 1.0,
        count=len(level_db),
        read=lambda: iter([Sweeps(np.arange(len(level_db), dtype=float), level_db)]),
    )
    result = as_baseline(survey, bin_channels(survey), Settings(), lambda _: None)
    return np.array([channel.verdict for channel in result.channels])


def make_floor(shape, layout, rng):
    """Returns the floor, its span, and the bins in each of its rows, if it has any."""

    def drawn(count):
        return shape(np.linspace(0, 1, count), rng)[:: rng.choice([-1, 1])]

    if "rows" not in layout:
        count = rng.choice([101, 290, 450, 1001, 4000])
        return drawn(count), 10 ** rng.uniform(5.5, 9.5), 0
    rows, bins = rng.choice([1, 2, 3, 5, 12]), rng.choice([64, 128, 512])
    shapes = [drawn(bins) / 2 for _ in range(rows)]
    shapes = [one - np.median(one) for one in shapes]
    floor_db = np.concatenate(shapes) if layout == "unlike rows" else np.tile(shapes[0], rows)
    return floor_db + np.linspace(0, rng.uniform(-6, 6), rows * bins), rows * 2.4e6, bins


def trial(shape, layout, seed):
    rng = np.random.default_rng(seed)
    floor_db, span_hz, row_bins = make_floor(shape, layout, rng)
    count, sweeps = len(floor_db), 1 if layout == "trace" else rng.choice([2, 5, 40])
    averaged = rng.choice([1, 4, 16, 100, 2000])
    scatter_db = 5.6 if averaged == 1 else 4.5 / np.sqrt(averaged)

    def search(wide=0, carrier=0):
        noise = rng.gamma(averaged, 1 / averaged, (sweeps, count))
        level_db = 10 * np.log10(noise * (10 ** (floor_db / 10) + wide) + carrier) - 100
        return verdicts(level_db.astype(np.float32), span_hz, row_bins)

    bare = search()
    # The carrier is a few decibels over what one level of noise can reach.
    at, carrier = rng.integers(count // 20, count - count // 20), np.zeros(count)
    carrier[at] = 10 ** ((floor_db[at] + min(6 + 6 * scatter_db, 19)) / 10)
    with_carrier = search(carrier=carrier)
    # The wide signal is no wider than 20 MHz. Half of them take the floor's shape.
    width = max(round(count * min(rng.uniform(0.05, 0.35), 20e6 / span_hz)), 3)
    first = rng.integers(count // 20, count - count // 20 - width)
    inside, wide = slice(first, first + width), np.zeros(count)
    under_db = floor_db[inside] if rng.random() < 0.5 else floor_db[inside].max()
    wide[inside] = 10 ** ((under_db + 7 + 2.5 * scatter_db + rng.uniform(0, 10)) / 10)
    with_wide = search(wide)
    reach = 4 + count // 50
    beside = np.delete(with_carrier, np.s_[max(at - 4, 0) : at + 5])
    beside = [*beside, *np.delete(with_wide, np.s_[max(first - reach, 0) : inside.stop + reach])]
    return Trial(
        f"seed {seed}: {sweeps} x {count} bins, {span_hz / 1e6:.1f} MHz, mean of {averaged}",
        bool((bare == "busy").any()),
        np.mean(bare == "idle"),
        with_carrier[at] == "busy",
        np.mean(with_wide[inside] == "busy"),
        np.mean(with_wide[inside] == "idle"),
        "busy" in beside,
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=1000, help="for each layout")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument(
        "--shapes", nargs="+", choices=SHAPES, default=[one.__name__ for one in HELD_OUT]
    )
    flags = parser.parse_args()
    print("layout       false busy   idle  carrier  wide busy  wide idle  busy beside")
    for number, layout in enumerate(LAYOUTS):
        first = flags.seed + number * flags.trials
        seeds = range(first, first + flags.trials)
        trials = [trial(SHAPES[flags.shapes[n % len(flags.shapes)]], layout, n) for n in seeds]
        means = np.mean([one[1:] for one in trials], axis=0)
        widths = (11, 6, 8, 10, 10, 12)
        print(f"{layout:11}", *(f"{m:{w}.1%}" for m, w in zip(means, widths, strict=True)))


if __name__ == "__main__":
    main()
