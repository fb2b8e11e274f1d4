#include "arrays.h"
#include "sort.h"

static float strongest_line(const float *power, Index size, Index group, float *sums) {
    Index count = size / group;
    float highest = 0;
    FOR(i, count) sums[i] = sum_of(power + size % group / 2 + i * group, group);
    REDUCE(max : highest)
    FOR(i, count - 1) highest = MAX(highest, sums[i] + sums[i + 1]);
    return highest;
}

KERNEL(clipping) {
    Index blocks = ANY, parts = ANY, size = ANY;
    const double *energy = INPUT(double, &blocks, &parts);
    const float *power = INPUT(float, &blocks, &size);
    const double *dc = INPUT(double, &blocks), *total = INPUT(double, &blocks), per_bin = NUMBER();
    CONSTANT(MAX_PRODUCT);
    CONSTANT(IN_PHASE_GAIN);
    CONSTANT(HALF_LOBE_BINS);
    double *bounds = OUTPUT(double, blocks, parts), *products = SCRATCH(double, blocks + 2);
    float *sums = SCRATCH(float, size);
    START();
    ZERO(products, blocks + 2);
    FOR(block, blocks)
        if (total[block] > 0) {
            double line =
                MAX(strongest_line(power + block * size, size, HALF_LOBE_BINS, sums), dc[block]);
            double top = MAX(max_of(energy + block * parts, parts), per_bin * line);
            products[block + 1] = MIN(IN_PHASE_GAIN * total[block], MAX_PRODUCT * top);
        }
    FOR(block, blocks) {
        double limit = max_of(products + block, 3);
        FOR(i, parts) bounds[block * parts + i] = energy[block * parts + i] < limit ? limit : 0;
    }
}

KERNEL(splatter) {
    Index blocks = ANY, parts = ANY;
    const double *energy = INPUT(double, &blocks, &parts);
    const Index *low = INPUT(Index, EXACTLY(2), &parts);
    CONSTANT(MAX_PRODUCT);
    CONSTANT(IN_PHASE_GAIN);
    CONSTANT(MAX_SPLATTER_SOURCES);
    double *restrict spread = OUTPUT(double, blocks, parts);
    double *restrict peaks = SCRATCH(double, parts), *restrict shares = SCRATCH(double, parts);
    Index *order = SCRATCH(Index, 2 * parts);
    START();
    const Index *high = low + parts;
    ZERO(spread, blocks * parts);
    FOR(i, parts) peaks[i] = -INFINITY;
    FOR(block, blocks)
        FOR(i, parts) peaks[i] = MAX(peaks[i], energy[block * parts + i]);
    sort_indexes(peaks, parts, order);
    for (Index rank = MAX(parts - MAX_SPLATTER_SOURCES, 0); rank < parts; rank++) {
        Index source = order[rank];
        FOR(i, parts) {
            double apart = MAX(MAX(low[i] - high[source], low[source] - high[i]), 0) + 1;
            shares[i] = 1 / apart - 1 / (apart + high[i] - low[i]);
        }
        shares[source] = 0;
        FOR(block, blocks)
            FOR(i, parts) spread[block * parts + i] += energy[block * parts + source] * shares[i];
    }
    FOR(block, blocks) {
        const double *own = energy + block * parts;
        double *row = spread + block * parts, most = MAX_PRODUCT * max_of(own, parts);
        FOR(i, parts) row[i] *= own[i] < MIN(IN_PHASE_GAIN * row[i], most);
    }
}
