#include "call.h"

/* The matrix has five diagonals, and is factored as L·D·Lᵀ. The diagonal of its inverse follows
 * from those factors, from the last row up. */
KERNEL(smooth) {
    static const double SECOND_DIFFERENCE[] = {1, -2, 1};
    Index count = ANY;
    const double *values = INPUT(double, &count);
    const double *weights = INPUT(double, &count);
    const double penalty = NUMBER();
    double *fit = OUTPUT(double, count), *degrees = OUTPUT_NUMBER();
    double(*band)[3] = (void *)SCRATCH(double, 3 * (count + 2)), *x = SCRATCH(double, count + 2);
    START();
    /* band[i][k] is k rows below the diagonal in column i: of the matrix, then of D and L. */
    ZERO(band, count + 2);
    ZERO(x, count + 2);
    FOR(i, count) {
        band[i][0] = weights[i];
        x[i] = weights[i] * values[i];
    }
    FOR(i, count - 2)
        FOR(j, 3)
            FOR(k, 3 - j)
                band[i + j][k] += penalty * SECOND_DIFFERENCE[j] * SECOND_DIFFERENCE[j + k];
    FOR(i, count) {
        double near = band[i][1] / band[i][0], far = band[i][2] / band[i][0];
        band[i + 1][0] -= near * band[i][1];
        band[i + 1][1] -= near * band[i][2];
        band[i + 2][0] -= far * band[i][2];
        x[i + 1] -= near * x[i];
        x[i + 2] -= far * x[i];
        band[i][1] = near;
        band[i][2] = far;
    }
    double next = 0, between = 0, after_next = 0; /* the inverse, in the two rows below */
    *degrees = 0;
    for (Index i = count - 1; i >= 0; i--) {
        double near = band[i][1], far = band[i][2];
        fit[i] = x[i] = x[i] / band[i][0] - near * x[i + 1] - far * x[i + 2];
        double with_next = -near * next - far * between;
        double with_after = -near * between - far * after_next;
        after_next = next;
        between = with_next;
        next = 1 / band[i][0] - near * with_next - far * with_after;
        *degrees += weights[i] * next;
    }
}
