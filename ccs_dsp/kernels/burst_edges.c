#include "arrays.h"

KERNEL(find_edges) {
    Index rows = ANY, cells = ANY, ranges = ANY, height = ANY, width = ANY;
    const float *excess = INPUT(float, &rows, &cells);
    const double *times = INPUT(double, EXACTLY(2), &rows), *count = INPUT(double, &rows, &ranges);
    const double *masking = INPUT(double, &rows, &ranges);
    Index top = INTEGER(), left = INTEGER(), column = INTEGER();
    const double *levels = INPUT(double, &height);
    const float *weights = INPUT(float, &width);
    double power = NUMBER(), snr = NUMBER(), inner = NUMBER();
    CONSTANT(EDGE_ROWS);
    CONSTANT(FULL_SHARE);
    CONSTANT(KEYED_RATIO);
    CONSTANT(FADED_RATIO);
    REQUIRE(height > 0 && top >= 0 && top + height <= rows && left >= 0 && left + width <= cells);
    REQUIRE(column >= 0 && column < ranges);
    double *edges = OUTPUT(double, 2, 3), most = 0;
    START();
    FOR(row, height) most = MAX(most, count[(top + row) * ranges + column]);
    double variance = most ? dot(weights, weights, width) / most : NAN;
    FOR(is_end, 2) {
        Index way = is_end ? 1 : -1;
        Index row = top + is_end * (height - 1);
        Index beyond = is_end ? rows - 1 - row : row;
        const double *outer = times + is_end * rows + row, *facing = times + !is_end * rows + row;
        const double *edge_level = levels + is_end * (height - 1);
        double *edge = edges + 3 * is_end;
        double length = times[rows + row] - times[row];
        double inside = -INFINITY;
        double around = 0;
        edge[0] = *outer;
        edge[1] = INFINITY;
        edge[2] = 0;
        if (!beyond) continue;
        Index outside = MIN(beyond, EDGE_ROWS), seen = 1, full = 0;
        FOR(i, MIN(height, MAX(EDGE_ROWS, rint(inner / length))))
            inside = MAX(inside, edge_level[-way * i]);
        FOR(i, outside)
            around += dot(excess + (row + way * (i + 1)) * cells + left, weights, width);
        around = MAX(around / outside, 0) + sqrt(variance / outside);
        bool is_sharp = FADED_RATIO * inside > power && inside > KEYED_RATIO * around;
        edge[2] = is_sharp;
        while (seen <= beyond &&
               !(KEYED_RATIO * masking[(row + way * seen) * ranges + column] < snr))
            seen++;
        edge[1] = way * ((seen <= beyond ? facing[way * seen] : outer[way * beyond]) - *outer);
        if (!(edge[1] < length && (is_sharp || outside > 1))) continue;
        FOR(i, MIN(height, EDGE_ROWS))
            if (edge_level[-way * i] > edge_level[-way * full]) full = i;
        FOR(i, full)
            edge[0] -= way * length *
                       MAX(1 - edge_level[-way * i] / (FULL_SHARE * edge_level[-way * full]), 0);
    }
}
