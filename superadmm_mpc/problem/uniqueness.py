"""Whether the cost has one optimum: no change of the inputs may cost nothing.

This is the Riccati recursion with the sizes left out. It keeps only rows that must vanish for the
remaining cost to be zero, so a tiny weight counts as much as a large one, in any units.
"""

from collections.abc import Sequence
from itertools import groupby

import numpy as np

from superadmm_mpc.arrays import Array
from superadmm_mpc.config.source import Report
from superadmm_mpc.config.weights import flat_channels
from superadmm_mpc.config.wording import listed
from superadmm_mpc.model.discrete import DiscreteModel
from superadmm_mpc.specification import Cost

_CANCELLED = 1e-11  # a sum this small beside its terms is zero


def check_unique_optimum(
    model: DiscreteModel, cost: Cost, blocks: Sequence[int], report: Report
) -> None:
    if flat := _flat_inputs(model, cost, blocks):
        inputs = listed((model.inputs[i] for i in flat), "and")
        report.add(
            "cost",
            f"has no unique optimum: some change of {inputs} costs nothing. "
            "Make R or Rdu positive definite",
        )


def _flat_inputs(model: DiscreteModel, cost: Cost, blocks: Sequence[int]) -> list[int]:
    if not flat_channels(cost.R + cost.Rdu):
        return []
    recursion = _Recursion(model, cost)
    rows = recursion.terminal
    if isinstance(cost.terminal, str) and cost.terminal == "dare":
        for _ in range(model.nx + model.nu + 1):
            later, (rows, flat) = rows, recursion.move(rows)
            if not flat:
                return []  # each move shows in the outputs of an endless future
            if len(rows) == len(later):
                break
    moves = [is_move for length in blocks for is_move in (True, *[False] * (length - 1))]
    for is_move, run in groupby(reversed(moves)):
        for _ in run:
            later = rows
            rows, flat = recursion.move(rows) if is_move else (recursion.hold(rows), [])
            if flat:
                return flat
            if len(later) == len(rows) == len(_echelon(np.vstack([later, rows]))):
                break  # the rest of this run would repeat it
    return []


class _Recursion:
    """Rows are over [x; the input before], and within a step over [u; x; the input before]."""

    def __init__(self, model: DiscreteModel, cost: Cost) -> None:
        n, self._inputs = model.nx, model.nu
        u, x, before = np.split(np.eye(n + 2 * model.nu), [model.nu, model.nu + n])
        y = model.C @ x + model.D @ u
        terms = ((cost.Q, x), (cost.Qy, y), (cost.R, u), (cost.Rdu, u - before))
        self._stage = np.vstack([_product(_echelon(weight), on) for weight, on in terms])
        self._next = np.vstack([model.A @ x + model.B @ u, u])
        self._held = np.vstack([before, x, before])[:, model.nu :]
        if not isinstance(cost.terminal, str):
            last = cost.terminal
        elif cost.terminal == "stage":
            last = np.vstack([cost.Q, _product(_echelon(cost.Qy), model.C)])
        else:
            last = np.zeros((0, n))
        self.terminal = _echelon(last @ x[:, model.nu :])

    def hold(self, later: Array) -> Array:
        return _echelon(_product(self._step(later), self._held))

    def move(self, later: Array) -> tuple[Array, list[int]]:
        """The rows that no choice of u can cancel, and the inputs that the others leave free."""
        rows, m = _echelon(self._step(later)), self._inputs
        on_input = rows[:, :m].any(axis=1)
        fixed = rows[on_input, :m]
        flat = flat_channels(fixed.T @ fixed) or list(range(m)) if len(fixed) < m else []
        return rows[~on_input, m:], flat

    def _step(self, later: Array) -> Array:
        return np.vstack([self._stage, _product(later, self._next)])


def _product(left: Array, right: Array) -> Array:
    product = left @ right
    return np.where(np.abs(product) > _CANCELLED * (np.abs(left) @ np.abs(right)), product, 0.0)


def _echelon(matrix: Array) -> Array:
    """Independent rows with the same span, by Gaussian elimination from the first column on."""
    rows, kept = _normalised(matrix), []
    for j in range(matrix.shape[1]):
        touched = rows[:, j] != 0
        if not touched.any():
            continue
        others = rows[touched]
        pivot = others[np.abs(others[:, j]).argmax()]
        reduced = others - np.outer(others[:, j] / pivot[j], pivot)
        reduced[np.abs(reduced) <= _CANCELLED * np.abs(others)] = 0.0
        reduced[:, j] = 0.0
        rows = np.vstack([rows[~touched], _normalised(reduced)])
        kept.append(pivot)
    return np.reshape(kept, (-1, matrix.shape[1]))


def _normalised(rows: Array) -> Array:
    largest = np.abs(rows).max(axis=1)
    scaled: Array = rows[largest > 0] / largest[largest > 0, None]
    return scaled
