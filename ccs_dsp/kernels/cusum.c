#include "call.h"

KERNEL(cusum) {
    Index rows = ANY, columns = ANY;
    const double *carried = INPUT(double, &columns), *evidence = INPUT(double, &rows, &columns);
    double *restrict last = OUTPUT(double, columns), *restrict peak = OUTPUT(double, columns);
    START();
    FOR(i, columns) {
        last[i] = carried[i];
        peak[i] = 0;
    }
    FOR(row, rows)
        FOR(i, columns) {
            last[i] = MAX(last[i] + evidence[row * columns + i], 0);
            peak[i] = MAX(peak[i], last[i]);
        }
}

KERNEL(viterbi) {
    enum { OFF, ON, AS_THE_NEXT };
    Index rows = ANY, columns = ANY;
    const double *evidence = INPUT(double, &rows, &columns);
    const Flag *active = INPUT(Flag, &columns);
    double cost = NUMBER();
    const double *carried = INPUT(double, &columns);
    Flag *on = OUTPUT(Flag, rows, columns);
    double *after = OUTPUT(double, columns);
    START();
    ZERO(on, rows * columns);
    FOR(i, columns) {
        double odds = after[i] = carried[i];
        if (!active[i]) continue;
        FOR(row, rows) {
            odds = CLIP(odds, -cost, cost) + evidence[row * columns + i];
            on[row * columns + i] = (odds >= cost) * ON + (fabs(odds) < cost) * AS_THE_NEXT;
        }
        after[i] = CLIP(odds, -cost, cost);
        Flag next = odds > 0;
        for (Index at = (rows - 1) * columns + i; at >= 0; at -= columns)
            on[at] = next = on[at] == AS_THE_NEXT ? next : on[at];
    }
}
