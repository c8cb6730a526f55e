"""Poles, controllability and observability, and the loop as it is while no constraint is active."""

import cmath
import math

import numpy as np
from scipy.linalg import eig, matrix_balance

from superadmm_mpc.arrays import Array
from superadmm_mpc.check.findings import Findings, merged
from superadmm_mpc.check.horizon import coverage
from superadmm_mpc.config.wording import counted, listed
from superadmm_mpc.control.controller import Controller
from superadmm_mpc.model.analysis import Mode, uncontrollable_modes, unobservable_modes
from superadmm_mpc.model.discrete import DiscreteModel
from superadmm_mpc.problem.natural_units import natural_scaling
from superadmm_mpc.simulation.metrics import SETTLING_BAND
from superadmm_mpc.simulation.reports import text
from superadmm_mpc.specification import Spec

MOST_POLES = 8
ON_CIRCLE = 1e-6
LONGEST_SETTLING = 1_000_000  # periods


def open_loop(spec: Spec) -> Findings:
    model = spec.model
    poles = poles_of(model.A)
    C = model.C if spec.estimator is None else model.C[spec.estimator.measured]
    stuck, hidden = uncontrollable_modes(model.A, model.B), unobservable_modes(model.A, C)
    found = Findings(tables=[_pole_table("Open-loop poles", poles, model.dt)])
    found.facts["Open loop"] = _stability(poles)
    found.facts["Controllability"] = _verdict(stuck, "controllable", "stabilisable", model)
    found.facts["Observability"] = _verdict(hidden, "observable", "detectable", model)
    if hidden and spec.estimator is None and spec.config.model.transfer_function is None:
        found.facts["Observability"] += "; harmless, since the whole state is measured"
    lasting = [mode.describe(model) for mode in stuck if not mode.stable]
    if lasting and not spec.relinearizes:  # a wheeled robot cannot move sideways, and yet parks
        found.warnings.append(f"No input can move {listed(dict.fromkeys(lasting), 'or', 3)}.")
    return found


def closed_loop(mpc: Controller, stands_for: Spec | None = None) -> Findings:
    """A linear controller may stand for one that relinearises, whose horizon is then tried."""
    spec, problem = stands_for or mpc.spec, mpc.problem
    gain = natural_scaling(problem).feedback[0]
    to_stage = np.vstack([np.eye(problem.states), gain])
    loop = problem.dynamics[problem.kind[0]] @ to_stage
    poles = poles_of(loop)
    found = Findings(tables=[_pole_table("Closed-loop poles", poles, spec.model.dt)])
    found.facts["Closed loop"] = f"{_stability(poles)} while no constraint is active"
    if abs(poles[0]) > 1 + ON_CIRCLE:
        found.facts["Settling time"] = "none: the loop is unstable"
        found.warnings.append(
            f"The closed loop is unstable, with a pole at z = {_spelled(poles[0])}. Use "
            "cost.terminal: dare or a longer horizon, and give the unstable states a weight."
        )
        return found
    return merged([found, coverage(spec, _settling_steps(spec, loop, gain))])


def _settling_steps(spec: Spec, loop: Array, gain: Array) -> float:
    """From an error in each weighted state, until the weighted error stays within 2% of its peak.

    The slowest pole would mislead: it often belongs to a state that nobody cares about.
    """
    model, cost = spec.model, spec.cost
    states = np.eye(model.nx, len(loop))
    outputs = model.C @ states + model.D @ gain
    weight = states.T @ cost.Q @ states + outputs.T @ cost.Qy @ outputs
    errors = np.eye(len(loop))[:, np.diag(weight) > 0]
    peak = np.zeros(errors.shape[1])
    step, stride, settled = 0, 1, 0
    while step <= 3 * settled + 20:
        if step > LONGEST_SETTLING:
            return math.inf
        size = np.sqrt(np.abs(np.sum(errors * (weight @ errors), axis=0)))
        peak = np.maximum(peak, size)
        errors, step = loop @ errors, step + stride
        if (size > SETTLING_BAND * peak).any():
            settled = step
        if step >= 200 * stride:  # longer strides from here on, which still resolve 1%
            loop, stride = loop @ loop, 2 * stride
    return settled


def poles_of(A: Array) -> list[complex]:
    """The largest first. Rounding scatters a repeated pole, but leaves the mean where it was."""
    balanced = matrix_balance(A, permute=False)[0]
    values, left, right = eig(balanced, left=True)
    # How far rounding may have moved each pole: ε ‖A‖ times its condition number.
    overlap = np.maximum(np.abs(np.sum(left.conj() * right, axis=0)), 1e-300)
    reach = np.minimum(1e-14 * np.linalg.norm(balanced) / overlap, 1e-3) + 1e-10
    gaps = np.abs(values[:, None] - values)
    reach[np.sum(gaps == 0, axis=1) > 1] = 1e-10  # a triangular A gives them exactly
    means = (values[together].mean() for together in gaps <= np.minimum.outer(reach, reach))
    rounded = (
        complex(round(z.real, 12), round(z.imag, 12)) if abs(z) > 1e-8 else 0j for z in means
    )
    return sorted(rounded, key=lambda z: -abs(z))


def _stability(poles: list[complex]) -> str:
    unstable = sum(abs(z) > 1 + ON_CIRCLE for z in poles)
    marginal = sum(abs(z) >= 1 - 1e-9 for z in poles)
    if unstable:
        return f"unstable ({counted(unstable, 'poles')} outside the unit circle)"
    if marginal:
        return f"marginal ({counted(marginal, 'poles')} on the unit circle)"
    return "stable"


def _verdict(modes: list[Mode], fully: str, enough: str, model: DiscreteModel) -> str:
    if not modes:
        return fully
    names = listed(dict.fromkeys(mode.describe(model) for mode in modes), "and", 3)
    but = f", but {enough}" if all(mode.stable for mode in modes) else ""
    return f"not {fully}{but}: {names}"


def _pole_table(title: str, poles: list[complex], dt: float) -> str:
    distinct = list(dict.fromkeys(z for z in poles if z.imag >= 0))
    rows = []
    for z in distinct[:MOST_POLES]:
        repeats = f" (×{poles.count(z)})" if poles.count(z) > 1 else ""
        row = [_spelled(z) + repeats, f"{abs(z):.4f}"]
        if z == 0:
            rows.append([*row, text.NOTHING, text.NOTHING, "gone at once"])
            continue
        s = cmath.log(z) / dt
        damping = text.number(round(-s.real / abs(s), 3)) if z.imag else text.NOTHING
        rows.append([*row, _spelled(s, 4), damping, _pace(z, s)])
    table = text.table([f"{title}, z", "|z|", "s (rad/s)", "damping", "time constant"], rows)
    more = len(distinct) - len(rows)
    return table + (f"\n  and {more} faster" if more else "")


def _pace(z: complex, s: complex) -> str:
    if 1 - 1e-9 <= abs(z) <= 1 + ON_CIRCLE:
        return "marginal"
    return f"{'unstable, ' if s.real > 0 else ''}{1 / abs(s.real):.3g} s"


def _spelled(value: complex, digits: int = 5) -> str:
    real = f"{value.real if abs(value.real) > 1e-9 * max(1, abs(value)) else 0.0:.{digits}g}"
    return f"{real} ± {abs(value.imag):.{digits}g}j" if value.imag else real
