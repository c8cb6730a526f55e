/* The C structs, filled from dicts that have their fields' names. The dicts come from this package
 * alone, so types are checked and lengths are not. */
#include "binding.h"

typedef enum { INT, BOOL, SIZE, DOUBLE, TEXT, DOUBLES, INTEGERS, STRUCT } Type;

typedef struct Field {
    const char *name;
    size_t offset;
    Type type;
    const struct Field *inner;
} Field;

/* clang-format off */
#define TYPE_OF(member) _Generic(((OWNER *)0)->member, int: INT, bool: BOOL, size_t: SIZE, \
    double: DOUBLE, const char *: TEXT, const double *: DOUBLES, const int32_t *: INTEGERS)
#define FIELD(member) {#member, offsetof(OWNER, member), TYPE_OF(member), NULL}
#define INNER(member, fields) {#member, offsetof(OWNER, member), STRUCT, fields}
#define END {.name = NULL}
/* clang-format on */

#define OWNER smpc_sizes
static const Field SIZES[] = {FIELD(plant_states),  FIELD(n),     FIELD(m),
                              FIELD(horizon),       FIELD(kinds), FIELD(stage_rows),
                              FIELD(terminal_rows), END};
#undef OWNER

#define OWNER smpc_problem
static const Field PROBLEM[] = {INNER(size, SIZES),
                                FIELD(kind),
                                FIELD(moves),
                                FIELD(dynamics),
                                FIELD(hessian),
                                FIELD(rows),
                                FIELD(terminal_rows),
                                FIELD(variable),
                                FIELD(linear),
                                FIELD(quadratic),
                                FIELD(relaxable),
                                FIELD(row_unit),
                                FIELD(variable_unit),
                                FIELD(cost_unit),
                                FIELD(origin),
                                FIELD(limits),
                                END};
#undef OWNER

#define OWNER smpc_settings
static const Field SETTINGS[] = {FIELD(eps_abs),
                                 FIELD(eps_rel),
                                 FIELD(usable_residual),
                                 FIELD(max_iter),
                                 FIELD(time_limit),
                                 FIELD(warm_start),
                                 FIELD(relax),
                                 FIELD(alpha),
                                 FIELD(rho_0),
                                 FIELD(bound),
                                 FIELD(tau),
                                 FIELD(sigma),
                                 FIELD(table_bytes),
                                 FIELD(instruction_set),
                                 END};
#undef OWNER

#define OWNER smpc_rows
static const Field ROWS[] = {FIELD(values), FIELD(rows), END};
#undef OWNER

#define OWNER smpc_channels
static const Field CHANNELS[] = {INNER(x, ROWS), INNER(y, ROWS), INNER(u, ROWS), END};
#undef OWNER

#define OWNER smpc_plant
static const Field PLANT[] = {FIELD(outputs),
                              FIELD(measured_disturbances),
                              FIELD(disturbances),
                              FIELD(origin),
                              FIELD(disturbance_origin),
                              FIELD(disturbance_effect),
                              FIELD(output),
                              END};
#undef OWNER

#define OWNER smpc_motion
static const Field MOTION[] = {FIELD(dt),     FIELD(delay),      FIELD(oldest),    FIELD(commands),
                               FIELD(period), FIELD(delay_part), FIELD(generator), FIELD(halvings),
                               FIELD(halves), FIELD(as_input),   FIELD(drift),     END};
#undef OWNER

#define OWNER smpc_filter
static const Field FILTER[] = {FIELD(sensors),
                               FIELD(output),
                               FIELD(output_origin),
                               FIELD(is_angle),
                               FIELD(per_deviation),
                               FIELD(gain),
                               FIELD(unit),
                               FIELD(output_unit),
                               FIELD(A),
                               FIELD(C),
                               FIELD(W),
                               FIELD(V),
                               FIELD(covariance),
                               FIELD(settled),
                               FIELD(start_unit),
                               FIELD(rest),
                               FIELD(rest_input),
                               FIELD(rest_least_norm),
                               END};
#undef OWNER

#define OWNER smpc_exosystem
static const Field EXOSYSTEM[] = {FIELD(states), FIELD(reads), FIELD(transition), FIELD(drive),
                                  END};
#undef OWNER

#define OWNER smpc_angles
static const Field ANGLES[] = {FIELD(wraps), FIELD(centre), FIELD(freed), END};
#undef OWNER

#define OWNER smpc_rest
static const Field REST[] = {FIELD(seen), FIELD(all), END};
#undef OWNER

