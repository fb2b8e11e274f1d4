#include "arrays.h"
#include "sort.h"

static Index count_usable(const double *counts, Index bands) {
    Index usable = 0;
    double full = max_of(counts, bands);
    FOR(i, bands) usable += counts[i] > full / 2;
    return usable;
}

KERNEL(censored_mean) {
    Index rows = ANY, count_rows = ANY, bands = ANY;
    const double *energies = INPUT(double, &rows, &bands);
    const double *counts = INPUT_STACK(double, &count_rows, &bands);
    double ripple = NUMBER(), busy_ratio = NUMBER();
    CONSTANT(LIKELY_SIGMAS);
    CONSTANT(SURE_SIGMAS);
    CONSTANT(START_QUANTILE);
    REQUIRE(bands > 0 && (count_rows == 1 || count_rows == rows));
    double *means = OUTPUT(double, rows), *samples = OUTPUT(double, rows);
    double *shares = OUTPUT(double, rows), *levels = SCRATCH(double, bands);
    Index *order = SCRATCH(Index, 2 * bands);
    START();
    Index fewest = bands;
    FOR(row, count_rows) fewest = MIN(fewest, count_usable(counts + row * bands, bands));
    FOR(row, rows) {
        const double *energy = energies + row * bands, *count = counts + row % count_rows * bands;
        double full = max_of(count, bands), noise = exp(LIKELY_SIGMAS / sqrt(full));
        double tolerance = MAX(MIN(ripple * sqrt(noise), busy_ratio), noise), total = 0, n = 0;
        FOR(i, bands) levels[i] = count[i] > full / 2 ? energy[i] / count[i] : INFINITY;
        sort_indexes(levels, bands, order);
        Index used = 0;
        for (bool stops = false; !stops;) {
            total += energy[order[used]];
            n += count[order[used]];
            if (++used == bands) break;
            double next = levels[order[used]], mean = total / n;
            stops = used > (Index)(START_QUANTILE * fewest) && next > mean * tolerance &&
                    next > mean * exp(SURE_SIGMAS / sqrt(n));
        }
        means[row] = total / n;
        samples[row] = n;
        shares[row] = (double)used / count_usable(count, bands);
    }
}
