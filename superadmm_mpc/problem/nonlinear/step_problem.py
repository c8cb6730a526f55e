"""The stage problem for the step from a plan, gathered from the plan's linearisation.

Its variables are changes, so it starts from zero, and large coordinates cost it no digits.
"""

import numpy as np

from superadmm_mpc.arrays import Indices, Mask
from superadmm_mpc.problem.layout import Layout
from superadmm_mpc.problem.nonlinear.stage_channels import Channels
from superadmm_mpc.problem.nonlinear.workspace import Workspace
from superadmm_mpc.problem.stages import InputLimits, StageProblem, StageVectors


class StepProblem:
    """`problem` has a row for each channel that is `bounded`, and `gather` refills its arrays."""

    def __init__(
        self, workspace: Workspace, layout: Layout, channels: Channels, bounded: Mask
    ) -> None:
        self.bounded, self._stages = bounded, workspace.arrays["stages"].reshape(-1)
        rows = np.flatnonzero(bounded & ~channels.terminal)
        terminal = np.flatnonzero(bounded & channels.terminal)
        self.channels = np.concatenate([rows, terminal])  # of the problem's r + t rows
        count, length = workspace.arrays["stages"].shape
        stages, n, (m, _) = np.arange(count), layout.states, layout.previous.shape
        # Each multiplier's place among those of all stages and channels.
        places = stages[:, None] * len(bounded) + np.arange(len(bounded))
        self.multiplier_cells = np.append(places[:, rows], places[-1, terminal])

        def cells(name: str) -> Indices:
            """Of each stage's matrix. A column of −1 picks the zero that is appended to it."""
            usual, last = (np.pad(each.cells[name], (0, 1)) for each in workspace.packings)
            starts: Indices = length * stages[:, None, None]
            return np.array([usual] * (count - 1) + [last], dtype=np.intp) + starts

        def side(name: str) -> Indices:
            everywhere = cells(name)[:, :, 0]
            return np.append(everywhere[:, rows], everywhere[-1, terminal])

        columns = _variable_columns(layout)
        stage, across, down = stages[:, None, None], columns[:, None, :], columns[:, :, None]
        parts = [
            cells("hessian")[stage, down, across],
            cells("dynamics")[stage, np.arange(n)[:, None], across],
            cells("gradient")[stages[:, None], columns, 0],
            cells("defect")[:-1, :, 0].take(np.arange(n), axis=1, mode="clip"),
            side("lower"),
            side("upper"),
            cells("rows")[stage, rows[:, None], across],
            cells("rows")[-1, terminal, :n],
        ]
        everything = np.concatenate([part.ravel() for part in parts])
        values, ends = self._stages.take(everything), np.cumsum([part.size for part in parts])
        H, F, g, c, lower, upper, G, T = (
            piece.reshape(part.shape)
            for piece, part in zip(np.split(values, ends[:-1]), parts, strict=True)
        )
        # With straight outputs only the last Hessian changes, and without edges no row does.
        shape = workspace.shape
        first = 0 if shape.curved else H[:-1].size
        changing = slice(first, ends[-1] if shape.curved or shape.edge_rows else ends[-3])
        self._cells, self._values = everything[changing], values[changing]
        free = np.full(m, np.inf)
        self.problem = StageProblem(
            kind=stages,
            moves=layout.moves,
            dynamics=F,
            hessian=H,
            rows=G,
            terminal_rows=T,
            linear=channels.linear[self.channels],
            quadratic=channels.quadratic[self.channels],
            relaxable=channels.relaxable[self.channels],
            vectors=StageVectors(g, c, lower, upper, 0.0),
            state_origin=np.zeros(len(layout.state)),
            input_origin=np.zeros(m),
            limits=InputLimits(-free, free, -free, free),
        )

    def gather(self) -> None:
        self._stages.take(self._cells, out=self._values, mode="clip")  # `raise` would copy twice


def _variable_columns(layout: Layout) -> Indices:
    """(N+1, n+m): where each of a stage's variables is in q = [x; u_prev; u]; −1 if nowhere."""
    nx, n, m = len(layout.state), layout.states, len(layout.previous)
    inputs = nx + m + np.arange(m)
    columns = np.tile(np.append(np.arange(n), inputs), (len(layout.kind), 1))
    held = np.flatnonzero(~layout.moves)
    if len(held):
        columns[held, nx:n] = inputs
    columns[[*held, -1], n:] = -1
    return columns


def step_cells(layout: Layout) -> Indices:
    """(N+1, nx+2m): where each entry of q is in the stage problem's plan, as a flat index."""
    width, count = layout.previous.shape[1], len(layout.kind)
    states, inputs = layout.split(np.arange(count * width).reshape(count, width))
    # The first u_prev is given, so it changes as little as the first state does.
    previous = np.vstack([np.zeros_like(inputs[0]), inputs])
    cells = np.hstack([states, previous, np.vstack([inputs, inputs[-1]])])
    return cells.astype(np.intp)


def shift_cells(layout: Layout) -> Indices:
    """The plan a period later, as flat indices into [the plan; the state after it]."""
    nx, m, count = len(layout.state), len(layout.previous), len(layout.kind)
    plan = np.arange(count * (nx + 2 * m)).reshape(count, -1)
    states = np.vstack([plan[1:, :nx], plan.size + np.arange(nx)])
    block_starts = np.maximum.accumulate(np.arange(count) * np.append(layout.moves, False))
    inputs = plan[block_starts + 1, nx + m :]
    return np.hstack([states, np.vstack([plan[0, nx + m :], inputs[:-1]]), inputs])
