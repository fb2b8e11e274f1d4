#include "records.h"
#include "sort.h"

/* A record's spectrum as power, moved down by `shift`. */
typedef struct {
    const Stack *stack;
    Index which;
    double shift, scale;
} Spectrum;

static void powers_in_steps(Spectrum one, double low, double width, Index steps, double *powers) {
    masses_in_steps(one.stack, one.which, low + one.shift, width / steps, steps, powers);
    FOR(k, steps) powers[k] *= one.scale;
}

static double power_in(Spectrum one, double low, double width) {
    double power;
    powers_in_steps(one, low, width, 1, &power);
    return power;
}

static Index nearest(const double *centers, const Index *order, Index size, double place) {
    Index low = 0, high = size - 1;
    while (low < high) {
        Index middle = (low + high) / 2;
        if ((centers[order[middle]] + centers[order[middle + 1]]) / 2 < place) low = middle + 1;
        else high = middle;
    }
    return order[low];
}

KERNEL(compare_spectra) {
    Index size = ANY, count = ANY;
    const Record *records = INPUT_RECORDS(&size);
    Stack stack = input_histograms(call);
    const Index *pairs = INPUT(Index, EXACTLY(2), &count);
    double clock_error = NUMBER();
    CONSTANT(SPECTRUM_STEPS);
    CONSTANT(LEVEL_SLACK);
    CONSTANT(VALLEY_CELLS);
    CONSTANT(MIN_VALLEY);
    REQUIRE(stack.count == size && are_within(pairs, 2 * count, 0, size - 1));
    double *cell = OUTPUT(double, count), *widths = OUTPUT(double, 2, count);
    double *cores = OUTPUT(double, 2, count), *ratio_db = OUTPUT(double, count);
    double *snrs_db = OUTPUT(double, 2, count), *apart = OUTPUT(double, count);
    double *gap = OUTPUT(double, count), *likeness = OUTPUT(double, count);
    double *contained = OUTPUT(double, 2, count), *spread = OUTPUT(double, count);
    double *valley_db = OUTPUT(double, count), *off_tune = OUTPUT(double, count);
    double *third_db = OUTPUT(double, count), *mirror_db = OUTPUT(double, count);
    double *own = SCRATCH(double, SPECTRUM_STEPS), *other = SCRATCH(double, SPECTRUM_STEPS);
    double *centers = SCRATCH(double, size);
    Index *order = SCRATCH(Index, 2 * size);
    START();
    FOR(i, size) centers[i] = records[i].center;
    sort_indexes(centers, size, order);
    FOR(i, count) {
        Index which[] = {pairs[i], pairs[count + i]};
        Record both[] = {records[which[0]], records[which[1]]}, *weak = both, *strong = both + 1;
        double slack = clock_error * fabs(weak->center) * (weak->receiver != strong->receiver);
        double shift = CLIP(weak->center - strong->center, -slack, slack);
        weak->low -= shift;
        weak->center -= shift;
        weak->high -= shift;
        Spectrum spectra[] = {{&stack, which[0], shift, weak->power / weak->energy},
                              {&stack, which[1], 0, strong->power / strong->energy}};
        cell[i] = weak->cell;
        ratio_db[i] = decibels(weak->power / strong->power);
        apart[i] = fabs(weak->center - strong->center);
        gap[i] = MAX(weak->low, strong->low) - MIN(weak->high, strong->high);

        Index upper = weak->center > strong->center ? 0 : 1;
        double between = (stack.edges[stack.bounds[which[upper]]] +
                          stack.edges[stack.bounds[which[1 - upper] + 1] - 1]) /
                         2;
        double half = VALLEY_CELLS * weak->cell, valley = 0;
        double mirrored = power_in(spectra[1], 2 * strong->center - weak->high, width_of(weak));
        likeness[i] = third_db[i] = INFINITY;
        FOR(side, 2) {
            const Record *one = both + side;
            Index at = side * count + i;
            widths[at] = width_of(records + which[side]);
            cores[at] = one->core;
            snrs_db[at] = decibels(one->power / widths[at]);
            valley += power_in(spectra[side], between - half, 2 * half);

            powers_in_steps(spectra[side], one->low, widths[at], SPECTRUM_STEPS, own);
            powers_in_steps(spectra[1 - side], one->low, widths[at], SPECTRUM_STEPS, other);
            double common = 0, under = 0, flat = 0;
            REDUCE(+ : common, under, flat)
            FOR(k, (Index)SPECTRUM_STEPS) {
                common += sqrt(own[k] * other[k]);
                flat += sqrt(own[k]);
                under += MIN(own[k], LEVEL_SLACK * other[k]);
            }
            likeness[i] = MIN(likeness[i], common / sqrt(weak->power * strong->power));
            contained[at] = under / one->power;
            if (one == strong) spread[i] = flat / sqrt(one->power * SPECTRUM_STEPS);

            double place = 2 * both[1 - side].center - one->center;
            Index image = nearest(centers, order, size, place);
            bool is_image = image != which[0] && image != which[1] &&
                            fabs(centers[image] - place) < widths[at] / 4 + weak->cell;
            third_db[i] =
                MIN(third_db[i], fabs(decibels(is_image * records[image].power / one->power)));
            if (one == weak && is_image) mirrored = records[image].power;
        }
        valley_db[i] = decibels(valley / (2 * half) + MIN_VALLEY);
        off_tune[i] = fabs(between - strong->tuned);
        mirror_db[i] = decibels(mirrored / weak->power);
    }
}
