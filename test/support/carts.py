"""A cart for the tests of the node and of its loop."""

SAFE = 0.125  # no solution lands on this by chance


def cart(**sections):
    """Each keyword is merged into that section, or replaces a plain value."""
    mapping = {
        "name": "cart",
        "dt": 0.05,
        "horizon": 10,
        "model": {
            "time": "continuous",
            "A": [[0, 1], [0, -0.1]],
            "B": [[0], [1]],
            "C": [[1, 0]],
            "states": ["position", "speed"],
            "inputs": ["force"],
            "outputs": ["position"],
        },
        "cost": {"Q": [10, 1], "R": 0.1},
        "constraints": {"u": {"min": -5, "max": 5}},
        "reference": {"y": [0]},
        # A test's machine may be busy, and must not turn that into fallbacks.
        "solver": {"time_limit": 30},
        "safety": {"safe_input": [SAFE], "state_timeout": 0.5},
    }
    for key, value in sections.items():
        mapping[key] = {**mapping.get(key, {}), **value} if isinstance(value, dict) else value
    return mapping
