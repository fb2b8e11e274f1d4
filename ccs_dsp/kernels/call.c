/* The extension module, and the only file that uses the C API of Python or of NumPy. */
#define Py_LIMITED_API 0x030B0000 /* so that one wheel serves Python 3.11 and later */
#define NPY_NO_DEPRECATED_API NPY_2_0_API_VERSION
#include <Python.h>
#include <numpy/arrayobject.h>

#undef MIN
#undef MAX
#include "call.h"

enum { MAX_KERNELS = 128, MAX_HELD = 32, MAX_RESULTS = 16, SCRATCH_ALIGNMENT = 64 };
/* With fewer elements than this, taking the lock back could cost far more than the work. */
enum { MIN_UNLOCKED_ELEMENTS = 1 << 15 };

static const int NUMPY_TYPES[] = {
    [OF_Flag] = NPY_BOOL,     [OF_float] = NPY_FLOAT,   [OF_double] = NPY_DOUBLE,
    [OF_Index] = NPY_INTP,    [OF_Sample] = NPY_CFLOAT, [OF_Complex] = NPY_CDOUBLE,
    [OF_uint8_t] = NPY_UINT8,
};

typedef struct {
    PyObject *array;
    Index index; /* or the length of the array */
    bool is_number;
    double number;
} Result;

struct Call {
    PyObject *const *arguments;
    Index arguments_left;
    PyObject *constants;
    Index elements;
    bool has_failed;
    const char *refusal;
    PyThreadState *thread; /* while the lock is released */
    PyArrayObject *stack;
    int held_count, result_count;
    PyObject *held[MAX_HELD]; /* every array of the call */
    Result results[MAX_RESULTS];
};

bool is_valid(const Call *call) { return !call->has_failed; }

void refuse(Call *call, const char *condition) {
    if (!call->has_failed) call->refusal = condition;
    call->has_failed = true;
}

static PyObject *next_argument(Call *call) {
    if (!call->arguments_left) refuse(call, "more arguments");
    if (call->has_failed) return NULL;
    call->arguments_left--;
    return *call->arguments++;
}

/* Keeps a new reference until the call ends. NULL means that an exception has been set. */
static void *hold(Call *call, void *object) {
    if (call->held_count == MAX_HELD) Py_FatalError("a kernel has too many arrays");
    if (object) call->held[call->held_count++] = object;
    else call->has_failed = true;
    return object;
}

static PyArrayObject *as_array(PyObject *given, Type type) {
    PyArrayObject *array = (PyArrayObject *)given;
    bool is_ready = PyArray_Check(given) && PyArray_TYPE(array) == NUMPY_TYPES[type] &&
                    PyArray_ISCARRAY_RO(array);
    return (PyArrayObject *)(is_ready
                                 ? Py_NewRef(given)
                                 : PyArray_FROM_OTF(given, NUMPY_TYPES[type], NPY_ARRAY_IN_ARRAY));
}

static void match(Call *call, Index *size, Index given) {
    if (*size == ANY) *size = given;
    if (*size != given) refuse(call, "arrays whose sizes match");
}

void *input(Call *call, Type type, Access access, Index **sizes, int dimensions) {
    PyObject *given = next_argument(call);
    PyArrayObject *array = given ? hold(call, as_array(given, type)) : NULL;
    if (!array) return NULL;
    if (access == UPDATE && ((PyObject *)array != given || !PyArray_ISWRITEABLE(array)))
        refuse(call, "a contiguous, writeable array of the right type");
    int given_dimensions = PyArray_NDIM(array);
    npy_intp *shape = PyArray_DIMS(array), as_rows[2] = {1, 0};
    if (access == READ_STACK && given_dimensions) {
        FOR(i, given_dimensions - 1) as_rows[0] *= shape[i];
        as_rows[1] = shape[given_dimensions - 1];
        call->stack = array;
        shape = as_rows;
        given_dimensions = 2;
    }
    if (given_dimensions != dimensions) refuse(call, "an array with other dimensions");
    Index elements = 1;
    for (int i = 0; i < dimensions && !call->has_failed; i++) {
        match(call, sizes[i], shape[i]);
        elements *= shape[i];
    }
    call->elements += elements;
    return PyArray_DATA(array);
}

const Sample **input_runs(Call *call, Index *count, Index *length) {
    PyObject *given = next_argument(call), *list = given ? PySequence_List(given) : NULL;
    hold(call, list);
    const Sample **runs = SCRATCH(const Sample *, *count = list ? PyList_Size(list) : 0);
    for (Index i = 0; i < *count && !call->has_failed; i++) {
        PyArrayObject *run = as_array(PyList_GetItem(list, i), OF_Sample);
        if (!run || PyList_SetItem(list, i, (PyObject *)run)) {
            call->has_failed = true;
        } else {
            match(call, EXACTLY(1), PyArray_NDIM(run));
            match(call, length, PyArray_SIZE(run));
            runs[i] = PyArray_DATA(run);
            call->elements += *length;
        }
    }
    return runs;
}

static double as_double(Call *call, PyObject *given) {
    double value = given ? PyFloat_AsDouble(given) : 0;
    call->has_failed |= value == -1 && PyErr_Occurred();
    return value;
}

double number(Call *call) { return as_double(call, next_argument(call)); }

double constant(Call *call, const char *name) {
    PyObject *value = call->has_failed ? NULL : PyDict_GetItemString(call->constants, name);
    if (!value) refuse(call, name);
    return as_double(call, value);
}

Index integer(Call *call) {
    PyObject *given = next_argument(call);
    Index value = given ? PyNumber_AsSsize_t(given, PyExc_OverflowError) : 0;
    call->has_failed |= value == -1 && PyErr_Occurred();
    return value;
}

