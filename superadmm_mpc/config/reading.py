"""A `Source` from a file or from a mapping."""

import copy
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from superadmm_mpc.config import limits
from superadmm_mpc.config.parsing.encoding import decode, read_bytes
from superadmm_mpc.config.parsing.matrix_files import MatrixFiles
from superadmm_mpc.config.parsing.python_control import is_system
from superadmm_mpc.config.source import Place, Report, Source
from superadmm_mpc.config.wording import shown
from superadmm_mpc.config.yaml_document import TOO_DEEP, TOO_MANY_KEYS, parse_document
from superadmm_mpc.errors import ConfigError

_SCALARS = {str, float, int, bool, type(None)}


def read_file(path: Path) -> Report:
    """A report that holds the source, and the mistakes in its YAML that left it readable."""
    try:
        text = decode(read_bytes(path, limits.FILE_BYTES))
    except ValueError as error:
        raise ConfigError(f"{path}: this {error}") from None
    report = Report(Source(path))
    data, place = parse_document(text, report)
    if not isinstance(data, dict):
        report.add_at(place.line, _not_a_mapping(data))
        raise report.error()
    # A top-level key that is missing has no line of its own, so it gets the first key's.
    report.source = Source(path, data, place, MatrixFiles(path.absolute().parent))
    return report


def read_mapping(mapping: object) -> Report:
    if not isinstance(mapping, Mapping):
        raise ConfigError(_not_a_mapping(mapping))
    return Report(Source(None, snapshot(mapping), Place(None)))


def _not_a_mapping(found: object) -> str:
    expected = "a mapping with the keys dt, horizon, model and cost"
    return f"a controller is {expected}, but this is {shown(found)}"


def parse_value(text: str) -> object:
    """One value as it would be written in the file, for `--set KEY=VALUE`."""
    report = Report(Source())
    value, _ = parse_document(decode(text.encode(errors="replace")), report)
    if report:
        raise report.error()
    return value


def snapshot(value: object) -> Any:
    """A copy that the caller's later changes cannot reach, within the limits of a file."""
    size = 0

    def copied(item: Any, depth: int) -> object:
        nonlocal size
        if depth > limits.NESTING:
            raise ConfigError(TOO_DEEP)
        if isinstance(item, Mapping | list | tuple):
            size += len(item)
            if size > 4 * limits.VALUES:
                raise ConfigError(f"the mapping passes the limit of {4 * limits.VALUES:,} values")
        if isinstance(item, Mapping):
            if len(item) > limits.KEYS:
                raise ConfigError(TOO_MANY_KEYS)
            return {str(key): copied(inner, depth + 1) for key, inner in item.items()}
        if isinstance(item, list | tuple):
            flat = set(map(type, item)) <= _SCALARS
            return list(item) if flat else [copied(inner, depth + 1) for inner in item]
        # An array over the limit is refused later, by its key.
        is_array = hasattr(item, "shape") and hasattr(item, "ndim")
        if is_system(item) or (is_array and math.prod(item.shape) <= limits.VALUES):
            return copy.deepcopy(item)
        return item

    return copied(value, 0)
