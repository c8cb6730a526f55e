"""One suite for the three formulations, on stage problems, against an independent solver."""

from dataclasses import replace

import numpy as np
import pytest

from superadmm_mpc.solvers import make_solver
from superadmm_mpc.solvers.protocol import (
    ACTIVE_ROWS,
    COST,
    DUAL_RESIDUAL,
    ITERATIONS,
    PRIMAL_RESIDUAL,
    WARM,
    Outcome,
    SolverOptions,
)
from support.stage_qp import (
    box_problem,
    cart_problem,
    edge_of_feasibility,
    exact,
    random_problem,
    step,
    with_stage_dynamics,
)

CART = cart_problem()
FAR, TOO_FAST = np.array([3.0, 0.0]), np.array([0.0, 1.5])


@pytest.fixture(params=["riccati", "sparse", "condensed"])
def build(request):
    return lambda problem, **given: make_solver(request.param, problem, SolverOptions(**given))[1]


def assert_optimal(solver, problem, state):
    """Returns the header and the plan."""
    outcome, header, u, plan = step(solver, problem, state)
    best, cost = exact(problem, state)
    assert outcome == Outcome.SOLVED
    np.testing.assert_allclose(plan, best, atol=1e-5 * max(1, np.abs(best).max()))
    np.testing.assert_allclose(u, best[0, problem.states :], atol=1e-6)
    assert header[COST] == pytest.approx(cost, rel=1e-6)
    assert (problem.limits.lower <= u).all() and (u <= problem.limits.upper).all()
    return header, plan


def near_the_edge(problem, rng, shares):
    direction = rng.normal(size=problem.states)
    return np.outer(shares, edge_of_feasibility(problem, direction) * direction)


@pytest.mark.parametrize("seed", range(4))
def test_a_noisy_closed_loop_is_optimal_at_every_step(build, seed):
    rng = np.random.default_rng(seed)
    problem = random_problem(rng, 3 + seed, 8 + 4 * seed)
    solver, (state,) = build(problem), near_the_edge(problem, rng, [0.8])
    for k in range(6):
        header, plan = assert_optimal(solver, problem, state)
        assert header[WARM] == (k > 0)
        assert k or header[ACTIVE_ROWS] > 0
        state = plan[1, : problem.states] * rng.uniform(0.98, 1, problem.states)


@pytest.mark.parametrize("seed", range(3))
def test_both_sides_of_the_edge_of_feasibility_on_one_warm_solver(build, seed):
    rng = np.random.default_rng(seed)
    problem = random_problem(rng, 4 + seed, 10)
    solver, shares = build(problem), [0.99, 1.05, 0.5, 1.05, 0.9]
    for share, state in zip(shares, near_the_edge(problem, rng, shares), strict=True):
        if share < 1:
            assert_optimal(solver, problem, state)
        else:
            assert step(solver, problem, state)[0] == Outcome.RELAXED


def test_an_unstable_plant_over_a_long_horizon(build):
    """Condensed in the plain way, its Hessian would span 1.3^200."""
    problem = box_problem([[1.3, 0.2], [0, 1.1]], [[0], [1]], 1, 0.1, 100, 10, 1)
    (state,) = near_the_edge(problem, np.random.default_rng(0), [0.9])
    assert assert_optimal(build(problem), problem, state)[0][ACTIVE_ROWS] > 0


@pytest.mark.parametrize(
    ("state_unit", "input_unit", "cost_unit"), [(1e4, 1e-3, 1), (1e-4, 1, 1e8)]
)
def test_the_units_do_not_matter(build, state_unit, input_unit, cost_unit):
    unit = np.array([state_unit, 1.0])
    A, B = np.split(CART.dynamics[0] * unit[:, None] / [*unit, input_unit], [2], axis=1)
    Q, R = cost_unit * np.array([10, 1]) / unit**2, cost_unit * 0.1 / input_unit**2
    problem = box_problem(A, B, Q, R, 20, unit * [5, 0.95], input_unit)
    outcome, header, _, plan = step(build(problem), problem, unit * FAR)
    best, cost = exact(CART, FAR)
    assert outcome == Outcome.SOLVED
    np.testing.assert_allclose(plan / [*unit, input_unit], best, atol=1e-5)
    assert header[COST] == pytest.approx(cost_unit * cost, rel=1e-6)


def test_without_any_bound_the_input_is_the_lqr_one(build):
    problem = box_problem([[2.0]], [[1.0]], 1, 1, 5, np.inf, np.inf)
    outcome, header, u, _ = step(build(problem), problem, [1.0])
    assert (outcome, header[ACTIVE_ROWS]) == (Outcome.SOLVED, 0)
    assert u == pytest.approx([-(1 + 5**0.5) / 2])


@pytest.mark.parametrize(("linear", "quadratic"), [(0, 50), (20, 0), (5, 5), (1e4, 10)])
def test_soft_rows_cost_their_penalty(build, linear, quadratic):
    problem = replace(
        CART,
        linear=np.array([linear, linear, np.inf]),
        quadratic=np.array([quadratic, quadratic, 0.0]),
        relaxable=np.zeros(3, bool),
    )
    solver = build(problem)
    for state in (TOO_FAST, FAR, -TOO_FAST):
        assert_optimal(solver, problem, state)


