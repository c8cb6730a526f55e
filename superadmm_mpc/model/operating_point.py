"""The point that a model's equations are linearised at when the file is loaded."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from superadmm_mpc.arrays import Array
from superadmm_mpc.config.schema.model_section import ModelSection
from superadmm_mpc.config.sizes import fit_vector
from superadmm_mpc.config.source import Report, split_key
from superadmm_mpc.model.discrete import DiscreteModel, shared_states
from superadmm_mpc.model.equations import Equations
from superadmm_mpc.model.equilibrium import ROUNDED, Point, find_equilibrium, imbalance
from superadmm_mpc.model.region import Region
from superadmm_mpc.model.state_space import Axes


def given_point(section: ModelSection, axes: Axes, report: Report, key: str) -> Point:
    """NaN where it is left out."""
    point, at = section.operating_point, f"{key}.operating_point"
    parts = [
        fit_vector(report, f"{at}.{letter}", getattr(point, letter), axis, np.nan)
        for letter, axis in zip("xuyd", vars(axes).values(), strict=True)
    ]
    return Point(*(np.where(np.isfinite(part), part, np.nan) for part in parts))


def operating_point(
    equations: Equations, given: Point, region: Region, needed: bool, report: Report, key: str
) -> tuple[Point, bool] | None:
    """An equilibrium or, unless one is `needed`, any point with finite derivatives; and which."""
    given = Point(given.x, given.u, given.y, _or(given.d, 0.0))
    guesses = list(_guesses(given, region))
    usable = [guess for guess in guesses if _is_regular(equations, guess)]
    if not usable and not needed:  # a disturbance such as a temperature may be singular at zero
        guesses += [Point(guess.x, guess.u, guess.y, guess.d + (guess.d == 0)) for guess in guesses]
        usable = [guess for guess in guesses if _is_regular(equations, guess)]
    if not usable:
        _report_singular(equations, guesses[0], report, key)
        return None
    given = Point(given.x, given.u, given.y, usable[0].d)
    misses = []
    for bounds in ((region.lower, region.upper), *[(None, None)] * needed):
        for guess in usable:
            point, found = find_equilibrium(equations, given, guess, *bounds)
            if _is_at_a_pole(equations, point, guess):
                continue
            if found:
                return _plain(equations, point, given, region), True
            misses.append(point)
    closest = min(misses or usable, key=lambda miss: imbalance(equations, miss, given).max())
    if imbalance(equations, closest, given).max() <= ROUNDED:
        return _plain(equations, closest, given, region), True
    if needed:
        _report_drift(equations, closest, given, report, key)
        return None
    point = usable[0]
    # A quadrotor with a clock still gets its thrust, but no input is fitted to a mere guess.
    if np.array_equal(point.x, guesses[0].x):
        held = replace(given, x=point.x)
        point, _ = find_equilibrium(equations, held, point, region.lower, region.upper)
    return _plain(equations, point, given, region), False


def plant_point(equations: Equations, given: Point, model: DiscreteModel) -> Point:
    """A simulated plant starts at the controller's point, with its own further states at rest."""
    x, shared = given.x.copy(), shared_states(model.states, equations.states)
    if shared is not None:
        x[shared] = _or(x[shared], model.x_op)
    u = _or(given.u, model.u_op if len(given.u) == model.nu else 0.0)
    d = _or(given.d, model.d_op if len(given.d) == model.nd else 0.0)
    y = _or(given.y, model.y_op) if shared is None and len(given.y) == model.ny else given.y
    guesses = [Point(_or(x, fill), u, y, d) for fill in (0.0, 1.0)]
    guess = next((each for each in guesses if _is_regular(equations, each)), guesses[0])
    point, found = find_equilibrium(equations, Point(x, u, y, d), guess, resting=np.isnan(x))
    return point if found else Point(guess.x, u, equations.outputs_at(guess.x, u, d)[0], d)


def _or(values: Array, default: Array | float) -> Array:
    return np.where(np.isnan(values), default, values)


