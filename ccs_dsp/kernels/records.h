/* The rows that `Columns` names. */
#pragma once
#include "histogram.h"

typedef struct {
    double at, unheard, is_sharp;
} Edge;
typedef struct {
    double low, center, high, core;
    Edge edges[2];
    double power, energy, row, cell, pause, window, receiver, tuned;
} Record;
enum { START_EDGE, END_EDGE };

#define INPUT_RECORDS(count) \
    (const Record *)INPUT(double, count, EXACTLY(sizeof(Record) / sizeof(double)))

static inline double start_of(const Record *one) { return one->edges[START_EDGE].at; }
static inline double end_of(const Record *one) { return one->edges[END_EDGE].at; }
static inline double width_of(const Record *one) { return one->high - one->low; }
static inline double gap_at(Edge edge) { return edge.unheard < INFINITY ? edge.unheard : 0; }

static inline double time_shared(const Record *first, const Record *last) {
    return MIN(end_of(first), end_of(last)) - start_of(last);
}

static inline double silence_between(const Record *first, const Record *last) {
    double between = -time_shared(first, last);
    double slack = gap_at(first->edges[END_EDGE]) + gap_at(last->edges[START_EDGE]);
    return between > slack + MIN(slack, first->row / 2) ? between : 0;
}

static inline double decibels(double power) { return 10 * log10(MAX(power, FLT_MIN)); }
