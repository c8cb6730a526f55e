/* The Python type around a Solver. Arrays arrive through the buffer protocol. */
#include "binding.h"

#include <time.h>

#include "loans.h"

#define UNDETERMINED "the cost does not determine the inputs within double precision"

static Py_ssize_t plan_length(smpc_sizes z)
{
    return (Py_ssize_t)(z.horizon + 1) * (z.n + z.m);
}

static Py_ssize_t bound_count(smpc_sizes z)
{
    return (Py_ssize_t)(z.horizon + 1) * z.stage_rows + z.terminal_rows;
}

static double monotonic_seconds(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (double)now.tv_sec + 1e-9 * (double)now.tv_nsec;
}

static bool runs_here(const char *instruction_set)
{
    for (int rank = 0; smpc_instruction_set(rank); rank++)
        if (strcmp(smpc_instruction_set(rank), instruction_set) == 0)
            return true;
    PyErr_Format(PyExc_ValueError, "this processor has no instruction set '%s'", instruction_set);
    return false;
}

static PyObject *kernel_new(PyTypeObject *type, PyObject *args, PyObject *Py_UNUSED(keywords))
{
    PyObject *problem_fields, *setting_fields;
    if (!PyArg_ParseTuple(args, "OO", &problem_fields, &setting_fields))
        return NULL;
    smpc_problem problem;
    smpc_settings settings = smpc_default_settings();
    settings.clock = monotonic_seconds;
    if (!read_problem(problem_fields, &problem) || !read_settings(setting_fields, &settings) ||
        !runs_here(settings.instruction_set))
        return NULL;
    Kernel *self = (Kernel *)type->tp_alloc(type, 0);
    if (!self)
        return NULL;
    self->size = problem.size;
    self->inputs = PyMem_Calloc(problem.size.plant_states + problem.size.m, sizeof(double));
    self->bytes = smpc_memory_size(&problem, &settings);
    self->memory = PyMem_RawMalloc(self->bytes);
    Py_BEGIN_ALLOW_THREADS
    self->solver = smpc_init(self->memory, self->bytes, &problem, &settings);
    Py_END_ALLOW_THREADS
    if (!self->inputs || !self->solver) {
        Py_CLEAR(self);
        PyErr_NoMemory();
    }
    return (PyObject *)self;
}

static void kernel_dealloc(Kernel *self)
{
    PyMem_RawFree(self->memory);
    PyMem_RawFree(self->dynamics_memory);
    PyMem_Free(self->inputs);
    Py_TYPE(self)->tp_free(self);
}

static bool copy_vector(PyObject *array, int count, double *out)
{
    Py_buffer view;
    bool fits = PyObject_GetBuffer(array, &view, PyBUF_RECORDS_RO) == 0;
    if (fits) {
        fits = view.ndim == 1 && view.shape[0] == count && strcmp(view.format, "d") == 0;
        const Py_ssize_t stride = fits && view.strides ? view.strides[0] : view.itemsize;
        for (int i = 0; fits && i < count; i++)
            memcpy(out + i, (char *)view.buf + i * stride, sizeof *out);
        PyBuffer_Release(&view);
    }
    if (!fits)
        PyErr_Format(PyExc_TypeError, "expected a float64 array of shape (%d,)", count);
    return fits;
}

static PyObject *kernel_solve(Kernel *self, PyObject *const *args, Py_ssize_t count)
{
    if (count != 3)
        return PyErr_Format(PyExc_TypeError, "solve takes x, u_prev and a record");
    double *x = self->inputs, *u_prev = x + self->size.plant_states;
    if (in_use(self) || !copy_vector(args[0], self->size.plant_states, x) ||
        !copy_vector(args[1], self->size.m, u_prev))
        return NULL;
    Loans room, *loans = no_loans(&room);
    PyObject *record = args[2];
    double *out = OUTPUT(record, (Py_ssize_t)smpc_record_length(&self->size));
    if (loans->failed)
        return give_back(loans, NULL);
    smpc_outcome outcome;
    self->busy = true;
    Py_BEGIN_ALLOW_THREADS
    outcome = smpc_solve(self->solver, x, u_prev, out);
    Py_END_ALLOW_THREADS
    self->busy = false;
    return give_back(loans, PyLong_FromLong(outcome));
}

static smpc_vectors borrow_vectors(Loans *loans, smpc_sizes z, PyObject *const arrays[4],
                                   double constant)
{
    PyObject *gradient = arrays[0], *offset = arrays[1], *lower = arrays[2], *upper = arrays[3];
    return (smpc_vectors){
        .gradient = DOUBLES(gradient, plan_length(z)),
        .offset = DOUBLES(offset, (Py_ssize_t)z.horizon * z.n),
        .lower = DOUBLES(lower, bound_count(z)),
        .upper = DOUBLES(upper, bound_count(z)),
        .constant = constant,
    };
}

static PyObject *kernel_set_vectors(Kernel *self, PyObject *args)
{
    PyObject *v[4];
    double constant;
    if (in_use(self) || !PyArg_ParseTuple(args, "OOOOd", &v[0], &v[1], &v[2], &v[3], &constant))
        return NULL;
    Loans room, *loans = no_loans(&room);
    const smpc_vectors vectors = borrow_vectors(loans, self->size, v, constant);
    if (loans->failed)
        return give_back(loans, NULL);
    smpc_set_vectors(self->solver, &vectors);
    return give_back(loans, Py_NewRef(Py_None));
}

