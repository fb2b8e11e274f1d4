#include "histogram.h"

KERNEL(overlap) {
    Stack stack = input_histograms(call);
    Index count = ANY;
    const Index *pairs = INPUT(Index, EXACTLY(2), &count);
    const double *lows = INPUT(double, EXACTLY(2), &count), *widths = INPUT(double, EXACTLY(2), &count);
    const double *powers = INPUT(double, EXACTLY(2), &count), *shifts = INPUT(double, &count);
    CONSTANT(SPECTRUM_STEPS); CONSTANT(LEVEL_SLACK);
    REQUIRE(are_within(pairs, 2 * count, 0, stack.count - 1));
    double *likeness = OUTPUT(double, count), *under = OUTPUT(double, 2, count), *flat = OUTPUT(double, count);
    double *shares[] = {SCRATCH(double, SPECTRUM_STEPS), SCRATCH(double, SPECTRUM_STEPS)};
    START();
    FOR(i, count) FOR(band, 2) {
        Index at = band * count + i;
        FOR(side, 2) {
            Index which = pairs[side * count + i];
            double low = lows[at] + (side ? 0 : shifts[i]), total = stack.sums[stack.bounds[which + 1] - 1];
            masses_in_steps(&stack, which, low, widths[at] / SPECTRUM_STEPS, SPECTRUM_STEPS, shares[side]);
            FOR(k, SPECTRUM_STEPS) shares[side][k] /= total;
        }
        const double *own = shares[band], *other = shares[1 - band];
        double limit = LEVEL_SLACK * powers[(1 - band) * count + i] / powers[at], common = 0;
        under[at] = flat[i] = 0;
        FOR(k, SPECTRUM_STEPS) {
            common += sqrt(own[k] * other[k]), under[at] += MIN(own[k], limit * other[k]);
            flat[i] += sqrt(own[k] / SPECTRUM_STEPS);
        }
        likeness[i] = band ? MIN(likeness[i], common) : common;
    }
}

KERNEL(correlation) {
    Stack stack = input_histograms(call);
    Index count = ANY, most = 0;
    const Index *pairs = INPUT(Index, EXACTLY(2), &count);
    const double *firsts = INPUT(double, &count), *steps = INPUT(double, &count);
    const Index *counts = INPUT(Index, &count);
    CONSTANT(MIN_VARIATION);
    REQUIRE(are_within(pairs, 2 * count, 0, stack.count - 1));
    FOR(i, count) most = MAX(most, counts[i]);
    double *r = OUTPUT(double, count), *effective = OUTPUT(double, count);
    double *values[] = {SCRATCH(double, most), SCRATCH(double, most)};
    START();
    FOR(i, count) {
        Index n = counts[i];
        double both_squares = 1, lags = 1, products = 0;
        FOR(side, 2) {
            double *x = values[side], mean = 0, lag = 0;
            masses_in_steps(&stack, pairs[side * count + i], firsts[i], steps[i], n, x);
            FOR(k, n) x[k] = sqrt(x[k]), mean += x[k] / n;
            double squares = n * (MIN_VARIATION * mean) * (MIN_VARIATION * mean) + 1e-30;
            FOR(k, n) x[k] -= mean, squares += x[k] * x[k];
            FOR(k, n - 1) lag += x[k] * x[k + 1];
            both_squares *= squares, lags *= fabs(lag) / squares;
        }
        FOR(k, n) products += values[0][k] * values[1][k];
        r[i] = products / sqrt(both_squares), effective[i] = n * (1 - lags) / (1 + lags);
    }
}
