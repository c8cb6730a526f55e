"""Small plants whose motion is known in closed form, for the tests of `simulate` and `check`."""

import numpy as np

from superadmm_mpc.loading import spec_from_dict
from superadmm_mpc.simulation.plant import Plant

DT = 0.1


def lag(**sections):
    """x' = −x + 2 u. Each keyword is merged into that section, or replaces a plain value."""
    model = {"time": "continuous", "A": [[-1]], "B": [[2]]}
    return _merged({"dt": DT, "horizon": 10, "model": model, "cost": {"Q": 1, "R": 1}}, sections)


def mass(**sections):
    """position'' = force, sent to position 1."""
    mapping = {
        "name": "mass",
        "dt": DT,
        "horizon": 20,
        "model": {
            "time": "continuous",
            "A": [[0, 1], [0, 0]],
            "B": [0, 1],
            "C": [1, 0],
            "states": ["position", "speed"],
            "inputs": ["force"],
            "outputs": ["position"],
        },
        "cost": {"Qy": 10, "R": 0.1},
        "constraints": {"u": {"min": -1, "max": 1}},
        "reference": {"y": [1]},
        "simulation": {"duration": 6},
    }
    return _merged(mapping, sections)


def plant_of(mapping, **keywords):
    return Plant(spec_from_dict(mapping), **keywords)


def drive(plant, inputs):
    """The state and the measurement at the start of each period, under these commands."""
    states, measurements = [], []
    for u in inputs:
        states.append(plant.state)
        measurements.append(plant.measure())
        plant.command(u)
        plant.advance()
    return np.array(states), np.array(measurements)


def _merged(mapping, sections):
    for key, value in sections.items():
        mapping[key] = {**mapping.get(key, {}), **value} if isinstance(value, dict) else value
    return mapping
