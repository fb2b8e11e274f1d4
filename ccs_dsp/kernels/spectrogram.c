#include "call.h"

KERNEL(write_excess) {
    Index rows = ANY, cells = ANY, size = ANY;
    float *restrict excess = IN_PLACE(float, &rows, &cells);
    const float *power = INPUT(float, &rows, &size);
    const Index *bins = INPUT(Index, &cells);
    const float *shape = INPUT(float, &cells);
    const double *floors = INPUT(double, &rows), *noise = INPUT(double, &rows);
    REQUIRE(are_within(bins, cells, 0, size - 1));
    float *gains = SCRATCH(float, cells);
    START();
    bool is_slice = true;
    FOR(k, cells) gains[k] = 1 / shape[k], is_slice &= bins[k] == bins[0] + k;
    FOR(row, rows) {
        float *cell = excess + row * cells, scale = 1 / floors[row], offset = noise[row];
        const float *bin = power + row * size;
        if (is_slice) FOR(k, cells) cell[k] = bin[bins[0] + k] * gains[k] * scale - offset;
        else FOR(k, cells) cell[k] = bin[bins[k]] * gains[k] * scale - offset;
    }
}

KERNEL(fill_unseen) {
    Index rows = ANY, cells = ANY, ranges = ANY;
    const float *excess = INPUT(float, &rows, &cells);
    const double *levels = INPUT(double, &rows, &ranges);
    const Flag *is_unseen = INPUT(Flag, &rows, &ranges);
    const Index *spans = INPUT(Index, EXACTLY(2), &ranges);
    CONSTANT(STEADY_RATIO);
    REQUIRE(are_within(spans, 2 * ranges, 0, cells));
    float *restrict filled = OUTPUT(float, rows, cells), *restrict means = SCRATCH(float, cells);
    START();
    memcpy(filled, excess, rows * cells * sizeof *excess);
    FOR(range, ranges) {
        Index first = spans[range], width = MAX(spans[ranges + range] - first, 0), seen = 0;
        double lowest = INFINITY, total = 0;
        FOR(row, rows) if (!is_unseen[row * ranges + range]) {
            double level = levels[row * ranges + range];
            seen++, total += level, lowest = MIN(lowest, level);
        }
        if (seen == rows) continue;
        ZERO(means, width);
        float weight = 1.0 / MAX(seen, 1);
        if (STEADY_RATIO * lowest > total / MAX(seen, 1)) FOR(row, rows) {
            if (is_unseen[row * ranges + range]) continue;
            FOR(k, width) means[k] += weight * excess[row * cells + first + k];
        }
        FOR(row, rows) {
            const float *from = is_unseen[row * ranges + range] ? means : excess + row * cells + first;
            memcpy(filled + row * cells + first, from, width * sizeof *from);
        }
    }
}
