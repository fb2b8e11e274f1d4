/* Decimation in frequency, in two steps.
 *
 * The first turns a transform of size N into LANES of size N / LANES. Those then run side by side
 * in the lanes of a vector, by radix 4, so that no later step moves data between lanes.
 */
#include "fft.h"

#include <stdlib.h>

#define INLINE static inline __attribute__((always_inline))

static Sample root_of_unity(Index power, Index size) {
    double angle = -2 * M_PI * power / size;
    return (Sample){cos(angle), sin(angle)};
}

/* Returns a size of 0 if there is no memory. */
static Fft with_tables(Index size) {
    Index vectors = size / LANES;
    Complexes *by_lane =
        aligned_alloc(64, vectors * (sizeof(Complexes) + sizeof(Sample) + sizeof(Index)));
    if (!by_lane) return (Fft){0};
    Sample *by_vector = (Sample *)(by_lane + vectors);
    Index *reversed = (Index *)(by_vector + vectors);
    FOR(n, vectors) {
        reversed[n] = n ? reversed[n / 2] / 2 + n % 2 * (vectors / 2) : 0;
        by_vector[n] = root_of_unity(n, vectors);
        FOR(lane, LANES) {
            Sample root = root_of_unity(n * lane, size);
            by_lane[n].re[lane] = root.re;
            by_lane[n].im[lane] = root.im;
        }
    }
    return (Fft){size, reversed, by_lane, by_vector};
}

Fft plan_fft(Call *call, Index size) {
    static Fft by_size[8 * sizeof size]; /* the interpreter lock guards it */
    if (size < MIN_FFT_SIZE || size & (size - 1)) refuse(call, "a power of two from 64 as a size");
    if (!is_valid(call)) return (Fft){0};
    Fft *kept = &by_size[__builtin_ctzll(size)];
    if (!kept->size && !(*kept = with_tables(size)).size) refuse(call, "more memory");
    Fft fft = *kept;
    fft.work = SCRATCH(Complexes, size / LANES);
    return fft;
}

Frames input_frames(Call *call) {
    Index length = ANY, values = ANY;
    Frames frames = {.count = ANY};
    frames.samples = INPUT(Sample, &length);
    frames.weights = INPUT(float, &values);
    frames.starts = INPUT(Index, &frames.count);
    frames.fft = plan_fft(call, values / 2);
    if (is_valid(call) && !are_within(frames.starts, frames.count, 0, length - frames.fft.size))
        refuse(call, "frames that lie within the samples");
    return frames;
}

INLINE Complexes sum(Complexes a, Complexes b) { return (Complexes){a.re + b.re, a.im + b.im}; }
INLINE Complexes difference(Complexes a, Complexes b) {
    return (Complexes){a.re - b.re, a.im - b.im};
}
INLINE Complexes times_minus_i(Complexes a) { return (Complexes){a.im, -a.re}; }
#define PRODUCT(a, b) \
    (Complexes) { (a).re *(b).re - (a).im *(b).im, (a).re *(b).im + (a).im *(b).re }

/* A transform of size 4, in place. */
INLINE void butterfly(Complexes *x0, Complexes *x1, Complexes *x2, Complexes *x3) {
    Complexes even = sum(*x0, *x2), odd = sum(*x1, *x3);
    Complexes first = difference(*x0, *x2), second = times_minus_i(difference(*x1, *x3));
    *x0 = sum(even, odd);
    *x2 = difference(even, odd);
    *x1 = sum(first, second);
    *x3 = difference(first, second);
}

#ifdef __clang__
#define SHUFFLE __builtin_shufflevector
#else
typedef int Lanes __attribute__((vector_size(LANES * sizeof(int))));
#define SHUFFLE(a, b, ...) __builtin_shuffle(a, b, (Lanes){__VA_ARGS__})
#endif
#define SHUFFLED(a, b, ...) \
    (Complexes) { SHUFFLE((a).re, (b).re, __VA_ARGS__), SHUFFLE((a).im, (b).im, __VA_ARGS__) }

/* These shuffles keep within groups of four lanes, which is quick. EVEN and ODD therefore separate
 * I from Q with the samples in the order SAMPLE_IN_LANE. */
#if LANES == 8
#define EVEN 0, 2, 8, 10, 4, 6, 12, 14
#define ODD 1, 3, 9, 11, 5, 7, 13, 15
#define ZIP_LOW 0, 8, 1, 9, 4, 12, 5, 13
#define ZIP_HIGH 2, 10, 3, 11, 6, 14, 7, 15
static const Index SAMPLE_IN_LANE[] = {0, 1, 4, 5, 2, 3, 6, 7};
#else
#define EVEN 0, 2, 4, 6
#define ODD 1, 3, 5, 7
#define ZIP_LOW 0, 4, 1, 5
#define ZIP_HIGH 2, 6, 3, 7
static const Index SAMPLE_IN_LANE[] = {0, 1, 2, 3};
#endif

