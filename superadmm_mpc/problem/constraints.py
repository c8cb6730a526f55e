"""Bounds, polytopes and the safe input, at their full size."""

import math
from collections import Counter
from collections.abc import Mapping
from typing import Literal

import numpy as np

from superadmm_mpc.arrays import Array, Mask
from superadmm_mpc.config import limits
from superadmm_mpc.config.by_name import ByName
from superadmm_mpc.config.schema.controller_file import (
    ConstraintsSection,
    HardBounds,
    PolytopeSection,
    SafetySection,
    Soft,
    SoftBounds,
)
from superadmm_mpc.config.sizes import Axis, as_matrix, fit_matrix, fit_names, fit_vector
from superadmm_mpc.config.source import Report
from superadmm_mpc.config.wording import counted, listed
from superadmm_mpc.model.state_space import Axes
from superadmm_mpc.specification import Bounds, Constraints, Polytope, Safety


def build_constraints(
    section: ConstraintsSection,
    axes: Axes,
    report: Report,
    kept: Mapping[str, Bounds] | None = None,
) -> Constraints:
    """`kept` has the bounds that need not be built again."""
    known = kept or {}

    def bounds(name: str, axis: Axis) -> Bounds:
        key = f"constraints.{name}"
        return known.get(name) or _bounds(report, key, getattr(section, name), axis)

    du = bounds("du", axes.inputs)
    if "du" not in known and report.trusts("constraints.du"):
        for side, bound, sign in (("min", du.lower, 1), ("max", du.upper, -1)):
            for i in np.flatnonzero(sign * bound > 0):
                found = f"is {bound[i]:g} for {axes.inputs.name(i)}"
                report.add(
                    f"constraints.du.{side}",
                    f"{found}, but must allow 0, so that the input can rest",
                )
    polytopes = tuple(
        _polytope(report, i, polytope, axes) for i, polytope in enumerate(section.polytopes)
    )
    if twice := [name for name, n in Counter(p.name for p in polytopes).items() if n > 1]:
        report.add("constraints.polytopes", f"has the name {listed(twice, 'and')} more than once")
    terminal: Literal["invariant"] | Bounds | None
    if isinstance(section.terminal, SoftBounds):
        terminal = _bounds(report, "constraints.terminal", section.terminal, axes.states)
    else:
        terminal = section.terminal
    return Constraints(
        u=bounds("u", axes.inputs),
        du=du,
        x=bounds("x", axes.states),
        y=bounds("y", axes.outputs),
        polytopes=polytopes,
        terminal=terminal,
    )


def _bounds(report: Report, key: str, section: HardBounds, axis: Axis) -> Bounds:
    if axis.size is None:  # the two sides can still be compared with each other
        lists = [side for side in (section.min, section.max) if isinstance(side, np.ndarray)]
        if sizes := [len(side) for side in lists if side.ndim]:
            axis = Axis(sizes[0], "entries", f"{key}.min")
    lower = fit_vector(report, f"{key}.min", section.min, axis, -math.inf)
    upper = fit_vector(report, f"{key}.max", section.max, axis, math.inf)
    lower = np.where(lower <= -limits.FREE_BOUND, -math.inf, lower)
    upper = np.where(upper >= limits.FREE_BOUND, math.inf, upper)
    for i in np.flatnonzero(lower > upper)[:5]:
        found = f"is {lower[i]:.12g} for {axis.name(i)}, which is above max, {upper[i]:.12g}"
        report.add(f"{key}.min", f"{found}: min must be at most max")
    for side, bound, sign in (("min", lower, 1), ("max", upper, -1)):
        for i in np.flatnonzero((sign * bound >= limits.FREE_BOUND) & (lower <= upper))[:5]:
            found = f"is {bound[i]:g} for {axis.name(i)}, which no value can meet"
            report.add(f"{key}.{side}", f"{found}: write {-sign * math.inf} or null for no bound")
    soft = section.soft if isinstance(section, SoftBounds) else None
    return Bounds(
        lower,
        upper,
        *_penalties(report, f"{key}.soft", soft, axis, np.isfinite(lower) | np.isfinite(upper)),
    )


