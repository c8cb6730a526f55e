"""`simulation.model` laid over `model`: the section that describes the simulated plant."""

from collections.abc import Iterable, Mapping

from superadmm_mpc.config.expression import Expression, Operation
from superadmm_mpc.config.schema.model_section import MATRIX_KEYS, ModelSection, OperatingPoint
from superadmm_mpc.config.schema.simulation_section import SimulationSection
from superadmm_mpc.config.source import Report
from superadmm_mpc.config.wording import suggestion
from superadmm_mpc.model.discrete import DiscreteModel, plant_states, shared_states


def plant_section(
    own: ModelSection, base: ModelSection, model: DiscreteModel, report: Report
) -> ModelSection:
    """`model` is what `base` was built into."""
    if own.equations is None and (base.equations is None or any(map(own.has, MATRIX_KEYS))):
        if not any(map(own.has, MATRIX_KEYS)):  # whose entries might use a new parameter
            _check_used(own, base, _used(list(own.parameters.values()), {}), report)
        return own.over(_as_matrices(base, model), model.y_op)
    given = {key: getattr(own, key) for key in own.model_fields_set}
    written = own.equations or {}
    # New equations add states, but the states of matrices go on only if they have equations.
    kept = [name for name in model.states if base.equations is not None or name in written]
    states = own.states or tuple(dict.fromkeys((*kept, *written)))
    declared = {*states, *own.parameters, *own.definitions}
    outputs = own.outputs or model.outputs
    inherited = base.equations if own.time in (None, base.time) else None
    equations = _only(inherited or {}, states) | written
    readout = base.output_equations if base.equations else _readout(model, states)
    output_equations = _only(readout, outputs) | own.output_equations
    parameters = _only(base.parameters, base.parameters.keys() - declared) | own.parameters
    definitions = _only(base.definitions, base.definitions.keys() - declared) | own.definitions

    roots = [*equations.values(), *output_equations.values(), Expression(outputs)]
    used = _used(roots, parameters | definitions)
    _check_used(own, base, used, report)
    merged = {
        "states": states,
        "inputs": own.inputs or model.inputs,
        "outputs": outputs,
        "disturbances": own.disturbances or model.disturbances,
        "parameters": parameters,
        "definitions": _only(definitions, used | own.definitions.keys()),
        "equations": equations,
        "output_equations": output_equations,
        "operating_point": own.operating_point,
    }
    angles = tuple(name for name in base.angles if name in (*states, *outputs))
    cleared = dict.fromkeys(MATRIX_KEYS) | {"angles": angles, "dt": None}
    return base.model_copy(update=cleared | given | merged)


def with_full_start(
    section: SimulationSection, model: DiscreteModel, true: DiscreteModel
) -> SimulationSection:
    """An x0 that lists only the controller's states leaves the plant's others at rest."""
    known = plant_states(model, true)
    if (
        known is None
        or section.x0 is None
        or model.nx == true.nx
        or section.x0.shape != (model.nx,)
    ):
        return section
    x0 = true.x_op.copy()
    x0[known] = section.x0
    return section.model_copy(update={"x0": x0})


def _as_matrices(base: ModelSection, model: DiscreteModel) -> ModelSection:
    """A plant of matrices under a controller of equations describes deviations from its point."""
    if base.equations is None:
        return base
    point = OperatingPoint.model_construct(
        x=model.x_op, u=model.u_op, y=model.y_op, d=model.d_op if model.nd else None
    )
    names = {"states": model.states, "inputs": model.inputs, "outputs": model.outputs}
    bare: dict[str, object] = {
        "equations": None,
        "definitions": {},
        "output_equations": {},
        "linearize": None,
    }
    return base.model_copy(
        update={"operating_point": point, "integrator": "auto", "substeps": None} | names | bare
    )


def _readout(model: DiscreteModel, states: tuple[str, ...]) -> dict[str, Expression]:
    """The outputs of a model of matrices, as equations for a plant that has its states."""
    shared = shared_states(model.states, states)
    if shared is None:
        return {}
    names = (*(states[index] for index in shared), *model.inputs, *model.disturbances)
    offsets = model.y_op - model.C @ model.x_op - model.D @ model.u_op - model.F @ model.d_op
    outputs = {}
    for row, output in enumerate(model.outputs):
        program: list[float | str | Operation] = [float(offsets[row])]
        for gain, name in zip((*model.C[row], *model.D[row], *model.F[row]), names, strict=True):
            if gain:
                program += [float(gain), name, Operation("*", 2), Operation("+", 2)]
        outputs[output] = Expression(tuple(program))
    return outputs


def _only(expressions: Mapping[str, Expression], names: Iterable[str]) -> dict[str, Expression]:
    kept = set(names)
    return {name: each for name, each in expressions.items() if name in kept}


def _used(roots: list[Expression], definitions: Mapping[str, Expression]) -> set[str]:
    used: set[str] = set()
    waiting = list(roots)
    while waiting:
        new = set(waiting.pop().names) - used
        used |= new
        waiting += [definitions[name] for name in new if name in definitions]
    return used


def _check_used(own: ModelSection, base: ModelSection, used: set[str], report: Report) -> None:
    """A misspelt name would otherwise leave the plant as the controller knows it, unnoticed."""
    known = (*base.parameters, *base.definitions)
    for part in ("parameters", "definitions") if report.trusts("simulation.model") else ():
        for name in getattr(own, part):
            if name not in used and name not in known:
                report.add(
                    ("simulation", "model", part, name),
                    f"is new, but nothing uses it{suggestion(name, known)}",
                )
