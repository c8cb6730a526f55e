"""Everything about a transcribed controller that no reference, disturbance or bound changes."""

from dataclasses import dataclass, replace
from functools import cached_property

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
    dynamics: Array  # F for each kind of stage
    row_matrices: Array  # G, likewise
    applies: Mask  # (N+1, r)

    def with_rows(self, rows: Rows) -> "Structure":
        matrices, applies = rows.matrices(self.layout), rows.applies(self.layout)
        return replace(self, rows=rows, row_matrices=matrices, applies=applies)

    @cached_property
    def tail(self) -> PreviewTail:
        """Only where the terminal cost is `endless`."""
        return PreviewTail(self.plant, self.exosystem, self.dynamics[0], self.costs)
