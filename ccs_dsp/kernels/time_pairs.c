#include "records.h"

/* Pearson's r of the amplitudes in `count` steps, and the number of steps that are independent. */
static double correlation(const Stack *stack, const Index *which, double first, double step,
                          Index count, double min_variation, double **values, double *independent) {
    double both_squares = 1, lags = 1, products = 0;
    FOR(side, 2) {
        double *x = values[side], mean = 0, lag = 0;
        masses_in_steps(stack, which[side], first, step, count, x);
        FOR(k, count) {
            x[k] = sqrt(x[k]);
            mean += x[k] / count;
        }
        double squares = count * (min_variation * mean) * (min_variation * mean) + 1e-30;
        FOR(k, count) {
            x[k] -= mean;
            squares += x[k] * x[k];
        }
        FOR(k, count - 1) lag += x[k] * x[k + 1];
        both_squares *= squares;
        lags *= fabs(lag) / squares;
    }
    FOR(k, count) products += values[0][k] * values[1][k];
    *independent = count * (1 - lags) / (1 + lags);
    return products / sqrt(both_squares);
}

/* By how many decibels, beyond the first, the power in an interval differs from the usual. */
static double error_db(const Stack *stack, Index which, double usual, double from, double length) {
    double mass;
    masses_in_steps(stack, which, from, length, 1, &mass);
    return MAX(fabs(decibels(mass / length) - decibels(usual)) - 1, 0);
}

KERNEL(compare_times) {
    Index size = ANY, count = ANY;
    const Record *records = INPUT_RECORDS(&size);
    Stack stack = input_histograms(call);
    const Index *pairs = INPUT(Index, EXACTLY(2), &count);
    CONSTANT(MAX_UNHEARD_ROWS);
    CONSTANT(JOINT_ROWS);
    CONSTANT(STEP_ERRORS);
    CONSTANT(ENVELOPE_STEPS);
    CONSTANT(MIN_COMPARED_ROWS);
    CONSTANT(MIN_VARIATION);
    CONSTANT(MAX_CORRELATION);
    REQUIRE(stack.count == size && are_within(pairs, 2 * count, 0, size - 1));
    double *lengths = OUTPUT(double, 2, count), *shared = OUTPUT(double, count);
    double *silence = OUTPUT(double, count), *inside = OUTPUT(double, 2, count);
    Flag *weak_heard = OUTPUT(Flag, 2, count), *weak_keyed = OUTPUT(Flag, 2, count);
    Flag *strong_keyed = OUTPUT(Flag, 2, count);
    double *facing_keyed = OUTPUT(double, count);
    Flag *is_across = OUTPUT(Flag, count);
    double *step_db = OUTPUT(double, count), *r = OUTPUT(double, count), *z = OUTPUT(double, count);
    double *values[] = {SCRATCH(double, ENVELOPE_STEPS), SCRATCH(double, ENVELOPE_STEPS)};
    START();
    FOR(i, count) {
        Index which[] = {pairs[i], pairs[count + i]};
        const Record *weak = records + which[0], *strong = records + which[1];
        const Record *first = start_of(weak) <= start_of(strong) ? weak : strong;
        const Record *last = first == weak ? strong : weak;
        double row = weak->row, joint = JOINT_ROWS * row;
        FOR(side, 2)
            lengths[side * count + i] =
                (end_of(records + which[side]) - start_of(records + which[side])) / row;
        FOR(end, 2) {
            Index at = end * count + i;
            Edge one = weak->edges[end], other = strong->edges[end];
            inside[at] = (end ? other.at - one.at : one.at - other.at) / row;
            weak_heard[at] = one.unheard <= MAX_UNHEARD_ROWS * row;
            weak_keyed[at] = one.is_sharp && weak_heard[at];
            strong_keyed[at] = other.is_sharp && other.unheard <= MAX_UNHEARD_ROWS * strong->row;
        }
        shared[i] = time_shared(first, last) / row;
        silence[i] = silence_between(first, last) / row;
        facing_keyed[i] = (first->edges[END_EDGE].is_sharp + last->edges[START_EDGE].is_sharp) / 2;
        is_across[i] = weak->window != strong->window;

        double errors =
            error_db(&stack, first - records, first->power, end_of(first) - row - joint, joint) +
            error_db(&stack, last - records, last->power, start_of(last) + row, joint);
        step_db[i] = fabs(decibels(last->power) - decibels(first->power)) - STEP_ERRORS * errors;

        double from = MAX(stack.edges[stack.bounds[which[0]]], stack.edges[stack.bounds[which[1]]]);
        from += (MAX(ceil((start_of(last) - from) / row), 0) + 1) * row;
        double rows = (MIN(end_of(weak), end_of(strong)) - from) / row - 1, independent;
        double step = MAX(ceil(rows / ENVELOPE_STEPS), 1);
        Index steps =
            rows >= MIN_COMPARED_ROWS && !is_across[i] ? MIN(ENVELOPE_STEPS, rows / step) : 0;
        r[i] = correlation(&stack, which, from, step * row, steps, MIN_VARIATION, values,
                           &independent);
        z[i] = atanh(CLIP(r[i], -MAX_CORRELATION, MAX_CORRELATION)) * sqrt(MAX(independent - 3, 0));
    }
}

