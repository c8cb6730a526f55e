"""Which keys each section has, for suggestions and for the reference page."""

from collections.abc import Iterator
from functools import lru_cache
from typing import Any, get_args

from superadmm_mpc.config.schema.controller_file import Config
from superadmm_mpc.config.schema.fields import OrByName, Section
from superadmm_mpc.config.source import Key


def section_in(annotation: Any) -> type[Section] | None:
    """The section that a field holds, be it optional or in a list."""
    for inner in get_args(annotation):
        if section := section_in(inner):
            return section
    is_class = isinstance(annotation, type) and not get_args(annotation)
    return annotation if is_class and issubclass(annotation, Section) else None


def keys_of(section: type[Section]) -> dict[str, type[Section] | None]:
    fields = section.model_fields.items()
    return {field.alias or name: section_in(field.annotation) for name, field in fields}


def keys_at(key: Key) -> list[str]:
    section = _section_at(key)
    return [] if section is None else list(keys_of(section))


@lru_cache(maxsize=256)
def takes_names(key: Key) -> bool:
    """Whether the key has one entry for each channel."""
    section = _section_at(key[:-1])
    field = section.model_fields.get(str(key[-1])) if section and key else None
    return field is not None and any(map(_is_by_name, [field.annotation, *field.metadata]))


def _is_by_name(annotation: Any) -> bool:
    return isinstance(annotation, OrByName) or any(map(_is_by_name, get_args(annotation)))


def _section_at(key: Key) -> type[Section] | None:
    section: type[Section] | None = Config
    for part in key:
        if section is not None and isinstance(part, str):
            section = keys_of(section).get(part)
    return section


def all_keys(section: type[Section] = Config, at: Key = ()) -> Iterator[Key]:
    for name, inner in keys_of(section).items():
        yield (*at, name)
        if inner is not None:
            yield from all_keys(inner, (*at, name))
