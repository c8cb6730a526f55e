"""How far the controller's integrator is from the equations' solution, and which one to take."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from superadmm_mpc.arrays import Array
from superadmm_mpc.model.equations import Equations
from superadmm_mpc.model.equilibrium import Point
from superadmm_mpc.model.flow import Flow
from superadmm_mpc.model.integrators import Integrator, Method
from superadmm_mpc.model.region import Region

# Errors over one period, as shares of the most that the state changes in one.
USUAL_ERROR = 1e-3  # in nine periods of ten
WORST_ERROR = 5e-2

_SUBSTEPS = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32)
_MOST_INSTRUCTIONS = 20_000  # in a period of several substeps, to keep compiling and running quick
_FOR_RARE_PERIODS = 8  # times the cost of what is accurate in the usual ones
_PERIODS = 10  # of each trial run
_RUNS = 3  # from each start


@dataclass(frozen=True)
class Periods:
    """Sample periods, one a row, with the states that they truly end in."""

    x: Array
    u: Array
    d: Array
    after: Array

    @classmethod
    def of(cls, rows: list[tuple[Array, Array, Array, Array]]) -> "Periods | None":
        return cls(*map(np.array, zip(*rows, strict=True))) if rows else None

    @np.errstate(all="ignore")
    def errors(self, equations: Equations) -> Array:
        """(periods, nx). Infinite where the integrator gives no number."""
        predicted = equations.step(self.x.T, self.u.T, self.d.T, equations.parameters).full().T
        change = np.abs(self.after - self.x).max(axis=0)
        # The floor lies above the error of `after` itself.
        scale = np.maximum(change, 1e-5 * np.abs(self.x).max(axis=0) + 1e-7)
        return np.array(
            np.nan_to_num(np.abs(predicted - self.after) / scale, nan=np.inf, posinf=np.inf)
        )


def excess(errors: Array) -> float:
    """Above 1 where the errors pass either limit."""
    return max(_usual(errors) / USUAL_ERROR, float(errors.max()) / WORST_ERROR)


def _usual(errors: Array) -> float:
    return float(np.quantile(errors.max(axis=1), 0.9, method="lower"))


def trial_periods(equations: Equations, point: Point, region: Region) -> Periods | None:
    """Short runs under random inputs, from each state that the file names, while within bounds."""
    random, flow, nx = np.random.default_rng(0), Flow(equations), len(point.x)
    reach = 0.1 * np.maximum(np.abs(point.u), 1.0)
    lowest, highest = region.lower[nx:], region.upper[nx:]
    centre = np.clip(point.u, lowest, highest)
    lowest = np.where(np.isfinite(lowest), lowest, centre - reach)
    highest = np.where(np.isfinite(highest), highest, centre + reach)
    starts = [point.x, *(np.where(np.isnan(state), point.x, state) for state in region.states)]
    rows = []
    for start in dict.fromkeys(map(tuple, starts)):
        for _ in range(_RUNS):
            x = np.array(start)
            for _ in range(min(_PERIODS, region.horizon)):
                u = random.uniform(lowest, highest)
                after = flow.after(x, u, point.d, equations.dt)
                if not np.abs(after).max() < 1e30:
                    break
                lower, upper = np.minimum(region.lower[:nx], x), np.maximum(region.upper[:nx], x)
                inside = ((lower <= after) & (after <= upper)).all()
                if inside or tuple(x) == start:
                    rows.append((x, u, point.d, after))
                x = after if inside else np.array(start)
    return Periods.of(rows)


def with_integrator(equations: Equations, integrator: Integrator) -> Equations:
    return replace(equations, functions=replace(equations.functions, integrator=integrator))


def choose_integrator(
    equations: Equations, periods: Periods | None, method: Method | None, substeps: int | None
) -> Equations:
    """The cheapest that is accurate on the periods or, if none is, the one that comes closest."""
    if periods is None or (method and substeps):
        return with_integrator(equations, Integrator(method or "rk4", substeps or 1))
    missed, affordable = [], math.inf
    for cost, integrator in _by_cost(equations, method, substeps):
        if cost > affordable:
            break
        candidate = with_integrator(equations, integrator)
        errors = periods.errors(candidate)
        if excess(errors) <= 1:
            return candidate
        if _usual(errors) <= USUAL_ERROR:
            affordable = min(affordable, _FOR_RARE_PERIODS * cost)
        # The mean of the digits lost: no one period, such as that of an ignition, decides it.
        lost = np.log10(np.clip(errors.max(axis=1) / USUAL_ERROR, 1, 1e6)).mean()
        missed.append((lost, candidate))
    least = min(lost for lost, _ in missed)
    return next(candidate for lost, candidate in missed if lost <= 1.2 * least)


def _by_cost(
    equations: Equations, method: Method | None, substeps: int | None
) -> Iterator[tuple[int, Integrator]]:
    """With the instructions of a period. Most models need only the first, so the rest can wait."""
    costs: dict[Integrator, int] = {}
    methods: tuple[Method, ...] = (method,) if method else ("rk4", "rosenbrock")
    for each in methods:
        one: int = with_integrator(equations, Integrator(each)).step.n_instructions()
        for count in (substeps,) if substeps else _SUBSTEPS:
            if each == "rk4" and count == 1:
                yield one, Integrator()
            elif substeps or count <= 2 or count * one <= _MOST_INSTRUCTIONS:
                costs[Integrator(each, count)] = count * one
    for integrator in sorted(costs, key=costs.__getitem__):
        yield costs[integrator], integrator