KERNEL(count_in_history) {
    Index size = ANY, bursts = ANY, count = ANY;
    const Record *records = INPUT_RECORDS(&size);
    const double *starts = INPUT(double, EXACTLY(5), &bursts);
    const Index *pairs = INPUT(Index, EXACTLY(2), &count);
    double row = NUMBER();
    CONSTANT(PEER_RATIO);
    CONSTANT(MAX_WIDTH_RATIO);
    CONSTANT(FOLLOWS_ROWS);
    REQUIRE(are_within(pairs, 2 * count, 0, size - 1));
    Index *alike = OUTPUT(Index, 2, count);
    Index *together = OUTPUT(Index, count);
    Index *peers = OUTPUT(Index, count);
    /* By record: the bursts that are like it, how many those are, and how many peers it has. */
    Index *lists = SCRATCH(Index, size * bursts);
    Index *listed = SCRATCH(Index, size);
    Index *peers_of = SCRATCH(Index, size);
    START();
    const double *ends = starts + bursts, *centers = ends + bursts, *widths = centers + bursts;
    const double *powers = widths + bursts;
    FOR(i, size) {
        const Record *one = records + i;
        Index found = 0, all = 0;
        FOR(k, bursts) {
            double time = (starts[k] + ends[k]) / 2, narrower = MIN(widths[k], width_of(one));
            bool is_peer = ((time < start_of(one)) | (time > end_of(one))) &
                           (PEER_RATIO * powers[k] > one->power);
            all += is_peer;
            if (2 * fabs(centers[k] - one->center) < narrower && is_peer &&
                powers[k] < PEER_RATIO * one->power &&
                MAX(widths[k], width_of(one)) / MAX_WIDTH_RATIO < narrower)
                lists[i * bursts + found++] = k;
        }
        listed[i] = found;
        peers_of[i] = all;
    }
    FOR(i, count) {
        Index weak = pairs[i], strong = pairs[count + i];
        alike[i] = listed[weak];
        alike[count + i] = listed[strong];
        peers[i] = peers_of[weak];
        together[i] = 0;
        FOR(j, listed[weak]) {
            bool coincides = false;
            for (Index k = 0, a = lists[weak * bursts + j]; k < listed[strong] && !coincides; k++) {
                Index b = lists[strong * bursts + k];
                coincides =
                    fabs((starts[a] + ends[a]) / 2 - (starts[b] + ends[b]) / 2) < row ||
                    MIN(fabs(starts[a] - ends[b]), fabs(starts[b] - ends[a])) < FOLLOWS_ROWS * row;
            }
            together[i] += coincides;
        }
    }
}
