#include "call.h"

KERNEL(range_levels) {
    Index rows = ANY, ranges = ANY;
    const Flag *on = INPUT(Flag, &rows, &ranges);
    const double *energy = INPUT(double, &rows, &ranges);
    const double *min_energy = INPUT(double, &rows, &ranges);
    const double *count = INPUT(double, &rows, &ranges);
    CONSTANT(MIN_MASKING);
    Flag *is_on = OUTPUT(Flag, rows, ranges);
    double *levels = OUTPUT(double, rows, ranges), *masking = OUTPUT(double, rows, ranges);
    START();
    PRAGMA(omp simd)
    FOR(i, rows * ranges) {
        bool is_doubted = !on[i] & (2 * min_energy[i] < energy[i]);
        is_on[i] = on[i] & (count[i] > 0);
        levels[i] = energy[i] / MAX(count[i], 1e-9) - 1;
        masking[i] = count[i] > 0 ? is_doubted ? MAX(levels[i], MIN_MASKING) : 0 : INFINITY;
    }
}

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
    FOR(k, cells) {
        gains[k] = 1 / shape[k];
        is_slice &= bins[k] == bins[0] + k;
    }
    FOR(row, rows) {
        float *cell = excess + row * cells, scale = 1 / floors[row], offset = noise[row];
        const float *bin = power + row * size;
        if (is_slice)
            FOR(k, cells) cell[k] = bin[bins[0] + k] * gains[k] * scale - offset;
        else
            FOR(k, cells) cell[k] = bin[bins[k]] * gains[k] * scale - offset;
    }
}

KERNEL(fill_cut) {
    Index rows = ANY, cells = ANY, count = 0, before = 0;
    float *excess = IN_PLACE(float, &rows, &cells);
    const Flag *is_cut = INPUT(Flag, &cells);
    CONSTANT(NEIGHBOURS);
    Index *kept = SCRATCH(Index, cells), reach = NEIGHBOURS;
    START();
    FOR(k, cells)
        if (!is_cut[k]) kept[count++] = k;
    FOR(k, count ? cells : 0) {
        if (!is_cut[k]) before++;
        else
            FOR(row, rows) {
                float sum = 0;
                FOR(i, 2 * reach)
                    sum += excess[row * cells + kept[CLIP(before - reach + i, 0, count - 1)]];
                excess[row * cells + k] = sum / (2 * reach);
            }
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
        FOR(row, rows)
            if (!is_unseen[row * ranges + range]) {
                double level = levels[row * ranges + range];
                seen++;
                total += level;
                lowest = MIN(lowest, level);
            }
        if (seen == rows) continue;
        ZERO(means, width);
        float weight = 1.0 / MAX(seen, 1);
        if (STEADY_RATIO * lowest > total / MAX(seen, 1))
            FOR(row, rows) {
                if (is_unseen[row * ranges + range]) continue;
                FOR(k, width) means[k] += weight * excess[row * cells + first + k];
            }
        FOR(row, rows) {
            const float *from =
                is_unseen[row * ranges + range] ? means : excess + row * cells + first;
            memcpy(filled + row * cells + first, from, width * sizeof *from);
        }
    }
}

KERNEL(cut_out) {
    Index rows = ANY, cells = ANY, ranges = ANY;
    const float *excess = INPUT(float, &rows, &cells);
    const Flag *on = INPUT(Flag, &rows, &ranges);
    const Index *spans = INPUT(Index, EXACTLY(2), &ranges), *labels = INPUT(Index, &rows, &ranges);
    Index number = INTEGER();
    Index top = INTEGER();
    Index bottom = INTEGER();
    Index left = INTEGER();
    Index right = INTEGER();
    REQUIRE(0 <= top && top <= bottom && bottom <= rows && 0 <= left && left < right &&
            right <= ranges);
    Index first = spans[left], stop = spans[ranges + right - 1], width = stop - first;
    REQUIRE(first >= 0 && stop <= cells && are_within(spans + left, right - left, first, stop));
    float *kept = OUTPUT(float, bottom - top, width);
    Flag *kept_on = OUTPUT(Flag, bottom - top, width);
    Index *columns = OUTPUT(Index, width);
    START();
    FOR(row, bottom - top)
        memcpy(kept + row * width, excess + (top + row) * cells + first, width * sizeof *kept);
    ZERO(kept_on, (bottom - top) * width);
    for (Index range = left; range < right; range++) {
        Index from = spans[range] - first;
        Index size = MAX((range + 1 < right ? spans[range + 1] : stop) - spans[range], 0);
        FOR(k, size) columns[from + k] = range;
        FOR(row, bottom - top) {
            Index at = (top + row) * ranges + range;
            if (labels[at] >= 0 && labels[at] != number) ZERO(kept + row * width + from, size);
            else if (on[at]) memset(kept_on + row * width + from, true, size);
        }
    }
}
