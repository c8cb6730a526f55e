"""One stage's share of a period's arithmetic, as CasADi functions.

Arguments and results have the names of the arrays that shooting.py gives them.
"""

import re
from collections.abc import Mapping
from functools import reduce
from typing import NamedTuple

import casadi as ca
import numpy as np

from superadmm_mpc.problem.nonlinear.stage_model import Packing, StageModel, whole_turns


class Verdict(NamedTuple):
    """What a step does. A merit is a cost, plus prices on defects and on violations."""

    merit_before: float
    merit_expected: float  # by the linearisation
    merit: float
    cost: float  # with the penalties of soft rows
    misprediction: float  # the price of the new defects, plus the error of the expected cost
    defects_before: float  # this and the next two are sums of weighted squares
    defects: float
    motion: float  # from each stage to the next
    largest_defect: float  # in its state's own unit
    excess: float  # the most that a hard row is violated, in the row's unit


_SUMS = Verdict._fields.index("largest_defect")  # the rest are maxima over the stages


def references(model: StageModel) -> ca.Function:
    """With y filled in, and each angle within π of the stage before, or of the state."""
    shape, (nx, _, ny, _) = model.shape, model.shape.sizes
    x, _, u = model.split(model["plan"])
    before = ca.SX.sym("before", model["references"].numel())
    near = ca.if_else(model["first"], ca.vertcat(x, model.output(x, u)), before[: nx + ny])
    implied = model.output(model["x_ref"], model["u_ref"])
    wanted = ca.vertcat(model["x_ref"], ca.if_else(model["y_is_given"], model["y_ref"], implied))
    wanted -= whole_turns(wanted - near, shape.state_angles + shape.output_angles)
    return _function(model, {"references": ca.vertcat(wanted, model["u_ref"])}, before=before)


def linearization(model: StageModel) -> tuple[ca.Function, Packing]:
    """The stage of the QP as one column, and where its parts are."""
    nx, m = model.shape.sizes[:2]
    q, following = model["plan"], ca.SX.sym("following", nx)
    x, _, u = model.split(q)
    dynamics, defect = ca.SX(nx + m, q.numel()), ca.SX(nx, 1)
    if not model.is_last:
        after = model.next_state(x, u)
        dynamics, defect = ca.jacobian(ca.vertcat(after, u), q), after - following
    channels, (gradient, hessian) = model.channels(q), model.gauss_newton()
    lower, upper = model.bounds()
    packing = Packing(
        {
            "dynamics": dynamics,
            "defect": defect,
            "hessian": hessian,
            "gradient": gradient,
            "rows": ca.jacobian(channels, q),
            "lower": lower - channels,
            "upper": upper - channels,
            "cost": model.cost(q),
        }
    )
    return _function(model, {"stages": packing.column}, following=following), packing


def resting_plan(model: StageModel) -> ca.Function:
    """A stage that stays at its reference."""
    x_ref, _, u_ref = model.references()
    return _function(model, {"resting_plan": ca.vertcat(x_ref, u_ref, u_ref)})


def resting_matrices(model: StageModel, packing: Packing) -> ca.Function:
    """Of that stage's column: [F; H] and the outputs' slopes, by rows."""
    nx, m, ny, _ = model.shape.sizes
    column = ca.SX.sym("resting_stage", packing.column.numel())
    F, H, rows = (packing.unpack(column, name) for name in ("dynamics", "hessian", "rows"))
    outputs = rows[2 * m + nx : 2 * m + nx + ny, :]
    results = {"at_reference": ca.vertcat(F, H).T, "output_slopes": outputs.T}
    return _function(model, results, resting_stage=column)


def trial(model: StageModel) -> ca.Function:
    """The stage after a part of the step, and the state that it leads to."""
    q = model["plan"] + model["length"] * model["step"]
    x, _, u = model.split(q)
    return _function(model, {"new_plan": q, "after": model.next_state(x, u)})