/* Transposes four vectors within each group of four lanes. */
INLINE void transpose(Complexes *x) {
    Complexes a = SHUFFLED(x[0], x[2], ZIP_LOW), b = SHUFFLED(x[0], x[2], ZIP_HIGH);
    Complexes c = SHUFFLED(x[1], x[3], ZIP_LOW), d = SHUFFLED(x[1], x[3], ZIP_HIGH);
    x[0] = SHUFFLED(a, c, ZIP_LOW);
    x[1] = SHUFFLED(a, c, ZIP_HIGH);
    x[2] = SHUFFLED(b, d, ZIP_LOW);
    x[3] = SHUFFLED(b, d, ZIP_HIGH);
}

/* A transform across LANES vectors, after which each vector holds the results for one lane. */
INLINE void transform_across(Complexes *x) {
#if LANES == 8
    const Sample eighth = {M_SQRT1_2, -M_SQRT1_2}, three_eighths = {-M_SQRT1_2, -M_SQRT1_2};
    Complexes y[LANES];
    FOR(j, 4) {
        y[2 * j] = sum(x[j], x[j + 4]);
        y[2 * j + 1] = difference(x[j], x[j + 4]);
    }
    y[3] = PRODUCT(y[3], eighth);
    y[5] = times_minus_i(y[5]);
    y[7] = PRODUCT(y[7], three_eighths);
    butterfly(&y[0], &y[2], &y[4], &y[6]);
    butterfly(&y[1], &y[3], &y[5], &y[7]);
    transpose(y);
    transpose(y + 4);
    FOR(j, 4) {
        x[j] = SHUFFLED(y[j], y[j + 4], 0, 1, 2, 3, 8, 9, 10, 11);
        x[j + 4] = SHUFFLED(y[j], y[j + 4], 4, 5, 6, 7, 12, 13, 14, 15);
    }
#else
    butterfly(&x[0], &x[1], &x[2], &x[3]);
    transpose(x);
#endif
}

static void first_step(const Fft fft, const Vector *values, const Vector *weights) {
    Index stride = fft.size / LANES / LANES;
    FOR(n, stride) {
        Complexes x[LANES];
        PRAGMA(GCC unroll 8)
        FOR(j, LANES) {
            Index at = 2 * (n + j * stride);
            Vector a = values[at] * weights[at], b = values[at + 1] * weights[at + 1];
            x[j] = (Complexes){SHUFFLE(a, b, EVEN), SHUFFLE(a, b, ODD)};
        }
        transform_across(x);
        PRAGMA(GCC unroll 8)
        FOR(lane, LANES) {
            Index at = LANES * n + SAMPLE_IN_LANE[lane];
            fft.work[at] = PRODUCT(x[lane], fft.by_lane[at]);
        }
    }
}

/* Transforms `count` vectors in place, which leaves them in bit-reversed order. */
static void later_steps(Complexes *x, Index count, const Sample *twiddles, Index stride) {
    Index quarter = count / 4;
    FOR(n, quarter) {
        Complexes *at = x + n;
        Complexes a = at[0], b = at[quarter], c = at[2 * quarter], d = at[3 * quarter];
        butterfly(&a, &b, &c, &d);
        at[0] = a;
        at[quarter] = PRODUCT(c, twiddles[2 * n * stride]);
        at[2 * quarter] = PRODUCT(b, twiddles[n * stride]);
        at[3 * quarter] = PRODUCT(d, twiddles[3 * n * stride]);
    }
    for (Complexes *at = x; at < x + count; at += quarter) {
        if (quarter > 4) {
            later_steps(at, quarter, twiddles, 4 * stride);
        } else if (quarter == 4) {
            Complexes a = at[0], b = at[1], c = at[2], d = at[3];
            butterfly(&a, &b, &c, &d);
            at[0] = a;
            at[1] = c;
            at[2] = b;
            at[3] = d;
        } else {
            Complexes a = at[0], b = at[1];
            at[0] = sum(a, b);
            at[1] = difference(a, b);
        }
    }
}

void run_fft(const Fft *fft, const Sample *frame, const float *weights) {
    first_step(*fft, (const Vector *)frame, (const Vector *)weights);
    later_steps(fft->work, fft->size / LANES, fft->by_vector, 1);
}
