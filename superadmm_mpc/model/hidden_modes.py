"""The modes that need not be at rest in a target: no input moves them, or no cost sees them."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.linalg import pinv, schur

from superadmm_mpc.arrays import Array
from superadmm_mpc.linalg.factors import is_diagonal, square_root
from superadmm_mpc.linalg.priorities import Level, fit_in_order
from superadmm_mpc.model.analysis import Mode, Split, split, uncontrollable_modes

_SCATTER = 2e-5  # of the model's rate: how far rounding moves a repeated eigenvalue
_ROUNDING = 1e-8


@dataclass(frozen=True)
class Exosystem:
    """The modes that never decay, that no input moves, and whose effect the cost sees.

    Gravity as a constant state is one, and so is a generator of ramps or waves. Their coordinates
    w = reads x move by w⁺ = transition w + reads E e. The rest of the state, x − embeds w, is a
    plant on which w acts as a measured disturbance does.
    """

    reads: Array  # (nw, nx)
    embeds: Array  # (nx, nw), with reads embeds = I and as little weight on it as can be
    transition: Array  # (nw, nw)
    # What remains of x without w, and without any mode that grows unmoved and unseen. The inputs
    # can stabilise all that the cost sees of it.
    projection: Array
    weighted: bool = False  # whether the cost falls on w itself, whatever the rest of the state is

    @classmethod
    def none(cls, states: int) -> "Exosystem":
        return cls(np.zeros((0, states)), np.zeros((states, 0)), np.zeros((0, 0)), np.eye(states))

    @property
    def size(self) -> int:
        return len(self.reads)

    def without(self, states: int) -> Array:
        """The projection, for a vector of this size that starts with x."""
        projection, nx = np.eye(states), len(self.projection)
        projection[:nx, :nx] = self.projection
        return projection


def lasting_modes(A: Array, B: Array) -> tuple[Mode, ...]:
    """The modes that no input moves and that do not decay."""
    return _lasting_modes(A.tobytes(), B.tobytes(), len(A))


@lru_cache(maxsize=2)  # each change of a weight asks again, of the same model
def _lasting_modes(A: bytes, B: bytes, states: int) -> tuple[Mode, ...]:
    matrices = (np.frombuffer(entries).reshape(states, -1) for entries in (A, B))
    return tuple(mode for mode in uncontrollable_modes(*matrices) if not mode.stable)


def find_exosystem(A: Array, B: Array, weight: Array) -> Exosystem:
    """`weight` is all that the cost puts on the state."""
    if not lasting_modes(A, B):
        return Exosystem.none(len(A))
    parts = split(A, B)
    if not parts.rest.size:
        return Exosystem.none(len(A))
    lasting, growing = (_unmoved(parts, 1 + sign * _SCATTER * parts.speed) for sign in (-1, 1))
    root = square_root(weight)
    dual = split(A.T, root.T)
    unseen = np.linalg.qr(dual.rest / (dual.units * parts.units)[:, None])[0]
    combinations, sizes, _ = np.linalg.svd(lasting @ unseen)
    reads = combinations[:, (sizes > _ROUNDING).sum() :].T @ lasting

    root, nw = root * parts.units, len(reads)
    levels = [Level(reads, np.eye(nw)), Level(root, np.zeros((len(root), nw)))]
    embeds = fit_in_order(levels)[0]
    weighted = np.abs(root @ embeds) > _ROUNDING * np.linalg.norm(root, axis=1, keepdims=True)
    projection = np.eye(len(A)) - embeds @ reads
    if len(growing) and unseen.size:
        projection -= unseen @ pinv(growing @ unseen, atol=_ROUNDING) @ growing @ projection

    units = parts.units[:, None]
    reads, embeds, projection = reads / units.T, units * embeds, units * projection / units.T
    return Exosystem(reads, embeds, reads @ A @ embeds, projection, bool(weighted.any()))


def _unmoved(parts: Split, radius: float) -> Array:
    """As rows on the state in `parts.units`: the modes that no input moves, with |z| > radius."""
    _, vectors, count = schur(
        (parts.rest.T @ parts.change @ parts.rest).T,
        output="real",
        sort=lambda re, im: abs(1 + parts.speed * complex(re, im)) > radius,
    )
    rows: Array = (parts.rest @ vectors[:, :count]).T
    return rows


def unseen_integrators(A: Array, weight: Array) -> Array:
    """As columns, the directions of the modes at z = 1 that never show in the cost."""
    if is_diagonal(weight) and weight.diagonal().all():
        return np.zeros((len(A), 0))  # each state has a weight of its own
    dual = split(A.T, square_root(weight).T)
    if not dual.rest.size:
        return dual.rest
    _, vectors, count = schur(
        dual.rest.T @ dual.change.T @ dual.rest,
        output="real",
        sort=lambda re, im: abs(complex(re, im)) < _SCATTER,
    )
    directions: Array = dual.rest @ vectors[:, :count] / dual.units[:, None]
    return directions
