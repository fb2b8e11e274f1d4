#include "fft.h"
#include "sort.h"

KERNEL(mirror_sums) {
    Frames frames = input_frames(call);
    Index size = frames.fft.size;
    float *sums = OUTPUT(float, 3, size);
    float *re = SCRATCH(float, size + 1), *im = SCRATCH(float, size + 1);
    START();
    float *real = sums, *imaginary = sums + size, *power = sums + 2 * size;
    ZERO(sums, 3 * size);
    FOR(frame, frames.count) {
        transform_frame(&frames, frame);
        copy_bins(&frames.fft, re, im);
        re[size] = re[0];
        im[size] = im[0];
        PRAGMA(omp simd)
        FOR(k, size) {
            real[k] += re[k] * re[size - k] - im[k] * im[size - k];
            imaginary[k] += re[k] * im[size - k] + im[k] * re[size - k];
            power[k] += re[size - k] * re[size - k] + im[size - k] * im[size - k];
        }
    }
}

KERNEL(likely_images) {
    Index blocks = ANY, ranges = ANY;
    const double *excess = INPUT(double, &blocks, &ranges);
    const double *mirrored = INPUT(double, &blocks, &ranges);
    const double *noise = INPUT(double, &ranges);
    const Flag *is_clipped = INPUT(Flag, &blocks);
    Index per_range = INTEGER();
    CONSTANT(MAX_IMAGE_RATIO);
    CONSTANT(NEGLIGIBLE_IMAGE);
    CONSTANT(MIN_EXCESS);
    REQUIRE(per_range > 0);
    Index *suspects = OUTPUT(Index, ranges), *suspect_count = OUTPUT_LENGTH();
    Flag *only_clipped = OUTPUT(Flag, ranges);
    Index *flag_count = OUTPUT_LENGTH();
    Index *chosen = OUTPUT(Index, blocks);
    Index *chosen_count = OUTPUT_LENGTH();
    /* By suspect: its loudest blocks, in falling order, and how many it has. */
    Index *loudest = SCRATCH(Index, ranges * per_range);
    Index *counts = SCRATCH(Index, ranges);
    Index found = 0;
    Index *candidates = SCRATCH(Index, blocks), *order = SCRATCH(Index, 2 * blocks);
    double *keys = SCRATCH(double, blocks);
    Flag *is_chosen = SCRATCH(Flag, blocks);
    START();
    FOR(range, ranges) {
        Index count = 0;
        bool is_only_clipped = true;
        FOR(block, blocks) {
            double own = excess[block * ranges + range], source = mirrored[block * ranges + range];
            if (!(MAX_IMAGE_RATIO * source > MAX(own, NEGLIGIBLE_IMAGE * noise[range]))) continue;
            if (!(fabs(own) > MIN_EXCESS * noise[range]) || (is_clipped[block] && !is_only_clipped))
                continue;
            if (!is_clipped[block] && is_only_clipped) {
                is_only_clipped = false;
                count = 0;
            }
            candidates[count] = block;
            keys[count++] = -source;
        }
        if (!count) continue;
        sort_indexes(keys, count, order);
        suspects[found] = range;
        only_clipped[found] = is_only_clipped;
        counts[found] = MIN(count, per_range);
        FOR(rank, counts[found]) loudest[found * per_range + rank] = candidates[order[rank]];
        found++;
    }
    *suspect_count = *flag_count = found;
    *chosen_count = 0;
    ZERO(is_chosen, blocks);
    FOR(rank, per_range)
        FOR(i, found)
            if (rank < counts[i]) {
                Index block = loudest[i * per_range + rank];
                if (!is_chosen[block]) {
                    is_chosen[block] = true;
                    chosen[(*chosen_count)++] = block;
                }
            }
}
