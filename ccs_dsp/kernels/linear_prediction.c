#include "fft.h"

enum { BATCH = 16 }; /* independent sums, which stay in registers */

/* Samples with I and Q in separate arrays, each followed by BATCH zeros. */
typedef struct {
    double *re, *im;
} Split;

static Split space_for(Call *call, Index count) {
    return (Split){SCRATCH(double, count + BATCH), SCRATCH(double, count + BATCH)};
}

static void split(const Complex *samples, Index count, Split x) {
    FOR(n, count) {
        x.re[n] = samples[n].re;
        x.im[n] = samples[n].im;
    }
    ZERO(x.re + count, BATCH);
    ZERO(x.im + count, BATCH);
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
    Split x = space_for(call, count);
    START();
    split(samples, count, x);
    FOR(lag, order + 1) {
        const double *later_re = x.re + lag, *later_im = x.im + lag;
        double re[BATCH] = {0}, im[BATCH] = {0};
        for (Index first = 0; first < count - lag; first += BATCH) {
            PRAGMA(omp simd)
            FOR(n, BATCH) {
                re[n] = re[n] + later_re[first + n] * x.re[first + n] +
                        later_im[first + n] * x.im[first + n];
                im[n] = im[n] + later_im[first + n] * x.re[first + n] -
                        later_re[first + n] * x.im[first + n];
            }
        }
        lags[lag] = (Complex){0};
        FOR(n, BATCH) {
            lags[lag].re += re[n];
            lags[lag].im += im[n];
        }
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
        FOR(k, order + 1)
            weights[k] = plus(before[k], product(reflection, conjugate(before[order - k])));
        error *= 1 - reflection.re * reflection.re - reflection.im * reflection.im;
    }
}

KERNEL(prediction_errors) {
    Index count = ANY, taps = ANY;
    const Complex *samples = INPUT(Complex, &count), *weights = INPUT(Complex, &taps);
    Index order = taps - 1;
    REQUIRE(order > 0 && count >= 2 * order);
    Complex *errors = OUTPUT(Complex, count);
    Split x = space_for(call, count);
    START();
    split(samples, count, x);
    ZERO(errors, order);
    FOR(n, order)
        FOR(k, taps) {
            errors[n] = plus(errors[n], product(conjugate(weights[k]), samples[n + k]));
        }
    for (Index first = order; first < count; first += BATCH) {
        double re[BATCH] = {0}, im[BATCH] = {0};
        FOR(k, taps) {
            const double *x_re = x.re + first - k, *x_im = x.im + first - k;
            Complex weight = weights[k];
            PRAGMA(omp simd)
            FOR(n, BATCH) {
                re[n] = re[n] + weight.re * x_re[n] - weight.im * x_im[n];
                im[n] = im[n] + weight.re * x_im[n] + weight.im * x_re[n];
            }
        }
        FOR(n, MIN(count - first, BATCH)) errors[first + n] = (Complex){re[n], im[n]};
    }
}

/* The normal equations have `order` diagonals on each side, and are solved as L·D·Lᴴ. */
KERNEL(estimate_impulse) {
    Index count = ANY, taps = ANY, unknowns = 0;
    const Complex *samples = INPUT(Complex, &count), *given = INPUT(Complex, &taps);
    const double *prior = INPUT(double, &count);
    REQUIRE(taps > 0);
    Index *places = SCRATCH(Index, count), order = taps - 1;
    if (places)
        FOR(n, count)
            if (prior[n]) places[unknowns++] = n;
    REQUIRE(unknowns > 0);
    Complex *impulse = OUTPUT(Complex, count);
    Complex *weights = SCRATCH(Complex, taps);
    Complex *x = SCRATCH(Complex, unknowns);
    Complex *band = SCRATCH(Complex, unknowns * taps); /* by column, from the diagonal down */
    START();
    FOR(k, taps) weights[k] = places[0] < order ? conjugate(given[order - k]) : given[k];
    ZERO(band, unknowns * taps);
    ZERO(x, unknowns);
    ZERO(impulse, count);
    for (Index row = MAX(places[0], order), first = 0, stop = 0; row < count && first < unknowns;
         row++) {
        while (first < unknowns && places[first] < row - order) first++;
        while (stop < unknowns && places[stop] <= row) stop++;
        Complex error = {0};
        FOR(k, taps) error = plus(error, product(weights[k], samples[row - k]));
        for (Index i = first; i < stop; i++) {
            Complex weight = weights[row - places[i]], *column = band + i * taps;
            x[i] = plus(x[i], product(conjugate(weight), error));
            FOR(k, stop - i)
                column[k] =
                    plus(column[k], product(conjugate(weights[row - places[i + k]]), weight));
        }
    }
    FOR(i, unknowns) {
        Complex *column = band + i * taps;
        double pivot = column->re += 1 / prior[places[i]];
        for (Index j = 1, length = MIN(taps, unknowns - i); j < length; j++) {
            Complex factor = {-column[j].re / pivot, -column[j].im / pivot};
            Complex *later = column + j * taps;
            FOR(k, length - j) later[k] = plus(later[k], product(column[j + k], conjugate(factor)));
            x[i + j] = plus(x[i + j], product(factor, x[i]));
        }
    }
    for (Index i = unknowns - 1; i >= 0; i--) {
        Complex *column = band + i * taps, known = {0};
        for (Index j = 1; j < MIN(taps, unknowns - i); j++)
            known = plus(known, product(conjugate(column[j]), x[i + j]));
        impulse[places[i]] = x[i] =
            (Complex){(x[i].re - known.re) / column->re, (x[i].im - known.im) / column->re};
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
    float *ones = SCRATCH(float, 2 * size);
    float *w_re = SCRATCH(float, size);
    float *w_im = SCRATCH(float, size);
    float *re = SCRATCH(float, size), *im = SCRATCH(float, size);
    START();
    FOR(n, 2 * size) ones[n] = 1;
    transform_padded(&fft, weights, taps, frame, ones);
    copy_bins(&fft, w_re, w_im);
    transform_padded(&fft, errors, count, frame, ones);
    copy_bins(&fft, re, im);
    /* The forward transform of a conjugate has the magnitudes of the inverse transform. */
    PRAGMA(omp simd)
    FOR(k, size) {
        float scale = 1 / (sqrtf(w_re[k] * w_re[k] + w_im[k] * w_im[k]) + (float)TINY);
        float cosine = w_re[k] * scale / size, sine = w_im[k] * scale / size;
        frame[k].re = re[k] * cosine + im[k] * sine;
        frame[k].im = re[k] * sine - im[k] * cosine;
    }
    run_fft(&fft, frame, ones);
    copy_bins(&fft, re, im);
    FOR(n, count) powers[n] = (double)re[n] * re[n] + (double)im[n] * im[n];
}
