"""Simulated robots for the examples. They use nothing of the controller but its topics."""
