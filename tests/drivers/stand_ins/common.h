/* What the stand-ins share. Each reads these from its environment:
 *
 *   FAKE_TONES      the carriers on the air, as "hz,hz"
 *   FAKE_AMPLITUDE  of each carrier, in counts
 *   FAKE_LOG        1 to print settings and tunings, on descriptor 2
 *   TROUBLE         the name of a fault, which holds from the next call on
 */
#define _GNU_SOURCE
#include <complex.h>
#include <math.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

#define MAX_TONES 64
#define LOG(...) (void)(env("FAKE_LOG", 0) && dprintf(2, "[fake] " __VA_ARGS__))

static double tones[MAX_TONES];
static int ntones;

static double env(const char *name, double otherwise) {
    const char *value = getenv(name);
    return value ? atof(value) : otherwise;
}

static int has_trouble(const char *name) {
    const char *value = getenv("TROUBLE");
    return value && !strcmp(value, name);
}

static double now(void) {
    struct timespec t;
    clock_gettime(CLOCK_MONOTONIC, &t);
    return t.tv_sec + t.tv_nsec * 1e-9;
}

static double gaussian(void) { return sqrt(-2 * log(1 - drand48())) * cos(2 * M_PI * drand48()); }

__attribute__((constructor)) static void read_tones(void) {
    char *text = strdup(getenv("FAKE_TONES") ? getenv("FAKE_TONES") : "100.3e6"), *rest;
    for (char *p = strtok_r(text, ",", &rest); p && ntones < MAX_TONES; p = strtok_r(0, ",", &rest))
        tones[ntones++] = atof(p);
}
