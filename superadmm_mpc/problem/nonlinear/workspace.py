"""The compiled functions of a period, and the arrays that they share."""

from collections.abc import Callable

import numpy as np

from superadmm_mpc.arrays import Array, Indices
from superadmm_mpc.linalg.factors import is_diagonal
from superadmm_mpc.model.compiled import Sweeps
from superadmm_mpc.model.equations import Equations
from superadmm_mpc.model.wrapping import angle_channels
from superadmm_mpc.problem.layout import Layout
from superadmm_mpc.problem.natural_units import Scaling
from superadmm_mpc.problem.nonlinear.shooting import shooting
from superadmm_mpc.problem.nonlinear.stage_channels import Channels
from superadmm_mpc.problem.nonlinear.stage_model import WEIGHTS, Shape
from superadmm_mpc.reference.stage_references import StageReferences
from superadmm_mpc.specification import Spec

_ROUNDING = 1e-6  # a violation below this share of its row's natural unit is not reported

# From a result of `try_step`, and whether hard rows count, to each row's largest violation.
Violations = Callable[[Array, bool], dict[str, float]]


class Workspace:
    """`arrays` has the names of `Shape` and `Shooting`. It starts at the operating point."""

    def __init__(
        self, spec: Spec, equations: Equations, layout: Layout, channels: Channels
    ) -> None:
        model = spec.model
        states, outputs, reads = angle_channels(model)
        edge_rows = len(channels.names) - len(channels.mixed) - 2 * model.nu - model.nx - model.ny
        angles = (tuple(mask.tolist()) for mask in (states, outputs, outputs & ~reads.any(axis=1)))
        curved = model.curved_outputs is None or bool(model.curved_outputs.any())
        diagonal = all(is_diagonal(getattr(spec.cost, name)) for name in WEIGHTS)
        self.shape = shape = Shape(
            equations.functions, len(channels.mixed), edge_rows, curved, diagonal, *angles
        )
        functions = shooting(shape)
        self.packings, self._channels = functions.packings, channels
        self.arrays = arrays = functions.allocate(spec.horizon)
        self._fill(spec, equations, layout)
        self.linearize = Sweeps(functions.linearize(arrays)).run
        self.try_step = Sweeps(functions.try_step(arrays)).run

        edges = slice(len(channels.names) - edge_rows, None)
        self.references = StageReferences(
            x=arrays["x_ref"],
            u=arrays["u_ref"],
            edges=arrays["edges"],
            edge_lower=arrays["lower"][:, edges],
            edge_upper=arrays["upper"][:, edges],
        )
        self.set_bounds(channels.bounds[:, None])
        self.references.clear()

    def set_bounds(self, bounds: Array) -> None:
        """For the first channels: (2, 1 or N + 1, some), absolute."""
        count = bounds.shape[2]
        applies = self._channels.applies[:, :count]
        self.arrays["lower"][:, :count] = np.where(applies, bounds[0], -np.inf)
        self.arrays["upper"][:, :count] = np.where(applies, bounds[1], np.inf)

    def price_violations(self, rows: Indices, scaling: Scaling) -> Violations:
        """Give the merit its weights. `rows` are the channels of the scaling's rows."""
        arrays, channels = self.arrays, self._channels
        unit, hard = np.ones(len(channels.names)), np.isinf(channels.linear)
        unit[rows] = scaling.row
        arrays["linear"][:] = np.where(hard, 0.0, channels.linear)
        arrays["quadratic"][:] = np.where(hard, scaling.cost / unit**2, channels.quadratic)
        arrays["per_hard_unit"][:] = hard / unit
        nx = len(arrays["defect_weight"])
        arrays["defect_weight"][:] = scaling.cost / 2 / scaling.state[:nx] ** 2

        def violations(trial: Array, relaxed: bool) -> dict[str, float]:
            amounts = trial[arrays["plan"].size + nx + len(arrays["R"]) :][: arrays["lower"].size]
            largest = amounts.reshape(arrays["lower"].shape).max(axis=0)
            shown = (~hard | (channels.relaxable & relaxed)) & (largest > _ROUNDING * unit)
            return {channels.names[i]: float(largest[i]) for i in np.flatnonzero(shown)}

        return violations

    def _fill(self, spec: Spec, equations: Equations, layout: Layout) -> None:
        arrays, model, cost = self.arrays, spec.model, spec.cost
        arrays["plan"][:] = np.concatenate([model.x_op, model.u_op, model.u_op])
        arrays["x_ref"][:], arrays["u_ref"][:] = model.x_op, model.u_op
        arrays["disturbances"][:, : model.nd] = model.d_op
        arrays["moves"][:-1, 0] = layout.moves
        arrays["first"][0] = 1.0
        arrays["parameters"][:], arrays["mixed"][:] = equations.parameters, self._channels.mixed
        for name in WEIGHTS:
            arrays[name][:] = getattr(cost, name)
        if not isinstance(cost.terminal, str):
            arrays["P"][: model.nx, : model.nx] = cost.terminal
        elif cost.terminal == "stage":
            arrays["weighs_last"][:] = 1.0
