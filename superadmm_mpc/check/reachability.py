"""Whether each reference can be held, and whether the first problem is feasible."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from superadmm_mpc.arrays import Array
from superadmm_mpc.check.findings import Findings
from superadmm_mpc.config.wording import listed
from superadmm_mpc.control.controller import Controller
from superadmm_mpc.loading import revise
from superadmm_mpc.model.disturbed import DisturbedPlant
from superadmm_mpc.reference.targets import Targets, weighted_channels
from superadmm_mpc.simulation.closed_loop import closed_loop, record_loop
from superadmm_mpc.simulation.plant import Plant, wrap
from superadmm_mpc.simulation.reports import text
from superadmm_mpc.simulation.schedule import Schedule
from superadmm_mpc.specification import Bounds, Spec

TOLERANCE = 1e-6  # of the size of the values compared
OFFSET = 0.01  # of the set point: less is not worth a warning
MOST_REFERENCES = 20


def references(spec: Spec) -> Findings:
    found, plant = Findings(), spec.plant
    schedule = Schedule(spec)
    for key, time, given in list(set_points(spec))[:MOST_REFERENCES]:
        d = schedule.disturbances(np.array([time]))[0] - spec.model.d_op
        # An input reference beside a set point is a preference, so it is judged apart.
        set_point = {kind: values for kind, values in given.items() if kind != "u"} or given
        faults, x, u = _faults(spec, plant, set_point, d)
        if faults:  # without the other constraints, the target shows which of them is in the way
            faults = _faults(spec, plant, set_point, d, inputs_only=True)[0] or faults
        steady = spelled(spec.model.inputs, u) if u.any() else "an input of zero"
        if faults:
            found.warnings.append(f"{key} is not reachable: {'; '.join(faults)}.")
        elif (pull := _pull(spec, given, x, u)) and (offsets := _offsets(spec, given, x, u, d)):
            cause, cure = pull
            found.warnings.append(f"{key} {cause}. That leaves an offset of {offsets}: {cure}.")
        holding = f"reachable, and held by {steady}"
        found.facts.setdefault("Reference", "not reachable" if faults else holding)
    return found


def start(spec: Spec) -> Findings:
    """Solve the first step, without the noise, dropouts and limits that hide what is feasible."""
    changes = {"simulation.noise": None, "solver.time_limit": None, "solver.max_iter": None}
    spec = revise(spec, {**changes, "safety.on_infeasible": "relax"})
    simulation = spec.config.simulation
    events = tuple(event.model_copy(update={"dropout": None}) for event in simulation.events)
    simulation = simulation.model_copy(update={"events": events})
    spec = replace(spec, config=spec.config.model_copy(update={"simulation": simulation}))
    result, _ = next(closed_loop(Controller(spec), Plant(spec)))
    amounts = [f"{name} by {text.number(amount)}" for name, amount in result.violations.items()]
    violated = listed(amounts, "and", 4)
    if result.status == "solved":
        soft = f", but violates the soft {violated}" if violated else ""
        first = spelled(spec.model.inputs, result.u)
        return Findings({"Start": f"feasible{soft}; the first input is {first}"})
    if result.status == "relaxed":
        warning = (
            f"The start is infeasible: the best plan from simulation.x0 violates {violated}. "
            "Widen those bounds or make them soft."
        )
        return Findings({"Start": "infeasible"}, warnings=[warning])
    warning = f"The solver found no optimum from simulation.x0: the first step is {result.status}."
    return Findings({"Start": "not solved"}, warnings=[warning])


def set_points(spec: Spec) -> Iterator[tuple[str, float, dict[str, Array]]]:
    """The key, the time it is due, and absolute x, y and u. A preview ends at its last row."""
    model = spec.model
    given = {kind: rows[-1] for kind, rows in vars(spec.reference).items() if rows is not None}
    events = spec.config.simulation.events
    if given or not any(event.reference is not None and event.time == 0 for event in events):
        yield "The reference", 0.0, given or {"y": model.y_op}
    sizes = {"x": model.nx, "y": model.ny, "u": model.nu}
    for index, event in enumerate(events):
        if event.reference is not None:
            given = {k: np.broadcast_to(v, sizes[k]) for k, v in event.reference if v is not None}
            yield f"simulation.events[{index}].reference", event.time + event.ramp, given


def _faults(
    spec: Spec, plant: DisturbedPlant, given: dict[str, Array], d: Array, inputs_only: bool = False
) -> tuple[list[str], Array, Array]:
    """Why the plant cannot rest at this reference, and x and u of the nearest steady state."""
    model, constraints = spec.model, spec.constraints
    origins = {"x": model.x_op, "y": model.y_op, "u": model.u_op}
    names = {"x": model.states, "y": model.outputs, "u": model.inputs}
    deviations = [values - origins[kind] for kind, values in given.items()]
    x0 = spec.config.simulation.x0
    x0 = model.x_op if x0 is None or spec.true_model.nx != model.nx else x0
    w = spec.exosystem.reads @ (x0 - model.x_op)
    parameters = np.concatenate([*deviations, d, np.zeros(plant.E.shape[1] - len(d)), w])
    targets = Targets(spec, plant, tuple(given), spec.exosystem)
    kept = targets.constraints.bounds.copy()
    if inputs_only:  # they come first
        kept[0, :, model.nu :], kept[1, :, model.nu :] = -np.inf, np.inf
    x, u = np.split(targets.steady_states(parameters[None], kept)[0], [model.nx])
    y = model.C @ x + model.D @ u + model.F @ d
    steady = {"x": x + model.x_op, "y": y + model.y_op, "u": u + model.u_op}

    # Rounding errors scale with the whole steady state, in the plant's natural units.
    size = max(np.abs(x / plant.state_unit).max(), np.abs(u / plant.input_unit).max())
    sizes = {"x": size * plant.state_unit, "u": size * plant.input_unit}
    sizes["y"] = np.abs(model.C) @ sizes["x"] + np.abs(model.D) @ sizes["u"] + np.abs(model.F @ d)
    faults = []
    unbounded = (targets.linear @ parameters)[model.nx :] + model.u_op
    if beyond := outside(model.inputs, unbounded, constraints.u, sizes["u"]):
        needed = f"holding it takes {beyond}, outside constraints.u"
    else:
        needed = "it is not a steady state of the model"
    misses = []
    for kind, values in given.items():
        error = steady[kind] - values
        angles = {"x": model.state_angles, "y": model.output_angles}.get(kind, False)
        error = np.where(angles, wrap(error), error)
        missed = np.abs(error) > TOLERANCE * np.abs(values - origins[kind]) + 1e-9 * sizes[kind]
        missed &= weighted_channels(spec)[kind]  # `_pull` judges the rest
        for index in np.flatnonzero(missed):
            found, wanted = text.number(steady[kind][index]), text.number(values[index])
            misses.append(f"{names[kind][index]} = {found} in place of {wanted}")
    if misses:
        faults.append(f"{needed}. The nearest has {listed(misses, 'and', 4)}")
    for kind, bounds in (("x", constraints.x), ("y", constraints.y)):
        if beyond := outside(names[kind], steady[kind], bounds, sizes[kind]):
            faults.append(f"its steady state has {beyond}, outside constraints.{kind}")
    for polytope in constraints.polytopes:
        values = polytope.x @ steady["x"] + polytope.u @ steady["u"]
        if outside([""] * len(values), values, polytope.bounds, np.abs(values)):
            faults.append(f"its steady state is outside {polytope.name}")
    return faults, steady["x"], np.where(np.abs(steady["u"]) > 1e-9 * sizes["u"], steady["u"], 0.0)


def _pull(spec: Spec, given: dict[str, Array], x: Array, u: Array) -> tuple[str, str] | None:
    """The part of a reachable reference that pulls away from its steady x and u, and a cure."""
    model = spec.model
    if "u" in given and len(given) > 1 and not np.allclose(given["u"], u, TOLERANCE, 0):
        steady = spelled(model.inputs, u) if u.any() else "an input of zero"
        return f"has a u that does not hold its set point, as {steady} would", "remove the u"
    if "x" in given:
        apart = np.abs(given["x"] - x) > TOLERANCE * np.abs(x - model.x_op).max()
        if (loose := np.flatnonzero(apart & ~weighted_channels(spec)["x"])).size:
            names = [model.states[index] for index in loose]
            cause = f"has {spelled(names, given['x'][loose])}, where the terminal cost is centred"
            return f"{cause} even without a weight", f"write {spelled(names, x[loose])}"
    return None


def _offsets(spec: Spec, given: dict[str, Array], x: Array, u: Array, d: Array) -> str:
    """How far the nominal loop drifts from x and u, which hold the set point, if that is far."""
    u = np.clip(u, spec.constraints.u.lower, spec.constraints.u.upper)  # rounding may pass a bound
    bare = revise(spec, dict.fromkeys(["reference", "estimator", "solver", "simulation", "ros"]))
    bare = revise(bare, {"reference": given, "simulation.x0": x, "safety.initial_input": u})
    model = spec.model
    if d.any():
        bare = revise(bare, {"simulation.events": [{"time": 0, "disturbance": model.d_op + d}]})
    run = record_loop(Controller(bare), Plant(bare))
    y = model.y_op + model.C @ (x - model.x_op) + model.D @ (u - model.u_op) + model.F @ d
    weighted = weighted_channels(spec)["y"]
    drift = np.where(weighted, run.y[-1] - y, 0.0)
    far = np.abs(drift) > OFFSET * np.abs((y - model.y_op)[weighted]).max(initial=0.0)
    amounts = (f"{text.number(drift[i])} in {model.outputs[i]}" for i in np.flatnonzero(far))
    return listed(amounts, "and", 4)


def outside(names: Sequence[str], values: Array, bounds: Bounds, sizes: Array) -> str:
    slack = TOLERANCE * np.abs(values) + 1e-9 * sizes
    beyond = np.flatnonzero((values < bounds.lower - slack) | (values > bounds.upper + slack))
    return spelled([names[index] for index in beyond.tolist()], values[beyond])


def spelled(names: Sequence[str], values: Array) -> str:
    pairs = zip(names, values, strict=True)
    return listed((f"{name} = {text.number(value)}" for name, value in pairs), "and", 4)
