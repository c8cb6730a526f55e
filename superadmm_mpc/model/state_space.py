"""A model's discrete matrices, from the state-space keys of its section."""

from dataclasses import dataclass

import numpy as np

from superadmm_mpc.arrays import Array
from superadmm_mpc.config import limits
from superadmm_mpc.config.schema.channels import Channels
from superadmm_mpc.config.schema.model_section import ModelSection
from superadmm_mpc.config.sizes import Axis, as_matrix, fit_matrix
from superadmm_mpc.config.source import Report
from superadmm_mpc.config.wording import shaped
from superadmm_mpc.model.sampling import Hold


@dataclass(frozen=True)
class Axes:
    states: Axis
    inputs: Axis
    outputs: Axis
    disturbances: Axis

    @classmethod
    def unknown(cls, key: str) -> "Axes":
        return cls(*(Axis(None, noun, key) for noun in cls.__dataclass_fields__))

    @classmethod
    def of(cls, model: Channels) -> "Axes":
        return cls(*(Axis.of(getattr(model, noun), noun) for noun in cls.__dataclass_fields__))


@dataclass(frozen=True)
class Dynamics:
    step: Array  # the discrete [A B E]
    readout: Array  # [C D F]
    generator: Array | None  # the continuous [A B E]
    delay: float


def counted_axis(report: Report, size: int, noun: str, origin: str, least: int = 1) -> Axis:
    if least <= size <= limits.DIMENSION:
        return Axis(size, noun, origin)
    expected = "at least one is needed" if size < least else f"the limit is {limits.DIMENSION:,}"
    report.add(origin, f"gives {size:,} {noun}, but {expected}")
    return Axis(None, noun, origin)


def from_matrices(
    section: ModelSection, dt: float, report: Report, key: str
) -> tuple[Axes, Dynamics | None]:
    """The sizes as far as they are known, and the dynamics unless there is a mistake."""
    for name in "AB":
        if getattr(section, name) is None and report.trusts(
            f"{key}.{name}", f"{key}.transfer_function"
        ):
            report.add(f"{key}.{name}", "is required, but is missing")
    states = _states(section.A, report, f"{key}.A")
    B, inputs = _free_side(report, f"{key}.B", section.B, states, "inputs", columns=True)
    if section.C is None and report.trusts(f"{key}.C"):
        C, outputs = np.eye(states.size or 0), Axis(states.size, "outputs", f"{key} (with no C)")
    else:
        C, outputs = _free_side(report, f"{key}.C", section.C, states, "outputs", columns=False)
    disturbances = _disturbances(section, report, key, states, outputs)
    axes = Axes(states, inputs, outputs, disturbances)
    D = fit_matrix(report, f"{key}.D", section.D, outputs, inputs)
    E = fit_matrix(report, f"{key}.E", _unless_empty(section.E), states, disturbances)
    F = fit_matrix(report, f"{key}.F", _unless_empty(section.F), outputs, disturbances)
    needed = ("dt", *(f"{key}.{name}" for name in ("time", *"ABCDEF")))
    unknown = any(axis.size is None for axis in vars(axes).values())
    if section.A is None or unknown or not report.trusts(*needed):
        return axes, None
    step = np.hstack([np.atleast_2d(section.A), B, E])
    generator = step if section.time == "continuous" else None
    if generator is not None:
        step = Hold(generator).over(dt)
    return axes, Dynamics(step, np.hstack([C, D, F]), generator, section.delay)


def _unless_empty(matrix: Array | None) -> Array | None:
    """`[]` and `0` are how an absent matrix is often written."""
    return None if matrix is None or not matrix.size or (not matrix.ndim and not matrix) else matrix


def _states(A: Array | None, report: Report, key: str) -> Axis:
    if A is None:
        return Axis(None, "states", key)
    if A.size > 1 and (A.ndim < 2 or A.shape[0] != A.shape[1]):
        report.add(key, f"must be a square matrix, but is {shaped(A.shape)}")
        return Axis(None, "states", key)
    return counted_axis(report, len(A) if A.size > 1 else A.size, "states", key)


def _free_side(
    report: Report, key: str, value: Array | None, states: Axis, noun: str, columns: bool
) -> tuple[Array, Axis]:
    """B, whose columns count the inputs, or C, whose rows count the outputs."""
    unknown = Axis(None, noun, key)
    if value is None:
        return np.zeros((0, 0)), unknown
    if value.ndim < 2 and states.size != 1:
        value = value.reshape((-1, 1) if columns else (1, -1))
    sides = (states, unknown) if columns else (unknown, states)
    fitted = fit_matrix(report, key, value, *sides)
    matrix = as_matrix(value, sides[0].size, sides[1].size)
    fixed, free = matrix.shape if columns else matrix.shape[::-1]
    if states.differs(fixed) and not states.differs(free):
        return fitted, unknown  # perhaps transposed
    return fitted, counted_axis(report, free, noun, key)


def _disturbances(
    section: ModelSection, report: Report, key: str, states: Axis, outputs: Axis
) -> Axis:
    for name, rows in (("E", states), ("F", outputs)):
        value = _unless_empty(getattr(section, name))
        if value is not None:
            count = as_matrix(value, rows.size or 0, None).shape[1]
            return counted_axis(report, count, "disturbances", f"{key}.{name}")
    known = report.trusts(f"{key}.E", f"{key}.F")
    return Axis(0 if known else None, "disturbances", f"{key} (with no E or F)")
