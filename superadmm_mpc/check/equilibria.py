"""Whether a model that is linearised along its plan can rest at each reference."""

from collections.abc import Iterable
from itertools import pairwise

import numpy as np

from superadmm_mpc.arrays import Array, Mask
from superadmm_mpc.check.findings import Findings
from superadmm_mpc.check.reachability import MOST_REFERENCES, outside, set_points, spelled
from superadmm_mpc.config.wording import listed
from superadmm_mpc.model.equations import Equations
from superadmm_mpc.model.equilibrium import ROUNDED, Point, find_equilibrium, imbalance
from superadmm_mpc.reference.targets import weighted_channels
from superadmm_mpc.simulation.reports import text
from superadmm_mpc.simulation.schedule import Schedule
from superadmm_mpc.specification import Spec


def references(spec: Spec, equations: Equations) -> Findings:
    """A reference that a ramp passes through need not be one to rest at."""
    found, events = Findings(), spec.config.simulation.events
    moving = sorted((e.time, i) for i, e in enumerate(events) if e.reference is not None)
    passed = {
        f"simulation.events[{index}].reference"
        for (time, index), (later, _) in pairwise(moving)
        if later <= time + events[index].ramp + spec.model.dt
    }
    schedule = Schedule(spec)
    held = [each for each in set_points(spec) if each[0] not in passed]
    for key, time, given in held[:MOST_REFERENCES]:
        faults, u = _faults(spec, equations, given, schedule.disturbances(np.array([time]))[0])
        steady = spelled(spec.model.inputs, u) if u.any() else "an input of zero"
        holding = f"reachable, and held by {steady}"
        found.facts.setdefault("Reference", "not reachable" if faults else holding)
        if faults:
            found.warnings.append(f"{key} is not reachable: {'; '.join(faults)}.")
    return found


def _faults(
    spec: Spec, equations: Equations, given: dict[str, Array], d: Array
) -> tuple[list[str], Array]:
    model, weighted, constraints = spec.model, weighted_channels(spec), spec.constraints
    x, y = (np.where(weighted[kind], given.get(kind, np.nan), np.nan) for kind in "xy")
    wanted = Point(x, np.full(model.nu, np.nan), y, d)
    guess = Point(given.get("x", model.x_op), given.get("u", model.u_op), y, d)
    resting = _resting(equations, np.diag(spec.cost.Q) > 0, weighted["y"])
    lower = np.concatenate([constraints.x.lower, constraints.u.lower])
    upper = np.concatenate([constraints.x.upper, constraints.u.upper])
    point, found = find_equilibrium(equations, wanted, guess, lower, upper, resting)
    if not found:
        point, found = find_equilibrium(equations, wanted, guess, resting=resting)
    u = np.where(np.abs(point.u) > 1e-9, point.u, 0.0)
    shares = np.where(np.r_[resting, weighted["y"]], imbalance(equations, point, wanted), 0.0)
    if not found and shares.max() > ROUNDED:
        values = equations.linearised(point.x, point.u, point.d)[0]
        misses = _misses(spec, values, y, np.flatnonzero(shares > ROUNDED))
        return [f"no steady state was found there, and at the nearest point {misses}"], u
    faults = []
    if beyond := outside(model.inputs, point.u, constraints.u, np.ones(model.nu)):
        faults.append(f"holding it takes {beyond}, outside constraints.u")
    if beyond := outside(model.states, point.x, constraints.x, np.ones(model.nx)):
        faults.append(f"its steady state has {beyond}, outside constraints.x")
    # An output such as the gap to an obstacle depends on more than the reference settles.
    settled = np.where(weighted["y"] | (resting.all() and not model.nd), point.y, np.nan)
    if beyond := outside(model.outputs, settled, constraints.y, np.ones(model.ny)):
        faults.append(f"its steady state has {beyond}, outside constraints.y")
    return faults, u


def _resting(equations: Equations, weighted_states: Mask, weighted_outputs: Mask) -> Mask:
    """The states that the cost or a rate depends on. The rest may drift, as mileage does."""
    nx, depends = len(equations.states), equations.dependence()
    watched = np.concatenate([np.ones(nx, dtype=bool), weighted_outputs])
    return np.array(weighted_states | depends[watched, :nx].any(axis=0))


def _misses(spec: Spec, values: Array, y: Array, rows: Iterable[int]) -> str:
    model, nx = spec.model, spec.model.nx
    misses = (
        f"{model.states[row]} changes by {text.number(values[row])} a second"
        if row < nx
        else f"{model.outputs[row - nx]} is {text.number(values[row])} in place of "
        f"{text.number(y[row - nx])}"
        for row in rows
    )
    return listed(misses, "and", 4)
