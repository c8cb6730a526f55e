"""Controller files whose models are equations, as mappings."""

import copy


def merged(base, **sections):
    """A copy of the file, with these keys laid over its sections."""
    file = copy.deepcopy(base)
    for name, value in sections.items():
        both = isinstance(value, dict) and isinstance(file.get(name), dict)
        file[name] = file[name] | value if both else value
    return file


PENDULUM = {
    "dt": 0.05,
    "horizon": 20,
    "model": {
        "time": "continuous",
        "states": ["angle", "rate"],
        "inputs": ["torque"],
        "parameters": {"g": 9.81, "l": 0.5, "m": 2, "b": 0.1},
        "definitions": {"inertia": "m * l^2"},
        "equations": {"angle": "rate", "rate": "(torque - b*rate) / inertia - g/l * sin(angle)"},
    },
    "cost": {"Q": [10, 1], "R": 0.01},
    "constraints": {"u": {"min": -12, "max": 12}},
}

UNICYCLE = {
    "dt": 0.05,
    "horizon": 40,
    "model": {
        "time": "continuous",
        "inputs": ["v", "w"],
        "angles": ["yaw"],
        "equations": {"x": "v * cos(yaw)", "y": "v * sin(yaw)", "yaw": "w"},
    },
    "cost": {"Q": [10, 10, 1], "R": [1, 0.1]},
    "constraints": {"u": {"min": [-0.2, -1.5], "max": [0.6, 1.5]}},
}

# The exothermic stirred tank of Seborg, Edgar and Mellichamp, in minutes. With its jacket at
# 300 K it has three equilibria, at 324.475, 350.006 and 369.705 K; the middle one is unstable.
REACTOR = {
    "dt": 0.05,
    "horizon": 20,
    "model": {
        "time": "continuous",
        "states": ["c", "T"],
        "inputs": ["jacket"],
        "parameters": {"k0": 7.2e10, "E": 8750, "heat": "5e4 / 239", "cooling": "5e4 / 23900"},
        "definitions": {"reaction": "k0 * exp(-E / T) * c"},
        "equations": {
            "c": "1 - c - reaction",
            "T": "350 - T + heat * reaction + cooling * (jacket - T)",
        },
    },
    "cost": {"Q": [100, 1], "R": 0.01},
    "constraints": {"u": {"min": 250, "max": 350}},
}

# The current settles in 20 µs, a five-hundredth of the period.
STIFF_MOTOR = {
    "dt": 0.01,
    "horizon": 20,
    "model": {
        "time": "continuous",
        "inputs": ["volts"],
        "equations": {
            "angle": "rate",
            "rate": "20 * current - 0.5 * rate - 10 * sin(angle)",
            "current": "(volts - 2 * current - 0.1 * rate) / 4e-5",
        },
    },
    "cost": {"Q": [100, 1, 0], "R": 0.01},
    "constraints": {"u": {"min": -12, "max": 12}},
}
