#include "arrays.h"

KERNEL(range_sums) {
    Index rows = ANY, size = ANY, ranges = ANY;
    const float *bins = INPUT_STACK(float, &rows, &size);
    const Index *edges = INPUT(Index, EXACTLY(2), &ranges);
    REQUIRE(are_within(edges, 2 * ranges, 0, size - 1));
    double *sums = OUTPUT_STACK(double, ranges);
    START();
    /* With the rows inside, the processor can predict the length of most sums. */
    for (Index top = 0; top < rows; top += 4)
        FOR(i, ranges) {
            Index first = edges[i], count = edges[ranges + i] - first;
            PRAGMA(GCC unroll 4)
            FOR(below, MIN(rows - top, 4))
                sums[(top + below) * ranges + i] =
                    sum_of(bins + (top + below) * size + first, count);
        }
}

KERNEL(pieces) {
    Index rows = ANY, size = ANY;
    const float *bins = INPUT_STACK(float, &rows, &size);
    Index step = INTEGER();
    REQUIRE(step > 0);
    Index count = size / step, first = size % step / 2;
    double *sums = OUTPUT_STACK(double, count);
    START();
    FOR(row, rows)
        FOR(i, count) {
            const float *piece = bins + row * size + first + i * step;
            sums[row * count + i] = sum_of(piece, step);
        }
}

KERNEL(extremes) {
    enum { COLUMNS = 64 }; /* independent running values, which the compiler can vectorise */
    Index rows = ANY, length = ANY;
    const Sample **runs = INPUT_RUNS(&rows, &length);
    Index size = 2 * length;
    REQUIRE(size > 0);
    double *both = OUTPUT(double, rows, 2);
    START();
    FOR(row, rows) {
        const float *x = (const float *)runs[row];
        float low[COLUMNS], high[COLUMNS], zero_if_finite[COLUMNS] = {0};
        FOR(j, COLUMNS) low[j] = high[j] = x[0];
        for (Index at = 0; at < size; at += COLUMNS)
            FOR(j, MIN(size - at, COLUMNS)) {
                low[j] = MIN(low[j], x[at + j]);
                high[j] = MAX(high[j], x[at + j]);
                zero_if_finite[j] += 0 * x[at + j];
            }
        FOR(j, COLUMNS) {
            low[0] = MIN(low[0], low[j]);
            high[0] = MAX(high[0], high[j]);
        }
        float zero = sum_of(zero_if_finite, COLUMNS);
        both[2 * row] = low[0] + zero;
        both[2 * row + 1] = high[0] + zero;
    }
}

KERNEL(summarise) {
    Index looks = ANY, blocks = ANY, size = ANY;
    const float *power = INPUT(float, &looks, &blocks, &size);
    Index subbands = INTEGER();
    REQUIRE(subbands > 0 && size % subbands == 0);
    float *sums = OUTPUT(float, looks, size), *maxima = OUTPUT(float, looks, size);
    double *bands = OUTPUT(double, looks, blocks, subbands);
    START();
    ZERO(sums, looks * size);
    ZERO(maxima, looks * size);
    FOR(look, looks)
        FOR(block, blocks) {
            const float *row = power + (look * blocks + block) * size;
            float *restrict sum = sums + look * size, *restrict highest = maxima + look * size;
            FOR(k, size) {
                sum[k] += row[k];
                highest[k] = MAX(highest[k], row[k]);
            }
            FOR(band, subbands) *bands++ = sum_of(row + band * (size / subbands), size / subbands);
        }
}

KERNEL(sums_where) {
    Index rows = ANY, columns = ANY;
    const double *values = INPUT(double, &rows, &columns);
    const Flag *marks = INPUT(Flag, &rows, &columns);
    double *restrict sums = OUTPUT(double, columns);
    START();
    ZERO(sums, columns);
    FOR(row, rows)
        FOR(i, columns) sums[i] += values[row * columns + i] * marks[row * columns + i];
}