#define OWNER smpc_targets
static const Field TARGETS[] = {FIELD(unit), FIELD(weighted), INNER(rest, REST),
                                INNER(rest_of_hold, REST), END};
#undef OWNER

#define OWNER smpc_constraints
static const Field CONSTRAINTS[] = {
    FIELD(count),  FIELD(of_channel), FIELD(applies), FIELD(steady), FIELD(origin),
    FIELD(bounds), FIELD(slack),      FIELD(unit),    FIELD(rank),   END};
#undef OWNER

#define OWNER smpc_costs
static const Field COSTS[] = {FIELD(gradient), FIELD(residuals),         FIELD(terminal_residuals),
                              FIELD(residual), FIELD(terminal_residual), END};
#undef OWNER

#define OWNER smpc_terminal
static const Field TERMINAL[] = {FIELD(bounds),
                                 FIELD(target),
                                 FIELD(slacks),
                                 FIELD(slack_at_origin),
                                 FIELD(slack_slope),
                                 FIELD(home),
                                 FIELD(home_per_disturbance),
                                 FIELD(scales),
                                 END};
#undef OWNER

#define OWNER smpc_tail
static const Field TAIL[] = {FIELD(rows), FIELD(per_row), FIELD(loop), FIELD(inverse), END};
#undef OWNER

#define OWNER smpc_safety
static const Field SAFETY[] = {FIELD(fallback_steps), FIELD(safe_input), FIELD(initial_input),
                               FIELD(plausible), END};
#undef OWNER

#define OWNER smpc_design
static const Field DESIGN[] = {INNER(problem, PROBLEM),
                               INNER(plant, PLANT),
                               INNER(motion, MOTION),
                               INNER(filter, FILTER),
                               INNER(exosystem, EXOSYSTEM),
                               INNER(angles, ANGLES),
                               INNER(targets, TARGETS),
                               INNER(constraints, CONSTRAINTS),
                               INNER(costs, COSTS),
                               INNER(terminal, TERMINAL),
                               INNER(tail, TAIL),
                               INNER(safety, SAFETY),
                               INNER(reference, CHANNELS),
                               FIELD(holds),
                               FIELD(block),
                               FIELD(pieces),
                               END};
#undef OWNER

static const void *read_array(PyObject *array, const char *name, char type)
{
    Py_buffer view;
    if (array == Py_None || PyObject_GetBuffer(array, &view, PyBUF_C_CONTIGUOUS | PyBUF_FORMAT))
        return NULL;
    if (view.format[0] != type || view.format[1])
        PyErr_Format(PyExc_TypeError, "%s must hold values of type '%c'", name, type);
    const void *values = view.buf;
    PyBuffer_Release(&view);
    return values;
}

/* A field that the dict leaves out keeps its value. */
static bool read_struct(PyObject *fields, const Field *field, void *out)
{
    Py_ssize_t found = 0;
    for (; field->name && !PyErr_Occurred(); field++) {
        PyObject *value = PyDict_GetItemString(fields, field->name);
        void *member = (char *)out + field->offset;
        if (!value)
            continue;
        found++;
        if (field->type == INT)
            *(int *)member = (int)PyLong_AsLong(value);
        else if (field->type == BOOL)
            *(bool *)member = PyObject_IsTrue(value);
        else if (field->type == SIZE)
            *(size_t *)member = PyLong_AsSize_t(value);
        else if (field->type == DOUBLE)
            *(double *)member = PyFloat_AsDouble(value);
        else if (field->type == TEXT)
            *(const char **)member = PyUnicode_AsUTF8(value);
        else if (field->type == DOUBLES)
            *(const double **)member = read_array(value, field->name, 'd');
        else if (field->type == INTEGERS)
            *(const int32_t **)member = read_array(value, field->name, 'i');
        else
            read_struct(value, field->inner, member);
    }
    if (!PyErr_Occurred() && found != PyDict_Size(fields))
        PyErr_Format(PyExc_TypeError, "not every key is a field of the struct: %R", fields);
    return !PyErr_Occurred();
}

bool read_problem(PyObject *fields, smpc_problem *out)
{
    memset(out, 0, sizeof *out);
    return read_struct(fields, PROBLEM, out);
}

bool read_settings(PyObject *fields, smpc_settings *out)
{
    return read_struct(fields, SETTINGS, out);
}

bool read_design(PyObject *fields, smpc_design *out)
{
    memset(out, 0, sizeof *out);
    return read_struct(fields, DESIGN, out);
}
