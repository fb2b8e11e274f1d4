#include "arrays.h"

KERNEL(mean_spectrum) {
    Index rows = ANY, cells = ANY;
    const float *excess = INPUT(float, &rows, &cells);
    const Flag *on = INPUT(Flag, &rows, &cells);
    const double *times = INPUT(double, EXACTLY(2), &rows);
    Flag *is_on = OUTPUT(Flag, rows);
    double *restrict mean = OUTPUT(double, cells), total = 0;
    START();
    ZERO(mean, cells);
    FOR(row, rows) {
        if (!(is_on[row] = memchr(on + row * cells, true, cells) != NULL)) continue;
        double length = times[rows + row] - times[row];
        FOR(k, cells) mean[k] += length * excess[row * cells + k];
        total += length;
    }
    FOR(k, cells) mean[k] /= total ? total : 1;
}

KERNEL(range_snrs) {
    Index cells = ANY, ranges = ANY, rows = ANY;
    const double *mean = INPUT(double, &cells);
    const Index *columns = INPUT(Index, &cells), *sizes = INPUT(Index, &ranges);
    const Flag *on = INPUT(Flag, &rows, &ranges);
    Index top = INTEGER(), bottom = INTEGER();
    REQUIRE(cells > 0 && top >= 0 && bottom <= rows);
    Index first = columns[0], last = columns[cells - 1];
    REQUIRE(first >= 0 && last < ranges && are_within(columns, cells, first, last));
    double *sums = OUTPUT(double, last + 1 - first), *snrs = OUTPUT(double, last + 1 - first);
    START();
    ZERO(sums, last + 1 - first);
    FOR(k, cells) sums[columns[k] - first] += mean[k];
    FOR(i, last + 1 - first) {
        Index row = top;
        while (row < bottom && !on[row * ranges + first + i]) row++;
        snrs[i] = row < bottom ? sums[i] / sizes[first + i] : 0;
    }
}

KERNEL(loud_spans) {
    Index rows = ANY, cells = ANY;
    const float *excess = INPUT(float, &rows, &cells);
    const Flag *is_on = INPUT(Flag, &rows);
    const double *times = INPUT(double, EXACTLY(2), &rows), *mean = INPUT(double, &cells);
    double count = NUMBER();
    Index spill = INTEGER();
    double gap = NUMBER();
    CONSTANT(NOISE_SIGMAS);
    CONSTANT(DYNAMIC_RANGE);
    Index(*spans)[2] = (void *)OUTPUT(Index, rows, 2), *span_count = OUTPUT_LENGTH();
    Index *loud = OUTPUT(Index, rows), *loud_count = OUTPUT_LENGTH();
    double *rest = OUTPUT_NUMBER();
    float *weights = SCRATCH(float, cells), *envelope = SCRATCH(float, rows);
    START();
    double squares = 0, usual = 0, highest = -INFINITY, rows_on = 0;
    FOR(k, cells) {
        double weight = weights[k] = MAX(mean[k], 0) / (1 + fabs(mean[k]));
        squares += weight * weight;
        usual += weight * mean[k];
    }
    FOR(row, rows) {
        envelope[row] = is_on[row] ? dot(excess + row * cells, weights, cells) : 0;
        highest = MAX(highest, envelope[row]);
        rows_on += is_on[row];
    }
    double noise = NOISE_SIGMAS * sqrt(squares * rows_on / count);
    double threshold = MAX(highest / DYNAMIC_RANGE, MIN(noise, usual / 4));
    Index found = 0, next = 0;
    *loud_count = 0;
    FOR(row, rows)
        if (envelope[row] > threshold) loud[(*loud_count)++] = row;
    FOR(row, rows) {
        while (next < *loud_count && loud[next] < row - spill) next++;
        if (!is_on[row] || next == *loud_count || loud[next] > row + spill) continue;
        Index stop = found ? spans[found - 1][1] : 0;
        if (!found || (row > stop && times[row] >= times[rows + stop - 1] + gap))
            spans[found++][0] = row;
        spans[found - 1][1] = row + 1;
    }
    FOR(i, found) ZERO(envelope + spans[i][0], spans[i][1] - spans[i][0]);
    *span_count = found;
    *rest = -noise;
    FOR(row, rows) *rest = MAX(*rest, envelope[row] - noise);
}

