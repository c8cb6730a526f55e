"""A controller as a folder of plain C: the runtime of kernel/, and its constant data."""
