"""What a nonlinear stage can bound: the constraint table, then singular angles, then edges."""

from dataclasses import dataclass

import numpy as np

from superadmm_mpc.arrays import Array, Indices, Mask
from superadmm_mpc.model.equations import Equations
from superadmm_mpc.model.singularities import CLEAR_ANGLE, singular_angles
from superadmm_mpc.problem.layout import Layout, limits_rates
from superadmm_mpc.reference.constraint_table import ConstraintTable
from superadmm_mpc.reference.stage_references import Edges
from superadmm_mpc.specification import Spec

_SINGULARITY_PRICE = 100.0  # for each radian, beside the largest weight on a state


@dataclass(frozen=True)
class Channels:
    names: list[str]
    mixed: Array  # the rows on [x; u] of the polytopes, the terminal box and the singular angles
    bounds: Array  # (2, channels): the file's, absolute
    linear: Array  # inf for a hard one
    quadratic: Array
    relaxable: Mask
    guarded: Indices  # the singular angles, as states
    terminal: Mask
    applies: Mask  # (N+1, channels)


def stage_channels(
    spec: Spec, equations: Equations, table: ConstraintTable, layout: Layout, edges: Edges
) -> Channels:
    model, sections = spec.model, table.sections
    angles = _guarded_angles(spec, equations)
    added, count = len(angles) + len(edges.names), len(table.names)
    price = _SINGULARITY_PRICE * spec.cost.on_states(model.C).diagonal().max() or 1.0

    def extended(own: Array | Mask, for_angles: float, for_edges: float) -> Array:
        return np.concatenate([own, [for_angles] * len(angles), [for_edges] * len(edges.names)])

    # A slope may be zero at the operating point alone, so the equations say what an output reads.
    reads = np.array([part.any(axis=1) for part in (table.state, table.input, table.disturbance)])
    for argument in range(3):
        outputs = equations.output.jac_sparsity(0, argument).row()
        reads[argument, sections["y"]] = np.isin(np.arange(model.ny), outputs)
    on_state, on_input, on_disturbance = reads
    alone = np.pad(on_input & ~on_state & ~on_disturbance, (0, added))
    on_input, terminal = (np.pad(mask, (0, added)) for mask in (on_input, table.within("terminal")))
    linear = extended(table.linear, price, edges.linear)
    hard = np.isinf(linear)

    applies = np.tile(~terminal, (spec.horizon + 1, 1))
    applies[0], applies[-1] = on_input, ~on_input
    applies[:-1] &= layout.moves[:, None] | ~(alone & hard)
    relaxable = hard & (~alone | limits_rates(spec))
    relaxable[: sections["du"].stop] = False
    mixed = np.hstack([table.state, table.input])[sections["y"].stop : count]
    return Channels(
        names=[*table.names, *(f"singularity.{model.states[i]}" for i in angles), *edges.names],
        mixed=np.vstack([mixed, np.eye(model.nx + model.nu)[angles]]),
        bounds=np.array(
            [
                extended(table.bounds[0, 0], -CLEAR_ANGLE, -1.0),
                extended(table.bounds[1, 0], CLEAR_ANGLE, 1.0),
            ]
        ),
        linear=linear,
        quadratic=extended(table.quadratic, price, edges.quadratic),
        relaxable=relaxable,
        guarded=angles,
        terminal=terminal,
        applies=applies,
    )


def _guarded_angles(spec: Spec, equations: Equations) -> Indices:
    """The singular angles that the file does not bound itself."""
    angles, bounds = singular_angles(equations, spec.model), spec.constraints.x
    return angles[np.isinf(bounds.upper - bounds.lower)[angles]]
