"""Random arguments for each compiled kernel, by the name of its twin.

Each function gets a random generator and two sizes from 1. Values are continuous, so that rounding
seldom decides a comparison.
"""

import numpy as np

from ccs_dsp.histogram import Histogram, HistogramStack

CASES = {}


def case(*names):
    return lambda make: CASES.update(dict.fromkeys(names, make))


def noise(rng, count):
    return rng.standard_normal(2 * count).view(complex)


def levels(rng, *shape):
    """Noise, with a few rectangles of signal."""
    values = rng.gamma(8, 1 / 8, shape)
    for _ in range(rng.integers(4)):
        box = tuple(slice(*np.sort(rng.integers(0, size + 1, 2))) for size in shape)
        values[box] *= 10 ** rng.uniform(0, 3)
    return values


def powers(rng, *shape):
    return levels(rng, *shape).astype("f4")


def marks(rng, *shape):
    return rng.random(shape) < rng.choice([0, 0.1, 0.5, 0.9, 1])


def times(rng, rows):
    """Rows of about 1 ms, some with a gap before them."""
    lengths_s = rng.uniform(0.9e-3, 1.1e-3, rows)
    ends_s = (lengths_s + rng.exponential(0.01, rows) * (rng.random(rows) < 0.1)).cumsum()
    return np.array((ends_s - lengths_s, ends_s))


def spans(rng, count):
    bounds = np.append(0, rng.integers(1, 20, count).cumsum())
    return np.array((bounds[:-1], bounds[1:]))


def histogram(rng, low, high):
    edges = np.sort(np.append([low, high], rng.uniform(low, high, rng.integers(40))))
    return Histogram.of(edges, levels(rng, len(edges) - 1) * np.diff(edges))


def records(rng, count):
    """Returns records, their spectra, and their envelopes."""
    rows, spectra, envelopes = [], [], []
    for _ in range(count):
        low_hz, start_s = 1e8 + rng.uniform(0, 2e5), rng.uniform(0, 0.2)
        end_s = start_s + 10 ** rng.uniform(-3, -0.3)
        spectra.append(histogram(rng, low_hz, low_hz + 10 ** rng.uniform(3, 5)))
        envelopes.append(histogram(rng, start_s - rng.uniform(0, 1e-3), end_s))
        band = spectra[-1].quantiles(np.array([0.005, 0.5, 0.995]))
        start, end = (
            (at_s, rng.choice([0, 1e-3, 0.02, np.inf]), rng.integers(2))
            for at_s in (start_s, end_s)
        )
        rows.append((
            *band, np.ptp(band) / 2, *start, *end, 10 ** rng.uniform(0, 3), spectra[-1].total,
            1e-3, 500, 0.025, rng.random() < 0.1, rng.integers(2), 1e8,
        ))  # fmt: skip
    return np.array(rows), HistogramStack.of(spectra), HistogramStack.of(envelopes)


def pairs(rng, size, count):
    """Indexes of two different records among `size` + 1."""
    ones = rng.integers(size + 1, size=count)
    return np.array((ones, (ones + rng.integers(1, size + 1, count)) % (size + 1)))


@case("offset_binary")
def _(rng, rows, columns):
    return (rng.integers(0, 256, rows * columns, np.uint8),)


@case("extremes")
def _(rng, rows, columns):
    runs = noise(rng, rows * 5 * columns).astype("c8")
    runs[rng.integers(len(runs))] = rng.choice([0, np.nan, np.inf, -np.inf])
    return (list(runs.reshape(rows, -1)),)


@case("count_beyond")
def _(rng, rows, columns):
    values = rng.integers(-9, 10, 8 * columns).astype("f4")
    return values, 8.0, rng.integers(0, len(values), rows), int(rng.integers(40))


@case("_block_powers")
def _(rng, rows, columns):
    size, frames = 64 << columns % 8, 1 + rows % 3
    hop = size >> int(rng.integers(2))
    length = size + hop * (frames - 1) + int(rng.integers(8 * size))
    runs = [(noise(rng, length) + 1).astype("c8") for _ in range(rng.integers(1, 4))]
    return runs, rng.normal(size=2 * size).astype("f4"), hop, frames, rows % 4


@case("transform", "frame_powers", "_mirror_sums")
def _(rng, rows, columns):
    size = 64 << columns % 8
    starts = rng.integers(0, size + 1, rows % 7)
    return noise(rng, 2 * size).astype("c8"), rng.normal(size=2 * size).astype("f4"), starts


@case("range_sums")
def _(rng, rows, columns):
    bins = powers(rng, *[(), (rows,), (2, rows)][rows % 3], 3 * columns)
    return bins, rng.integers(0, 3 * columns, (2, columns))


@case("pieces")
def _(rng, rows, columns):
    return powers(rng, rows, 5 * columns)[:, columns:], int(rng.integers(1, 2 * columns + 1))


