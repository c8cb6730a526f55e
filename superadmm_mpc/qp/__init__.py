"""General quadratic programs, solved by the `superadmm` package behind one adapter."""
