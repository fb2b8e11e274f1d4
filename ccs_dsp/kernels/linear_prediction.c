#include "fft.h"

/* Samples with I and Q in separate arrays, over which loops can be vectorised. */
typedef struct { double *re, *im; } Split;

static Split split(const Complex *samples, Index count, double *space) {
    FOR(n, count) space[n] = samples[n].re, space[count + n] = samples[n].im;
    return (Split){space, space + count};
}

static Complex product(Complex a, Complex b) {
    return (Complex){a.re * b.re - a.im * b.im, a.re * b.im + a.im * b.re};
}
static Complex conjugate(Complex a) { return (Complex){a.re, -a.im}; }
static Complex plus(Complex a, Complex b) { return (Complex){a.re + b.re, a.im + b.im}; }

KERNEL(lags) {
    Index count = ANY;
    const Complex *samples = INPUT(Complex, &count);
    Index order = INTEGER();
    REQUIRE(order >= 0);
    Complex *lags = OUTPUT(Complex, order + 1);
    double *space = SCRATCH(double, 2 * count);
    START();
    Split x = split(samples, count, space);
    FOR(lag, order + 1) {
        double rr = 0, ii = 0, ir = 0, ri = 0;
        REDUCE(+ : rr, ii, ir, ri) FOR(n, count - lag) {
            rr += x.re[n + lag] * x.re[n], ii += x.im[n + lag] * x.im[n];
            ir += x.im[n + lag] * x.re[n], ri += x.re[n + lag] * x.im[n];
        }
        lags[lag] = (Complex){rr + ii, ir - ri};
    }
}

/* The Levinson-Durbin recursion. */
KERNEL(solve_yule_walker) {
    Index taps = ANY;
    const Complex *lags = INPUT(Complex, &taps);
    REQUIRE(taps > 0);
    Complex *weights = OUTPUT(Complex, taps), *before = SCRATCH(Complex, taps);
    START();
    ZERO(weights, taps);
    weights[0].re = 1;
    double error = lags[0].re;
    for (Index order = 1; order < taps; order++) {
        Complex sum = {0};
        FOR(k, order) sum = plus(sum, product(weights[k], lags[order - k]));
        Complex reflection = {-sum.re / error, -sum.im / error};
        memcpy(before, weights, taps * sizeof *weights);
        FOR(k, order + 1) weights[k] = plus(before[k], product(reflection, conjugate(before[order - k])));
        error *= 1 - reflection.re * reflection.re - reflection.im * reflection.im;
    }
}

KERNEL(prediction_errors) {
    enum { BATCH = 16 }; /* outputs whose sums stay in registers */
    Index count = ANY, taps = ANY;
    const Complex *samples = INPUT(Complex, &count), *weights = INPUT(Complex, &taps);
    Index order = taps - 1;
    REQUIRE(order > 0 && count >= 2 * order);
    Complex *errors = OUTPUT(Complex, count);
    double *space = SCRATCH(double, 2 * count + BATCH);
    START();
    Split x = split(samples, count, space);
    ZERO(space + 2 * count, BATCH);
    ZERO(errors, order);
    FOR(n, order) FOR(k, taps) {
        errors[n] = plus(errors[n], product(conjugate(weights[k]), samples[n + k]));
    }
    for (Index first = order; first < count; first += BATCH) {
        double re[BATCH] = {0}, im[BATCH] = {0};
        FOR(k, taps) {
            const double *x_re = x.re + first - k, *x_im = x.im + first - k;
            Complex weight = weights[k];
            PRAGMA(omp simd) FOR(n, BATCH) {
                re[n] = re[n] + weight.re * x_re[n] - weight.im * x_im[n];
                im[n] = im[n] + weight.re * x_im[n] + weight.im * x_re[n];
            }
        }
        FOR(n, MIN(count - first, BATCH)) errors[first + n] = (Complex){re[n], im[n]};
    }
}

static void transform_padded(const Fft *fft, const Complex *values, Index count, Sample *frame,
                             const float *ones) {
    ZERO(frame, fft->size);
    FOR(n, count) frame[n] = (Sample){values[n].re, values[n].im};
    run_fft(fft, frame, ones);
}

KERNEL(zero_phase_powers) {
    Index count = ANY, taps = ANY, size = 1;
    const Complex *errors = INPUT(Complex, &count), *weights = INPUT(Complex, &taps);
    CONSTANT(TINY);
    REQUIRE(taps <= count);
    while (size <= count) size *= 2;
    double *powers = OUTPUT(double, count);
    Fft fft = plan_fft(call, size);
    Sample *frame = SCRATCH(Sample, size);
    float *ones = SCRATCH(float, 2 * size), *w_re = SCRATCH(float, size), *w_im = SCRATCH(float, size);
    float *re = SCRATCH(float, size), *im = SCRATCH(float, size);
    START();
    FOR(n, 2 * size) ones[n] = 1;
    transform_padded(&fft, weights, taps, frame, ones);
    copy_bins(&fft, w_re, w_im);
    transform_padded(&fft, errors, count, frame, ones);
    copy_bins(&fft, re, im);
    /* The forward transform of a conjugate has the magnitudes of the inverse transform. */
    PRAGMA(omp simd) FOR(k, size) {
        float scale = 1 / (sqrtf(w_re[k] * w_re[k] + w_im[k] * w_im[k]) + (float)TINY);
        float cosine = w_re[k] * scale / size, sine = w_im[k] * scale / size;
        frame[k].re = re[k] * cosine + im[k] * sine, frame[k].im = re[k] * sine - im[k] * cosine;
    }
    run_fft(&fft, frame, ones);
    copy_bins(&fft, re, im);
    FOR(n, count) powers[n] = (double)re[n] * re[n] + (double)im[n] * im[n];
}
