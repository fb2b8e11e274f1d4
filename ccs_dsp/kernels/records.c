#include "records.h"

KERNEL(in_order) {
    Index size = ANY, count = ANY;
    const Record *records = INPUT_RECORDS(&size);
    const Index *one = INPUT(Index, &count), *other = INPUT(Index, &count);
    REQUIRE(are_within(one, count, 0, size - 1) && are_within(other, count, 0, size - 1));
    Index *first = OUTPUT(Index, count), *last = OUTPUT(Index, count);
    double *shared = OUTPUT(double, count), *silence = OUTPUT(double, count);
    START();
    FOR(i, count) {
        bool is_first = start_of(records + one[i]) <= start_of(records + other[i]);
        first[i] = is_first ? one[i] : other[i];
        last[i] = is_first ? other[i] : one[i];
        shared[i] = time_shared(records + first[i], records + last[i]);
        silence[i] = silence_between(records + first[i], records + last[i]);
    }
}
