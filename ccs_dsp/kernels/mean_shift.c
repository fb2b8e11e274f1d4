#include "call.h"

KERNEL(mean_shift) {
    Index rows = ANY, size = ANY, tries = ANY;
    const float *values = INPUT(float, &rows, &size), *starts = INPUT(float, &tries, &rows);
    const Flag *free = INPUT(Flag, &size);
    const float *errors = INPUT(float, &size), *min_scores = INPUT(float, &size), depth = NUMBER();
    const float *penalties = INPUT(float, &size);
    CONSTANT(LIKELY_SIGMAS);
    CONSTANT(ROUNDS);
    float *heights = OUTPUT(float, tries, rows);
    double *costs = OUTPUT(double, tries, rows);
    float *weights = SCRATCH(float, size);
    float *max_scores = SCRATCH(float, size);
    float sigmas = LIKELY_SIGMAS;
    START();
    FOR(k, size) {
        weights[k] = free[k] / (errors[k] * errors[k]);
        max_scores[k] = sigmas * free[k];
    }
    FOR(at, tries * rows) {
        const float *row = values + at % rows * size;
        float height = starts[at], cost = 0;
        FOR(round, ROUNDS) {
            float sum = 0, total = 0;
            REDUCE(+ : sum, total)
            FOR(k, size) {
                float weight = weights[k] * (fabsf(row[k] - height) <= sigmas * errors[k]);
                sum += weight * row[k];
                total += weight;
            }
            height = sum / MAX(total, 1e-9f);
        }
        REDUCE(+ : cost)
        FOR(k, size) {
            float score = CLIP((row[k] - height) / errors[k], min_scores[k], max_scores[k]);
            cost += score * score + penalties[k] * (row[k] - height < -depth);
        }
        heights[at] = height;
        costs[at] = cost;
    }
}