def test_terminal_rows_and_equalities(build):
    lower, upper = np.append(CART.vectors.lower, [0.2, 0]), np.append(CART.vectors.upper, [9, 0])
    problem = replace(
        CART,
        terminal_rows=np.array([[1.0, 1.0], [0.0, 1.0]]),
        linear=np.full(5, np.inf),
        quadratic=np.zeros(5),
        relaxable=np.append(CART.relaxable, [True, True]),
        vectors=replace(CART.vectors, lower=lower, upper=upper),
    )
    _, plan = assert_optimal(build(problem), problem, np.array([0.5, 0.0]))
    np.testing.assert_allclose(plan[-1, :2], [0.2, 0], atol=1e-7)


def test_an_infeasible_state_is_relaxed_by_braking_as_hard_as_allowed(build):
    outcome, _, u, plan = step(build(CART), CART, TOO_FAST)
    assert outcome == Outcome.RELAXED
    assert u == pytest.approx([-1], abs=1e-6)
    np.testing.assert_allclose(plan[:6, 1], [1.5, 1.4, 1.3, 1.2, 1.1, 1.0], atol=1e-5)


@pytest.mark.parametrize(
    ("state", "outcome"),
    [(TOO_FAST, Outcome.INFEASIBLE), ([np.nan, 0], Outcome.FAILED), ([0, np.inf], Outcome.FAILED)],
)
def test_a_solve_with_no_plan_does_not_spoil_the_next(build, state, outcome):
    solver = build(CART, relax=False)
    assert_optimal(solver, CART, FAR)
    assert step(solver, CART, state)[0] == outcome
    assert_optimal(solver, CART, 0.9 * FAR)


@pytest.mark.parametrize("limit", [{"max_iter": 1}, {"time_limit": 1e-9}])
def test_a_limit_ends_the_solve_unsolved(build, limit):
    outcome, header, _, _ = step(build(CART, **limit), CART, FAR)
    assert outcome == Outcome.FAILED
    assert header[ITERATIONS] <= 1


def test_a_tolerance_out_of_reach_still_gives_a_good_plan(build):
    outcome, header, _, plan = step(build(CART, eps_abs=0, eps_rel=0, max_iter=100), CART, FAR)
    assert outcome == Outcome.INACCURATE
    assert header[ITERATIONS] <= 100
    assert 0 < max(header[PRIMAL_RESIDUAL], header[DUAL_RESIDUAL]) < 1e-6
    np.testing.assert_allclose(plan, exact(CART, FAR)[0], atol=1e-5)


def test_the_shifted_start_saves_iterations(build):
    def iterations(solver):
        state, total = np.array([1.0, 0.0]), 0
        for _ in range(20):
            _, header, _, plan = step(solver, CART, state)
            state, total = plan[1, :2], total + header[ITERATIONS]
        return total

    assert iterations(build(CART)) < 0.6 * iterations(build(CART, warm_start=False))


def test_a_start_carries_over_to_a_new_solver_and_can_be_forgotten(build):
    first, second = build(CART), build(CART)
    assert first.warm_start() is None
    _, plan = assert_optimal(first, CART, FAR)
    np.testing.assert_allclose(first.warm_start().plan, plan, atol=1e-12)
    second.start_from(first.warm_start())
    np.testing.assert_allclose(second.warm_start().multipliers, first.warm_start().multipliers)
    assert assert_optimal(second, CART, 0.99 * plan[1, :2])[0][WARM]
    second.start_from(None)
    assert not assert_optimal(second, CART, FAR)[0][WARM]


def test_new_vectors_take_effect(build):
    rng, solver, old = np.random.default_rng(0), build(CART), CART.vectors
    assert_optimal(solver, CART, FAR)
    gradient = rng.normal(size=old.gradient.shape)
    gradient[-1, 2:] = 0
    offset = 0.01 * rng.normal(size=old.offset.shape)
    new = replace(old, gradient=gradient, offset=offset, lower=0.8 * old.lower, constant=3.0)
    solver.set_vectors(new)
    assert_optimal(solver, replace(CART, vectors=new), FAR)


def test_dynamics_for_each_stage_take_effect(build):
    rng, solver = np.random.default_rng(0), build(CART)
    assert_optimal(solver, CART, FAR)
    F, c = CART.dynamics[0] + 0.01 * rng.normal(size=(20, 2, 3)), 0.01 * rng.normal(size=(20, 2))
    solver.set_dynamics(F[:, :, :2].copy(), F[:, :, 2:].copy(), c)
    assert assert_optimal(solver, with_stage_dynamics(CART, F, c), FAR)[0][WARM]


def test_dynamics_that_are_not_finite_change_nothing(build):
    solver = build(CART)
    with pytest.raises(ValueError, match="finite"):
        solver.set_dynamics(np.zeros((20, 2, 2)), np.ones((20, 2, 1)), np.full((20, 2), np.nan))
    assert_optimal(solver, CART, FAR)


@pytest.mark.parametrize("state", [[3.0, 0.0], np.array([3, 0]), np.zeros(3), np.zeros((2, 1))])
def test_a_state_that_is_no_float_vector_is_a_type_error(build, state):
    with pytest.raises(TypeError):
        build(CART).solve(state, np.zeros(1), np.zeros(len(CART.vectors.lower) + 8))


def test_a_strided_state_is_read_by_its_stride(build):
    assert_optimal(build(CART), CART, np.array([3.0, 9.0, 0.0, 9.0])[::2])