static Result *add_result(Call *call, PyObject *array, bool is_number) {
    if (call->result_count == MAX_RESULTS) Py_FatalError("a kernel has too many results");
    call->results[call->result_count] = (Result){array, -1, is_number};
    return &call->results[call->result_count++];
}

void *output(Call *call, Type type, const Index *sizes, int dimensions) {
    if (call->has_failed) return NULL;
    PyObject *array = PyArray_SimpleNew(dimensions, (const npy_intp *)sizes, NUMPY_TYPES[type]);
    add_result(call, array, false);
    return hold(call, array) ? PyArray_DATA((PyArrayObject *)array) : NULL;
}

void *output_stack(Call *call, Type type, Index columns) {
    if (call->has_failed) return NULL;
    Index sizes[NPY_MAXDIMS];
    int dimensions = PyArray_NDIM(call->stack);
    FOR(i, dimensions) sizes[i] = PyArray_DIM(call->stack, i);
    sizes[dimensions - 1] = columns;
    return output(call, type, sizes, dimensions);
}

double *output_number(Call *call) { return &add_result(call, NULL, true)->number; }

Index *output_index(Call *call, bool is_length) {
    if (is_length && !call->has_failed) return &call->results[call->result_count - 1].index;
    return &add_result(call, NULL, false)->index;
}

void *scratch(Call *call, Index count, size_t size) {
    if (call->has_failed) return NULL;
    npy_intp bytes = count * size + SCRATCH_ALIGNMENT;
    PyArrayObject *array = hold(call, PyArray_SimpleNew(1, &bytes, NPY_BYTE));
    void *data = array ? PyArray_DATA(array) : NULL;
    return (void *)(((uintptr_t)data + SCRATCH_ALIGNMENT - 1) & -(uintptr_t)SCRATCH_ALIGNMENT);
}

bool start(Call *call) {
    if (call->arguments_left) refuse(call, "fewer arguments");
    if (!call->has_failed && call->elements >= MIN_UNLOCKED_ELEMENTS)
        call->thread = PyEval_SaveThread();
    return !call->has_failed;
}

static PyObject *as_object(const Result *result) {
    if (result->array && result->index < 0) return Py_NewRef(result->array);
    if (result->array) return PySequence_GetSlice(result->array, 0, result->index);
    if (result->is_number) return PyFloat_FromDouble(result->number);
    return result->index < 0 ? Py_NewRef(Py_None) : PyLong_FromSsize_t(result->index);
}

/* None, the one result, or a tuple of them. */
static PyObject *results(const Call *call) {
    if (call->result_count == 0) return Py_NewRef(Py_None);
    if (call->result_count == 1) return as_object(call->results);
    PyObject *tuple = PyTuple_New(call->result_count);
    for (int i = 0; tuple && i < call->result_count; i++) {
        PyObject *item = as_object(&call->results[i]);
        if (!item || PyTuple_SetItem(tuple, i, item)) Py_CLEAR(tuple);
    }
    return tuple;
}

static struct {
    PyMethodDef method;
    void (*run)(Call *call);
} kernels[MAX_KERNELS];
static int kernel_count;

/* Every kernel is this function, bound to its index in `kernels` and to its constants. */
static PyObject *call_kernel(PyObject *bound, PyObject *const *arguments, Py_ssize_t count) {
    Call call = {.arguments = arguments, count, PyTuple_GetItem(bound, 1)};
    long i = PyLong_AsLong(PyTuple_GetItem(bound, 0));
    kernels[i].run(&call);
    if (call.thread) PyEval_RestoreThread(call.thread);
    if (call.refusal)
        PyErr_Format(PyExc_ValueError, "%s needs %s", kernels[i].method.ml_name, call.refusal);
    PyObject *returned = call.has_failed ? NULL : results(&call);
    FOR(held, call.held_count) Py_DECREF(call.held[held]);
    return returned;
}

void add_kernel(const char *name, void (*kernel)(Call *call)) {
    if (kernel_count == MAX_KERNELS) Py_FatalError("there are too many kernels");
    kernels[kernel_count].method = (PyMethodDef){name, (void *)call_kernel, METH_FASTCALL, NULL};
    kernels[kernel_count++].run = kernel;
}

/* bind(name, constants) returns the kernel with that name. */
static PyObject *bind_kernel(PyObject *module, PyObject *arguments) {
    const char *name;
    PyObject *constants;
    if (!PyArg_ParseTuple(arguments, "sO!", &name, &PyDict_Type, &constants)) return NULL;
    FOR(i, kernel_count) {
        if (strcmp(kernels[i].method.ml_name, name)) continue;
        PyObject *bound = Py_BuildValue("nO", i, constants);
        PyObject *function = bound ? PyCFunction_New(&kernels[i].method, bound) : NULL;
        Py_XDECREF(bound);
        return function;
    }
    return PyErr_Format(PyExc_ImportError, "no kernel is named %s; install ccs-hw again", name);
}

static PyObject *has_avx2(PyObject *module, PyObject *no_arguments) {
#ifdef __x86_64__
    if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma")) Py_RETURN_TRUE;
#endif
    Py_RETURN_FALSE;
}

/* The build defines INIT_FUNCTION, after the name of the module. */
PyMODINIT_FUNC INIT_FUNCTION(void) {
    static PyMethodDef methods[] = {
        {"bind", bind_kernel, METH_VARARGS}, {"has_avx2", has_avx2, METH_NOARGS}, {NULL}};
    static PyModuleDef module = {PyModuleDef_HEAD_INIT, "kernels", NULL, -1, methods};
    import_array();
    return PyModule_Create(&module);
}
