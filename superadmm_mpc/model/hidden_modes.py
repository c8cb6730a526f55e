"""The modes that need not be at rest in a target: no input moves them, or no cost sees them."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.linalg import schur

from superadmm_mpc.arrays import Array
from superadmm_mpc.linalg.factors import square_root
from superadmm_mpc.linalg.priorities import Level, fit_in_order
from superadmm_mpc.model.analysis import Mode, split, uncontrollable_modes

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
    weighted: bool = False  # whether the cost falls on w itself, whatever the rest of the state is

    @classmethod
    def none(cls, states: int) -> "Exosystem":
        return cls(np.zeros((0, states)), np.zeros((states, 0)), np.zeros((0, 0)))

    @property
    def size(self) -> int:
        return len(self.reads)

    def without(self, states: int) -> Array:
        """The projection that takes w out of a vector of this size that starts with x."""
        projection, nx = np.eye(states), len(self.embeds)
        projection[:nx, :nx] -= self.embeds @ self.reads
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
    _, vectors, count = schur(
        (parts.rest.T @ parts.change @ parts.rest).T,
        output="real",
        sort=lambda re, im: abs(1 + parts.speed * complex(re, im)) > 1 - _SCATTER * parts.speed,
    )
    lasting = (parts.rest @ vectors[:, :count]).T  # rows on the state in parts.units

    root = square_root(weight)
    dual = split(A.T, root.T)
    unseen = np.linalg.qr(dual.rest / (dual.units * parts.units)[:, None])[0]
    combinations, sizes, _ = np.linalg.svd(lasting @ unseen)
    reads = combinations[:, (sizes > _ROUNDING).sum() :].T @ lasting
    if not len(reads):
        return Exosystem.none(len(A))

    root, nw = root * parts.units, len(reads)
    levels = [Level(reads, np.eye(nw)), Level(root, np.zeros((len(root), nw)))]
    embeds = fit_in_order(levels)[0]
    weighted = np.abs(root @ embeds) > _ROUNDING * np.linalg.norm(root, axis=1, keepdims=True)
    reads, embeds = reads / parts.units, embeds * parts.units[:, None]
    return Exosystem(reads, embeds, reads @ A @ embeds, bool(weighted.any()))


def unseen_integrators(A: Array, weight: Array) -> Array:
    """As columns, the directions of the modes at z = 1 that never show in the cost."""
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
