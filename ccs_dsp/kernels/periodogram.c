#include "fft.h"

KERNEL(block_powers) {
    Index runs = ANY, length = ANY, values = ANY;
    const Sample *samples = INPUT(Sample, &runs, &length);
    const float *weights = INPUT(float, &values);
    Index hop = INTEGER(), frames = INTEGER(), dc_bins = INTEGER(), size = values / 2;
    REQUIRE(hop > 0 && frames > 0 && length >= size && dc_bins >= 0 && dc_bins < size / 2);
    Index blocks = ((length - size) / hop + 1) / frames, width = 2 * dc_bins + 1;
    float *power = OUTPUT(float, runs * blocks, size);
    Complex *dc = OUTPUT(Complex, runs, width);
    Fft fft = plan_fft(call, size);
    START();
    ZERO(dc, runs * width);
    FOR(run, runs) FOR(block, blocks) FOR(frame, frames) {
        Vector *row = (Vector *)(power + (run * blocks + block) * size);
        run_fft(&fft, samples + run * length + (block * frames + frame) * hop, weights);
        FOR(n, size / LANES) {
            Complexes bins = fft_bins(&fft, n);
            row[n] = (frame ? row[n] : (Vector){0}) + bins.re * bins.re + bins.im * bins.im;
        }
        FOR(k, width) {
            Sample bin = fft_bin(&fft, size / 2 - dc_bins + k);
            dc[run * width + k].re += bin.re, dc[run * width + k].im += bin.im;
        }
    }
}

KERNEL(transform) {
    Index length = ANY, values = ANY, frames = ANY;
    const Sample *samples = INPUT(Sample, &length);
    const float *weights = INPUT(float, &values);
    const Index *starts = INPUT(Index, &frames), size = values / 2;
    REQUIRE(are_within(starts, frames, 0, length - size));
    Sample *spectra = OUTPUT(Sample, frames, size);
    Fft fft = plan_fft(call, size);
    float *re = SCRATCH(float, size), *im = SCRATCH(float, size);
    START();
    FOR(frame, frames) {
        run_fft(&fft, samples + starts[frame], weights);
        copy_bins(&fft, re, im);
        FOR(k, size) spectra[frame * size + k] = (Sample){re[k], im[k]};
    }
}
