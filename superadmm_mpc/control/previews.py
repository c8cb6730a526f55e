"""A caller's references and disturbances as rows, less those too far ahead to matter."""

import math
from typing import Any

from superadmm_mpc.arrays import Array
from superadmm_mpc.config.by_name import rows_in_order
from superadmm_mpc.control.assembly import Parts
from superadmm_mpc.model.signals import as_rows, as_sane
from superadmm_mpc.reference.preview import is_longer
from superadmm_mpc.specification import Reference


def read_reference(parts: Parts, x: Any, y: Any, u: Any) -> Reference:
    """Raises ValueError for a value of the wrong shape, or one that is not finite."""
    model = parts.spec.model
    return Reference(
        None if x is None else _reference_rows(parts, x, "x", model.states, model.x_op),
        None if y is None else _reference_rows(parts, y, "y", model.outputs, model.y_op),
        None if u is None else _reference_rows(parts, u, "u", model.inputs, model.u_op),
    )


def read_disturbances(parts: Parts, d: Any) -> Array:
    """Raises ValueError for a value of the wrong shape. The rows within the delay come first."""
    model, delay = parts.spec.model, math.ceil(parts.predictor.motion.delay)
    return as_rows(_useful(parts, d, model.d_op.shape, delay), "d", model.disturbances)


def _reference_rows(
    parts: Parts, value: Any, kind: str, channels: tuple[str, ...], origin: Array
) -> Array:
    name = f"the reference {kind}"
    if isinstance(value, dict):
        columns = {key: _useful(parts, column, ()) for key, column in value.items()}
        value = rows_in_order(columns, name, channels, origin)
    return as_sane(as_rows(_useful(parts, value, origin.shape), name, channels), name)


def _useful(parts: Parts, value: Any, row: tuple[int, ...], delay: int = 0) -> Any:
    if not is_longer(value, row, parts.spec.horizon + 1 + delay):
        return value
    return value[: parts.planner.preview_rows() + delay]
