#pragma once
#include "call.h"

/* Lists the indexes of some keys in rising order, by a stable merge sort. It needs twice the space.
 */
void sort_indexes(const double *keys, Index count, Index *order);