/* Returns False, and changes nothing, if a row has ceased to be the variable that it was. */
static PyObject *kernel_set_stages(Kernel *self, PyObject *args)
{
    PyObject *dynamics, *hessian, *rows, *terminal_rows, *v[4];
    double constant;
    if (in_use(self) || !PyArg_ParseTuple(args, "OOOOOOOOd", &dynamics, &hessian, &rows,
                                          &terminal_rows, &v[0], &v[1], &v[2], &v[3], &constant))
        return NULL;
    Loans room, *loans = no_loans(&room);
    const smpc_sizes z = self->size;
    const Py_ssize_t length = z.n + z.m;
    const smpc_problem problem = {
        .dynamics = DOUBLES(dynamics, length * z.kinds * z.n),
        .hessian = DOUBLES(hessian, length * z.kinds * length),
        .rows = DOUBLES(rows, length * z.kinds * z.stage_rows),
        .terminal_rows = DOUBLES(terminal_rows, (Py_ssize_t)z.terminal_rows * z.n),
    };
    const smpc_vectors vectors = borrow_vectors(loans, z, v, constant);
    if (loans->failed)
        return give_back(loans, NULL);
    const smpc_error error = smpc_set_stages(self->solver, &problem, &vectors);
    if (error == SMPC_NOT_FINITE)
        PyErr_SetString(PyExc_ValueError, "the stages' matrices and vectors must be finite");
    else if (error == SMPC_FLAT_COST)
        PyErr_SetString(PyExc_ValueError, "with these stages " UNDETERMINED);
    return give_back(loans, PyErr_Occurred() ? NULL : PyBool_FromLong(error == SMPC_OK));
}

static PyObject *kernel_set_dynamics(Kernel *self, PyObject *args)
{
    PyObject *A, *B, *c;
    if (in_use(self) || !PyArg_ParseTuple(args, "OOO", &A, &B, &c))
        return NULL;
    Loans room, *loans = no_loans(&room);
    const Py_ssize_t rows = (Py_ssize_t)self->size.horizon * self->size.plant_states;
    const double *a = DOUBLES(A, rows * self->size.plant_states);
    const double *b = DOUBLES(B, rows * self->size.m), *drift = DOUBLES(c, rows);
    if (loans->failed)
        return give_back(loans, NULL);
    if (!self->dynamics_memory) {
        const size_t bytes = smpc_dynamics_size(self->solver);
        self->dynamics_memory = PyMem_RawMalloc(bytes);
        if (!self->dynamics_memory)
            return give_back(loans, PyErr_NoMemory());
        self->bytes += bytes;
    }
    const smpc_error error = smpc_set_dynamics(self->solver, self->dynamics_memory, a, b, drift);
    if (error == SMPC_NOT_FINITE)
        PyErr_SetString(PyExc_ValueError, "A, B and c must be finite");
    else if (error == SMPC_FLAT_COST)
        PyErr_SetString(PyExc_ValueError, "with this A and B " UNDETERMINED);
    return give_back(loans, error == SMPC_OK ? Py_NewRef(Py_None) : NULL);
}

static PyObject *exchange_start(Kernel *self, PyObject *args, bool read)
{
    PyObject *plan, *multipliers;
    if (in_use(self) || !PyArg_ParseTuple(args, "OO", &plan, &multipliers))
        return NULL;
    Loans room, *loans = no_loans(&room);
    const int flags = read ? PyBUF_WRITABLE : 0;
    double *w = borrow(loans, plan, "plan", 'd', plan_length(self->size), flags);
    double *y = borrow(loans, multipliers, "multipliers", 'd', bound_count(self->size), flags);
    if (loans->failed)
        return give_back(loans, NULL);
    if (read)
        return give_back(loans, PyBool_FromLong(smpc_get_start(self->solver, w, y)));
    smpc_set_start(self->solver, w, y);
    return give_back(loans, Py_NewRef(Py_None));
}

static PyObject *kernel_get_start(Kernel *self, PyObject *args)
{
    return exchange_start(self, args, true);
}

static PyObject *kernel_set_start(Kernel *self, PyObject *args)
{
    return exchange_start(self, args, false);
}

static PyObject *kernel_forget_start(Kernel *self, PyObject *Py_UNUSED(args))
{
    if (in_use(self))
        return NULL;
    smpc_set_start(self->solver, NULL, NULL);
    Py_RETURN_NONE;
}

static PyObject *kernel_memory(Kernel *self, PyObject *Py_UNUSED(args))
{
    return PyLong_FromSize_t(self->bytes);
}

static PyObject *kernel_factor_seconds(Kernel *self, PyObject *Py_UNUSED(args))
{
    return in_use(self) ? NULL : PyFloat_FromDouble(smpc_factor_seconds(self->solver));
}

#define METHOD(name, flags) METHOD_OF(kernel, name, flags)

static PyMethodDef kernel_methods[] = {
    METHOD(solve, METH_FASTCALL),        METHOD(set_vectors, METH_VARARGS),
    METHOD(set_stages, METH_VARARGS),    METHOD(set_dynamics, METH_VARARGS),
    METHOD(get_start, METH_VARARGS),     METHOD(set_start, METH_VARARGS),
    METHOD(forget_start, METH_NOARGS),   METHOD(memory, METH_NOARGS),
    METHOD(factor_seconds, METH_NOARGS), {.ml_name = NULL},
};

PyTypeObject kernel_type = {
    .ob_base = {PyObject_HEAD_INIT(NULL) 0},
    .tp_name = "superadmm_mpc._kernel.Kernel",
    .tp_basicsize = sizeof(Kernel),
    .tp_flags = Py_TPFLAGS_DEFAULT,
    .tp_new = kernel_new,
    .tp_dealloc = (destructor)kernel_dealloc,
    .tp_methods = kernel_methods,
};
