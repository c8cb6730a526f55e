"""The stage problem of a model that is linearised anew along each plan."""
