#include "call.h"

/* A stable merge sort of `order`, by rising level. */
static void sort_by(const double *levels, Index *order, Index *spare, Index count) {
    if (count < 2) return;
    Index half = count / 2, left = 0, right = half;
    sort_by(levels, order, spare, half);
    sort_by(levels, order + half, spare, count - half);
    memcpy(spare, order, count * sizeof *order);
    FOR(i, count) {
        bool is_right = left == half || (right < count && levels[spare[right]] < levels[spare[left]]);
        order[i] = spare[is_right ? right : left];
        right += is_right, left += !is_right;
    }
}

static double highest(const double *values, Index count) {
    double top = values[0];
    FOR(i, count) top = MAX(top, values[i]);
    return top;
}

static Index count_usable(const double *counts, Index bands) {
    Index usable = 0;
    double full = highest(counts, bands);
    FOR(i, bands) usable += counts[i] > full / 2;
    return usable;
}

KERNEL(censored_mean) {
    Index rows = ANY, count_rows = ANY, bands = ANY;
    const double *energies = INPUT(double, &rows, &bands);
    const double *counts = INPUT_STACK(double, &count_rows, &bands);
    double ripple = NUMBER(), busy_ratio = NUMBER();
    CONSTANT(LIKELY_SIGMAS); CONSTANT(SURE_SIGMAS); CONSTANT(START_QUANTILE);
    REQUIRE(bands > 0 && (count_rows == 1 || count_rows == rows));
    double *means = OUTPUT(double, rows), *samples = OUTPUT(double, rows);
    double *shares = OUTPUT(double, rows), *levels = SCRATCH(double, bands);
    Index *order = SCRATCH(Index, 2 * bands);
    START();
    Index fewest = bands;
    FOR(row, count_rows) fewest = MIN(fewest, count_usable(counts + row * bands, bands));
    FOR(row, rows) {
        const double *energy = energies + row * bands, *count = counts + row % count_rows * bands;
        double full = highest(count, bands), noise = exp(LIKELY_SIGMAS / sqrt(full));
        double tolerance = MAX(MIN(ripple * sqrt(noise), busy_ratio), noise), total = 0, n = 0;
        FOR(i, bands) order[i] = i, levels[i] = count[i] > full / 2 ? energy[i] / count[i] : INFINITY;
        sort_by(levels, order, order + bands, bands);
        Index used = 0;
        for (bool stops = false; !stops;) {
            total += energy[order[used]], n += count[order[used]];
            if (++used == bands) break;
            double next = levels[order[used]], mean = total / n;
            stops = used > (Index)(START_QUANTILE * fewest) && next > mean * tolerance &&
                    next > mean * exp(SURE_SIGMAS / sqrt(n));
        }
        means[row] = total / n, samples[row] = n;
        shares[row] = (double)used / count_usable(count, bands);
    }
}
