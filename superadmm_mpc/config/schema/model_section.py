"""The `model` section."""

from collections.abc import Mapping
from numbers import Real
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from superadmm_mpc.arrays import Array
from superadmm_mpc.config import limits
from superadmm_mpc.config.by_name import laid_over
from superadmm_mpc.config.parsing.entries import parameters_in_scope
from superadmm_mpc.config.parsing.literals import is_number
from superadmm_mpc.config.parsing.python_control import DYNAMICS_KEYS, is_system, system_keys
from superadmm_mpc.config.schema.equation_fields import Expressions, declared_parameters
from superadmm_mpc.config.schema.fields import (
    UPPER,
    AnyCase,
    Listed,
    Matrix,
    Names,
    NonNegative,
    Positive,
    PositiveCount,
    Section,
    Vector,
    as_list,
)
from superadmm_mpc.config.wording import listed, shown

MATRIX_KEYS = (*"ABCDEF", "transfer_function")

Partial = Annotated[Listed, UPPER]  # a null entry is left out, and reads as infinity


class OperatingPoint(Section):
    """The equilibrium that the matrices describe deviations from.

    With equations, whatever is left out of x, u and y is found, as is each null in their lists.
    """

    x: Partial | None = Field(None, description="The state. Default: zero.")
    u: Partial | None = Field(None, description="The input. Default: zero.")
    y: Partial | None = Field(None, description="The output. Default: C x + D u + F d.")
    d: Partial | None = Field(None, description="The measured disturbance. Default: zero.")


class TransferEntry(Section):
    """One transfer function, in s or in z as `time` says."""

    num: Vector = Field(description="The numerator's coefficients, highest power first.")
    den: Vector = Field(description="The denominator's coefficients, highest power first.")
    delay: NonNegative = Field(0.0, description="Dead time, in seconds.")

    @model_validator(mode="before")
    @classmethod
    def _from_gain(cls, data: Any) -> Any:
        if isinstance(data, Mapping | TransferEntry):
            return data
        if isinstance(data, Real) or (isinstance(data, str) and is_number(data)):
            return {"num": data, "den": 1}
        raise ValueError(
            "must be a gain, or coefficients such as {num: [2], den: [10, 1], delay: 3} for "
            f"2 / (10 s + 1) with dead time, but is {shown(data)}"
        )


def _as_rows(value: object) -> object:
    rows = value if isinstance(value, list | tuple) else [value]
    return [as_list(row) for row in rows]


TransferMatrix = Annotated[tuple[tuple[TransferEntry, ...], ...], BeforeValidator(_as_rows)]


