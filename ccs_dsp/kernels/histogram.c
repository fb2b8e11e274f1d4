#include "histogram.h"

Stack input_histograms(Call *call) {
    Index length = ANY, bounds = ANY;
    Stack stack;
    stack.edges = INPUT(double, &length);
    stack.sums = INPUT(double, &length);
    stack.bounds = INPUT(Index, &bounds);
    stack.count = bounds - 1;
    bool is_sound =
        is_valid(call) && bounds > 1 && !stack.bounds[0] && stack.bounds[stack.count] == length;
    FOR(i, stack.count) is_sound = is_sound && stack.bounds[i] < stack.bounds[i + 1];
    if (!is_sound) refuse(call, "bounds that rise from 0 to the length of the stack");
    return stack;
}

KERNEL(integral) {
    Index count = ANY;
    const double *masses = INPUT(double, &count);
    double *sums = OUTPUT(double, count + 1);
    START();
    sums[0] = 0;
    FOR(i, count) sums[i + 1] = sums[i] + masses[i];
}

/* Merges the edges of all the histograms, with a cursor in each. */
KERNEL(summed) {
    Stack stack = input_histograms(call);
    REQUIRE(stack.count > 0);
    Index most = stack.bounds[stack.count], *cursors = SCRATCH(Index, stack.count), found = 0;
    double *edges = OUTPUT(double, most);
    Index *edge_count = OUTPUT_LENGTH();
    double *sums = OUTPUT(double, most);
    Index *sum_count = OUTPUT_LENGTH();
    START();
    const double *x = stack.edges, *y = stack.sums;
    memcpy(cursors, stack.bounds, stack.count * sizeof *cursors);
    while (found < most) {
        double place = INFINITY, sum = 0;
        FOR(i, stack.count)
            if (cursors[i] < stack.bounds[i + 1]) place = MIN(place, x[cursors[i]]);
        if (place == INFINITY) break;
        FOR(i, stack.count) {
            while (cursors[i] < stack.bounds[i + 1] && x[cursors[i]] <= place) cursors[i]++;
            Index at = cursors[i];
            if (at == stack.bounds[i]) sum += y[at];
            else if (at == stack.bounds[i + 1]) sum += y[at - 1];
            else sum += y[at - 1] + (y[at] - y[at - 1]) / (x[at] - x[at - 1]) * (place - x[at - 1]);
        }
        edges[found] = place;
        sums[found++] = sum;
    }
    *edge_count = *sum_count = found;
}
