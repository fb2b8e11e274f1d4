#pragma once
#include "call.h"

/* Most ranges are too short for the loop that the compiler would make, so this uses short vectors.
 */
static inline float sum_of(const float *values, Index count) {
    typedef float Four __attribute__((vector_size(4 * sizeof(float)), aligned(4), may_alias));
    const Four *fours = (const Four *)values;
    Four sums = {0};
    for (; count >= 16; count -= 16, fours += 4)
        sums += (fours[0] + fours[1]) + (fours[2] + fours[3]);
    for (; count >= 4; count -= 4) sums += *fours++;
    float sum = (sums[0] + sums[2]) + (sums[1] + sums[3]);
    FOR(i, MIN(count, 3)) sum += ((const float *)fours)[i];
    return sum;
}

static inline double max_of(const double *values, Index count) {
    double highest = -INFINITY;
    REDUCE(max : highest)
    FOR(i, count) highest = MAX(highest, values[i]);
    return highest;
}

static inline float dot(const float *one, const float *other, Index count) {
    float sum = 0;
    REDUCE(+ : sum)
    FOR(i, count) sum += one[i] * other[i];
    return sum;
}
