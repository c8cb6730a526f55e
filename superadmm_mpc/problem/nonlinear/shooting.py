"""A period's arithmetic over the whole horizon, as CasADi functions: multiple shooting.

The plan's states are variables, so a plan may miss its own dynamics by the defects
c_k = f(x_k, u_k) − x_k+1. `linearize` gives the QP for a step that closes them, and `try_step`
says what a part of that step really does.
"""

from collections.abc import Mapping
from functools import lru_cache, reduce
from typing import NamedTuple

import casadi as ca
import numpy as np

from superadmm_mpc.problem.nonlinear.stage_model import Packing, Shape, StageModel, whole_turns


class Verdict(NamedTuple):
    """What `try_step` finds. A merit is a cost, plus prices on defects and on violations."""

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


_SUMS = Verdict._fields.index("largest_defect")


class Shooting:
    """Each function's arguments have the names of the shape's arrays, or of an earlier result.

    `linearize` returns `stages`, laid out by `packing`; `references`, with [x; y; u] for each
    stage; and, at the last reference, the stage [F; H] and the outputs' slopes. `try_step` returns
    one vector: the new plan, the state after it, the input to send, the violations, the verdict.
    """

    def __init__(self, shape: Shape) -> None:
        self._shape, self._stages = shape, shape.horizon + 1
        self._model = StageModel(shape)
        self._arrays = {
            name: ca.MX.sym(name, symbol.numel(), self._stages if name in shape.per_stage else 1)
            for name, symbol in self._model.symbols.items()
        }
        self.linearize = self._linearize()
        self.try_step = self._try_step()

    def _linearize(self) -> ca.Function:
        model, arrays, (nx, m, ny, _) = self._model, self._arrays, self._shape.sizes
        q, following = model["plan"], ca.SX.sym("following", nx)
        x, _, u = model.split(q)
        after, channels = model.next_state(x, u), model.channels(q)
        (gradient, hessian), (lower, upper) = model.gauss_newton(), model.bounds()
        self.packing = packing = Packing(
            {
                "dynamics": ca.jacobian(ca.vertcat(after, u), q),
                "defect": ca.if_else(model["last"], 0, after - following),
                "hessian": hessian,
                "gradient": gradient,
                "rows": ca.jacobian(channels, q),
                "lower": lower - channels,
                "upper": upper - channels,
                "cost": model.cost(q),
            }
        )
        stage = self._stage_function([packing.column], following=following)

        references = self._references()
        given = arrays | {"references": references, "following": _later(arrays["plan"][:nx, :])}
        (stages,) = self._at_each_stage(stage, given)

        # The last reference as an ordinary stage: what the terminal cost repeats for ever.
        at_end = {name: value[:, -1] for name, value in given.items()} | {"last": 0, "moves": 1}
        at_end["plan"] = ca.vertcat(references[:nx, -1], *[references[nx + ny :, -1]] * 2)
        end = stage(*(at_end[name] for name in stage.name_in()))
        cells = np.vstack([packing.cells["dynamics"], packing.cells["hessian"]])
        at_reference = end[cells.ravel().tolist()]
        outputs = packing.cells["rows"][2 * m + nx :][:ny]
        output_slopes = end[outputs.ravel().tolist()]
        arguments = {name: array for name, array in arrays.items() if name != "references"}
        return _function(arguments, [stages, references, at_reference, output_slopes])

    def _references(self) -> ca.MX:
        """With y filled in, and each angle within π of the stage before, or of the state."""
        model, shape, (nx, _, ny, _) = self._model, self._shape, self._shape.sizes
        x, _, u = model.split(model["plan"])
        before = ca.SX.sym("before", model["references"].numel())
        near = ca.if_else(model["first"], ca.vertcat(x, model.output(x, u)), before[: nx + ny])
        implied = model.output(model["x_ref"], model["u_ref"])
        wanted = ca.vertcat(
            model["x_ref"], ca.if_else(model["y_is_given"], model["y_ref"], implied)
        )
        wanted -= whole_turns(wanted - near, shape.state_angles + shape.output_angles)
        stage = self._stage_function([ca.vertcat(wanted, model["u_ref"])], before=before)
        given = self._arrays | {"before": ca.DM.zeros(before.numel())}
        return stage.mapaccum(self._stages)(*(given[name] for name in stage.name_in()))

    def _try_step(self) -> ca.Function:
        nx = self._shape.sizes[0]
        arrays = self._arrays | {"stages": ca.MX.sym("stages", *self.linearize.size_out(0))}
        plan = arrays["plan"] + arrays["length"] * arrays["step"]
        given = arrays | {"trial": plan}
        given |= {"following": _later(plan[:nx, :]), "costate": _later(self._costates(arrays))}
        sums, largest, after, violations = self._at_each_stage(self._assessment(), given)
        verdict = ca.vertcat(ca.sum2(sums), ca.mmax(largest[0, :]), ca.mmax(largest[1, :]))
        result = [ca.vec(plan), after[:, -1], self._command(plan), ca.vec(violations), verdict]
        return _function(arrays, [ca.vertcat(*result)])

    def _command(self, plan: ca.MX) -> ca.MX:
        """The first input, clipped into its rate bounds and then into its bounds."""
        nx, m = self._shape.sizes[:2]
        lower, upper = (self._arrays[side][: 2 * m, 0] for side in ("lower", "upper"))
        previous, u = self._arrays["plan"][nx : nx + m, 0], plan[nx + m :, 0]
        u = ca.fmin(ca.fmax(u, previous + lower[m:]), previous + upper[m:])
        return ca.fmin(ca.fmax(u, lower[:m]), upper[:m])

    def _costates(self, arrays: Mapping[str, ca.MX]) -> ca.MX:
        """The QP's multipliers of the dynamics: λ_k = (g + H δ + Gᵀ ν)_x + Aᵀ λ_k+1."""
        model, nx = self._model, self._shape.sizes[0]
        column = ca.SX.sym("stages", self.packing.column.numel())
        F, g, H, G = (
            self.packing.unpack(column, name)
            for name in ("dynamics", "gradient", "hessian", "rows")
        )
        slope = (g + H @ model["step"] + G.T @ model["multipliers"])[:nx]
        A = ca.if_else(model["last"], 0, F[:nx, :nx])
        terms = Packing({"slope": slope, "A": A})
        (by_stage,) = self._at_each_stage(
            self._stage_function([terms.column], stages=column), arrays
        )

        later, own = ca.SX.sym("later", nx), ca.SX.sym("own", terms.column.numel())
        costate = terms.unpack(own, "slope") + terms.unpack(own, "A").T @ later
        backwards = ca.Function("costate", [later, own], [costate]).mapaccum(self._stages)
        return backwards(ca.DM.zeros(nx), by_stage[:, ::-1])[:, ::-1]

    def _assessment(self) -> ca.Function:
        """One stage's share of the verdict."""
        model, nx = self._model, self._shape.sizes[0]
        column = ca.SX.sym("stages", self.packing.column.numel())
        trial = ca.SX.sym("trial", model["plan"].numel())
        following, costate = ca.SX.sym("following", nx), ca.SX.sym("costate", nx)
        old = {name: self.packing.unpack(column, name) for name in self.packing.cells}
        step, length, last = model["step"], model["length"], model["last"]
        is_soft = model["per_hard_unit"] == 0

        def squared(states: ca.SX) -> ca.SX:
            return ca.dot(model["defect_weight"], states**2)

        def defect_price(defect: ca.SX) -> ca.SX:
            return 2 * ca.fabs(ca.dot(costate, defect)) + squared(defect)

        def penalties(violation: ca.SX) -> ca.SX:
            slope = model["linear"] + (1 - is_soft) * 2 * ca.fabs(model["multipliers"])
            return violation * (slope + model["quadratic"] * violation)

        def expected_cost(share: ca.SX | float) -> ca.SX:
            slope, curvature = ca.dot(old["gradient"], step), ca.dot(step, old["hessian"] @ step)
            tracking = old["cost"] + share * (slope + share / 2 * curvature)
            violation = _beyond(old["lower"], old["upper"], share * (old["rows"] @ step))
            return tracking + ca.sum1(penalties(violation))

        x, _, u = model.split(trial)
        after, channels = model.next_state(x, u), model.channels(trial)
        defect = ca.if_else(last, 0, after - following)
        lower, upper = model.bounds()
        violation = _beyond(lower, upper, channels)
        tracking = model.cost(trial)
        cost = tracking + ca.sum1(penalties(violation))
        # With straight outputs the cost is quadratic, and the QP has it right.
        expected = expected_cost(length) if self._shape.curved else cost
        verdict = Verdict(
            merit_before=expected_cost(0) + defect_price(old["defect"]),
            merit_expected=expected + defect_price((1 - length) * old["defect"]),
            merit=cost + defect_price(defect),
            cost=tracking + ca.dot(is_soft, penalties(violation)),
            misprediction=ca.fabs(cost - expected) + defect_price(defect),
            defects_before=squared(old["defect"]),
            defects=squared(defect),
            motion=squared(following - x),
            largest_defect=_largest(ca.fabs(defect)),
            excess=_largest(violation * model["per_hard_unit"]),
        )
        after = ca.if_else(ca.sumsqr(after) < np.inf, after, x)  # it only starts the next plan
        results = [ca.vertcat(*verdict[:_SUMS]), ca.vertcat(*verdict[_SUMS:]), after, violation]
        return self._stage_function(
            results, stages=column, trial=trial, following=following, costate=costate
        )

    def _stage_function(self, results: list[ca.SX], **more: ca.SX) -> ca.Function:
        """Of `more`, and of those of the model's symbols that the results use."""
        used = {symbol.element_hash() for symbol in ca.symvar(ca.vertcat(*results))}
        symbols = {
            name: column
            for name, column in self._model.symbols.items()
            if any(entry.element_hash() in used for entry in column.nonzeros())
        }
        return _function(more | symbols, results)

    def _at_each_stage(self, stage: ca.Function, given: Mapping[str, ca.MX]) -> list[ca.MX]:
        shared = [name in self._shape.shared for name in stage.name_in()]
        mapped = stage.map(self._stages, shared, [False] * stage.n_out())
        return list(mapped.call([given[name] for name in stage.name_in()]))


@lru_cache(maxsize=8)
def shooting(shape: Shape) -> Shooting:
    return Shooting(shape)


def _function(symbols: Mapping[str, ca.SX | ca.MX], results: list[ca.SX | ca.MX]) -> ca.Function:
    """A function of the symbols, under their names."""
    names = [f"result{index}" for index in range(len(results))]
    dense = [ca.densify(result) for result in results]
    options = {"cse": isinstance(results[0], ca.SX)}
    return ca.Function("shooting", list(symbols.values()), dense, list(symbols), names, options)


def _beyond(lower: ca.SX, upper: ca.SX, values: ca.SX) -> ca.SX:
    """How far each value is outside its bounds."""
    below, above = lower - values, values - upper
    return ca.if_else(below > 0, below, 0) + ca.if_else(above > 0, above, 0)


def _largest(values: ca.SX) -> ca.SX:
    """By comparisons, since `fmax` compiles to a call of the C library."""
    return reduce(lambda a, b: ca.if_else(a > b, a, b), ca.vertsplit(values))


def _later(columns: ca.MX) -> ca.MX:
    """Each stage's successor, and the last stage once more."""
    return ca.horzcat(columns[:, 1:], columns[:, -1])
