"""The period of a linear controller in C: its constant data, and the calls into it."""
