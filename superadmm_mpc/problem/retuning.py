"""New weights or bounds for a loaded controller, without reading the rest of its file again."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from pydantic import BaseModel, ValidationError

from superadmm_mpc.config.schema.controller_file import ConstraintsSection, CostSection
from superadmm_mpc.config.sizes import Axis
from superadmm_mpc.config.source import Report, Source
from superadmm_mpc.model.state_space import Axes
from superadmm_mpc.problem.constraints import build_constraints, build_safety
from superadmm_mpc.problem.cost import build_cost, check_stabilisable, endless_trouble
from superadmm_mpc.problem.uniqueness import check_unique_optimum
from superadmm_mpc.specification import Spec

_SECTIONS: dict[str, type[BaseModel]] = {"cost": CostSection, "constraints": ConstraintsSection}


@np.errstate(all="ignore")  # what overflows is refused by its key
def retuned(spec: Spec, source: Source) -> Spec | None:
    """The spec of `source`, which is that of `spec` with changes, sharing what they leave alone.

    None if that takes a whole load: another section has changed, or there is a mistake to explain.
    """
    changed = _changed_keys(spec.source.data, source.data)
    if not changed <= _SECTIONS.keys():
        return None
    try:
        sections = {key: _revalidated(spec, key, source) for key in changed}
    except ValidationError:
        return None

    config, model, report = spec.config.model_copy(update=sections), spec.model, Report(source)
    channels = (model.states, model.inputs, model.outputs, model.disturbances)
    axes = Axes(*(Axis(len(names), "channels", "model", names) for names in channels))

    def kept(section: str, *keys: str) -> dict[str, Any]:
        new, old, built = (getattr(each, section) for each in (config, spec.config, spec))
        return {key: getattr(built, key) for key in keys if getattr(new, key) is getattr(old, key)}

    cost, constraints, safety = spec.cost, spec.constraints, spec.safety
    if "cost" in changed:
        cost = build_cost(config.cost, axes, report, kept("cost", "Q", "Qy", "R", "Rdu"))
        if not report:
            check_unique_optimum(model, cost, spec.move_blocks, report)
    if "constraints" in changed:
        bounds = kept("constraints", "u", "du", "x", "y")
        constraints = build_constraints(config.constraints, axes, report, bounds)
        safety = build_safety(
            config.safety, constraints.u, model.u_op, axes.inputs, model.dt, report
        )
    if not report and not spec.relinearizes:
        check_stabilisable(model, cost, endless_trouble(config), "model", report)
    rows = [sum(len(each.x) for each in c.polytopes) for c in (constraints, spec.constraints)]
    if report or rows[0] > rows[1]:  # more rows may not fit in memory
        return None
    return replace(
        spec, cost=cost, constraints=constraints, safety=safety, config=config, source=source
    )


def _revalidated(spec: Spec, name: str, source: Source) -> BaseModel:
    """The section, with only the keys that changed read again. Raises ValidationError."""
    old, new, schema = spec.source.data.get(name), source.data.get(name), _SECTIONS[name]
    if not (isinstance(old, Mapping) and isinstance(new, Mapping)):
        return schema.model_validate(new, context=source.matrices)
    changed = {key: new.get(key) for key in _changed_keys(old, new)}
    read = schema.model_validate(changed, context=source.matrices)
    section: BaseModel = getattr(spec.config, name)
    return section.model_copy(update={key: getattr(read, key) for key in changed})


def _changed_keys(old: Mapping[str, object], new: Mapping[str, object]) -> set[str]:
    """A change copies what lies on the way to it, and shares all else."""
    return {key for key in old.keys() & new.keys() if old[key] is not new[key]} | (
        old.keys() ^ new.keys()
    )
