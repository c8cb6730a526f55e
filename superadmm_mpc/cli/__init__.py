"""The `superadmm-mpc` command: one module for each subcommand."""
