"""Everything about a transcribed controller that no reference, disturbance or bound changes."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from superadmm_mpc.arrays import Array, Mask
from superadmm_mpc.model.disturbed import DisturbedPlant
from superadmm_mpc.model.hidden_modes import Exosystem
from superadmm_mpc.problem.layout import Layout
from superadmm_mpc.problem.preview_tail import PreviewTail
from superadmm_mpc.problem.rows import Rows, TerminalRows
from superadmm_mpc.problem.stage_costs import StageCost
from superadmm_mpc.reference.constraint_table import ConstraintTable


@dataclass(frozen=True)
class Structure:
    plant: DisturbedPlant
    exosystem: Exosystem
    layout: Layout
    costs: list[StageCost]
    endless: bool  # whether the terminal cost is that of an infinite horizon
    constraints: ConstraintTable
    rows: Rows
    terminal: TerminalRows

    @cached_property
    def dynamics(self) -> Array:
        """F for each kind of stage."""
        plant, layout = self.plant, self.layout
        following = plant.A @ layout.state + plant.B @ layout.inputs
        dynamics = np.concatenate([following, layout.inputs], axis=1)[:, : layout.states]
        dynamics[-1] = 0.0
        return np.ascontiguousarray(dynamics)

    @cached_property
    def applies(self) -> Mask:
        return self.rows.applies(self.layout)

    @cached_property
    def tail(self) -> PreviewTail:
        """Only where the terminal cost is `endless`."""
        return PreviewTail(self.plant, self.exosystem, self.dynamics[0], self.costs)
