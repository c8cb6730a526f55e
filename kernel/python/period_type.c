/* The Python type around a period. It solves with a Kernel's solver. */
#include "binding.h"

#include "../period/period.h"
#include "loans.h"
#include "signals.h"

/* What `step` returns, with nothing changed, for arguments that Python must convert first. */
enum { UNREAD = SMPC_STATUS_SAFE + 1 };

static PyObject *period_new(PyTypeObject *type, PyObject *args, PyObject *Py_UNUSED(keywords))
{
    PyObject *fields, *kernel;
    int lacks_tail;
    if (!PyArg_ParseTuple(args, "OO!p", &fields, &kernel_type, &kernel, &lacks_tail))
        return NULL;
    PeriodObject *self = (PeriodObject *)type->tp_alloc(type, 0);
    if (!self)
        return NULL;
    self->kernel = (Kernel *)Py_NewRef(kernel);
    self->fields = Py_NewRef(fields);
    self->lacks_tail = lacks_tail;
    if (read_design(fields, &self->design)) {
        const size_t bytes = smpc_period_memory_size(&self->design);
        self->record_length = (Py_ssize_t)smpc_period_record_length(&self->design);
        self->memory = PyMem_RawMalloc(bytes);
        self->period = smpc_period_init(self->memory, bytes, &self->design, self->kernel->solver);
        if (!self->period)
            PyErr_NoMemory();
    }
    if (!self->period)
        Py_CLEAR(self);
    return (PyObject *)self;
}

static void period_dealloc(PeriodObject *self)
{
    PyMem_RawFree(self->memory);
    Py_XDECREF(self->kernel);
    Py_XDECREF(self->fields);
    Py_TYPE(self)->tp_free(self);
}

static bool refuses_call(const PeriodObject *self, Py_ssize_t count, Py_ssize_t wanted)
{
    if (count != wanted)
        PyErr_Format(PyExc_TypeError, "expected %zd arguments", wanted);
    return count != wanted || in_use(self->kernel);
}

static bool read_vector(Signal *s, PyObject *value, int width)
{
    return read_signal(s, value, width, 1, false) && !s->is_cut;
}

/* `delay` rows come before the horizon's. */
static bool read_preview(const PeriodObject *self, Signal *s, PyObject *value, int width, int delay)
{
    return read_signal(s, value, width, preview_rows(self->period) + delay, false) &&
           !(s->is_cut && self->lacks_tail);
}

static PyObject *period_step(PeriodObject *self, PyObject *const *args, Py_ssize_t count)
{
    if (refuses_call(self, count, 5))
        return NULL;
    Period *p = self->period;
    const int sensors = self->design.filter.sensors;
    Signal s[3];
    double age = 0;
    bool read =
        (args[3] == Py_None || read_number(args[3], &age)) && (sensors || args[0] != Py_None);
    read &= read_vector(&s[0], args[0], sensors ? sensors : p->size.nx);
    read &= read_vector(&s[1], args[1], p->size.m);
    read &= read_preview(self, &s[2], args[2], p->size.nd, (int)ceil(p->motion.delay));
    Loans room, *loans = no_loans(&room);
    PyObject *record = args[4];
    double *out = OUTPUT(record, self->record_length);
    int status = UNREAD;
    if (read && !loans->failed) {
        self->kernel->busy = true;
        Py_BEGIN_ALLOW_THREADS
        status = smpc_period_step(p, s[0].rows.values, s[1].rows.values, s[2].rows, age, out);
        Py_END_ALLOW_THREADS
        self->kernel->busy = false;
    }
    release_signals(s, 3);
    return give_back(loans, loans->failed ? NULL : PyLong_FromLong(status));
}

static int width_of(const PeriodObject *self, int part)
{
    return self->period->size.start[part + 1] - self->period->size.start[part];
}

/* False, with nothing changed, for arguments that Python must convert or refuse. */
static PyObject *period_set_reference(PeriodObject *self, PyObject *const *args, Py_ssize_t count)
{
    if (refuses_call(self, count, PARTS))
        return NULL;
    Signal s[PARTS];
    bool taken = true;
    for (int part = 0; part < PARTS; part++)
        taken &= read_preview(self, &s[part], args[part], width_of(self, part), 0);
    const smpc_channels reference = {.x = s[0].rows, .y = s[1].rows, .u = s[2].rows};
    taken = taken && smpc_period_set_reference(self->period, &reference) == SMPC_ACCEPTED;
    release_signals(s, PARTS);
    return PyBool_FromLong(taken);
}

/* Takes the min and the max of x, of y and of u, and returns their bytes as they were read. None,
 * with nothing changed, as for a reference, and also where a channel has no row. */
