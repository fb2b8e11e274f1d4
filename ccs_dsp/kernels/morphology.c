#include "call.h"

KERNEL(opening) {
    Index count = ANY;
    const double *offsets = INPUT(double, &count), *levels = INPUT(double, &count);
    double radius = NUMBER(), depth = NUMBER();
    CONSTANT(END_STEPS);
    REQUIRE(count > 0);
    double *restrict opened = OUTPUT(double, count), *restrict element = SCRATCH(double, count);
    START();
    FOR(k, count) opened[k] = -INFINITY;
    for (Index i = -END_STEPS; i < count + END_STEPS; i++) {
        Index nearest = CLIP(i, 0, count - 1);
        double beyond = (i - nearest) * (radius / (END_STEPS + 1));
        double center = offsets[nearest] + beyond;
        double eroded = INFINITY;
        REDUCE(min : eroded)
        FOR(k, count) {
            double apart = (center - offsets[k]) / radius;
            element[k] = fabs(apart) <= 1 ? depth * apart * apart : INFINITY;
            eroded = MIN(eroded, levels[k] + element[k]);
        }
        FOR(k, count) opened[k] = MAX(opened[k], eroded - element[k]);
    }
}

KERNEL(cone_bounds) {
    Index count = ANY;
    const double *places = INPUT(double, &count), *levels = INPUT(double, &count);
    double at = NUMBER(), base = NUMBER(), slope = NUMBER(), limit = NUMBER(), erosion = INFINITY;
    REQUIRE(count > 0);
    Index *tightest = OUTPUT_INDEX();
    double *its_height = OUTPUT_NUMBER(), *dilation = OUTPUT_NUMBER();
    START();
    *dilation = -INFINITY;
    FOR(i, count) {
        double height = MIN(limit, slope * fabs(places[i] - at) + base);
        if (!i || levels[i] + height < erosion) {
            erosion = levels[i] + height;
            *tightest = i;
            *its_height = height;
        }
        *dilation = MAX(*dilation, levels[i] - height);
    }
}
