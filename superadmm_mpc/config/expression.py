"""An arithmetic expression as data: what the parser makes, and what a model is built from."""

import operator
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

# Each function's number of arguments. `min` and `max` also take more.
FUNCTIONS = {
    **dict.fromkeys(("sin", "cos", "tan", "asin", "acos", "atan"), 1),
    **dict.fromkeys(("sinh", "cosh", "tanh", "asinh", "acosh", "atanh"), 1),
    **dict.fromkeys(("exp", "log", "log10", "sqrt", "abs", "sign"), 1),
    **dict.fromkeys(("atan2", "hypot", "pow", "min", "max"), 2),
}
Operations = Mapping[str, Callable[..., Any]]
ARITHMETIC: Operations = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "negate": operator.neg,
}
_NUMPY_NAMES = {"pow": "power", "min": "minimum", "max": "maximum"} | {
    name: f"arc{name[1:]}" for name in ("asin", "acos", "atan", "atan2", "asinh", "acosh", "atanh")
}
_ON_NUMBERS: Operations = {
    **ARITHMETIC,
    **{name: getattr(np, _NUMPY_NAMES.get(name, name)) for name in FUNCTIONS},
}


class Operation(NamedTuple):
    name: str  # a key of FUNCTIONS or of ARITHMETIC
    operands: int


@dataclass(frozen=True)
class Expression:
    """In postfix order, so that no length makes its evaluation recurse: `a + 2` is (a, 2.0, +)."""

    program: tuple[float | str | Operation, ...]

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(item for item in self.program if isinstance(item, str)))

    def evaluate(
        self, values: Mapping[str, Any], operations: Operations, constant: Callable[[float], Any]
    ) -> Any:
        stack: list[Any] = []
        for item in self.program:
            if isinstance(item, Operation):
                first = len(stack) - item.operands
                stack[first:] = [operations[item.name](*stack[first:])]
            else:
                stack.append(values[item] if isinstance(item, str) else constant(item))
        return stack[0]

    @np.errstate(all="ignore")
    def value(self, values: Mapping[str, float]) -> float:
        """NaN or infinite where the arithmetic is, as in sqrt(-1) and 1/0."""
        numbers = {name: np.float64(values[name]) for name in self.names}
        return float(self.evaluate(numbers, _ON_NUMBERS, np.float64))


def in_dependency_order(expressions: Mapping[str, Expression]) -> list[str]:
    """Each name after those that it uses. Raises graphlib.CycleError."""
    from graphlib import TopologicalSorter

    uses = {name: [n for n in each.names if n in expressions] for name, each in expressions.items()}
    return list(TopologicalSorter(uses).static_order())
