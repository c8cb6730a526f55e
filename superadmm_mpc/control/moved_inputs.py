"""Input bounds from `set_bounds`, made to agree with the rate bounds and with held inputs.

No bound on an input may give way in the solver, so a contradiction would leave no plan at all.
"""

from dataclasses import replace

import numpy as np

from superadmm_mpc.arrays import Array, Indices
from superadmm_mpc.problem.stages import StageVectors
from superadmm_mpc.problem.transcription import Transcription


class MovedInputs:
    """`table` is that of `MovedBounds`."""

    def __init__(self, transcription: Transcription, table: Array) -> None:
        self._transcription = transcription
        self._bounds = table[:, :, transcription.structure.constraints.sections["u"]]
        # Whether an input's range may depend on the one before it.
        self.couples_stages = transcription.layout.states > len(transcription.layout.state)

    def clip(self, u: Array) -> None:
        """In place, into the first stage's bounds."""
        np.maximum(u, self._bounds[0, 0], out=u)
        np.minimum(u, self._bounds[1, 0], out=u)

    def reachable(self, previous: Array) -> tuple[Array, tuple[Array, Array] | None]:
        """The previous input and each move's bounds, if they differ, that some plan can meet.

        The first stage's bounds win over the rate bounds, as the file's do. A later bound that
        cannot be reached in time is widened to the nearest input that can.
        """
        problem = self._transcription.problem
        lower, upper = self._bounds[:, 0]
        down, up = problem.limits.rate_lower, problem.limits.rate_upper
        previous = np.minimum(np.maximum(previous, lower - up), upper - down)
        if self._bounds.shape[1] == 1 or not np.isfinite(previous).all():
            return previous, None

        lower, upper = self._of_moves(np.flatnonzero(problem.moves))
        for index, (start, fall, rise) in enumerate(zip(previous, down, up, strict=True)):
            if fall > -np.inf or rise < np.inf:
                _widen(lower[:, index], upper[:, index], float(start), float(fall), float(rise))
        return previous, (lower, upper)

    def within_reach(self, previous: Array, vectors: StageVectors) -> tuple[Array, StageVectors]:
        """The same, with the bounds in the vectors of the transcription."""
        previous, of_moves = self.reachable(previous)
        if of_moves is None:
            return previous, vectors
        problem = self._transcription.problem
        moves = np.flatnonzero(problem.moves)
        # The rows of the inputs come first.
        entries = self._transcription.structure.rows.entries
        inputs = entries[entries < problem.inputs]
        cells = moves[:, None] * len(entries) + np.arange(len(inputs))
        sides = vectors.lower.copy(), vectors.upper.copy()
        for side, bounds in zip(sides, of_moves, strict=True):
            side[cells] = (bounds - problem.input_origin)[:, inputs]
        return previous, replace(vectors, lower=sides[0], upper=sides[1])

    def _of_moves(self, moves: Indices) -> tuple[Array, Array]:
        """Each move keeps the bounds of all stages that hold it, as far as its first allows."""
        lower, upper = self._bounds[:, :-1]
        tightest = np.maximum.reduceat(lower, moves), np.minimum.reduceat(upper, moves)
        low = np.minimum(tightest[0], upper[moves])
        return low, np.maximum(tightest[1], low)


def _widen(lower: Array, upper: Array, start: float, fall: float, rise: float) -> None:
    """In place, one input's bounds for each move, to where its rate bounds let it get."""
    least = most = start
    for move, (low, high) in enumerate(zip(lower.tolist(), upper.tolist(), strict=True)):
        least, most = least + fall, most + rise
        if low > most:
            low = lower[move] = most
        if high < least:
            high = upper[move] = least
        least, most = max(least, low), min(most, high)
