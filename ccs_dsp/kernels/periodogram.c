#include "fft.h"

static inline void write_power(const Fft *fft, float *row, bool adds) {
    Vector *power = (Vector *)row;
    FOR(n, fft->size / LANES) {
        Complexes bins = fft_bins(fft, n);
        power[n] = (adds ? power[n] : (Vector){0}) + bins.re * bins.re + bins.im * bins.im;
    }
}

KERNEL(block_powers) {
    Index runs = ANY, length = ANY, values = ANY;
    const Sample **samples = INPUT_RUNS(&runs, &length);
    const float *weights = INPUT(float, &values);
    Index hop = INTEGER(), frames = INTEGER(), dc_bins = INTEGER(), size = values / 2;
    REQUIRE(hop > 0 && frames > 0 && length >= size && dc_bins >= 0 && dc_bins < size / 2);
    Index blocks = ((length - size) / hop + 1) / frames, width = 2 * dc_bins + 1;
    float *power = OUTPUT(float, runs *blocks, size);
    Complex *dc = OUTPUT(Complex, runs, width);
    Fft fft = plan_fft(call, size);
    START();
    ZERO(dc, runs * width);
    FOR(run, runs)
        FOR(block, blocks)
            FOR(frame, frames) {
                run_fft(&fft, samples[run] + (block * frames + frame) * hop, weights);
                write_power(&fft, power + (run * blocks + block) * size, frame > 0);
                FOR(k, width) {
                    Sample bin = fft_bin(&fft, size / 2 - dc_bins + k);
                    dc[run * width + k].re += bin.re;
                    dc[run * width + k].im += bin.im;
                }
            }
}

KERNEL(transform) {
    Frames frames = input_frames(call);
    Index size = frames.fft.size;
    Sample *spectra = OUTPUT(Sample, frames.count, size);
    float *re = SCRATCH(float, size), *im = SCRATCH(float, size);
    START();
    FOR(frame, frames.count) {
        transform_frame(&frames, frame);
        copy_bins(&frames.fft, re, im);
        FOR(k, size) spectra[frame * size + k] = (Sample){re[k], im[k]};
    }
}

KERNEL(frame_powers) {
    Frames frames = input_frames(call);
    float *power = OUTPUT(float, frames.count, frames.fft.size);
    START();
    FOR(frame, frames.count) {
        transform_frame(&frames, frame);
        write_power(&frames.fft, power + frame * frames.fft.size, false);
    }
}
