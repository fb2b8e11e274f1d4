#include "call.h"

typedef struct {
    double valley_depth, high_valley, depth_slope, max_valley_level, ample_count, threshold_nats;
    double count;
    double *sums, *smooth, *highest_after;
    Index *lowest_of_runs;
} Search;

static bool is_deep(const Search *s, double level, double lower, double n, double log_trials) {
    if (!(level < s->max_valley_level * lower)) return false;
    double raised =
        level > s->high_valley ? level * pow(level / s->high_valley, s->depth_slope) : level;
    double ratio = MIN(level / lower, 1);
    return raised - 1 < s->valley_depth * (lower - 1) &&
           n * (ratio - 1 - log(ratio)) > log_trials + s->threshold_nats;
}

/* Returns the first of the `size` cells at the bottom of the middle valley, or −1. */
static Index valley_at_scale(const Search *s, Index length, Index size, Index min_width) {
    Index places = length + 1 - size, runs = 0;
    double n = MAX(s->count * size, 0.5), log_trials = log((double)length / size + 2) + 1;
    double overstated = 1 + sqrt(2 * log_trials / n) + log_trials / n, before = 0, after = 0;
    FOR(i, places) s->smooth[i] = (s->sums[i + size] - s->sums[i]) / size;
    for (Index i = places - 1; i >= 0; i--) s->highest_after[i] = after = MAX(after, s->smooth[i]);
    bool was_deep = false;
    FOR(i, places) {
        double level = s->smooth[i];
        before = MAX(before, level);
        double lower = MIN(before, s->highest_after[i]) / overstated;
        bool deep = (size >= min_width || level < 2) && is_deep(s, level, lower, n, log_trials);
        if (deep && !was_deep) s->lowest_of_runs[runs++] = i;
        if (deep && level < s->smooth[s->lowest_of_runs[runs - 1]]) s->lowest_of_runs[runs - 1] = i;
        was_deep = deep;
    }
    return runs ? s->lowest_of_runs[runs / 2] : -1;
}

/* Returns the index at which to cut, or 0. */
static Index valley(const Search *s, const double *levels, Index length, Index min_width) {
    double *sums = s->sums, largest = MAX(2 * min_width, s->ample_count / s->count);
    sums[0] = 0;
    FOR(i, length) sums[i + 1] = sums[i] + MAX(levels[i], 1e-3);
    Index size = 1;
    while (2 * size <= MIN(length / 4.0, MAX(largest, 2))) size *= 2;
    for (; size > 1; size /= 2) {
        Index first = valley_at_scale(s, length, size, min_width);
        Index fine = MAX(size / 8, 1);
        Index best = first;
        if (first < 0) continue;
        for (Index i = first; i + fine <= first + size; i++)
            if (sums[i + fine] - sums[i] < sums[best + fine] - sums[best]) best = i;
        return MAX(best + fine / 2, 1);
    }
    return 0;
}

KERNEL(valleys) {
    Index length = ANY;
    const double *levels = INPUT(double, &length), count = NUMBER();
    Index cells = INTEGER();
    CONSTANT(VALLEY_DEPTH);
    CONSTANT(HIGH_VALLEY);
    CONSTANT(DEPTH_SLOPE);
    CONSTANT(MAX_VALLEY_LEVEL);
    CONSTANT(AMPLE_COUNT);
    CONSTANT(THRESHOLD_NATS);
    REQUIRE(cells > 0);
    Index *cuts = OUTPUT(Index, length);
    Index *found = OUTPUT_LENGTH();
    Index *stops = SCRATCH(Index, length + 1);
    Search search = {
        VALLEY_DEPTH,
        HIGH_VALLEY,
        DEPTH_SLOPE,
        MAX_VALLEY_LEVEL,
        AMPLE_COUNT,
        THRESHOLD_NATS,
        count,
        SCRATCH(double, length + 1),
        SCRATCH(double, length),
        SCRATCH(double, length),
        SCRATCH(Index, length),
    };
    START();
    for (Index min_width = cells / 4;; min_width = MAX(3 * min_width, 1)) {
        double max_cuts = min_width > cells ? INFINITY : MAX(3, (double)length / cells / 3);
        /* The lowest stretch is cut first, so that the cuts are finished in order. */
        Index first = 0, pending = 1;
        stops[0] = length;
        *found = 0;
        while (pending && *found + pending - 1 <= max_cuts) {
            Index cut = valley(&search, levels + first, stops[pending - 1] - first, min_width);
            if (cut) stops[pending++] = first + cut;
            else if (--pending) cuts[(*found)++] = first = stops[pending];
        }
        if (!pending) return;
    }
}
