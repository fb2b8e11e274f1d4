#include "call.h"

/* A disjoint-set forest, in which the root of each set is its lowest member. */
static Index find(Index *parents, Index node) {
    for (; parents[node] != node; node = parents[node]) parents[node] = parents[parents[node]];
    return node;
}

static void join(Index *parents, Index one, Index other) {
    one = find(parents, one);
    other = find(parents, other);
    parents[MAX(one, other)] = MIN(one, other);
}

KERNEL(best_links) {
    Index count = INTEGER(), links = ANY;
    const Index *ones = INPUT(Index, &links), *others = INPUT(Index, &links);
    const double *scores = INPUT(double, &links), min_score = NUMBER();
    REQUIRE(are_within(ones, links, 0, count - 1) && are_within(others, links, 0, count - 1));
    double *best = OUTPUT(double, count);
    Index *root = OUTPUT(Index, count), *partner = SCRATCH(Index, count);
    START();
    FOR(node, count) {
        root[node] = partner[node] = node;
        best[node] = -INFINITY;
    }
    FOR(i, links)
        if (scores[i] > best[ones[i]]) {
            best[ones[i]] = scores[i];
            partner[ones[i]] = others[i];
        }
    FOR(node, count)
        if (best[node] > min_score) join(root, node, partner[node]);
    FOR(node, count) root[node] = find(root, node);
}

KERNEL(ranges) {
    Index count = ANY, total = 0;
    const Index *firsts = INPUT(Index, &count), *stops = INPUT(Index, &count);
    REQUIRE(count != ANY);
    FOR(i, count) total += MAX(stops[i] - firsts[i], 0);
    Index *owners = OUTPUT(Index, total), *values = OUTPUT(Index, total);
    START();
    FOR(i, count)
        FOR(step, stops[i] - firsts[i]) {
            *owners++ = i;
            *values++ = firsts[i] + step;
        }
}

typedef struct {
    Index start, stop, column;
} Run;

/* Appends a column's runs, with their gaps filled, and returns the new number of runs. */
static Index add_runs(const Flag *image, Index height, Index width, Index column,
                      const Index *reach, Run *runs, Index count) {
    Index first = count;
    FOR(row, height) {
        if (!image[row * width + column]) continue;
        bool extends =
            count > first && row <= MAX(runs[count - 1].stop, reach[runs[count - 1].stop]);
        if (!extends) runs[count++] = (Run){row, row, column};
        runs[count - 1].stop = row + 1;
    }
    return count;
}

KERNEL(label) {
    Index height = ANY, width = ANY;
    const Flag *image = INPUT(Flag, &height, &width), *adjacent = INPUT(Flag, EXACTLY(width - 1));
    const Index *reach = INPUT(Index, &height);
    REQUIRE(width > 0);
    Index most = 0, count = 0, previous = 0;
    FOR(i, height * width) most += image[i] && (i < width || !image[i - width]);
    Index *labels = OUTPUT(Index, height, width), (*boxes)[4] = (void *)OUTPUT(Index, most, 4);
    Index *components = OUTPUT_LENGTH(), *parents = SCRATCH(Index, most);
    Run *runs = SCRATCH(Run, most);
    START();
    FOR(i, most) parents[i] = i;
    FOR(column, width) {
        Index first = count, left = previous, right = first;
        count = add_runs(image, height, width, column, reach, runs, count);
        while (left < first && right < count && adjacent[column - 1]) {
            if (runs[left].start < runs[right].stop && runs[right].start < runs[left].stop)
                join(parents, left, right);
            if (runs[left].stop < runs[right].stop) left++;
            else right++;
        }
        previous = first;
    }
    FOR(i, height * width) labels[i] = -1;
    *components = 0;
    FOR(i, count) {
        Run run = runs[i], root = runs[find(parents, i)];
        bool is_root = parents[i] == i;
        Index number = is_root ? (*components)++ : labels[root.start * width + root.column];
        Index *box = boxes[number];
        if (is_root) {
            box[0] = run.start;
            box[1] = run.stop;
            box[2] = run.column;
        }
        box[0] = MIN(box[0], run.start);
        box[1] = MAX(box[1], run.stop);
        box[3] = run.column + 1;
        for (Index row = run.start; row < run.stop; row++)
            labels[row * width + run.column] = number;
    }
}
