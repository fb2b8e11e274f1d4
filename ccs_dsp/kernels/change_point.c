#include "call.h"

static double norm(const double *vector, Index size) {
    double sum = 0;
    FOR(k, size) sum += vector[k] * vector[k];
    return sum;
}

static double distance_between(const double *one, const double *other, Index size) {
    double sum = 0;
    FOR(k, size) sum += (one[k] - other[k]) * (one[k] - other[k]);
    return sum;
}

/* From the running sums of the columns and of the norm: the means of both over some rows. */
static void moments(const double *sums, Index size, Index first, Index stop, double *means) {
    FOR(k, size) means[k] = (sums[stop * size + k] - sums[first * size + k]) / (stop - first);
}

KERNEL(change_point) {
    Index rows = ANY, size = ANY;
    const double *values = INPUT(double, &rows, &size);
    CONSTANT(MIN_SIDE_ROWS);
    CONSTANT(MAX_SIDE_ROWS);
    CONSTANT(MIN_T_SQUARED);
    CONSTANT(MIN_DISTANCE);
    CONSTANT(MIN_ABRUPT_SHARE);
    Index *change = OUTPUT_INDEX(), width = size + 1;
    double *sums = SCRATCH(double, (rows + 1) * width);
    double *before = SCRATCH(double, width), *after = SCRATCH(double, width), greatest = 0;
    START();
    ZERO(sums, width);
    FOR(row, rows) {
        double *last = sums + row * width, *next = last + width;
        FOR(k, size) next[k] = last[k] + values[row * size + k];
        next[size] = last[size] + norm(values + row * size, size);
    }
    for (Index row = MIN_SIDE_ROWS; row < rows - MIN_SIDE_ROWS; row++) {
        Index first = MAX(row - MAX_SIDE_ROWS, 0), stop = MIN(row + 1 + MAX_SIDE_ROWS, rows);
        moments(sums, width, first, row, before);
        moments(sums, width, row + 1, stop, after);
        double distance = distance_between(before, after, size), jump = 0;
        double norms[] = {norm(before, size), norm(after, size)};
        if (distance <= MAX(greatest, MIN_DISTANCE * (norms[0] + norms[1]))) continue;
        double errors = (before[size] - norms[0]) / (row - first - 1) +
                        (after[size] - norms[1]) / (stop - row - 2);
        const double *here = values + row * size;
        FOR(k, size) jump += (here[k + size] - here[k - size]) * (after[k] - before[k]);
        if (distance > MIN_T_SQUARED * errors && jump > MIN_ABRUPT_SHARE * distance) {
            greatest = distance;
            *change =
                row + (distance_between(here, before, size) < distance_between(here, after, size));
        }
    }
}
