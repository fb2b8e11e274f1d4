/* A HistogramStack, which is three arguments. */
#pragma once
#include "call.h"

typedef struct {
    const double *edges, *sums;
    const Index *bounds;
    Index count;
} Stack;

Stack input_histograms(Call *call);

/* The mass of one histogram that lies below a place. */
static inline double mass_below(const Stack *stack, Index which, double place) {
    Index low = stack->bounds[which], high = stack->bounds[which + 1] - 1;
    const double *edges = stack->edges, *sums = stack->sums;
    if (place <= edges[low]) return sums[low];
    if (!(place < edges[high])) return sums[high];
    while (high - low > 1) {
        Index middle = (low + high) / 2;
        if (edges[middle] <= place) low = middle;
        else high = middle;
    }
    return sums[low] + (sums[high] - sums[low]) / (edges[high] - edges[low]) * (place - edges[low]);
}

/* The masses in `count` equal steps. */
static inline void masses_in_steps(const Stack *stack, Index which, double first, double step,
                                   Index count, double *masses) {
    double below = mass_below(stack, which, first);
    FOR(i, count) {
        double next = mass_below(stack, which, first + (i + 1) * step);
        masses[i] = MAX(next - below, 0);
        below = next;
    }
}
