/* What a period remembers, read out and written in, so that it outlives an update. Arrays are read
 * out as bytes, or as None where there is none. */
#include "binding.h"

#include "../period/period.h"
#include "loans.h"

#define BYTES(values, count) (const char *)(values), (Py_ssize_t)((count) * sizeof(double))

/* The deviations of x, y and u, of which a part that is left out has no rows; None for the file's.
 */
PyObject *period_reference(PeriodObject *self, PyObject *Py_UNUSED(args))
{
    const Reference *r = &self->period->reference;
    const Sizes *z = &self->period->size;
    if (in_use(self->kernel))
        return NULL;
    if (r->is_files)
        Py_RETURN_NONE;
    return Py_BuildValue("y#y#y#", BYTES(r->values[PART_X], (size_t)r->rows[PART_X] * z->nx),
                         BYTES(r->values[PART_Y], (size_t)r->rows[PART_Y] * z->ny),
                         BYTES(r->values[PART_U], (size_t)r->rows[PART_U] * z->m));
}

/* Newest first. */
PyObject *period_commands(PeriodObject *self, PyObject *Py_UNUSED(args))
{
    const Period *p = self->period;
    const Py_ssize_t size = (Py_ssize_t)sizeof(double) * p->size.m;
    PyObject *commands =
        in_use(self->kernel) ? NULL : PyBytes_FromStringAndSize(NULL, size * p->commands.count);
    for (int i = 0; commands && i < p->commands.count; i++)
        memcpy(PyBytes_AS_STRING(commands) + i * size, acting(p, i), size);
    return commands;
}

/* Takes the commands, the inputs of the last good plan, the periods since then, and whether the
 * reference is a place that is held and is yet to be found. */
PyObject *period_continue_from(PeriodObject *self, PyObject *args)
{
    PyObject *commands, *plan;
    int missed, held, wanted;
    if (in_use(self->kernel) ||
        !PyArg_ParseTuple(args, "OOipp", &commands, &plan, &missed, &held, &wanted))
        return NULL;
    Period *p = self->period;
    const Py_ssize_t m = p->size.m, count = PyObject_Length(commands), rows = PyObject_Length(plan);
    if (PyErr_Occurred())
        return NULL;
    Loans room, *loans = no_loans(&room);
    const double *sent = DOUBLES(commands, count * m), *inputs = DOUBLES(plan, rows * m);
    if (loans->failed)
        return give_back(loans, NULL);
    p->commands.count = fewer((int)count, self->design.motion.commands);
    for (int i = 0; i < p->commands.count; i++)
        copy(acting(p, i), sent + i * m, m);
    p->fallback.rows = fewer((int)rows, p->fallback.capacity);
    copy(p->fallback.inputs, inputs, p->fallback.rows * m);
    p->fallback.missed = missed;
    p->reference.held = held;
    p->reference.wanted = wanted;
    return give_back(loans, Py_NewRef(Py_None));
}

/* The fields of FilterState in superadmm_mpc/estimation/kalman_filter.py, and then those of its
 * Doubt. */
PyObject *period_filter_state(PeriodObject *self, PyObject *Py_UNUSED(args))
{
    const Filter *f = &self->period->filter;
    const size_t nz = self->period->size.nz, sensors = self->design.filter.sensors;
    if (in_use(self->kernel))
        return NULL;
    return Py_BuildValue("y#y#y#y#y#dy#diO", BYTES(f->has_estimate ? f->estimate : NULL, nz),
                         BYTES(f->is_steady ? NULL : f->covariance, nz * nz),
                         BYTES(f->unseen, sensors), BYTES(f->y, sensors),
                         BYTES(f->d, self->period->size.nd), f->lag, BYTES(f->doubt.estimate, nz),
                         f->doubt.surprise, f->doubt.steps_left,
                         f->doubt.at_start ? Py_True : Py_False);
}

/* False for None. */
static bool take(Loans *loans, PyObject *array, double *to, Py_ssize_t count)
{
    const double *values = array == Py_None ? NULL : DOUBLES(array, count);
    if (values && !loans->failed)
        copy(to, values, count);
    return array != Py_None;
}

PyObject *period_set_filter_state(PeriodObject *self, PyObject *args)
{
    Filter *f = &self->period->filter;
    const Py_ssize_t nz = self->period->size.nz, sensors = self->design.filter.sensors;
    PyObject *estimate, *covariance, *unseen, *y, *d, *doubted;
    int at_start;
    if (in_use(self->kernel) ||
        !PyArg_ParseTuple(args, "OOOOOdOdip", &estimate, &covariance, &unseen, &y, &d, &f->lag,
                          &doubted, &f->doubt.surprise, &f->doubt.steps_left, &at_start))
        return NULL;
    Loans room, *loans = no_loans(&room);
    f->has_estimate = take(loans, estimate, f->estimate, nz);
    f->is_steady = !take(loans, covariance, f->covariance, nz * nz);
    take(loans, unseen, f->unseen, sensors);
    take(loans, y, f->y, sensors);
    take(loans, d, f->d, self->period->size.nd);
    take(loans, doubted, f->doubt.estimate, nz);
    f->doubt.at_start = at_start;
    return give_back(loans, loans->failed ? NULL : Py_NewRef(Py_None));
}
