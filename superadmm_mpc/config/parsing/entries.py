"""One entry of a list or a matrix: a number or, failing that, an expression of the parameters."""

import math
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field

from superadmm_mpc.config.expression import Expression
from superadmm_mpc.config.parameters import parameter_values
from superadmm_mpc.config.parsing.expressions import parse_expression
from superadmm_mpc.config.parsing.literals import is_bare, is_number, parse_number
from superadmm_mpc.config.wording import shown, suggestion

_ARITHMETIC = re.compile(r"[*/^(]|\w\s*[+-]")


@dataclass
class Scope:
    written: Mapping[str, Expression] = field(default_factory=dict)
    values: Mapping[str, float] = field(default_factory=dict)
    used: set[str] = field(default_factory=set)  # by the entries read so far


# Entries are read far below the section that declares the parameters, in pydantic's validators.
_SCOPE: ContextVar[Scope | None] = ContextVar("parameters", default=None)


@contextmanager
def parameters_in_scope(written: Mapping[str, Expression]) -> Iterator[Scope]:
    """Entries that are read within may use these, laid over those already in scope."""
    written = {**(_SCOPE.get() or Scope()).written, **written}
    # A parameter's own mistake is reported once, and not again by each entry that uses it.
    scope = Scope(written, dict.fromkeys(written, 1.0) | parameter_values(written)[0])
    token = _SCOPE.set(scope)
    try:
        yield scope
    finally:
        _SCOPE.reset(token)


def parse_entry(cell: object, expected: str = "a number") -> float:
    """Whatever reads as a number is one, so `inf` and `1e-3` mean the same with any parameters."""
    if not isinstance(cell, str) or is_number(cell) or is_bare(cell):
        return parse_number(cell, expected)
    scope = _SCOPE.get() or Scope()
    try:
        expression = parse_expression(cell)
    except ValueError:
        if _ARITHMETIC.search(cell) and not re.match(r"\s*(np\.)?diag\b", cell):
            raise
        return parse_number(cell, expected)  # says what is wrong with it as a number
    for name in expression.names:
        if name not in scope.values:
            hint = suggestion(name, [*scope.values, "pi"])
            raise ValueError(
                f"must be {expected}, but is {shown(cell)}, and {name[:60]} is not among "
                f"model.parameters{hint}"
            )
    scope.used.update(expression.names)
    value = expression.value(scope.values)
    if not math.isfinite(value):
        raise ValueError(f"must be a finite number, but {shown(cell)} comes to {shown(value)}")
    return value
