"""The analysis behind `superadmm-mpc check`: what will run, and whether it is sensible."""
