#include "fft.h"

KERNEL(mirror_sums) {
    Index length = ANY, values = ANY, frames = ANY;
    const Sample *samples = INPUT(Sample, &length);
    const float *weights = INPUT(float, &values);
    const Index *starts = INPUT(Index, &frames), size = values / 2;
    REQUIRE(are_within(starts, frames, 0, length - size));
    float *sums = OUTPUT(float, 3, size);
    Fft fft = plan_fft(call, size);
    float *re = SCRATCH(float, size + 1), *im = SCRATCH(float, size + 1);
    START();
    float *real = sums, *imaginary = sums + size, *power = sums + 2 * size;
    ZERO(sums, 3 * size);
    FOR(frame, frames) {
        run_fft(&fft, samples + starts[frame], weights);
        copy_bins(&fft, re, im);
        re[size] = re[0], im[size] = im[0];
        PRAGMA(omp simd) FOR(k, size) {
            real[k] += re[k] * re[size - k] - im[k] * im[size - k];
            imaginary[k] += re[k] * im[size - k] + im[k] * re[size - k];
            power[k] += re[size - k] * re[size - k] + im[size - k] * im[size - k];
        }
    }
}
