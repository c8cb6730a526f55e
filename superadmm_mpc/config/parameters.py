"""The values of a model's parameters, of which some may be written in terms of others."""

from collections.abc import Mapping
from graphlib import CycleError

from superadmm_mpc.config import limits
from superadmm_mpc.config.expression import Expression, in_dependency_order
from superadmm_mpc.config.wording import shown, suggestion


def parameter_values(written: Mapping[str, Expression]) -> tuple[dict[str, float], dict[str, str]]:
    """The value of each parameter that has one, and the mistakes in the others, by name."""
    try:
        order = in_dependency_order(written)
    except CycleError as error:
        name, message = circular(error)
        return {}, {name: message}
    values: dict[str, float] = {}
    mistakes = {}
    for name in order:
        expression = written[name]
        if unknown := [used for used in expression.names if used not in written]:
            hint = suggestion(unknown[0], written.keys() - {name})
            mistakes[name] = (
                f"uses {unknown[0][:60]}, which is not a parameter{hint}. "
                "What depends on states or inputs belongs under definitions"
            )
        elif all(used in values for used in expression.names):
            value = expression.value(values)
            if abs(value) <= limits.MAGNITUDE:
                values[name] = value
            else:
                mistakes[name] = f"must be a finite number, but comes to {shown(value)}"
    return values, mistakes


def circular(error: CycleError) -> tuple[str, str]:
    """A name in the circle, and what to say of it."""
    circle = error.args[1][::-1]
    return circle[0], f"depends on itself: {' → '.join(circle[:20])}"
