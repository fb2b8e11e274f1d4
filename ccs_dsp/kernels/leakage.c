#include "call.h"

KERNEL(without_skirts) {
    Index ranges = ANY, size = ANY;
    const Index *edges = INPUT(Index, EXACTLY(2), &ranges);
    const float *bins = INPUT(float, &size);
    Index first_cut = INTEGER(), cut_stop = INTEGER();
    const double *threshold = INPUT(double, &ranges);
    Index skirt = INTEGER();
    CONSTANT(MAX_LEAKED_SHARE);
    CONSTANT(MAX_LEAKED_TO_SECOND);
    CONSTANT(MAX_LEAKED_TO_THIRD);
    REQUIRE(skirt >= 3 && are_within(edges, 2 * ranges, skirt, size - skirt));
    REQUIRE(0 < first_cut && first_cut <= cut_stop && cut_stop < size);
    Index *narrowed = OUTPUT(Index, 2, ranges);
    float *lower = SCRATCH(float, size), *upper = SCRATCH(float, size);
    START();
    memcpy(lower, bins, size * sizeof *bins);
    memcpy(upper, bins, size * sizeof *bins);
    for (Index k = first_cut; k < cut_stop; k++) {
        lower[k] = MIN(bins[first_cut - 1], bins[cut_stop]);
        upper[k] = MAX(bins[first_cut - 1], bins[cut_stop]);
    }
    FOR(side, 2)
        FOR(range, ranges) {
            Index edge = edges[side * ranges + range], inwards = side ? -1 : 1;
            const float *inside = lower + edge - side, *outside = upper + edge - 1 + side;
            float within = 0, beyond = 0, strongest = 0;
            FOR(k, skirt) {
                within += inside[k * inwards];
                beyond += outside[-k * inwards];
                strongest = MAX(strongest, outside[-k * inwards]);
            }
            bool falls = inside[inwards] < MAX_LEAKED_TO_SECOND * strongest ||
                         inside[2 * inwards] < MAX_LEAKED_TO_THIRD * strongest;
            bool leaks =
                beyond > skirt * threshold[range] && within < MAX_LEAKED_SHARE * beyond && falls;
            narrowed[side * ranges + range] =
                edge + inwards * skirt * (leaks && edges[range] < edges[ranges + range]);
        }
}
