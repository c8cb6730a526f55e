"""The benchmarks behind `superadmm-mpc bench`. Each command has `add_arguments` and `run`."""
