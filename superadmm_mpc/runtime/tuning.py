"""Weights, bounds and the model's parameters as flat parameters, which is all that ROS can hold."""

import json
from collections.abc import Container, Iterable, Mapping
from typing import Any

import numpy as np

from superadmm_mpc.config.reading import parse_value
from superadmm_mpc.control.live_parameters import PREFIX, free_parameters
from superadmm_mpc.specification import Spec

WEIGHTS = ("Q", "Qy", "R", "Rdu")
BOUNDED = ("u", "du", "x", "y")
LIVE_KEYS = (
    *(f"cost.{name}" for name in WEIGHTS),
    *(f"constraints.{name}.{side}" for name in BOUNDED for side in ("min", "max")),
)

_CHANNELS = {
    **dict.fromkeys(("Q", "x"), "states"),
    **dict.fromkeys(("Qy", "y"), "outputs"),
    **dict.fromkeys(("R", "Rdu", "u", "du"), "inputs"),
}
_TOP_LEVEL = ("dt", "horizon", "control_horizon", "move_blocks", "reference")
_SECTIONS = (
    "model",
    "cost",
    "constraints",
    "reference",
    "path",
    "estimator",
    "solver",
    "safety",
    "simulation",
    "ros",
)


def is_file_key(name: str) -> bool:
    section, dot, _ = name.partition(".")
    return section in (_SECTIONS if dot else _TOP_LEVEL)


def live_key(name: str) -> str | None:
    """The weight or bound that a parameter is, or is one entry of, as cost.Q.speed is.

    Each of the model's parameters is a key of its own.
    """
    if name.startswith(PREFIX):
        return name
    return next((key for key in LIVE_KEYS if f"{name}.".startswith(f"{key}.")), None)


def live_values(spec: Spec, entries: Container[str] = ()) -> dict[str, list[float] | float | str]:
    """Each weight, bound and model parameter, and those of their entries that are asked for.

    A weight is its diagonal or, where it has more, the text of its rows.
    """
    arrays = {f"cost.{name}": (getattr(spec.cost, name), name) for name in WEIGHTS}
    for name in BOUNDED:
        bounds = getattr(spec.constraints, name)
        arrays[f"constraints.{name}.min"] = bounds.lower, name
        arrays[f"constraints.{name}.max"] = bounds.upper, name
    values: dict[str, list[float] | float | str] = {}
    for key, (array, name) in arrays.items():
        flat: list[float] = (np.diag(array) if array.ndim == 2 else array).tolist()
        is_full = array.ndim == 2 and not np.array_equal(array, np.diag(flat))
        values[key] = json.dumps(array.tolist()) if is_full else flat
        for channel, value in zip(getattr(spec.model, _CHANNELS[name]), flat, strict=True):
            if f"{key}.{channel}" in entries:
                values[f"{key}.{channel}"] = value
    return values | {PREFIX + name: value for name, value in free_parameters(spec).items()}


def model_parameters(changes: Mapping[str, object]) -> dict[str, Any]:
    """Those of the changes that are the model's parameters, by their own names."""
    return {key.removeprefix(PREFIX): changes[key] for key in changes if key.startswith(PREFIX)}


def file_changes(parameters: Mapping[str, object]) -> dict[str, object]:
    """In an order that sets a whole list before any one of its entries."""
    return {name: _file_value(parameters[name]) for name in sorted(parameters)}


def _file_value(parameter: object) -> object:
    """A parameter's value as the file would have it. Text is YAML, so it can hold a matrix."""
    if isinstance(parameter, str):
        return parse_value(parameter)
    return list(parameter) if isinstance(parameter, Iterable) else parameter
