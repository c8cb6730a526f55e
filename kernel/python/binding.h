/* What the parts of the Python binding share. Arrays arrive through the buffer protocol. */
#ifndef BINDING_H
#define BINDING_H

#define PY_SSIZE_T_CLEAN
#include <Python.h>

#include "smpc_period.h"

typedef struct {
    PyObject_HEAD
    smpc_solver *solver;
    void *memory;
    void *dynamics_memory; /* from the first set_dynamics on */
    size_t bytes;
    smpc_sizes size;
    double *inputs; /* x, then the previous input, copied so that the GIL can be released */
    bool busy;
} Kernel;

typedef struct {
    PyObject_HEAD
    smpc_period *period;
    void *memory;
    Kernel *kernel;
    PyObject *fields; /* owns the design's arrays */
    smpc_design design;
    Py_ssize_t record_length;
    bool lacks_tail; /* a preview beyond the horizon would need another design */
} PeriodObject;

extern PyTypeObject kernel_type, period_type;

static inline bool in_use(const Kernel *kernel)
{
    if (kernel->busy)
        PyErr_SetString(PyExc_RuntimeError, "the controller is solving in another thread");
    return kernel->busy;
}

#define METHOD_OF(type, name, flags)                                                               \
    {.ml_name = #name, .ml_meth = (PyCFunction)(void (*)(void))type##_##name, .ml_flags = flags}

/* structs.c. Each fills a struct from a dict of its fields, whose arrays it points to. */
bool read_problem(PyObject *fields, smpc_problem *out);
bool read_settings(PyObject *fields, smpc_settings *out);
bool read_design(PyObject *fields, smpc_design *out);

/* history.c */
PyObject *period_commands(PeriodObject *self, PyObject *args);
PyObject *period_continue_from(PeriodObject *self, PyObject *args);
PyObject *period_filter_state(PeriodObject *self, PyObject *args);
PyObject *period_set_filter_state(PeriodObject *self, PyObject *args);
PyObject *period_reference(PeriodObject *self, PyObject *args);

#endif