static PyObject *period_set_bounds(PeriodObject *self, PyObject *const *args, Py_ssize_t count)
{
    enum { SIDES = 2 * PARTS };
    if (refuses_call(self, count, SIDES))
        return NULL;
    Signal s[SIDES];
    bool taken = true;
    for (int i = 0; i < SIDES; i++)
        taken &= read_signal(&s[i], args[i], width_of(self, i / 2), self->kernel->size.horizon + 1,
                             true);
    const smpc_channels min = {.x = s[0].rows, .y = s[2].rows, .u = s[4].rows};
    const smpc_channels max = {.x = s[1].rows, .y = s[3].rows, .u = s[5].rows};
    taken = taken && smpc_period_set_bounds(self->period, &min, &max) == SMPC_ACCEPTED;
    PyObject *copies = taken ? PyTuple_New(SIDES) : Py_NewRef(Py_None);
    for (int i = 0; taken && copies && i < SIDES; i++) {
        const Py_ssize_t bytes =
            (Py_ssize_t)sizeof(double) * s[i].rows.rows * width_of(self, i / 2);
        PyObject *copy = PyBytes_FromStringAndSize((const char *)s[i].rows.values, bytes);
        PyTuple_SET_ITEM(copies, i, copy);
        if (!copy)
            Py_CLEAR(copies);
    }
    release_signals(s, SIDES);
    return copies;
}

static PyObject *period_follow_dynamics(PeriodObject *self, PyObject *args)
{
    PyObject *A, *B, *c;
    if (in_use(self->kernel) || !PyArg_ParseTuple(args, "OOO", &A, &B, &c))
        return NULL;
    const Sizes *z = &self->period->size;
    const Py_ssize_t rows = (Py_ssize_t)z->horizon * z->nx;
    Loans room, *loans = no_loans(&room);
    const double *a = DOUBLES(A, rows * z->nx), *b = DOUBLES(B, rows * z->m);
    const double *drift = DOUBLES(c, rows);
    if (loans->failed)
        return give_back(loans, NULL);
    smpc_period_follow_dynamics(self->period, a, b, drift, z->horizon);
    return give_back(loans, Py_NewRef(Py_None));
}

static PyObject *period_note_input(PeriodObject *self, PyObject *u)
{
    Loans room, *loans = no_loans(&room);
    const double *values = DOUBLES(u, self->period->size.m);
    if (loans->failed || in_use(self->kernel))
        return give_back(loans, NULL);
    smpc_period_note_input(self->period, values);
    return give_back(loans, Py_NewRef(Py_None));
}

static PyObject *period_target(PeriodObject *self, PyObject *channels)
{
    Loans room, *loans = no_loans(&room);
    double *out = OUTPUT(channels, self->period->size.nr);
    if (loans->failed || in_use(self->kernel))
        return give_back(loans, NULL);
    smpc_period_target(self->period, out);
    return give_back(loans, Py_NewRef(Py_None));
}

#define WITHOUT_ARGUMENTS(name)                                                                    \
    static PyObject *period_##name(PeriodObject *self, PyObject *Py_UNUSED(args))                  \
    {                                                                                              \
        if (in_use(self->kernel))                                                                  \
            return NULL;                                                                           \
        smpc_period_##name(self->period);                                                          \
        Py_RETURN_NONE;                                                                            \
    }

WITHOUT_ARGUMENTS(restore_reference)
WITHOUT_ARGUMENTS(hold)
WITHOUT_ARGUMENTS(skip)
WITHOUT_ARGUMENTS(resume)
WITHOUT_ARGUMENTS(reset)

static PyObject *period_place(PeriodObject *self, PyObject *Py_UNUSED(args))
{
    const Reference *r = &self->period->reference;
    return PyTuple_Pack(2, r->held ? Py_True : Py_False, r->wanted ? Py_True : Py_False);
}

static PyObject *period_missed(PeriodObject *self, PyObject *Py_UNUSED(args))
{
    return PyLong_FromLong(self->period->fallback.missed);
}

static PyObject *period_record_length(PeriodObject *self, PyObject *Py_UNUSED(args))
{
    return PyLong_FromSsize_t(self->record_length);
}

#define METHOD(name, flags) METHOD_OF(period, name, flags)

static PyMethodDef period_methods[] = {
    METHOD(step, METH_FASTCALL),
    METHOD(set_reference, METH_FASTCALL),
    METHOD(set_bounds, METH_FASTCALL),
    METHOD(follow_dynamics, METH_VARARGS),
    METHOD(note_input, METH_O),
    METHOD(target, METH_O),
    METHOD(restore_reference, METH_NOARGS),
    METHOD(hold, METH_NOARGS),
    METHOD(skip, METH_NOARGS),
    METHOD(resume, METH_NOARGS),
    METHOD(reset, METH_NOARGS),
    METHOD(place, METH_NOARGS),
    METHOD(missed, METH_NOARGS),
    METHOD(record_length, METH_NOARGS),
    METHOD(reference, METH_NOARGS),
    METHOD(commands, METH_NOARGS),
    METHOD(continue_from, METH_VARARGS),
    METHOD(filter_state, METH_NOARGS),
    METHOD(set_filter_state, METH_VARARGS),
    {.ml_name = NULL},
};

PyTypeObject period_type = {
    .ob_base = {PyObject_HEAD_INIT(NULL) 0},
    .tp_name = "superadmm_mpc._kernel.Period",
    .tp_basicsize = sizeof(PeriodObject),
    .tp_flags = Py_TPFLAGS_DEFAULT,
    .tp_new = period_new,
    .tp_dealloc = (destructor)period_dealloc,
    .tp_methods = period_methods,
};
