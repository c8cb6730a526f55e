"""Field types for expressions, and for mappings of them by name."""

import unicodedata
from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import BeforeValidator, PlainValidator, WithJsonSchema

from superadmm_mpc.config import limits
from superadmm_mpc.config.expression import Expression
from superadmm_mpc.config.parsing.expressions import CONSTANTS, is_name, parse_expression
from superadmm_mpc.config.parsing.literals import is_number, parse_number
from superadmm_mpc.config.parsing.matrices import not_finite
from superadmm_mpc.config.schema.fields import Name
from superadmm_mpc.config.wording import shown


def naming_mistake(name: str) -> str | None:
    """Why an expression could not refer to something by this name."""
    if name in CONSTANTS:
        return "is the constant 3.14159…: choose another name"
    if not is_name(name):
        return "cannot stand in an equation: use letters, digits and _, and start with a letter"
    return None


def _expression(value: object) -> Expression:
    if isinstance(value, Expression):
        return value
    if isinstance(value, str) and not is_number(value):
        return parse_expression(value)
    number = parse_number(value, "a number or an expression")
    if not abs(number) <= limits.MAGNITUDE:
        raise ValueError(not_finite(number))
    return Expression((number,))


def declared_parameters(model: object) -> dict[str, Expression]:
    """Those of a model section that is not validated yet. One with a mistake counts as 1."""
    written = model.get("parameters") if isinstance(model, Mapping) else None
    declared = {}
    for name, value in written.items() if isinstance(written, Mapping) else ():
        if value is not None:
            try:
                declared[unicodedata.normalize("NFC", name)] = _expression(value)
            except ValueError:
                declared[name] = Expression((1.0,))
    return declared


def _by_name(value: Any) -> object:
    if not isinstance(value, Mapping):
        raise ValueError(f"must be a mapping, with `name: value` for each, but is {shown(value)}")
    size = sum(len(text) for text in value.values() if isinstance(text, str))
    if size > limits.EQUATIONS_LENGTH:
        raise ValueError(f"has {size:,} characters, but the limit is {limits.EQUATIONS_LENGTH:,}")
    # As everywhere, null counts as absent. That includes the rest of an expression that YAML has
    # cut at a comma, whose first part is refused for its open bracket.
    for name, inner in value.items():
        if inner is None and str(name)[:1].isdigit() and ")" not in str(name):
            raise ValueError(f"has the key {shown(name)}: a comma ends a value, so write a point")
    return {name: inner for name, inner in value.items() if inner is not None}


Expressions = Annotated[
    dict[Name, Annotated[Expression, PlainValidator(_expression)]],
    BeforeValidator(_by_name),
    WithJsonSchema(
        {
            "title": "expressions by name",
            "type": "object",
            "additionalProperties": {"type": ["number", "string", "null"]},
        }
    ),
]
