"""The safeguard on its own, since the package seldom leaves it anything to do."""

import numpy as np
import pytest
from scipy import sparse

from superadmm_mpc.qp.interior import interior_point
from superadmm_mpc.qp.program import Answer, Penalties, Program, QPStatus
from superadmm_mpc.qp.settings import Budget, Settings
from support.planted_qps import QP, with_conflict, with_optimum, with_ray

pytestmark = pytest.mark.parametrize("form", [np.array, sparse.csc_matrix])


def solve(qp, form, penalties=None):
    program = Program(form(qp.P), qp.q, form(qp.A), qp.l, qp.u, penalties)
    settings = Settings(eps_abs=1e-9, eps_rel=0.0)
    nothing = Answer(QPStatus.FAILED, np.zeros_like(qp.q), np.zeros_like(qp.l))
    return interior_point(program, nothing, program, settings, Budget(settings))


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("rows", "rank"), [(30, None), (30, 0), (4, 3), (1, 0)])
def test_it_reaches_the_optimal_cost_even_where_x_is_not_unique(form, seed, rows, rank):
    qp, x = with_optimum(np.random.default_rng(seed), 12, rows, rank)
    answer = solve(qp, form)
    assert answer.status == "solved"
    found, best = (z @ (qp.P @ z / 2 + qp.q) for z in (answer.x, x))
    assert found == pytest.approx(best, abs=1e-7)


def test_it_proves_infeasibility_and_unboundedness(form):
    rng = np.random.default_rng(0)
    assert solve(with_conflict(rng, with_optimum(rng, 8, 6)[0], 0.1), form).status == "infeasible"
    assert solve(with_ray(rng, 8, 6)[0], form).status == "unbounded"


def test_a_soft_row_gives_way_only_beyond_its_linear_penalty(form):
    """½ (x − pull)² + 2 s + s², with s the distance from [−1, 1]."""
    pull = np.array([0.5, 2.5, 6.0, -9.0])
    qp = QP(np.eye(4), -pull, np.eye(4), -np.ones(4), np.ones(4))
    answer = solve(qp, form, Penalties(np.full(4, 2.0), np.ones(4)))
    assert answer.status == "solved"
    np.testing.assert_allclose(answer.x, [0.5, 1, 2, -3], atol=1e-8)
