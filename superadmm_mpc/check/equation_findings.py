"""What `check` says of a model of equations: where it is linearised, and how well integrated."""

from collections.abc import Sequence
from itertools import islice
from time import perf_counter

import numpy as np

from superadmm_mpc.arrays import Array
from superadmm_mpc.check.findings import Findings, merged
from superadmm_mpc.check.speed import MOST_SECONDS, MOST_STEPS
from superadmm_mpc.config.source import Report
from superadmm_mpc.control.controller import Controller
from superadmm_mpc.model.accuracy import Periods, choose_integrator, excess, trial_periods
from superadmm_mpc.model.discrete import plant_states
from superadmm_mpc.model.equations import Equations
from superadmm_mpc.model.equilibrium import Point
from superadmm_mpc.model.flow import Flow
from superadmm_mpc.model.libraries import find_compiler
from superadmm_mpc.model.region import region_of
from superadmm_mpc.model.state_space import Axes
from superadmm_mpc.simulation.closed_loop import closed_loop
from superadmm_mpc.simulation.plant import Plant
from superadmm_mpc.simulation.reports import text
from superadmm_mpc.specification import Spec

_MOST_COLUMNS = 20  # of a matrix that is printed
_TOLERATED = 10  # times the errors that loading aims for


def equation_findings(spec: Spec, equations: Equations) -> Findings:
    model = spec.model
    values = np.concatenate([model.x_op, model.u_op, model.d_op])
    pairs = zip((*model.states, *model.inputs, *model.disturbances), values, strict=True)
    named = [f"{name} = {value:.6g}" for name, value in pairs if abs(value) > 1e-12]
    point = ", ".join(named + ["the rest zero"] * (len(named) < len(values))) if named else "zero"
    point += "" if model.at_equilibrium else "; this is no equilibrium, and none was found"
    if not spec.relinearizes:
        facts = {"Linearised": "once, at the operating point", "Operating point": point}
        return Findings(facts, _matrices(spec))
    how = "compiled" if find_compiler() else "interpreted, for lack of a C compiler"
    facts = {
        "Linearised": f"in each period, along the plan ({how}); the poles below are those at the "
        "operating point",
        "Operating point": point,
    }
    return merged([Findings(facts), _integration(spec, equations)])


def _matrices(spec: Spec) -> list[str]:
    """Those of the model's own kind of time, and for a continuous one the sampled ones too."""
    model, cuts = spec.model, np.cumsum([spec.model.nx, spec.model.nu])
    columns = (model.states, model.inputs, model.disturbances)
    groups = [("ABE", "discrete", model.states, [model.A, model.B, model.E])]
    if model.generator is not None:
        groups.insert(0, ("ABE", "continuous", model.states, np.hsplit(model.generator, cuts)))
    groups.append(("CDF", "outputs", model.outputs, [model.C, model.D, model.F]))
    return [
        _matrix(f"{letter} ({kind})", rows, names, matrix)
        for letters, kind, rows, matrices in groups
        for letter, names, matrix in zip(letters, columns, matrices, strict=True)
        if names
    ]


def _matrix(title: str, rows: Sequence[str], columns: Sequence[str], matrix: Array) -> str:
    if len(columns) > _MOST_COLUMNS:
        entries = [[rows[i], columns[j], f"{matrix[i, j]:.6g}"] for i, j in np.argwhere(matrix)]
        return text.table([title, "by", "where not zero"], entries)
    cells = [[name, *(f"{entry + 0.0:.6g}" for entry in matrix[i])] for i, name in enumerate(rows)]
    return text.table([title, *columns], cells)


def _integration(spec: Spec, equations: Equations) -> Findings:
    if not equations.continuous:
        return Findings()
    model, integrator = spec.model, equations.functions.integrator
    point = Point(model.x_op, model.u_op, model.y_op, model.d_op)
    region = region_of(spec.config, Axes.of(model), Report(spec.source))
    simulated, trials = _simulated_periods(spec, equations), trial_periods(equations, point, region)
    samples = {"the simulation": simulated, "trial runs with random inputs": trials}
    tried = {where: periods for where, periods in samples.items() if periods is not None}
    if not tried:
        warning = (
            "The equations have no solution over one period, from the operating point or from "
            "simulation.x0. Is the period too long, or dt in another unit of time than theirs?"
        )
        return Findings({"Integration": str(integrator)}, warnings=[warning])

    # The first that moves at all decides. Random inputs may lead where no controller would go.
    found = Findings()
    for where, periods in tried.items():
        errors = periods.errors(equations)
        state, worst = model.states[int(errors.max(axis=0).argmax())], float(errors.max())
        size = "without bound" if worst > 1e3 else f"by up to {text.number(100 * worst)} %"
        miss = f"in {where}, a period's change of {state} is off {size}"
        if excess(errors) > _TOLERATED and not found.warnings:
            advice = (
                f"The period is too long for {integrator}: {miss}. {_cure(equations, periods)}."
            )
            (found.notes if found.facts else found.warnings).append(advice)
        if periods is trials or not np.allclose(periods.x, periods.after, rtol=1e-9, atol=1e-12):
            found.facts.setdefault("Integration", f"{integrator}; {miss}")
    found.facts.setdefault("Integration", str(integrator))
    return found


def _cure(equations: Equations, periods: Periods) -> str:
    better = choose_integrator(equations, periods, None, None)
    enough = better.functions.integrator
    if enough is None or excess(periods.errors(better)) > _TOLERATED:
        return "Shorten dt, raise model.substeps, or bound the states to where they move slowly"
    return (
        f"Shorten dt, or set model.integrator to {enough.method} and model.substeps to "
        f"{enough.substeps}"
    )


def _simulated_periods(spec: Spec, equations: Equations) -> Periods | None:
    """Where the closed loop goes, with what the controller's own equations make of each period."""
    plant, flow, rows = Plant(spec), Flow(equations), []
    known = plant_states(spec.model, spec.true_model)
    deadline = perf_counter() + MOST_SECONDS
    for _ in islice(closed_loop(Controller(spec), plant), MOST_STEPS) if known else ():
        x, u, d = plant.state[known], plant.applied, plant.schedule.disturbances(np.r_[plant.time])
        after = flow.after(x, u, d[0], equations.dt)
        if np.isfinite(after).all():
            rows.append((x, u, d[0], after))
        if perf_counter() > deadline:
            break
    return Periods.of(rows)
