"""From a file or a mapping to a `Spec`, or to one `ConfigError` that names every mistake."""

import os
from collections.abc import Mapping

import numpy as np

from superadmm_mpc.config.changes import apply_changes
from superadmm_mpc.config.examples import find_config
from superadmm_mpc.config.labels import check_labels
from superadmm_mpc.config.progress import doing, watched
from superadmm_mpc.config.reading import read_file, read_mapping
from superadmm_mpc.config.schema.controller_file import Config, ReferenceSection
from superadmm_mpc.config.schema.validation import model_with_parameters, validate
from superadmm_mpc.config.simulation_lists import with_lists
from superadmm_mpc.config.sizes import Axis, fit_rows
from superadmm_mpc.config.source import Report
from superadmm_mpc.config.wording import counted
from superadmm_mpc.estimation.design import build_estimator, measured_axis
from superadmm_mpc.model.build import build_model
from superadmm_mpc.model.discrete import DiscreteModel, plant_states
from superadmm_mpc.model.plant_section import plant_section, with_full_start
from superadmm_mpc.model.state_space import Axes
from superadmm_mpc.problem.constraints import build_constraints, build_safety
from superadmm_mpc.problem.cost import build_cost, check_stabilisable, endless_trouble
from superadmm_mpc.problem.memory import check_size
from superadmm_mpc.problem.retuning import retuned
from superadmm_mpc.problem.uniqueness import check_unique_optimum
from superadmm_mpc.reference.paths.waypoints import from_table
from superadmm_mpc.specification import Reference, Spec

Changes = Mapping[str, object]  # by dotted key


@watched()
def load_spec(file_or_example: str | os.PathLike[str], overrides: Changes | None = None) -> Spec:
    return _build(read_file(find_config(file_or_example)), overrides)


@watched()
def spec_from_dict(mapping: Mapping[str, object], overrides: Changes | None = None) -> Spec:
    """Matrix files that the mapping names are relative to the working directory."""
    return _build(read_mapping(mapping), overrides)


def revise(spec: Spec, changes: Changes) -> Spec:
    """A new spec. Mappings are merged, None removes a key, and no file is read again."""
    source = apply_changes(spec.source, changes)
    return retuned(spec, source) or _build(Report(source), None)


@np.errstate(all="ignore")  # what overflows is refused by its key
def _build(report: Report, changes: Changes | None) -> Spec:
    if changes is not None:
        report.source = apply_changes(report.source, changes)
    config = validate(report)
    blocks = _move_blocks(config, report)
    doing("building the model")
    axes, model = build_model(config.model, config, report)
    check_labels((axes.states, axes.inputs, axes.outputs, axes.disturbances), report)
    cost = build_cost(config.cost, axes, report)
    constraints = build_constraints(config.constraints, axes, report)
    u_op = None if model is None else model.u_op
    safety = build_safety(config.safety, constraints.u, u_op, axes.inputs, config.dt, report)
    reference = _reference(config.reference, axes, model, report)
    if not check_size(config, axes, model, constraints, report):
        raise report.error()
    estimator = None
    if config.estimator is not None:
        doing("designing the estimator")
        estimator = build_estimator(
            config.estimator, axes, model, config.horizon, report, config.model.relinearizes
        )
    if model is None:
        raise report.error()

    doing("checking the modes of the model against the cost")
    has_cost = report.trusts("cost")
    if has_cost and report.trusts("horizon", "control_horizon", "move_blocks"):
        check_unique_optimum(model, cost, blocks, report)
    _check_path(config, model, report)
    # A unicycle is not stabilisable at rest, but is in motion.
    if config.path is None and not config.model.relinearizes:
        actuators = f"model.{config.model.dynamics_key('B')}"
        endless = endless_trouble(config) if has_cost else None
        check_stabilisable(model, cost, endless, actuators, report)
    true_model = _true_model(config, model, report)
    measured = measured_axis(config.estimator, axes, report)
    simulation = with_lists(config.simulation, model, true_model, measured, report)
    simulation = with_full_start(simulation, model, true_model)
    config = config.model_copy(update={"simulation": simulation})
    _check_wiring(config, model, true_model, measured, report)
    if report:
        raise report.error()
    path = report.source.path
    return Spec(
        name=config.name or (path.stem if path else "controller"),
        horizon=config.horizon,
        move_blocks=blocks,
        model=model,
        true_model=true_model,
        cost=cost,
        constraints=constraints,
        reference=reference,
        estimator=estimator,
        safety=safety,
        config=config,
        source=report.source,
    )


