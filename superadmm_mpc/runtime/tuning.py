"""Weights and bounds as flat parameters, which is all that ROS can hold."""

import json
from collections.abc import Iterable

import numpy as np

from superadmm_mpc.arrays import Array
from superadmm_mpc.config.reading import parse_value
from superadmm_mpc.specification import Spec

WEIGHTS = ("Q", "Qy", "R", "Rdu")
BOUNDED = ("u", "du", "x", "y")
LIVE_KEYS = (
    *(f"cost.{name}" for name in WEIGHTS),
    *(f"constraints.{name}.{side}" for name in BOUNDED for side in ("min", "max")),
)

_TOP_LEVEL = ("dt", "horizon", "control_horizon", "move_blocks")
_SECTIONS = (
    "model",
    "cost",
    "constraints",
    "reference",
    "estimator",
    "solver",
    "safety",
    "simulation",
    "ros",
)


def is_file_key(name: str) -> bool:
    section, dot, _ = name.partition(".")
    return section in (_SECTIONS if dot else _TOP_LEVEL)


def live_values(spec: Spec) -> dict[str, list[float] | str]:
    """A weight is its diagonal or, where it has more, the text of its rows."""
    values = {f"cost.{name}": _flat(getattr(spec.cost, name)) for name in WEIGHTS}
    for name in BOUNDED:
        bounds = getattr(spec.constraints, name)
        values[f"constraints.{name}.min"] = bounds.lower.tolist()
        values[f"constraints.{name}.max"] = bounds.upper.tolist()
    return values


def file_value(parameter: object) -> object:
    """A parameter's value as the file would have it. Text is YAML, so it can hold a matrix."""
    if isinstance(parameter, str):
        return parse_value(parameter)
    return list(parameter) if isinstance(parameter, Iterable) else parameter


def _flat(weight: Array) -> list[float] | str:
    diagonal: list[float] = np.diag(weight).tolist()
    return diagonal if np.array_equal(weight, np.diag(diagonal)) else json.dumps(weight.tolist())
