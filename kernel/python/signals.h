/* A caller's vectors and previews, in the forms that are quick to read: float64 arrays, flat lists
 * of numbers, and a single float. Python converts all others, and words the errors. */
#ifndef SIGNALS_H
#define SIGNALS_H

#include "binding.h"

enum { FEW_VALUES = 32 };

typedef struct {
    smpc_rows rows; /* none for None */
    bool is_cut;    /* the caller's has more rows */
    Py_buffer view; /* borrowed while `view.obj` is set */
    double *many;
    double few[FEW_VALUES];
} Signal;

static inline double *room_for(Signal *s, Py_ssize_t count)
{
    double *room = count <= FEW_VALUES ? s->few : (s->many = PyMem_Malloc(count * sizeof(double)));
    s->rows.values = room;
    return room;
}

static inline bool read_number(PyObject *item, double *out)
{
    int overflow = 0;
    if (PyFloat_Check(item))
        *out = PyFloat_AS_DOUBLE(item);
    else if (PyLong_CheckExact(item))
        *out = (double)PyLong_AsLongLongAndOverflow(item, &overflow);
    else
        return false;
    return !overflow;
}

static inline bool read_numbers(Signal *s, PyObject *const *items, int step, int width)
{
    double *out = room_for(s, width);
    s->rows.rows = 1;
    for (int i = 0; out && i < width; i++)
        if (!read_number(items[i * step], out + i))
            return false;
    return out != NULL;
}

static inline bool read_view(Signal *s, int width, int most_rows)
{
    const Py_buffer *v = &s->view;
    if (v->ndim < 1 || v->ndim > 2 || v->shape[v->ndim - 1] != width || v->len == 0 ||
        strcmp(v->format, "d") != 0)
        return false;
    const Py_ssize_t rows = v->ndim == 2 ? v->shape[0] : 1;
    const Py_ssize_t across = v->strides ? v->strides[v->ndim - 1] : v->itemsize;
    const Py_ssize_t down = v->strides && rows > 1 ? v->strides[0] : width * across;
    s->is_cut = rows > most_rows;
    s->rows = (smpc_rows){.values = v->buf, .rows = s->is_cut ? most_rows : (int)rows};
    if (across == v->itemsize && down == width * across && (uintptr_t)v->buf % sizeof(double) == 0)
        return true;
    double *out = room_for(s, (Py_ssize_t)s->rows.rows * width);
    for (int k = 0; out && k < s->rows.rows; k++)
        for (int i = 0; i < width; i++)
            memcpy(out++, (char *)v->buf + k * down + i * across, sizeof *out);
    return out != NULL;
}

/* False, with no exception, for any other form. Call release_signals in either case. A single
 * float stands for every channel if it `spreads`. */
static inline bool read_signal(Signal *s, PyObject *value, int width, int most_rows, bool spreads)
{
    s->rows = (smpc_rows){.rows = 0};
    s->is_cut = false;
    s->view.obj = NULL;
    s->many = NULL;
    if (value == Py_None)
        return true;
    if (PyList_CheckExact(value) || PyTuple_CheckExact(value))
        return width > 0 && PySequence_Fast_GET_SIZE(value) == width &&
               read_numbers(s, PySequence_Fast_ITEMS(value), 1, width);
    if (PyFloat_CheckExact(value))
        return (spreads || width == 1) && read_numbers(s, &value, 0, width);
    if (!PyObject_CheckBuffer(value))
        return false;
    if (PyObject_GetBuffer(value, &s->view, PyBUF_RECORDS_RO) == 0)
        return read_view(s, width, most_rows);
    PyErr_Clear();
    return false;
}

static inline void release_signals(Signal *signals, int count)
{
    for (Signal *s = signals; s < signals + count; s++) {
        if (s->view.obj)
            PyBuffer_Release(&s->view);
        if (s->many)
            PyMem_Free(s->many);
    }
}

#endif
