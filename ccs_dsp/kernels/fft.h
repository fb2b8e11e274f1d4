/* A single-precision FFT that keeps one frame in the cache, from its taper to its power. */
#pragma once
#include "call.h"

#ifdef __AVX2__
#define LANES 8
#else
#define LANES 4
#endif
enum { MIN_FFT_SIZE = 64 };
typedef float Vector __attribute__((vector_size(LANES * sizeof(float)), aligned(4), may_alias));
typedef struct {
    Vector re, im;
} Complexes;

typedef struct {
    Index size;
    const Index *reversed;    /* by vector: its index with the bits in reverse order */
    const Complexes *by_lane; /* exp(−2πi · vector · lane / size) */
    const Sample *by_vector;  /* exp(−2πi · vector · LANES / size) */
    Complexes *work;
} Fft;

/* Call it before START. The size must be a power of two, and at least MIN_FFT_SIZE. */
Fft plan_fft(Call *call, Index size);

/* Transforms a frame whose I and Q values are first multiplied by 2 × size weights. */
void run_fft(const Fft *fft, const Sample *frame, const float *weights);

/* The result, with no scaling: LANES bins from LANES × `vector` on; one bin; and all of them. */
static inline Complexes fft_bins(const Fft *fft, Index vector) {
    return fft->work[fft->reversed[vector]];
}
static inline Sample fft_bin(const Fft *fft, Index k) {
    const Complexes *bins = &fft->work[fft->reversed[k / LANES]];
    return (Sample){bins->re[k % LANES], bins->im[k % LANES]};
}
static inline void copy_bins(const Fft *fft, float *re, float *im) {
    FOR(n, fft->size / LANES) {
        Complexes bins = fft_bins(fft, n);
        ((Vector *)re)[n] = bins.re;
        ((Vector *)im)[n] = bins.im;
    }
}

/* The three arguments samples, weights and starts. */
typedef struct {
    const Sample *samples;
    const float *weights;
    const Index *starts;
    Index count;
    Fft fft;
} Frames;

Frames input_frames(Call *call);

static inline void transform_frame(const Frames *frames, Index frame) {
    run_fft(&frames->fft, frames->samples + frames->starts[frame], frames->weights);
}
