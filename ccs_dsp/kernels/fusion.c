#include "call.h"

typedef enum {
    ADD,
    SUBTRACT,
    MULTIPLY,
    DIVIDE,
    MINIMUM,
    MAXIMUM,
    LESS,
    LESS_EQUAL,
    GREATER,
    GREATER_EQUAL,
    EQUAL,
    AND,
    OR,
    INVERT,
    NEGATIVE,
    ABSOLUTE,
    SQUARE,
    LOG,
    LOAD_CONSTANT,
} Operation;
/* The operands are registers, except for the value of a constant. */
typedef struct {
    double operation, one, other;
} Instruction;
enum { BATCH = 8 }; /* the elements that go through the instructions together */
typedef double Register[BATCH];

static void execute(Instruction instruction, Register *registers, double *restrict result) {
    const double *a =
        registers[instruction.operation == LOAD_CONSTANT ? 0 : (Index)instruction.one];
    const double *b = registers[(Index)instruction.other];
#define CASE(operation, value)           \
    case operation:                      \
        PRAGMA(omp simd)                 \
        FOR(i, BATCH) result[i] = value; \
        break
    switch ((Operation)instruction.operation) {
        CASE(ADD, a[i] + b[i]);
        CASE(SUBTRACT, a[i] - b[i]);
        CASE(MULTIPLY, a[i] * b[i]);
        CASE(DIVIDE, a[i] / b[i]);
        CASE(MINIMUM, isnan(b[i]) ? b[i] : MIN(a[i], b[i]));
        CASE(MAXIMUM, isnan(b[i]) ? b[i] : MAX(a[i], b[i]));
        CASE(LESS, a[i] < b[i] ? 1.0 : 0);
        CASE(LESS_EQUAL, a[i] <= b[i] ? 1.0 : 0);
        CASE(GREATER, a[i] > b[i] ? 1.0 : 0);
        CASE(GREATER_EQUAL, a[i] >= b[i] ? 1.0 : 0);
        CASE(EQUAL, a[i] == b[i] ? 1.0 : 0);
        CASE(AND, MIN(a[i], b[i]));
        CASE(OR, MAX(a[i], b[i]));
        CASE(INVERT, 1 - a[i]);
        CASE(NEGATIVE, -a[i]);
        CASE(ABSOLUTE, fabs(a[i]));
        CASE(SQUARE, a[i] * a[i]);
        CASE(LOG, log(a[i]));
        CASE(LOAD_CONSTANT, instruction.one);
    }
}

/* Only `fusion.py` makes programs, so their registers are not checked. */
KERNEL(evaluate) {
    Index inputs = ANY, length = ANY, steps = ANY, outputs = ANY;
    const double *values = INPUT(double, &inputs, &length);
    const Instruction *program = (const Instruction *)INPUT(double, &steps, EXACTLY(3));
    const Index *wanted = INPUT(Index, &outputs);
    double *results = OUTPUT(double, outputs, length);
    Register *registers = SCRATCH(Register, inputs + steps);
    START();
    for (Index first = 0; first < length; first += BATCH) {
        Index count = MIN(length - first, BATCH);
        FOR(row, inputs)
            FOR(i, BATCH) registers[row][i] = values[row * length + first + MIN(i, count - 1)];
        FOR(step, steps) execute(program[step], registers, registers[inputs + step]);
        FOR(row, outputs)
            FOR(i, count) results[row * length + first + i] = registers[wanted[row]][i];
    }
}