def _guesses(given: Point, region: Region) -> Iterator[Point]:
    """Zero, the states that the file names, the middle of the bounds, and odd values.

    Inputs other than zero come last, since what is left of them becomes the default safe input.
    """
    nx, size = len(given.x), len(region.lower)
    bounded = np.isfinite(region.lower) & np.isfinite(region.upper)
    middle = np.where(bounded, region.lower, 0.0) / 2 + np.where(bounded, region.upper, 0.0) / 2
    odd = middle + np.linspace(0.9, 0.6, size)
    named = [_or(state, 0.0) for state in region.states]
    states = [np.zeros(nx), *named, middle[:nx], odd[:nx]]
    if not np.isnan(given.u).any():  # then it is only a choice among a few equilibria
        states = [*named, *states]
    starts = (np.concatenate([x, u]) for u in (np.zeros(size - nx), odd[nx:]) for x in states)
    fixed = np.concatenate([given.x, given.u])
    for start in dict.fromkeys(
        tuple(_or(fixed, np.clip(start, region.lower, region.upper))) for start in starts
    ):
        yield Point(np.array(start[:nx]), np.array(start[nx:]), given.y, given.d)


def _is_at_a_pole(equations: Equations, point: Point, guess: Point) -> bool:
    """A tyre's force grows without bound as the speed falls, so a search for rest ends there."""
    near = (point.x + 1e-4 * (guess.x - point.x), point.u + 1e-4 * (guess.u - point.u))
    here, there = (
        np.abs(equations.linearised(*at, point.d)[1]).max() for at in ((point.x, point.u), near)
    )
    return not here <= 2 * there


def _plain(equations: Equations, point: Point, given: Point, region: Region) -> Point:
    """The point with zero for each free state that makes no difference, such as a position."""
    x, nx = point.x, len(point.x)
    rows = np.concatenate([np.ones(nx, dtype=bool), ~np.isnan(given.y)])
    idle = ~equations.dependence()[rows, :nx].any(axis=0) & np.isnan(given.x)
    x = np.where(idle, np.clip(0.0, region.lower[:nx], region.upper[:nx]), x)
    if not _is_regular(equations, replace(point, x=x)):
        x = point.x
    return replace(point, x=x, y=equations.outputs_at(x, point.u, point.d)[0])


def _finite_rows(equations: Equations, point: Point) -> Array:
    values, jacobian = equations.linearised(point.x, point.u, point.d)
    return np.array(np.isfinite(values) & np.isfinite(jacobian).all(axis=1))


def _is_regular(equations: Equations, point: Point) -> bool:
    return bool(_finite_rows(equations, point).all())


def _spelled(equations: Equations, point: Point) -> str:
    names = (*equations.states, *equations.inputs, *equations.disturbances)
    pairs = zip(names, np.concatenate([point.x, point.u, point.d]), strict=True)
    return ", ".join([f"{name} = {value + 0.0:.6g}" for name, value in pairs][:20])


def _report_singular(equations: Equations, point: Point, report: Report, key: str) -> None:
    keys = [("equations", name) for name in equations.states]
    keys += [("output_equations", name) for name in equations.outputs]
    row = int(_finite_rows(equations, point).argmin())
    report.add(
        (*split_key(key), *keys[row]),
        f"has no finite value or slope at {_spelled(equations, point)}, nor at the other points "
        f"tried: check it and its parameters, or give a {key}.operating_point where it has",
    )


def _report_drift(
    equations: Equations, point: Point, given: Point, report: Report, key: str
) -> None:
    row, nx = int(imbalance(equations, point, given).argmax()), len(point.x)
    value = equations.linearised(point.x, point.u, point.d)[0][row]
    if row < nx:
        miss = f"{equations.states[row]} still changes by {value:.6g} a second"
    else:
        miss = f"{equations.outputs[row - nx]} is {value:.6g} and not {given.y[row - nx]:.6g}"
    report.add(
        f"{key}.operating_point",
        f"leads to no equilibrium: at the closest point found, {_spelled(equations, point)}, "
        f"{miss}. Give less of it or other values, or write linearize: plan, which needs none",
    )
