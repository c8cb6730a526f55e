"""Every constraint of a controller as one table of named rows."""

from dataclasses import dataclass, fields

import numpy as np

from superadmm_mpc.arrays import Array, Mask
from superadmm_mpc.model.disturbed import DisturbedPlant
from superadmm_mpc.problem.constraint_slack import Slacks
from superadmm_mpc.problem.layout import Layout, limits_rates
from superadmm_mpc.specification import Bounds, Spec


@dataclass(frozen=True)
class Rows:
    """lower ≤ state x + input u + previous u_prev + disturbance e ≤ upper, in deviations."""

    names: Array  # of str
    state: Array
    input: Array
    previous: Array
    disturbance: Array
    lower: Array
    upper: Array
    linear: Array
    quadratic: Array
    relaxable: Mask

    def matrices(self, layout: Layout) -> Array:
        """G for each kind of stage."""
        G: Array = (
            self.state @ layout.state + self.input @ layout.inputs + self.previous @ layout.previous
        )
        G[-1, self.input.any(axis=1)] = 0.0
        return G

    def applies(self, layout: Layout) -> Mask:
        """(N+1, r): whether each row holds at each stage."""
        involves_input = self.input.any(axis=1)
        applies = np.ones((len(layout.kind), len(self.names)), dtype=bool)
        applies[0], applies[-1] = involves_input, ~involves_input
        # A held input has met its own hard bounds already, and a repeated row is degenerate.
        repeated = involves_input & ~self.state.any(axis=1) & ~self.disturbance.any(axis=1)
        applies[:-1][np.ix_(~layout.moves, repeated & np.isinf(self.linear))] = False
        return applies


@dataclass(frozen=True)
class TerminalRows:
    """lower ≤ matrix s_N + target [x_s; u_s; e] ≤ upper, with (x_s, u_s) the steady state."""

    names: Array
    matrix: Array
    target: Array
    lower: Array
    upper: Array
    linear: Array
    quadratic: Array
    slacks: Slacks | None = None  # of an invariant set
    scales: bool = False  # whether the least of the slacks multiplies both bounds


def stage_rows(spec: Spec, plant: DisturbedPlant) -> Rows:
    """The rows that have a finite bound, in the order u, du, x, y, polytopes."""
    model, constraints = spec.model, spec.constraints
    nx, m = plant.B.shape
    # Limits on the actuators alone never give way, unless a rate bound can put them out of reach.
    inputs_yield = limits_rates(spec)

    def group(names: list[str], bounds: Bounds, origin: Array, **given: Array) -> Rows:
        widths = {"state": nx, "input": m, "previous": m, "disturbance": plant.E.shape[1]}
        parts = {key: given.get(key, np.zeros((len(names), size))) for key, size in widths.items()}
        on_inputs = parts["input"].any(axis=1) & ~parts["state"].any(axis=1)
        on_inputs &= ~parts["disturbance"].any(axis=1)
        return Rows(
            names=np.array(names, dtype=object),
            lower=bounds.lower - origin,
            upper=bounds.upper - origin,
            linear=bounds.linear,
            quadratic=bounds.quadratic,
            relaxable=np.isinf(bounds.linear) & (~on_inputs | inputs_yield),
            **parts,
        )

    one = np.eye(m)
    groups = [
        group(_named("u", model.inputs), constraints.u, model.u_op, input=one),
        group(_named("du", model.inputs), constraints.du, np.zeros(m), input=one, previous=-one),
        group(_named("x", model.states), constraints.x, model.x_op, state=np.eye(nx)),
        group(
            _named("y", model.outputs),
            constraints.y,
            model.y_op,
            state=plant.C,
            input=plant.D,
            disturbance=plant.F,
        ),
    ]
    for polytope in constraints.polytopes:
        count = len(polytope.x)
        names = [f"{polytope.name}[{row}]" if count > 1 else polytope.name for row in range(count)]
        origin = polytope.x @ model.x_op + polytope.u @ model.u_op
        groups.append(group(names, polytope.bounds, origin, state=polytope.x, input=polytope.u))

    columns = {
        field.name: np.concatenate([getattr(rows, field.name) for rows in groups])
        for field in fields(Rows)
    }
    columns["relaxable"][: 2 * m] = False
    bounded = np.isfinite(columns["lower"]) | np.isfinite(columns["upper"])
    return Rows(**{name: column[bounded] for name, column in columns.items()})


def terminal_box(spec: Spec, plant: DisturbedPlant, layout: Layout) -> TerminalRows:
    """The rows of `terminal: {min, max}`, or none at all."""
    model, bounds = spec.model, spec.constraints.terminal
    nx, m = plant.B.shape
    if not isinstance(bounds, Bounds):
        free = np.full(nx, np.inf)
        bounds = Bounds(-free, free, free, np.zeros(nx))
    bounded = np.isfinite(bounds.lower) | np.isfinite(bounds.upper)
    return TerminalRows(
        names=np.array(_named("terminal", model.states), dtype=object)[bounded],
        matrix=np.eye(nx, layout.states)[bounded],
        target=np.zeros((int(bounded.sum()), nx + m + plant.E.shape[1])),
        lower=(bounds.lower - model.x_op)[bounded],
        upper=(bounds.upper - model.x_op)[bounded],
        linear=bounds.linear[bounded],
        quadratic=bounds.quadratic[bounded],
    )


def _named(prefix: str, names: tuple[str, ...]) -> list[str]:
    return [f"{prefix}.{name}" for name in names]