def _move_blocks(config: Config, report: Report) -> tuple[int, ...]:
    horizon, moves, blocks = config.horizon, config.control_horizon, config.move_blocks
    if moves is not None and blocks is not None:
        report.add("move_blocks", "is given beside control_horizon, but only one of them may be")
    elif report.trusts("horizon"):
        if blocks is not None and sum(blocks) == horizon:
            return blocks
        if blocks is not None:
            report.add("move_blocks", f"adds up to {sum(blocks)}, but horizon is {horizon}")
        elif moves is not None and moves <= horizon:
            return (1,) * (moves - 1) + (horizon - moves + 1,)
        elif moves is not None:
            report.add("control_horizon", f"is {moves}, but must be at most horizon, {horizon}")
    return (1,) * horizon


def _reference(
    section: ReferenceSection, axes: Axes, model: DiscreteModel | None, report: Report
) -> Reference:
    given = {}
    for kind, axis in (("x", axes.states), ("y", axes.outputs), ("u", axes.inputs)):
        if (value := getattr(section, kind)) is not None:
            origin = 0.0 if model is None else getattr(model, f"{kind}_op")
            given[kind] = fit_rows(report, f"reference.{kind}", value, axis, origin)
    return Reference(**given)


def _check_wiring(
    config: Config, model: DiscreteModel, true: DiscreteModel, measured: Axis, report: Report
) -> None:
    """The simulation's and the node's own checks against the model's sizes and names."""
    names = ("model.states", "model.inputs", "model.outputs", "model.disturbances")
    is_known = report.trusts("estimator" if config.estimator is None else "estimator.measured")
    if not (report.trusts(*names) and is_known):
        return
    has_path = config.path is not None or not report.trusts("path")
    problems = list(config.ros.problems(model, measured, has_path))
    if report.trusts("simulation.model"):
        parameters = true.equations.parameter_names if true.equations else None
        for key, message in config.simulation.model_error.problems(parameters):
            problems.append((f"simulation.model_error.{key}", message))
        problems += config.simulation.problems(model, true, measured)
    for key, message in [problem for problem in problems if report.trusts(problem[0])]:
        report.add(key, message)


def _check_path(config: Config, model: DiscreteModel, report: Report) -> None:
    events = enumerate(config.simulation.events)
    tables = {f"simulation.events[{i}].path": e.path for i, e in events if e.path is not None}
    if not report.trusts("path", "model"):
        return
    if config.path is None:
        for key in tables:
            report.add(key, "is given, but the file has no path section to follow it with")
        return
    tables = {key: table for key, table in tables.items() if len(table)}
    if config.path.file is not None:
        tables["path.file"] = config.path.scale * config.path.file
    for key, table in tables.items():
        try:
            from_table(table, closed=config.path.closed and key == "path.file")
        except ValueError as error:
            report.add(key, f"cannot be followed: {error}")
    if not config.model.relinearizes:
        report.add("path", "needs model.equations, with model.linearize: plan")
        return
    for key, message in config.path.problems(model):
        report.add(key, message)
    if any(getattr(config.reference, kind) is not None for kind in "xyu"):
        report.add("reference", "is given beside path, which makes the references: remove one")


def _true_model(config: Config, model: DiscreteModel, report: Report) -> DiscreteModel:
    key, section = "simulation.model", config.simulation.model
    if section is None or not report.trusts("model"):
        return model
    merged = plant_section(section, model_with_parameters(config, report), model, report)
    _, true = build_model(merged, config, report, key, of=model)
    if true is None:
        return model
    # Behind an estimator, the plant may have states that the controller knows nothing of.
    hidden = config.estimator is not None or plant_states(model, true) is not None
    shared = ("inputs", "outputs", "disturbances") + ("states",) * (not hidden)
    for noun in shared:
        found, expected = len(getattr(true, noun)), len(getattr(model, noun))
        if found != expected and report.trusts("estimator"):
            report.add(key, f"has {counted(found, noun)}, but model has {expected}")
    return true
