/* The extension module superadmm_mpc._kernel. */
#include "binding.h"

static PyObject *instruction_sets(PyObject *Py_UNUSED(module), PyObject *Py_UNUSED(args))
{
    PyObject *names = PyList_New(0);
    for (int rank = 0; names && smpc_instruction_set(rank); rank++) {
        PyObject *name = PyUnicode_FromString(smpc_instruction_set(rank));
        if (!name || PyList_Append(names, name))
            Py_CLEAR(names);
        Py_XDECREF(name);
    }
    return names;
}

static PyObject *memory_sizes(PyObject *Py_UNUSED(module), PyObject *args)
{
    PyObject *design_fields, *setting_fields;
    smpc_design design;
    smpc_settings settings = smpc_default_settings();
    if (!PyArg_ParseTuple(args, "OO", &design_fields, &setting_fields) ||
        !read_design(design_fields, &design) || !read_settings(setting_fields, &settings))
        return NULL;
    return Py_BuildValue("nnn", (Py_ssize_t)smpc_memory_size(&design.problem, &settings),
                         (Py_ssize_t)smpc_period_memory_size(&design),
                         (Py_ssize_t)smpc_period_record_length(&design));
}

static PyMethodDef module_methods[] = {
    {.ml_name = "instruction_sets", .ml_meth = instruction_sets, .ml_flags = METH_NOARGS},
    {.ml_name = "memory_sizes", .ml_meth = memory_sizes, .ml_flags = METH_VARARGS},
    {.ml_name = NULL},
};

static PyModuleDef definition = {
    .m_base = PyModuleDef_HEAD_INIT,
    .m_name = "superadmm_mpc._kernel",
    .m_size = -1,
    .m_methods = module_methods,
};

PyMODINIT_FUNC PyInit__kernel(void)
{
    PyObject *module = PyModule_Create(&definition);
    if (module &&
        (PyModule_AddType(module, &kernel_type) || PyModule_AddType(module, &period_type)))
        Py_CLEAR(module);
    return module;
}
