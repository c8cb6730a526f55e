"""Writes docs/file-reference.md from the schema. Run it as a module; it prints the page."""

import sys
from collections.abc import Iterator
from typing import Any

from superadmm_mpc.config.schema.controller_file import Config
from superadmm_mpc.config.schema.json_schema import Canonical

COMMAND = "python -m superadmm_mpc.config.reference > docs/file-reference.md"

_HEAD = f"""<!-- Generated from the schema. To update: {COMMAND} -->
# Controller file reference

Every key of a controller file. [Writing a controller file](files.md) has the spellings of each
kind of value, and [the problem](problem.md) has the equations. A *weight* is a number, a diagonal
or a symmetric positive semidefinite matrix. In *number or list*, one number stands for every
channel. Whatever has one entry for each channel may be a
[mapping by name](files.md#values-by-name).
"""
_WORDS = {"number": "number", "integer": "count", "boolean": "flag", "string": "name"}
_BOUNDS = {"exclusiveMinimum": ">", "minimum": "≥", "exclusiveMaximum": "<", "maximum": "≤"}

Schema = dict[str, Any]


def reference_page() -> str:
    schema = Config.model_json_schema(schema_generator=Canonical)
    return "\n".join([_HEAD, *_Page(schema["$defs"]).section(schema, "")])


class _Page:
    """A section that several keys share is described once, under the first of them."""

    def __init__(self, definitions: Schema) -> None:
        self._definitions = definitions
        self._homes: dict[str, str] = {}

    def section(self, schema: Schema, path: str) -> Iterator[str]:
        yield f"{'###' if '.' in path else '##'} {f'`{path}`' if path else 'Top level'}\n"
        yield " ".join(schema["description"].split()) + "\n"
        yield "| key | value | default | meaning |\n| --- | --- | --- | --- |"
        before = set(self._homes)
        for name, field in schema["properties"].items():
            kind = self._kind(field, f"{path}.{name}".lstrip("."))
            default = "required" if name in schema.get("required", ()) else _default(field)
            # Pydantic leaves out a description that is the same as the section's own.
            described = field if "description" in field else self._definitions[_target(field)]
            meaning = described["description"].replace("|", r"\|")
            yield f"| `{name}` | {kind} | {default} | {meaning} |"
        yield ""
        for name in [name for name in self._homes if name not in before]:
            yield from self.section(self._definitions[name], self._homes[name])

    def _kind(self, field: Schema, path: str) -> str:
        if "title" in field:
            return str(field["title"])
        if "$ref" in field:
            home = self._homes.setdefault(_target(field), path)
            return f"[{'keys' if home == path else f'as `{home}`'}](#{home.replace('.', '')})"
        if choices := field.get("anyOf") or field.get("allOf"):
            kinds = [self._kind(one, path) for one in choices if one.get("type") != "null"]
            return " or ".join(kinds)
        if "enum" in field:
            return ", ".join(f"`{str(word).lower()}`" for word in field["enum"])
        if field["type"] == "array":
            word, space, rest = self._kind(field["items"], path).partition(" ")
            return f"list of {word}{'s' * word.isalpha()}{space}{rest}"
        if field["type"] == "object":
            return "mapping"
        bounds = [f"{sign} {field[name]:.10g}" for name, sign in _BOUNDS.items() if name in field]
        return f"{_WORDS[field['type']]} {', '.join(bounds)}".rstrip()


def _target(field: Schema) -> str:
    return str(field["$ref"].rpartition("/")[2])


def _default(field: Schema) -> str:
    default = field.get("default")
    if isinstance(default, float):
        return f"`{default:g}`"
    return (
        ""
        if default is None
        else f"`{str(default).lower() if isinstance(default, bool) else default}`"
    )


if __name__ == "__main__":
    sys.stdout.buffer.write(reference_page().encode())
