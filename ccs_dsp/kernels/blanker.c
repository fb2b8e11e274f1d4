#include "arrays.h"

static Index count_over(const double *values, Index count, double limit) {
    Index over = 0;
    FOR(i, count) over += values[i] > limit;
    return over;
}

/* Returns the highest but `rank` − 1, and overwrites those above it. */
static double take_highest(double *values, Index count, Index rank) {
    FOR(taken, rank - 1) {
        Index best = 0;
        FOR(i, count) best = values[i] > values[best] ? i : best;
        values[best] = -INFINITY;
    }
    return max_of(values, count);
}

KERNEL(wideband_rises) {
    Index blocks = ANY, size = ANY, neighbours = ANY;
    const double *bands = INPUT(double, &blocks, &size);
    const Index *near = INPUT(Index, &neighbours);
    double threshold = NUMBER();
    CONSTANT(MIN_RAISED);
    CONSTANT(BURST_RATIO);
    REQUIRE(are_within(near, neighbours, 0, blocks));
    double *wide = OUTPUT(double, blocks);
    double *restrict highest = SCRATCH(double, size), *restrict usual = SCRATCH(double, size);
    double *restrict ratios = SCRATCH(double, size), *restrict added = SCRATCH(double, size);
    START();
    FOR(block, blocks) {
        const double *own = bands + block * size;
        ZERO(highest, size);
        ZERO(usual, size);
        FOR(i, neighbours) {
            const double *other = bands + (block + near[i]) % blocks * size;
            FOR(k, size) {
                usual[k] = MAX(usual[k], MIN(highest[k], other[k]));
                highest[k] = MAX(highest[k], other[k]);
            }
        }
        FOR(k, size) ratios[k] = usual[k] > 0 ? own[k] / usual[k] : 0;
        wide[block] = 0;
        if (count_over(ratios, size, threshold) < MIN_RAISED) continue;
        FOR(k, size) added[k] = ratios[k] > threshold ? own[k] - usual[k] : 0;
        if (count_over(ratios, size, max_of(ratios, size) / BURST_RATIO) >= MIN_RAISED ||
            count_over(added, size, max_of(added, size) / BURST_RATIO) >= MIN_RAISED)
            wide[block] = take_highest(ratios, size, MIN_RAISED);
    }
}
