"""The simulated plant, offline runs, and their reports."""
