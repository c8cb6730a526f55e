"""The JSON Schema for editors: the config's own, widened by the spellings that loading accepts."""

import re
from typing import Any

from pydantic.json_schema import GenerateJsonSchema, JsonSchemaValue

from superadmm_mpc.config.schema.controller_file import Config
from superadmm_mpc.config.schema.model_section import TransferEntry
from superadmm_mpc.config.schema.randomness import ModelError
from superadmm_mpc.config.schema.ros_topics import Topic

_NUMBER_TEXT = {"type": "string", "pattern": r"^\s*[+\-−]?(\.?[0-9]|\.?[Ii][Nn][Ff]|∞)"}
_BOUNDS = {"gt": "exclusiveMinimum", "ge": "minimum", "lt": "exclusiveMaximum", "le": "maximum"}
# Sections that one value may stand for.
_SHORTHANDS: dict[type, JsonSchemaValue] = {
    Topic: {"type": "string"},
    TransferEntry: {"type": ["number", "string"]},
    ModelError: {"type": ["number", "string", "array"]},
}


class Canonical(GenerateJsonSchema):
    """One spelling of each value, which is what the reference page shows."""

    def generate_inner(self, schema: Any) -> JsonSchemaValue:
        """Pydantic leaves a bound that follows a validator under its own name."""
        return {
            _BOUNDS.get(key, key): value for key, value in super().generate_inner(schema).items()
        }

    def field_title_should_be_set(self, schema: Any) -> bool:
        return False

    def default_schema(self, schema: Any) -> JsonSchemaValue:
        if isinstance(schema.get("default"), bool | int | float | str):
            return super().default_schema(schema)
        return self.generate_inner(schema["schema"])

    def sort(self, value: JsonSchemaValue, parent_key: str | None = None) -> JsonSchemaValue:
        return value


class _Lenient(Canonical):
    def float_schema(self, schema: Any) -> JsonSchemaValue:
        return {"anyOf": [super().float_schema(schema), dict(_NUMBER_TEXT)]}

    def int_schema(self, schema: Any) -> JsonSchemaValue:
        return {"anyOf": [super().int_schema(schema), dict(_NUMBER_TEXT)]}

    def bool_schema(self, schema: Any) -> JsonSchemaValue:
        return {
            "anyOf": [{"type": "boolean"}, _any_case(["true", "false", "yes", "no", "on", "off"])]
        }

    def str_schema(self, schema: Any) -> JsonSchemaValue:
        return {"type": ["string", "number", "boolean"]}  # an editor reads the name `on` as true

    def literal_schema(self, schema: Any) -> JsonSchemaValue:
        return {"anyOf": [super().literal_schema(schema), _any_case(schema["expected"])]}

    def tuple_schema(self, schema: Any) -> JsonSchemaValue:
        many = super().tuple_schema(schema)
        return {"anyOf": [many, self.generate_inner(schema["items_schema"][0])]}

    def model_schema(self, schema: Any) -> JsonSchemaValue:
        whole = super().model_schema(schema)
        if schema["cls"] is Config:
            return {**whole, "patternProperties": {"^x-": {}}}
        short = [one for kind, one in _SHORTHANDS.items() if issubclass(schema["cls"], kind)]
        return {"anyOf": [whole, *short, {"type": "null"}]}


def _any_case(words: list[str]) -> JsonSchemaValue:
    choices = re.sub("[a-z]", lambda letter: f"[{letter[0]}{letter[0].upper()}]", "|".join(words))
    return {"type": "string", "pattern": f"^({choices})$"}


def json_schema() -> JsonSchemaValue:
    schema = Config.model_json_schema(schema_generator=_Lenient)
    return {"$schema": _Lenient.schema_dialect, **schema, "title": "superadmm_mpc controller file"}
