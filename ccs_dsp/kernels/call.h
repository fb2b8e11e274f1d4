/* How a kernel gets its arguments from Python, and returns its results.
 *
 * A kernel first declares its arguments and results, in order, and then calls START:
 *
 *     KERNEL(row_sums) {
 *         Index rows = ANY, columns = ANY;
 *         const float *values = INPUT(float, &rows, &columns);
 *         double *sums = OUTPUT(double, rows);
 *         START();
 *         ...
 *     }
 *
 * An input is converted to a contiguous array of its type, if that loses nothing. A size that is
 * ANY is set from the array, and any other must match. After an error, the declarations do nothing
 * and START returns. Otherwise, unless the inputs are small, it releases the interpreter lock.
 */
#pragma once
#include <float.h>
#include <math.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

typedef ptrdiff_t Index;
typedef uint8_t Flag; /* a NumPy bool; compilers do not vectorise loops over C's own */
typedef struct {
    float re, im;
} Sample;
typedef struct {
    double re, im;
} Complex;
typedef struct Call Call;
typedef enum { OF_Flag, OF_uint8_t, OF_float, OF_double, OF_Index, OF_Sample, OF_Complex } Type;
typedef enum { READ, READ_STACK, UPDATE } Access;

#define ANY (-1)
#define EXACTLY(size) (&(Index){size})
#define SIZES(type, ...) (type[]){__VA_ARGS__}, sizeof((type[]){__VA_ARGS__}) / sizeof(type)

#define INPUT(type, ...) (const type *)input(call, OF_##type, READ, SIZES(Index *, __VA_ARGS__))
/* An array that is changed in place. It must be contiguous, and of this type already. */
#define IN_PLACE(type, ...) (type *)input(call, OF_##type, UPDATE, SIZES(Index *, __VA_ARGS__))
/* An array of any number of dimensions, as rows. OUTPUT_STACK has as many rows, in that shape. */
#define INPUT_STACK(type, rows, columns) \
    (const type *)input(call, OF_##type, READ_STACK, SIZES(Index *, rows, columns))
#define OUTPUT_STACK(type, columns) (type *)output_stack(call, OF_##type, columns)
/* A list of arrays of samples, which have one length. */
#define INPUT_RUNS(count, length) input_runs(call, count, length)
#define NUMBER() number(call)
#define INTEGER() integer(call)
/* Declares a number with the name and the value that it has in the twin's module. */
#define CONSTANT(name) const double name = constant(call, #name)

/* Arrays start with undefined contents. */
#define OUTPUT(type, ...) (type *)output(call, OF_##type, SIZES(Index, __VA_ARGS__))
#define OUTPUT_NUMBER() output_number(call)
/* An integer, or None if it is left negative. */
#define OUTPUT_INDEX() output_index(call, false)
/* The number of rows to keep of the last OUTPUT. */
#define OUTPUT_LENGTH() output_index(call, true)
#define SCRATCH(type, count) (type *)scratch(call, count, sizeof(type))

/* Raises ValueError unless the condition holds. It may also be used after START. */
#define REQUIRE(condition) \
    if (!is_valid(call) || !(condition)) return refuse(call, #condition)
#define START() \
    if (!start(call)) return

void *input(Call *call, Type type, Access access, Index **sizes, int dimensions);
const Sample **input_runs(Call *call, Index *count, Index *length);
double number(Call *call);
Index integer(Call *call);
double constant(Call *call, const char *name);
void *output(Call *call, Type type, const Index *sizes, int dimensions);
void *output_stack(Call *call, Type type, Index columns);
double *output_number(Call *call);
Index *output_index(Call *call, bool is_length);
void *scratch(Call *call, Index count, size_t size);
bool is_valid(const Call *call);
void refuse(Call *call, const char *condition);
bool start(Call *call);

/* Defines a kernel, and adds it to the module when the library is loaded. */
#define KERNEL(name)                                            \
    static void name##_kernel(Call *call);                      \
    __attribute__((constructor)) static void add_##name(void) { \
        add_kernel(#name, name##_kernel);                       \
    }                                                           \
    static void name##_kernel(Call *call)
void add_kernel(const char *name, void (*kernel)(Call *call));

#define FOR(index, stop) for (Index index = 0; index < (stop); index++)
#define MIN(a, b)                                       \
    ({                                                  \
        __typeof__((a) + (b)) min_a = (a), min_b = (b); \
        min_b < min_a ? min_b : min_a;                  \
    })
#define MAX(a, b)                                       \
    ({                                                  \
        __typeof__((a) + (b)) max_a = (a), max_b = (b); \
        max_b > max_a ? max_b : max_a;                  \
    })
#define CLIP(value, low, high) MIN(MAX(value, low), high)
#define ZERO(array, count) memset(array, 0, (count) * sizeof *(array))

/* Lets the next loop be vectorised, although that changes the order of these reductions. */
#define REDUCE(...) PRAGMA(omp simd reduction(__VA_ARGS__))
#define PRAGMA(...) _Pragma(#__VA_ARGS__)

static inline bool are_within(const Index *indexes, Index count, Index low, Index high) {
    FOR(i, count)
        if (indexes[i] < low || indexes[i] > high) return false;
    return true;
}
