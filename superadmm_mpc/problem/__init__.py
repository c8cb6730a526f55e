"""The stage problem, and the lowering of a controller's features into it."""
