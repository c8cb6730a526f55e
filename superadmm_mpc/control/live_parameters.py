"""New values for a model's parameters, while the controller runs."""

from collections.abc import Mapping
from dataclasses import replace
from numbers import Real
from typing import cast

from superadmm_mpc.config import limits
from superadmm_mpc.config.changes import apply_changes
from superadmm_mpc.config.parameters import parameter_values
from superadmm_mpc.config.wording import listed, shown, suggestion
from superadmm_mpc.errors import ConfigError
from superadmm_mpc.specification import Spec

PREFIX = "model.parameters."


def free_parameters(spec: Spec) -> dict[str, float]:
    """The values of the parameters that are not written in terms of others."""
    if (equations := spec.equations) is not None:
        return dict(zip(equations.parameter_names, equations.parameters.tolist(), strict=True))
    written = spec.config.model.parameters or {}
    values = parameter_values(written)[0]
    return {name: value for name, value in values.items() if not written[name].names}


def as_changes(spec: Spec, values: Mapping[str, object]) -> dict[str, float]:
    """By dotted key. Raises ConfigError for a wrong name or value."""
    if not isinstance(values, Mapping):
        raise ConfigError(f"parameters must map names to numbers, but is {shown(values)}")
    names, changes = free_parameters(spec), {}
    for name, value in values.items():
        if name not in names:
            known = f"Those are {listed(names, 'and')}" if names else "The model has none"
            hint = suggestion(str(name), names)
            raise ConfigError(f"{name} is not a parameter with a number of its own{hint}. {known}")
        if isinstance(value, bool) or not isinstance(value, Real):
            raise ConfigError(f"parameter {name} must be a number, but is {shown(value)}")
        if not -limits.MAGNITUDE <= cast(float, value) <= limits.MAGNITUDE:
            raise ConfigError(f"parameter {name} must be finite, but is {shown(value)}")
        changes[PREFIX + name] = float(value)
    return changes


def changes_in_place(spec: Spec) -> bool:
    """Whether only the compiled equations read the parameters, so that nothing is rebuilt."""
    return spec.relinearizes and not spec.source.entries_use_parameters


def with_parameters(spec: Spec, changes: Mapping[str, float]) -> Spec:
    """For a spec that `changes_in_place`. The operating point stays as it was."""
    assert spec.equations is not None
    values = {key.removeprefix(PREFIX): value for key, value in changes.items()}
    model = replace(spec.model, equations=spec.equations.with_parameters(values))
    return replace(spec, model=model, source=apply_changes(spec.source, changes))
