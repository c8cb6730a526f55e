/* Arrays borrowed from Python through the buffer protocol. Include it after Python.h. */
#ifndef LOANS_H
#define LOANS_H

#include <stdbool.h>

/* The arrays that one call has borrowed. After a failure, borrowing more does nothing. */
typedef struct {
    Py_buffer views[8];
    int count;
    bool failed;
} Loans;

/* Leaves the views unset: clearing them would show in the time of a small solve. */
static inline Loans *no_loans(Loans *loans)
{
    loans->count = 0;
    loans->failed = false;
    return loans;
}

static inline void *borrow(Loans *loans, PyObject *array, const char *name, char type,
                           Py_ssize_t count, int flags)
{
    Py_buffer *view = &loans->views[loans->count];
    flags |= PyBUF_C_CONTIGUOUS | PyBUF_FORMAT;
    if (loans->failed || (loans->failed = PyObject_GetBuffer(array, view, flags)))
        return NULL;
    loans->count++;
    if (view->format[0] != type || view->format[1] || view->len != count * view->itemsize) {
        PyErr_Format(PyExc_TypeError, "%s must hold %zd values of type '%c'", name, count, type);
        loans->failed = true;
    }
    return view->buf;
}

#define DOUBLES(array, count) borrow(loans, array, #array, 'd', count, 0)
#define OUTPUT(array, count) borrow(loans, array, #array, 'd', count, PyBUF_WRITABLE)

static inline PyObject *give_back(Loans *loans, PyObject *result)
{
    while (loans->count)
        PyBuffer_Release(&loans->views[--loans->count]);
    return result;
}

#endif
