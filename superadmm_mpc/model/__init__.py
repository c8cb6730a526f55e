"""The discrete plant: how it is built, and what can be steered and seen in it."""
