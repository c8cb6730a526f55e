"""Inputs on which the `superadmm` package, called directly, crashes or answers wrongly."""

import subprocess
import sys

import numpy as np
import pytest
from scipy import sparse

from superadmm_mpc import solve_qp
from support.planted_qps import with_optimum


@pytest.fixture(params=[(6, 8, 1.0), (80, 60, 0.03)], ids=["dense solver", "sparse solver"])
def planted(request):
    n, m, density = request.param
    return with_optimum(np.random.default_rng(1), n, m, density=density)


def assert_found(solution, x):
    assert solution.status == "solved"
    assert solution.method in ("superadmm", "refined")  # the safeguard would hide the fault
    np.testing.assert_allclose(solution.x, x, atol=1e-6)


@pytest.mark.parametrize("triangle", [sparse.triu, sparse.tril, np.triu, np.tril])
def test_one_triangle_of_p_stands_for_the_whole(planted, triangle):
    qp, x = planted
    assert_found(solve_qp(*qp._replace(P=triangle(qp.P))), x)


def test_strided_vectors_are_read_by_their_strides(planted):
    (P, q, A, l, u), x = planted
    q, l, u, x0 = (np.column_stack([v, np.full(len(v), 7.0)])[:, 0] for v in (q, l, u, x))
    assert not q.flags.contiguous
    assert_found(solve_qp(P, q, A, l, u, x0), x)


def test_matrices_in_column_order_are_not_read_transposed(planted):
    qp, x = planted
    assert_found(solve_qp(*qp._replace(A=np.asfortranarray(qp.A))), x)


@pytest.mark.parametrize("side", ["l", "u"])
def test_a_nan_bound_is_refused_and_not_ignored(planted, side):
    qp, _ = planted
    getattr(qp, side)[3] = np.nan
    with pytest.raises(ValueError, match=rf"{side}\[3\] is nan"):
        solve_qp(*qp)


@pytest.mark.parametrize("rows", ["absent", "dense", "sparse"])
def test_no_rows_give_the_unconstrained_minimum_in_silence(planted, rows, capfd):
    (P, q, *_), _ = planted
    empty = np.zeros((0, len(q)))
    rest = {"absent": (), "dense": (empty, [], []), "sparse": (sparse.csc_matrix(empty), [], [])}
    assert_found(solve_qp(P, q, *rest[rows]), np.linalg.solve(P, -q))
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(
    "form",
    [sparse.csc_array, sparse.csr_array, sparse.coo_array, sparse.lil_matrix, np.ndarray.tolist],
)
def test_any_matrix_class_will_do_also_beside_an_array(planted, form):
    qp, x = planted
    assert_found(solve_qp(*qp._replace(P=form(qp.P), A=form(qp.A))), x)
    assert_found(solve_qp(*qp._replace(A=form(qp.A))), x)


@pytest.mark.parametrize("dtype", [np.int64, np.uint8, np.float32, bool])
@pytest.mark.parametrize("n", [3, 60])
def test_any_real_type_will_do(dtype, n):
    eye, ones = sparse.identity(n, dtype, "csc"), np.ones(n, dtype)
    assert_found(solve_qp(eye, ones, eye, ones, ones), np.ones(n))


def test_unsorted_repeated_and_64_bit_indices(planted):
    def scrambled(matrix):
        M = sparse.csc_matrix(matrix)
        columns = np.split(np.arange(M.nnz), M.indptr[1:-1])
        order = np.concatenate([np.tile(column[::-1], 2) for column in columns])
        M = sparse.csc_matrix((M.data[order] / 2, M.indices[order], 2 * M.indptr), M.shape)
        M.indices, M.indptr = M.indices.astype(np.int64), M.indptr.astype(np.int64)
        return M

    qp, x = planted
    P, A = scrambled(qp.P), scrambled(qp.A)
    indices = A.indices.copy()
    assert_found(solve_qp(P, qp.q, A, qp.l, qp.u), x)
    np.testing.assert_array_equal(A.indices, indices)


def test_nothing_is_printed_whatever_the_status():
    """In a process of its own, since C's buffer is only flushed at the exit."""
    script = """
from superadmm_mpc import solve_qp
assert solve_qp(1, 1).status == "solved"
assert solve_qp(0, 1).status == "unbounded"
assert solve_qp(1, 1, [[1], [1]], [1, -2], [2, -1]).status == "infeasible"
assert solve_qp(1, 1, 1, 0, 1, max_iter=1).status == "failed"
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (done.returncode, done.stdout, done.stderr) == (0, "", "")