class ModelSection(Section):
    """The plant: equations, matrices, or transfer functions.

    The matrices are those of x' = A x + B u + E d and y = C x + D u + F d.
    """

    time: Annotated[Literal["continuous", "discrete"], AnyCase] | None = Field(
        None, description="Required. A continuous model is discretised by zero-order hold."
    )
    dt: Positive | None = Field(
        None, description="The period that discrete matrices hold for. Any other `dt` is refused."
    )
    parameters: Expressions = Field(
        {}, description="Named numbers, for the equations and for entries of matrices."
    )
    definitions: Expressions = Field(
        {}, description="Named parts of the equations. They may use one another, in any order."
    )
    equations: Expressions | None = Field(
        None,
        description="In place of the matrices: each state's rate or, in discrete time, its next "
        "value. They are in absolute units.",
    )
    output_equations: Expressions = Field(
        {},
        description="Each output's value. One that is named as a state, an input or a definition "
        "needs none. Default: the outputs are the states.",
    )
    linearize: Annotated[Literal["plan", "operating_point"], AnyCase] | None = Field(
        None,
        description="Where the equations are linearised: in each period along the last `plan`, "
        "which is the default, or once at the `operating_point`.",
    )
    integrator: Annotated[Literal["auto", "rk4", "rosenbrock"], AnyCase] = Field(
        "auto",
        description="Integrates continuous equations along the plan. `rosenbrock` is for stiff "
        "ones, and `auto` takes the cheapest that is accurate in trial runs.",
    )
    substeps: PositiveCount | None = Field(
        None,
        le=limits.SUBSTEPS,
        description="The integrator's steps in a period. Default: as many as the trial runs need.",
    )
    A: Matrix | None = Field(None, description="States by states.")
    B: Matrix | None = Field(None, description="States by inputs. A flat list is one column.")
    C: Matrix | None = Field(
        None, description="Outputs by states. A flat list is one row. Default: the identity."
    )
    D: Matrix | None = Field(None, description="Outputs by inputs. Default: zero.")
    E: Matrix | None = Field(None, description="States by measured disturbances. Default: zero.")
    F: Matrix | None = Field(None, description="Outputs by measured disturbances. Default: zero.")
    transfer_function: TransferMatrix | None = Field(
        None,
        description="In place of the matrices: one entry, or a row of entries for each output. "
        "The columns are the inputs, then the named `disturbances`. A number is a plain gain.",
    )
    states: Names | None = Field(
        None, description="Default: x0, x1, …, or the keys of `equations`."
    )
    inputs: Names | None = Field(None, description="Default: u0, u1, … Equations need them named.")
    outputs: Names | None = Field(
        None,
        description="Default: y0, y1, …, or the keys of `output_equations`, or the states' names "
        "where there is neither those nor C.",
    )
    disturbances: Names | None = Field(None, description="Default: d0, d1, …")
    angles: Names = Field((), description="The names of the states and outputs that wrap at ±π.")
    operating_point: OperatingPoint = Field(
        OperatingPoint(),
        description="The equilibrium that the matrices describe deviations from, or what is known "
        "of the equations' own. "
        "Every other number is in absolute units.",
    )
    delay: NonNegative = Field(
        0.0, description="Seconds from a command to its effect; any fraction of a period."
    )

    @model_validator(mode="before")
    @classmethod
    def _from_system(cls, data: Any) -> Any:
        return expand_system(data)

    @model_validator(mode="wrap")
    @classmethod
    def _with_parameters(cls, data: Any, validate: Any) -> Any:
        with parameters_in_scope(declared_parameters(data)):
            return validate(data)

    @property
    def relinearizes(self) -> bool:
        return self.equations is not None and self.linearize != "operating_point"

    def has(self, key: str) -> bool:
        """Whether the key says anything beyond its default."""
        value = getattr(self, key)
        return isinstance(value, np.ndarray) or value != type(self).model_fields[key].default

    def dynamics_key(self, matrix: str) -> str:
        """The key to blame for a fault that, in a model of matrices, lies in this one."""
        others = (key for key in ("equations", "transfer_function") if self.has(key))
        return next(others, matrix)

    def over(self, base: "ModelSection", base_output: Array) -> "ModelSection":
        """This model, with the keys that it leaves out taken from another.

        `base_output` is the other's operating output, which holds whatever the states are.
        """
        given = {key: getattr(self, key) for key in self.model_fields_set}
        given["parameters"] = base.parameters | self.parameters
        point = dict(base.operating_point)
        if self.transfer_function is not None:
            given = dict.fromkeys("ABCDEF") | given
        elif self.A is not None:
            given["transfer_function"] = None
        resized = self.A is not None and (base.A is None or base.A.size != self.A.size)
        if resized or self.transfer_function is not None:
            given = {"states": None} | given
            point |= {"x": None, "y": base_output}
        if self.time not in (None, base.time):
            given = dict.fromkeys([*"ABE", "transfer_function", "dt"]) | given  # in other terms
        for key, value in self.operating_point:
            if value is not None:
                point[key] = laid_over(value, point[key])
        given["operating_point"] = base.operating_point.model_copy(update=point)
        return base.model_copy(update=given)


def expand_system(model: Any) -> Any:
    """A python-control system, alone or under `system` beside other keys, as plain keys."""
    if is_system(model):
        return system_keys(model)
    if not isinstance(model, Mapping) or "system" not in model:
        return model
    beside = {key: value for key, value in model.items() if key != "system"}
    if not is_system(model["system"]):
        found = shown(model["system"])
        raise ValueError(f"has a system that is {found}, where a python-control one is expected")
    named = beside.get("disturbances") if beside.get("E") is beside.get("F") is None else None
    keys = system_keys(model["system"], 0 if named is None else len(as_list(named)))
    if twice := [key for key in (*DYNAMICS_KEYS, "dt") if beside.get(key) is not None]:
        raise ValueError(f"has both a system and {listed(twice, 'and')}: give one of them")
    if "time" in keys and str(beside.get("time", keys["time"])).lower() != keys["time"]:
        raise ValueError(f"has time {shown(beside['time'])}, but its system is {keys['time']}")
    return keys | beside