def assessment(model: StageModel, packing: Packing) -> ca.Function:
    """Backwards from the last stage, each adds its share to the verdict of the later ones."""
    nx = model.shape.sizes[0]
    sizes = {"stages": packing.column.numel(), "new_plan": model["plan"].numel()}
    sizes |= {"after": nx, "following": nx, "later_costate": nx, "so_far": len(Verdict._fields)}
    given = {name: ca.SX.sym(name, size) for name, size in sizes.items()}
    old = {name: packing.unpack(given["stages"], name) for name in packing.cells}
    q, step, length = given["new_plan"], model["step"], model["length"]
    later, defect, motion = ca.SX(nx, 1), ca.SX(nx, 1), ca.SX(nx, 1)
    if not model.is_last:
        later, following = given["later_costate"], given["following"]
        defect, motion = given["after"] - following, following - q[:nx]
    is_soft = model["per_hard_unit"] == 0

    def squared(states: ca.SX) -> ca.SX:
        return ca.dot(model["defect_weight"], states**2)

    def defect_price(defect: ca.SX) -> ca.SX:
        return 2 * ca.fabs(ca.dot(later, defect)) + squared(defect)

    def penalties(violation: ca.SX) -> ca.SX:
        slope = model["linear"] + (1 - is_soft) * 2 * ca.fabs(model["multipliers"])
        return violation * (slope + model["quadratic"] * violation)

    def expected_cost(share: ca.SX | float) -> ca.SX:
        slope, curvature = ca.dot(old["gradient"], step), ca.dot(step, old["hessian"] @ step)
        tracking = old["cost"] + share * (slope + share / 2 * curvature)
        violation = _beyond(old["lower"], old["upper"], share * (old["rows"] @ step))
        return tracking + ca.sum1(penalties(violation))

    lower, upper = model.bounds()
    violation, tracking = _beyond(lower, upper, model.channels(q)), model.cost(q)
    cost = tracking + ca.sum1(penalties(violation))
    # With straight outputs the cost is quadratic, and the QP has it right.
    expected = expected_cost(length) if model.shape.curved else cost
    verdict = Verdict(
        merit_before=expected_cost(0) + defect_price(old["defect"]),
        merit_expected=expected + defect_price((1 - length) * old["defect"]),
        merit=cost + defect_price(defect),
        cost=tracking + ca.dot(is_soft, penalties(violation)),
        misprediction=ca.fabs(cost - expected) + defect_price(defect),
        defects_before=squared(old["defect"]),
        defects=squared(defect),
        motion=squared(motion),
        largest_defect=_largest(ca.fabs(defect)),
        excess=_largest(violation * model["per_hard_unit"]),
    )
    total = ca.vertcat(*verdict)
    if not model.is_last:
        so_far = given["so_far"]
        total[:_SUMS] += so_far[:_SUMS]
        total[_SUMS:] = _larger(total[_SUMS:], so_far[_SUMS:])
    # The QP's multiplier of the dynamics: λ_k = (g + H δ + Gᵀ ν)_x + Aᵀ λ_k+1.
    slope = old["gradient"] + old["hessian"] @ step + old["rows"].T @ model["multipliers"]
    costate = slope[:nx] + old["dynamics"][:nx, :nx].T @ later
    results = {"verdict": total, "costate": costate, "violations": violation}
    if model.is_last:  # it only starts the next plan
        results["beyond"] = ca.if_else(ca.sumsqr(given["after"]) < np.inf, given["after"], q[:nx])
    return _function(model, results, **given)


def command(model: StageModel) -> ca.Function:
    """The first input, clipped into its rate bounds and then into its bounds."""
    m, q = model.shape.sizes[1], ca.SX.sym("new_plan", model["plan"].numel())
    previous, u = model.split(model["plan"])[1], model.split(q)[2]
    lower, upper = model["lower"], model["upper"]
    u = ca.fmin(ca.fmax(u, previous + lower[m : 2 * m]), previous + upper[m : 2 * m])
    return _function(model, {"command": ca.fmin(ca.fmax(u, lower[:m]), upper[:m])}, new_plan=q)


def _function(model: StageModel, results: Mapping[str, ca.SX], **more: ca.SX) -> ca.Function:
    """Of those among `more` and the model's symbols that the results use."""
    values = [ca.densify(ca.vec(result)) for result in results.values()]
    used = {symbol.name() for symbol in ca.symvar(ca.vertcat(*values))}
    used = {re.sub(r"_\d+$", "", name) for name in used}  # a column's entries are numbered
    symbols = {name: column for name, column in (model.symbols | more).items() if name in used}
    arguments = list(symbols.values())
    return ca.Function("stage", arguments, values, list(symbols), list(results), {"cse": True})


def _beyond(lower: ca.SX, upper: ca.SX, values: ca.SX) -> ca.SX:
    """How far each value is outside its bounds."""
    below, above = lower - values, values - upper
    return ca.if_else(below > 0, below, 0) + ca.if_else(above > 0, above, 0)


def _larger(one: ca.SX, other: ca.SX) -> ca.SX:
    """By a comparison, since `fmax` compiles to a call of the C library."""
    return ca.if_else(one > other, one, other)


def _largest(values: ca.SX) -> ca.SX:
    return reduce(_larger, ca.vertsplit(values))
