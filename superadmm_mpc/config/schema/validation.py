"""From a source to a `Config`, with pydantic's findings put in the user's terms."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from superadmm_mpc.config.parsing.entries import parameters_in_scope
from superadmm_mpc.config.parsing.literals import is_number, parse_number
from superadmm_mpc.config.schema.controller_file import FORMAT, Config
from superadmm_mpc.config.schema.equation_fields import declared_parameters
from superadmm_mpc.config.schema.keys import keys_at
from superadmm_mpc.config.schema.model_section import ModelSection
from superadmm_mpc.config.schema.unknown_keys import explain_unknown, meant_key
from superadmm_mpc.config.source import Key, Report
from superadmm_mpc.config.wording import EntryError, listed, shown

# In place of a required key that is missing or wrong, so that the others can still be checked.
_STAND_INS: dict[str, object] = {"dt": 1.0, "horizon": 1, "model": {}, "cost": {}}
_COMPARISONS = {"gt": "above", "ge": "at least", "lt": "below", "le": "at most"}
_EXPECTED = {
    "model_type": "a mapping of keys",
    "dict_type": "a mapping",
    "tuple_type": "a list",
    "list_type": "a list",
    "string_type": "text",
}
_MOST_ERRORS = 200


def validate(report: Report) -> Config:
    """The config without the keys that have mistakes; those are in the report."""
    data: Any = report.source.data
    _refuse_other_files(data, report)
    data = {key: value for key, value in data.items() if not _holds_anchors(key)}
    parameters, explained = declared_parameters(data.get("model")), False
    while True:
        try:
            with parameters_in_scope(parameters) as scope:
                config = Config.model_validate(data, context=report.source.matrices)
            report.source = replace(report.source, entries_use_parameters=bool(scope.used))
            return config
        except ValidationError as failure:
            errors = failure.errors(include_url=False)
        if not explained:  # later errors only follow from the keys that were taken out
            for error in errors[:_MOST_ERRORS]:
                _explain(error, report)
            explained = True
        if len(errors) > _MOST_ERRORS:
            raise report.error()
        before = data
        for error in errors:
            data, removed = _without(data, error["loc"])
            report.doubt(removed)
        data = _STAND_INS | {key: value for key, value in data.items() if value is not None}
        if data.keys() == before.keys() and all(data[key] is before[key] for key in data):
            raise report.error()


def model_with_parameters(config: Config, report: Report) -> ModelSection:
    """`model`, with its matrices read again with the simulated plant's parameters."""
    own, written = config.simulation.model, report.source.data["model"]
    if own is None or not own.parameters or config.model.equations or not config.model.parameters:
        return config.model
    assert isinstance(written, Mapping)
    data = {**written, "parameters": config.model.parameters | own.parameters}
    try:
        reread = ModelSection.model_validate(data, context=report.source.matrices)
        return reread.model_copy(update={"parameters": config.model.parameters})
    except ValidationError as failure:
        for error in failure.errors(include_url=False)[:_MOST_ERRORS]:
            _explain({**error, "loc": ("simulation", "model", *error["loc"])}, report)
    return config.model


def _holds_anchors(key: str) -> bool:
    """As in Compose files, `x-` keys are the user's own, to define anchors under."""
    return key.startswith("x-")


def _refuse_other_files(data: Mapping[str, object], report: Report) -> None:
    """Where the file is not ours, or is newer, a list of unknown keys would only mislead."""
    version = str(data.get("format"))
    if is_number(version) and parse_number(version) > FORMAT:
        known = f"this version of superadmm_mpc reads format {FORMAT}"
        report.add("format", f"is {version}, but {known}: install a newer one")
        raise report.error()
    if key := _ros_parameters(data, ()):
        report.add(
            key,
            "makes this a ROS parameter file, but a controller file is expected, with dt, horizon, "
            "model and cost at its top. The node's parameter `config` names the controller file",
        )
        raise report.error()


def _ros_parameters(data: object, at: Key) -> Key | None:
    if not isinstance(data, Mapping):
        return None
    if "ros__parameters" in data:
        return (*at, "ros__parameters")
    found = (_ros_parameters(value, (*at, key)) for key, value in data.items())
    return next(filter(None, found), None)


def _without(data: Any, key: Key) -> tuple[Any, Key]:
    """The data less the deepest mapping key on the way, and that key. Lists go whole."""
    if not key or key[0] not in data:
        return data, key
    name, inner = key[0], data[key[0]]
    if isinstance(inner, Mapping) and len(key) > 1 and key[1] in inner:
        inner, removed = _without(inner, key[1:])
        return {**data, name: inner}, (name, *removed)
    return {other: value for other, value in data.items() if other != name}, (name,)


def _explain(error: ErrorDetails, report: Report) -> None:
    key, kind, context = error["loc"], error["type"], error.get("ctx", {})
    cause, found = context.get("error"), shown(error["input"])
    if isinstance(error["input"], str) and is_number(error["input"]):
        found = error["input"][:60]
    if kind == "extra_forbidden":
        report.add(key, explain_unknown(key, error["input"], report))
    elif kind == "missing":
        siblings = error["input"] if isinstance(error["input"], Mapping) else {}
        unknown = (str(name) for name in siblings if name not in keys_at(key[:-1]))
        if not any(meant_key(key[:-1], name) == key[-1] for name in unknown):
            report.add(key, "is required, but is missing")
    elif isinstance(cause, EntryError):
        for place, message in cause.entries:
            report.add((*key, *place), message)
    elif cause is not None:
        report.add(key, str(cause))
    elif words := [name for name in _COMPARISONS if name in context]:
        limit = "the limit of " if words[0] == "le" and context["le"] > 1 else ""
        expected = f"{_COMPARISONS[words[0]]} {limit}{context[words[0]]:,.10g}"
        report.add(key, f"must be {expected}, but is {found}")
    elif kind in _EXPECTED:
        keys = f" ({listed(keys_at(key), 'and')})" if kind == "model_type" else ""
        report.add(key, f"must be {_EXPECTED[kind]}{keys}, but is {found}")
    else:
        report.add(key, f"is {found}: {error['msg'][0].lower()}{error['msg'][1:]}")