@case("summarise")
def _(rng, rows, columns):
    return powers(rng, 2, rows, 4 * columns), 4


@case("sums_where")
def _(rng, rows, columns):
    return levels(rng, rows, columns), marks(rng, rows, columns)


@case("_wideband_rises")
def _(rng, rows, columns):
    bands = levels(rng, rows + 5, 32)
    bands[rng.integers(len(bands))] += rng.exponential(10)
    bands[:, : columns // 16] = 0
    return bands, np.unique(np.array([-4, -2, 2, 4]) % len(bands)), 1.6


@case("_lags")
def _(rng, rows, columns):
    return noise(rng, 5 * rows), columns


@case("_solve_yule_walker")
def _(rng, rows, columns):
    samples = noise(rng, 200) + rows * np.exp(0.7j * np.arange(200))
    return (np.correlate(np.append(samples, np.zeros(columns)), samples, "valid"),)


@case("prediction_errors", "zero_phase_powers")
def _(rng, rows, columns):
    return noise(rng, 128 + 3 * rows), np.append(1, noise(rng, columns) / 4 / columns)


@case("estimate_impulse")
def _(rng, rows, columns):
    count = 2 * columns + 3 * rows
    prior = 10 ** rng.uniform(-1, 4, count) * marks(rng, count) * (np.arange(count) > rows)
    prior[rng.integers(count)] = 100
    return noise(rng, count), np.append(1, noise(rng, columns) / 4), prior


@case("without_skirts")
def _(rng, rows, columns):
    bins, edges = (levels(rng, 128) ** 3).astype("f4"), rng.integers(4, 124, (2, columns))
    return edges, bins, 63, 66, rng.uniform(0, 4, columns), 3 + rows % 2


@case("_likely_images")
def _(rng, rows, columns):
    excess, mirrored = levels(rng, rows, columns) - 1, 8 * levels(rng, rows, columns)
    return excess, mirrored, levels(rng, columns), marks(rng, rows), int(rng.integers(1, 33))


@case("clipping")
def _(rng, rows, columns):
    energy, power = levels(rng, rows, columns), powers(rng, rows, 8 + 3 * columns)
    return energy, power, levels(rng, rows), levels(rng, rows) * marks(rng, rows), 0.5


@case("splatter")
def _(rng, rows, columns):
    return levels(rng, rows, columns), spans(rng, columns)


@case("censored_mean")
def _(rng, rows, columns):
    count = rng.choice([3.0, 20, 25], (rows, columns) if rng.integers(2) else columns)
    return levels(rng, rows, columns) * count, count, 1.1, 1.4


@case("opening")
def _(rng, rows, columns):
    offsets = np.sort(rng.uniform(-0.5, 0.5, columns))
    return offsets, np.log(levels(rng, columns)), rng.uniform(0.01, 0.2), rng.choice([0.0, 6])


@case("cone_bounds")
def _(rng, rows, columns):
    places = np.where(rng.random(columns) < 0.1, np.nan, rng.uniform(0, 10, columns))
    return places, levels(rng, columns), rng.uniform(0, 10), 1.0, 0.5, 3.0


@case("smooth")
def _(rng, rows, columns):
    weights = np.append([1, 1], levels(rng, columns) * marks(rng, columns))
    return rng.normal(size=columns + 2), rng.permutation(weights), 10 ** rng.uniform(0, 5)


@case("mean_shift")
def _(rng, rows, columns):
    values, errors = np.log(powers(rng, rows, columns)), rng.uniform(0.1, 0.5, columns).astype("f4")
    starts, penalties = values[:, rng.integers(columns, size=2)].T, powers(rng, columns)
    return values, starts, marks(rng, columns), errors, -3 - errors, 1.0, penalties


@case("cusum")
def _(rng, rows, columns):
    return rng.exponential(size=columns), rng.normal(-0.2, 2, (rows, columns))


@case("viterbi")
def _(rng, rows, columns):
    carried = np.where(marks(rng, columns), -np.inf, rng.normal(0, 4, columns))
    return rng.normal(0, 2, (rows, columns)), marks(rng, columns), rng.uniform(1, 5), carried


@case("label")
def _(rng, rows, columns):
    reach = np.arange(rows) + rng.integers(-1, 3, rows)
    return marks(rng, rows, columns), marks(rng, columns - 1), reach


@case("ranges")
def _(rng, rows, columns):
    return tuple(rng.integers(-rows, rows, (2, columns - 1)))


@case("best_links")
def _(rng, rows, columns):
    return rows + 1, *pairs(rng, rows, columns - 1), rng.normal(size=columns - 1).round(1), 0.25


@case("range_levels")
def _(rng, rows, columns):
    energy, count = levels(rng, rows, columns), 4.0 * marks(rng, rows, columns)
    return marks(rng, rows, columns), energy, energy * rng.random(energy.shape), count


@case("write_excess")
def _(rng, rows, columns):
    bins = 3 + np.arange(columns) if rng.integers(2) else rng.integers(0, columns, columns)
    excess, power = np.zeros((rows, columns), "f4"), powers(rng, rows, columns + 5)
    return excess, power, bins, powers(rng, columns), levels(rng, rows), rng.random(rows)


@case("fill_cut")
def _(rng, rows, columns):
    return powers(rng, rows, columns), marks(rng, columns)


@case("fill_unseen")
def _(rng, rows, columns):
    cells = spans(rng, columns)
    cells[0, 1:] -= rng.integers(2, size=columns - 1)  # channels may overlap
    excess = powers(rng, rows, cells.max())
    return excess, levels(rng, rows, columns), marks(rng, rows, columns), cells


@case("cut_out")
def _(rng, rows, columns):
    cells, labels = spans(rng, columns), rng.integers(-1, 3, (rows, columns))
    box = [x for size in (rows, columns) for x in sorted(rng.choice(size + 1, 2, replace=False))]
    return powers(rng, rows, cells.max()), marks(rng, rows, columns), cells, labels, 1, *box


@case("valleys")
def _(rng, rows, columns):
    count = 10 ** rng.uniform(-0.5, 3)
    means = np.where(marks(rng, columns), 1, 10 ** rng.uniform(0, 4, columns))
    means = means.repeat(rng.integers(1, 20, columns))
    return means * rng.gamma(count + 1, 1 / (count + 1), len(means)), count, 1 + rows % 24


@case("change_point")
def _(rng, rows, columns):
    return (np.sqrt(levels(rng, rows, 1 + columns % 12)),)


@case("mean_spectrum")
def _(rng, rows, columns):
    on = marks(rng, rows, columns) & marks(rng, rows, 1)
    return powers(rng, rows, columns) - 1, on, times(rng, rows)


@case("range_snrs")
def _(rng, rows, columns):
    sizes, on = rng.integers(1, 9, columns + 2), marks(rng, rows + 2, columns + 2)
    owners = np.arange(columns + 2).repeat(sizes)[sizes[0] : -sizes[-1]]
    return levels(rng, len(owners)), owners, sizes, on, 1, rows + 1


@case("loud_spans")
def _(rng, rows, columns):
    excess = powers(rng, rows, columns) - 1
    mean, spill = excess.mean(axis=0, dtype=float), int(rng.choice([1, 8]))
    return excess, marks(rng, rows), times(rng, rows), mean, 8.0 * rows, spill, 0.004


@case("signal_weights")
def _(rng, rows, columns):
    mean = levels(rng, columns) - rng.choice([1, 3])
    return mean, 10 ** rng.uniform(-1, 2), powers(rng, columns), rng.uniform(90, 110, columns)


@case("envelope")
def _(rng, rows, columns):
    return (
        powers(rng, rows, columns) - 0.9,
        marks(rng, rows),
        times(rng, rows),
        powers(rng, columns),
    )


@case("power_while_on")
def _(rng, rows, columns):
    return levels(rng, rows), rng.random(rows)


@case("find_edges")
def _(rng, rows, columns):
    top, stop = sorted(rng.choice(rows + 1, 2, replace=False).tolist())
    count, masking = 4.0 * marks(rng, rows, 3), 9.0 * marks(rng, rows, 3)
    inside = levels(rng, stop - top) * 10 ** rng.uniform(0, 3)
    return (
        powers(rng, rows, columns + 2) - 1, times(rng, rows), count, masking, top, 1, 2, inside,
        rng.random(columns, "f4"), inside.mean(), 10 ** rng.uniform(0, 2), 0.0125,
    )  # fmt: skip


@case("_integral")
def _(rng, rows, columns):
    return (levels(rng, columns),)


@case("_summed")
def _(rng, rows, columns):
    lows = rng.integers(0, 5, rows)  # so that some edges coincide
    return HistogramStack.of([histogram(rng, low, low + rng.integers(1, 3)) for low in lows])


@case("in_order")
def _(rng, rows, columns):
    return records(rng, rows + 1)[0], *pairs(rng, rows, columns)


@case("_compare_spectra")
def _(rng, rows, columns):
    table, spectra, _ = records(rng, rows + 1)
    return table, *spectra, pairs(rng, rows, columns), rng.choice([0, 2e-5])


@case("_compare_times")
def _(rng, rows, columns):
    table, _, envelopes = records(rng, rows + 1)
    return table, *envelopes, pairs(rng, rows, columns)


@case("count_in_history")
def _(rng, rows, columns):
    table = records(rng, rows + 1)[0]
    like, starts_s = table[rng.integers(len(table), size=columns)].T, rng.random(columns) / 20
    history = starts_s, starts_s + 5e-3, like[1], like[2] - like[0], like[10] * levels(rng, columns)
    return table, np.array(history), pairs(rng, rows, columns), 1e-3
