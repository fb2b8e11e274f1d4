#include "sort.h"

static void merge_sort(const double *keys, Index *order, Index *spare, Index count) {
    if (count < 2) return;
    Index half = count / 2, left = 0, right = half;
    merge_sort(keys, order, spare, half);
    merge_sort(keys, order + half, spare, count - half);
    memcpy(spare, order, count * sizeof *order);
    FOR(i, count) {
        bool is_right = left == half || (right < count && keys[spare[right]] < keys[spare[left]]);
        order[i] = spare[is_right ? right : left];
        right += is_right;
        left += !is_right;
    }
}

void sort_indexes(const double *keys, Index count, Index *order) {
    FOR(i, count) order[i] = i;
    merge_sort(keys, order, order + count, count);
}