def _penalties(
    report: Report, key: str, soft: Soft | None, axis: Axis, bounded: Mask
) -> tuple[Array, Array]:
    if soft is None:
        return np.full(len(bounded), math.inf), np.zeros(len(bounded))
    linear = fit_vector(report, f"{key}.linear", soft.linear, axis, 0.0)
    quadratic = fit_vector(report, f"{key}.quadratic", soft.quadratic, axis, 0.0)
    for name, penalty in (("linear", linear), ("quadratic", quadratic)):
        if (penalty < 0).any():
            report.add(f"{key}.{name}", f"must be at least 0, but is {penalty.min():g}")
    free = (linear == 0) & (quadratic == 0)
    unpriced = free & bounded
    by_name = [penalty for _, penalty in soft if isinstance(penalty, ByName)]
    if any(penalty.names for penalty in by_name):  # a channel that they leave out stays hard
        named = {name for penalty in by_name for name in penalty.names}
        unpriced &= [axis.name(index) in named for index in range(len(free))]
    if unpriced.any() and report.trusts(key):
        names = listed(map(axis.name, np.flatnonzero(unpriced).tolist()), "and")
        report.add(key, f"puts no price on violating {names}: make linear or quadratic positive")
    hard = free | (linear > limits.MAGNITUDE)
    return np.where(hard, math.inf, linear), np.where(hard, 0.0, quadratic)


def _polytope(report: Report, index: int, section: PolytopeSection, axes: Axes) -> Polytope:
    key = f"constraints.polytopes[{index}]"
    rows = Axis(None, "rows", key)
    x = _coefficients(report, f"{key}.x", section.x, axes.states)
    u = _coefficients(report, f"{key}.u", section.u, axes.inputs)
    for name, value, columns in (("u", u, axes.inputs), ("x", x, axes.states)):
        if value is None or (value.ndim < 2 and columns.size is None):
            continue
        if value.ndim or value or rows.size is None:  # a lone 0 fits any number of rows
            rows = Axis(len(as_matrix(value, None, columns.size)), "rows", f"{key}.{name}")
    if section.x is None and section.u is None:
        report.add(key, "needs x or u, but has neither")
    if section.min is None and section.max is None:
        report.add(key, "needs min or max, but has neither")
    if (
        rows.size is not None
        and rows.size * max(axes.states.size or 1, axes.inputs.size or 1) > limits.VALUES
    ):
        report.add(
            key,
            f"has {counted(rows.size, 'rows')}, but the limit is {limits.VALUES:,} entries",
        )
        rows = Axis(None, "rows", key)
    return Polytope(
        name=section.name or f"polytopes[{index}]",
        x=fit_matrix(report, f"{key}.x", x, rows, axes.states),
        u=fit_matrix(report, f"{key}.u", u, rows, axes.inputs),
        bounds=_bounds(report, key, section, rows),
    )


def _coefficients(
    report: Report, key: str, value: Array | ByName | None, columns: Axis
) -> Array | None:
    if not isinstance(value, ByName):
        return value
    rest = _coefficients(report, key, value.rest, columns)
    if rest is None or not (rest.ndim or rest):
        rest = np.zeros((len(value.values), columns.size or 0))
    return fit_names(report, key, value, as_matrix(rest, None, columns.size), columns, 0.0)


def build_safety(
    section: SafetySection,
    bounds: Bounds,
    u_op: Array | None,
    inputs: Axis,
    dt: float,
    report: Report,
) -> Safety:
    resting = np.clip(0.0 if u_op is None else u_op, bounds.lower, bounds.upper)
    known = inputs.size is not None
    safe = fit_vector(
        report, "safety.safe_input", section.safe_input, inputs, resting if known else 0.0
    )
    if section.safe_input is None:
        safe = resting
    elif len(safe) == len(bounds.lower) and report.trusts("safety.safe_input", "constraints.u"):
        for i in np.flatnonzero((safe < bounds.lower) | (safe > bounds.upper))[:5]:
            found = f"is {safe[i]:.12g} for {inputs.name(i)}"
            allowed = f"{bounds.lower[i]:.12g} to {bounds.upper[i]:.12g}"
            report.add(
                "safety.safe_input", f"{found}, outside the bounds of constraints.u, {allowed}"
            )
    initial = fit_vector(
        report, "safety.initial_input", section.initial_input, inputs, safe if known else 0.0
    )
    return Safety(
        on_infeasible=section.on_infeasible,
        fallback_steps=section.fallback_steps,
        safe_input=safe,
        initial_input=safe if section.initial_input is None else initial,
        state_timeout=section.state_timeout or max(5 * dt, 0.1),
    )
