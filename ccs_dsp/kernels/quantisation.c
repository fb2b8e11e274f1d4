#include "call.h"

KERNEL(count_beyond) {
    Index size = ANY, stretches = ANY;
    const float *values = INPUT(float, &size), limit = NUMBER();
    const Index *starts = INPUT(Index, &stretches), length = INTEGER();
    REQUIRE(are_within(starts, stretches, 0, size));
    Index *counts = OUTPUT(Index, stretches);
    START();
    FOR(i, stretches) {
        int32_t count = 0;
        FOR(n, MIN(length, size - starts[i])) count += fabsf(values[starts[i] + n]) >= limit;
        counts[i] = count;
    }
}

KERNEL(offset_binary) {
    Index count = ANY;
    const uint8_t *codes = INPUT(uint8_t, &count);
    float *restrict values = OUTPUT(float, count);
    START();
    FOR(i, count) values[i] = codes[i] - 127.5f;
}
