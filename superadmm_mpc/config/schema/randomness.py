"""What a simulation draws at random: noise in each period, and model error in each run."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Annotated, Any

import numpy as np
from pydantic import (
    AfterValidator,
    Field,
    PlainValidator,
    WithJsonSchema,
    model_validator,
)

from superadmm_mpc.arrays import Array
from superadmm_mpc.config.by_name import ByName
from superadmm_mpc.config.parsing.literals import parse_number
from superadmm_mpc.config.schema.fields import (
    PER_CHANNEL,
    Matrix,
    Section,
)
from superadmm_mpc.config.wording import listed, shown, suggestion


def _not_negative(values: Array | ByName) -> Array | ByName:
    if isinstance(values, ByName):
        _not_negative(np.nan_to_num(values.values))
        if values.rest is not None:
            _not_negative(values.rest)
    elif (values < 0).any():
        raise ValueError(f"must not be negative, but has {shown(values.min())}")
    return values


def _below_one(values: Array) -> Array:
    if (values >= 1).any():
        raise ValueError(f"must be below 1 (0.2 is ±20 %), but has {shown(values.max())}")
    return values


Deviation = Annotated[Array, PER_CHANNEL, AfterValidator(_not_negative)]
Spread = Annotated[Matrix, AfterValidator(_not_negative), AfterValidator(_below_one)]


def _parameter_spread(value: object) -> float | dict[str, float]:
    def share(entry: object) -> float:
        number = parse_number(entry, "a number, or a mapping of numbers by name")
        if not 0 <= number < 1:
            raise ValueError(f"must be from 0 to below 1 (0.2 is ±20 %), but has {shown(number)}")
        return number

    if isinstance(value, Mapping):
        return {str(name): share(each) for name, each in value.items() if each is not None}
    return share(value)


ParameterSpread = Annotated[
    float | dict[str, float],
    PlainValidator(_parameter_spread),
    WithJsonSchema({"title": "number or mapping", "type": ["number", "string", "object"]}),
]


class Noise(Section):
    """Standard deviations of Gaussian noise, drawn anew in each period."""

    process: Deviation | None = Field(
        default=None, description="Added to each state. Default: none."
    )
    measurement: Deviation | None = Field(
        default=None,
        description="Added to each measured state or, with an estimator, output. Default: none.",
    )

    @property
    def is_zero(self) -> bool:
        return all(size is None or not size.any() for _, size in self)

    @model_validator(mode="before")
    @classmethod
    def _say_which(cls, data: Any) -> Any:
        if isinstance(data, Mapping | Noise):
            return data
        raise ValueError(
            f"is {shown(data)}, but must say which noise: {{process: …, measurement: …}}"
        )


class ModelError(Section):
    """A run multiplies each value by a uniform draw from 1 ± this.

    One number stands for A and B or, with equations, for every parameter.
    """

    A: Spread | None = Field(
        default=None, description="A number, or one for each entry. For a discrete model, of A − I."
    )
    B: Spread | None = Field(default=None, description="A number, or one for each entry.")
    parameters: ParameterSpread | None = Field(
        default=None, description="With equations: a number for all, or a mapping for some."
    )

    @property
    def is_zero(self) -> bool:
        named = self.parameters if isinstance(self.parameters, dict) else {"": self.parameters}
        return not any(
            np.any(size) for size in (self.A, self.B, *named.values()) if size is not None
        )

    def of_parameter(self, name: str) -> float:
        if isinstance(self.parameters, dict):
            return self.parameters.get(name, 0.0)
        return self.parameters or (0.0 if self.A is None else float(self.A))

    def problems(self, parameters: Sequence[str] | None) -> Iterator[tuple[str, str]]:
        """`parameters` are those of the plant's equations, or None where it has none."""
        if parameters is None:
            if self.parameters is not None:
                yield "parameters", "needs a model of equations: for matrices, give A and B"
            return
        one_number = (
            all(m is not None and m.ndim == 0 for m in (self.A, self.B)) and self.A == self.B
        )
        if (self.A is not None or self.B is not None) and not (one_number and not self.parameters):
            yield "", "is for matrices, but the plant has equations: give one number, or parameters"
        elif not parameters and not self.is_zero:
            yield "", "has no effect, since the plant's equations have no parameters to vary"
        for name in self.parameters if isinstance(self.parameters, dict) and parameters else ():
            if name not in parameters:
                known = f"those with a number of their own are {listed(parameters, 'and')}"
                yield (
                    f"parameters.{name}",
                    f"is no parameter{suggestion(name, parameters)}: {known}",
                )

    @model_validator(mode="before")
    @classmethod
    def _both(cls, data: Any) -> Any:
        return data if isinstance(data, Mapping | ModelError) else {"A": data, "B": data}
