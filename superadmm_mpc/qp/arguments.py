"""From whatever a caller passes to a checked program, or an error that names the argument."""

from typing import Any

import numpy as np
import scipy.sparse as sparse

from superadmm_mpc.arrays import Array
from superadmm_mpc.qp.package import canonical
from superadmm_mpc.qp.program import Matrix, Program

INFINITE_BOUND = 1e19  # test sets write 1e20 for a free side, give or take rounding
_ASYMMETRY = 1e-6  # relative; single precision passes


def read_program(P: Any, q: Any, A: Any, lower: Any, upper: Any) -> Program:
    """A copy of the caller's data, with both matrices dense or both sparse. Raises ValueError."""
    q = read_vector("q", q)
    n = len(q)
    if not n:
        raise ValueError("q is empty: there must be at least one variable")
    P = sparse.csc_matrix((n, n)) if P is None else _matrix("P", P, n)
    if P.shape != (n, n):
        raise ValueError(f"P is {P.shape[0]}×{P.shape[1]}, but q has {n} entries")
    if A is None and any(side is not None and np.shape(side) != (0,) for side in (lower, upper)):
        raise ValueError("l and u bound the rows of A, which is missing; for bounds on x, A is I")
    A = np.zeros((0, n)) if A is None else _matrix("A", A, n)
    if A.shape[1] != n:
        raise ValueError(f"A has {A.shape[1]} columns, but q has {n} entries")
    lower, upper = _bound("l", lower, A.shape[0], -np.inf), _bound("u", upper, A.shape[0], np.inf)
    for row in np.flatnonzero(lower > upper)[:1]:
        raise ValueError(f"l[{row}] = {lower[row]:.17g} is above u[{row}] = {upper[row]:.17g}")

    if _suits_dense(P, A):
        P, A = (M.toarray() if sparse.issparse(M) else M for M in (P, A))
        return Program(_symmetric(P), q, A, lower, upper)
    P, A = (M if sparse.issparse(M) else canonical(M) for M in (P, A))
    return Program(_symmetric(P), q, A, lower, upper)


def read_vector(name: str, value: Any, size: int | None = None, finite: bool = True) -> Array:
    """A list, row or column as a vector. A scalar fills the size."""
    array = _numbers(name, value.toarray() if sparse.issparse(value) else value)
    if array.ndim == 0 and size is not None:
        array = np.full(size, array)
    if sum(length > 1 for length in array.shape) > 1:
        raise ValueError(f"{name} has shape {array.shape}, but must be a vector")
    array = array.ravel()
    if size is not None and len(array) != size:
        raise ValueError(f"{name} has {len(array)} entries, but must have {size}")
    for index in np.flatnonzero(~np.isfinite(array) if finite else np.isnan(array))[:1]:
        expected = "finite" if finite else "a number, or ±inf where the side is free"
        raise ValueError(f"{name}[{index}] is {array[index]}, but must be {expected}")
    return array


def _numbers(name: str, value: Any) -> Array:
    try:
        if not np.iscomplexobj(value):
            return np.array(value, dtype=float)
    except (TypeError, ValueError, OverflowError) as error:
        raise ValueError(f"{name} is not an array of numbers: {error}") from None
    raise ValueError(f"{name} is complex, but must be real")


def _matrix(name: str, value: Any, columns: int) -> Matrix:
    if sparse.issparse(value) and value.ndim == 2:
        if value.dtype.kind == "c":
            raise ValueError(f"{name} is complex, but must be real")
        matrix = canonical(value)
        matrix.eliminate_zeros()
        entries = matrix.data
    else:
        entries = _numbers(name, value.toarray() if sparse.issparse(value) else value)
        if entries.ndim > 2:
            raise ValueError(f"{name} has shape {entries.shape}, but must be a matrix")
        matrix = np.atleast_2d(entries) if entries.size else np.zeros((0, columns))
    if not np.isfinite(entries).all():
        rows, places, values = sparse.find(matrix)
        bad = np.flatnonzero(~np.isfinite(values))[0]
        raise ValueError(f"{name}[{rows[bad]}, {places[bad]}] is {values[bad]}, but must be finite")
    return matrix


def _bound(name: str, value: Any, rows: int, free: float) -> Array:
    bound = read_vector(name, free if value is None else value, rows, finite=False)
    bound = np.where(np.abs(bound) >= INFINITE_BOUND, np.copysign(np.inf, bound), bound)
    for row in np.flatnonzero(bound == -free)[:1]:
        raise ValueError(
            f"{name}[{row}] is {bound[row]}, which no x can meet; a free side is {free}"
        )
    return bound


def _suits_dense(P: Matrix, A: Matrix) -> bool:
    """The package's dense solver is ten times as fast on full matrices, and slow on empty ones."""
    m, n = A.shape
    entries = sum(M.nnz if sparse.issparse(M) else np.count_nonzero(M) for M in (P, A))
    return bool(n * (n + m) <= 2000 or entries >= 0.15 * n * (n + m))


def _symmetric(P: Matrix) -> Matrix:
    """P in full, from one triangle or from a matrix that is symmetric but for rounding."""
    module = sparse if sparse.issparse(P) else np
    if not (P != P.T).sum():
        return P
    difference = abs(P - P.T)
    below, above = module.tril(P, -1), module.triu(P, 1)
    if not (abs(below).max() and abs(above).max()):
        return P + (below + above).T
    if difference.max() > _ASYMMETRY * abs(P).max():
        i, j = np.unravel_index(difference.argmax(), P.shape)
        raise ValueError(
            f"P is neither symmetric nor triangular: P[{i}, {j}] = {P[i, j]:g}, "
            f"but P[{j}, {i}] = {P[j, i]:g}"
        )
    return (P + P.T) / 2