KERNEL(signal_weights) {
    Index cells = ANY;
    const double *mean = INPUT(double, &cells), count = NUMBER();
    const float *shape = INPUT(float, &cells);
    const double *widths = INPUT(double, &cells);
    CONSTANT(NOISE_SIGMAS);
    CONSTANT(FLOOR_RIPPLE);
    CONSTANT(MIN_SMOOTHED_COUNT);
    REQUIRE(cells > 0 && count > 0);
    float *weights = OUTPUT(float, cells);
    double *usual = OUTPUT_NUMBER(), *smooth = SCRATCH(double, cells);
    Index *low = OUTPUT_INDEX(), *high = OUTPUT_INDEX();
    START();
    Index size = MIN((Index)MIN(ceil(MIN_SMOOTHED_COUNT / count), cells) | 1, (cells - 1) | 1);
    double highest = -INFINITY, power = 0, shaped = 0;
    FOR(k, cells) {
        double sum = 0;
        for (Index near = MAX(k - size / 2, 0); near < MIN(k + size / 2 + 1, cells); near++)
            sum += mean[near];
        smooth[k] = sum / size;
        highest = MAX(highest, smooth[k]);
    }
    double threshold =
        MIN(MAX(NOISE_SIGMAS / sqrt(count * size), FLOOR_RIPPLE), FLOOR_RIPPLE * highest);
    *low = *high = 0;
    FOR(k, cells) {
        if (!(weights[k] = smooth[k] > threshold && mean[k] > 0)) continue;
        power += mean[k];
        shaped += mean[k] * shape[k];
        *low = *high ? *low : k;
        *high = k + 1;
    }
    *usual = *high ? shaped / power : 1;
    FOR(k, cells) weights[k] *= widths[k] * shape[k] / *usual;
}

static double while_on(const double *levels, const double *lengths, Index rows, double on_ratio) {
    double energy = 0, squares = 0, time_on = 0;
    FOR(i, rows) {
        energy += levels[i] * lengths[i];
        squares += levels[i] * levels[i] * lengths[i];
    }
    double per_level = on_ratio * energy / squares;
    FOR(i, rows) time_on += MIN(levels[i] * per_level, 1) * lengths[i];
    return energy / time_on;
}

KERNEL(envelope) {
    Index rows = ANY, cells = ANY;
    const float *excess = INPUT(float, &rows, &cells);
    const Flag *is_on = INPUT(Flag, &rows);
    const double *times = INPUT(double, EXACTLY(2), &rows);
    const float *weights = INPUT(float, &cells);
    CONSTANT(MIN_LEVEL);
    CONSTANT(ON_RATIO);
    REQUIRE(rows > 0);
    double *levels = OUTPUT(double, rows);
    double *power = OUTPUT_NUMBER();
    double *edges = OUTPUT(double, rows + 1);
    double *masses = OUTPUT(double, rows), *lengths = SCRATCH(double, rows);
    START();
    FOR(row, rows) {
        levels[row] = MAX(is_on[row] ? dot(excess + row * cells, weights, cells) : 0, MIN_LEVEL);
        edges[row] = times[row];
        lengths[row] = times[rows + row] - times[row];
    }
    edges[rows] = times[2 * rows - 1];
    *power = while_on(levels, lengths, rows, ON_RATIO);
    FOR(row, rows) lengths[row] = edges[row + 1] - edges[row];
    double scale = *power / while_on(levels, lengths, rows, ON_RATIO);
    FOR(row, rows) masses[row] = levels[row] * lengths[row] * scale;
}

KERNEL(power_while_on) {
    Index rows = ANY;
    const double *levels = INPUT(double, &rows), *lengths = INPUT(double, &rows);
    CONSTANT(ON_RATIO);
    double *power = OUTPUT_NUMBER();
    START();
    *power = while_on(levels, lengths, rows, ON_RATIO);
}
