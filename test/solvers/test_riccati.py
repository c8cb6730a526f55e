"""The C kernel on each instruction set, against an interior-point solver of the whole QP."""

from dataclasses import replace

import numpy as np
import pytest

from superadmm_mpc._kernel import instruction_sets
from superadmm_mpc.problem.natural_units import natural_scaling, relaxed_penalties
from superadmm_mpc.solvers.protocol import (
    ACTIVE_ROWS,
    COST,
    ITERATIONS,
    WARM,
    Outcome,
    SolverOptions,
)
from superadmm_mpc.solvers.riccati import RiccatiSolver
from support.stage_qp import (
    cart_problem,
    edge_of_feasibility,
    exact,
    random_problem,
    step,
    with_stage_dynamics,
)


@pytest.fixture(params=instruction_sets())
def build(request, monkeypatch):
    monkeypatch.setenv("SUPERADMM_MPC_ISA", request.param)

    def build(problem, **options):
        solver = RiccatiSolver(problem, SolverOptions(**options))
        assert solver.instruction_set == request.param
        return solver

    return build


def near_the_edge(problem, rng, share):
    direction = rng.normal(size=problem.states)
    return share * edge_of_feasibility(problem, direction) * direction


def assert_optimal(solver, problem, x):
    outcome, header, u, plan = step(solver, problem, x)
    expected, cost = exact(problem, x)
    assert outcome == Outcome.SOLVED
    np.testing.assert_allclose(u, expected[0, problem.states :], atol=1e-6)
    np.testing.assert_allclose(plan, expected, atol=1e-4)
    assert header[COST] == pytest.approx(cost, rel=1e-7)
    return header


def with_general_rows(problem, rng, terminal):
    """Each state bound becomes one on a mix of states, and the last state gets rows of its own."""
    n = problem.states
    rows = problem.rows.copy()
    rows[:, :n, :n] += 0.3 * rng.normal(size=(n, n))
    vectors = problem.vectors
    return replace(
        problem,
        rows=rows,
        terminal_rows=rng.normal(size=(terminal, n)),
        linear=np.append(problem.linear, np.full(terminal, np.inf)),
        quadratic=np.append(problem.quadratic, np.zeros(terminal)),
        relaxable=np.append(problem.relaxable, np.ones(terminal, bool)),
        vectors=replace(
            vectors,
            lower=np.append(vectors.lower, -np.ones(terminal)),
            upper=np.append(vectors.upper, np.ones(terminal)),
        ),
    )


# With m = n // 2, these put n, m and n + m on, below and above every multiple of the vector width.
@pytest.mark.parametrize("states", [1, 2, 3, 5, 6, 8, 9, 11, 16, 17, 22, 34])
@pytest.mark.parametrize("general", [False, True])
def test_every_size_of_block(build, states, general):
    rng = np.random.default_rng(states)
    problem = random_problem(rng, states, 4)
    if general:
        problem = with_general_rows(problem, rng, terminal=3)
    solver = build(problem)
    for share in (0.95, 0.6):
        header = assert_optimal(solver, problem, near_the_edge(problem, rng, share))
    assert header[ITERATIONS] >= 1


@pytest.mark.parametrize("horizon", [1, 2, 300])
def test_horizons_shorter_and_longer_than_the_table_of_responses(build, horizon):
    rng = np.random.default_rng(horizon)
    problem = with_general_rows(random_problem(rng, 4, horizon), rng, terminal=2)
    header = assert_optimal(build(problem), problem, near_the_edge(problem, rng, 0.9))
    assert header[ACTIVE_ROWS] > 0


@pytest.mark.parametrize("states", [3, 10, 18])
def test_dynamics_for_each_stage_which_no_table_covers(build, states):
    rng = np.random.default_rng(states)
    problem = random_problem(rng, states, 6)
    dynamics = problem.dynamics[0] * rng.uniform(0.9, 1.1, (6, *problem.dynamics.shape[1:]))
    offset = 0.01 * rng.normal(size=(6, states))
    varying = with_stage_dynamics(problem, dynamics, offset)
    solver = build(problem)
    solver.set_dynamics(dynamics[..., :states].copy(), dynamics[..., states:].copy(), offset)
    for share in (0.5, 0.99, 0.9):
        assert_optimal(solver, varying, near_the_edge(varying, rng, share))


@pytest.mark.parametrize("states", [3, 10])
def test_new_stages_in_each_period_with_rows_that_began_as_plain_bounds(build, states):
    rng = np.random.default_rng(states)
    base = random_problem(rng, states, 8)
    base = with_stage_dynamics(base, base.dynamics[base.kind[:-1]], base.vectors.offset)
    solver = build(base)
    for period in range(4):
        rows = base.rows.copy()
        rows[:, :2, :states] += 0.2 * period * rng.normal(size=(9, 2, states))
        problem = replace(
            base,
            dynamics=base.dynamics * rng.uniform(0.9, 1.1, base.dynamics.shape),
            hessian=base.hessian * rng.uniform(0.1, 10, (9, 1, 1)),
            rows=rows,
        )
        solver.set_stages(problem)
        for share in (0.9, 0.99):
            header = assert_optimal(solver, problem, near_the_edge(problem, rng, share))
            assert header[WARM] == (period > 0 or share > 0.9)


def test_stages_that_are_not_finite_change_nothing_and_flat_ones_stop_the_solver():
    problem, x = cart_problem(), np.array([2.0, 0.1])
    solver = RiccatiSolver(problem, SolverOptions())
    with pytest.raises(ValueError, match="must be finite"):
        solver.set_stages(replace(problem, hessian=np.nan * problem.hessian))
    assert_optimal(solver, problem, x)
    with pytest.raises(ValueError, match="does not determine the inputs"):
        solver.set_stages(replace(problem, hessian=0 * problem.hessian))
    assert step(solver, problem, x)[0] == Outcome.FAILED
    solver.set_stages(problem)
    assert_optimal(solver, problem, x)


def test_steps_with_no_active_row_follow_new_vectors_and_dynamics(build):
    rng = np.random.default_rng(4)
    problem = random_problem(rng, 5, 10)
    solver = build(problem)
    for change in range(3):
        gradient = 0.01 * rng.normal(size=problem.vectors.gradient.shape)
        gradient[-1, 5:] = 0
        offset = 0.001 * rng.normal(size=problem.vectors.offset.shape)
        vectors = replace(problem.vectors, gradient=gradient, offset=offset, constant=1.0)
        problem = replace(problem, vectors=vectors, dynamics=0.9**change * problem.dynamics)
        if change:
            solver.set_stages(problem)
        else:
            solver.set_vectors(vectors)
        for _ in range(3):
            assert assert_optimal(solver, problem, 0.02 * rng.normal(size=5))[ACTIVE_ROWS] == 0


def test_bounds_may_appear_and_vanish(build):
    bounded, x = cart_problem(), np.array([3.0, 0.0])
    nowhere = np.full_like(bounded.vectors.upper, np.inf)
    free = replace(
        bounded,
        vectors=replace(bounded.vectors, lower=-nowhere, upper=nowhere),
        limits=replace(bounded.limits, lower=-nowhere[:1], upper=nowhere[:1]),
    )
    solver = build(free)
    for problem in (bounded, free, bounded):
        solver.set_vectors(problem.vectors)
        assert (assert_optimal(solver, problem, x)[ACTIVE_ROWS] > 0) == (problem is bounded)


@pytest.mark.parametrize(("linear", "quadratic"), [(0, 50), (20, 1e-3), (1e4, 10)])
def test_soft_rows_far_outside_their_bounds(build, linear, quadratic):
    rng = np.random.default_rng(0)
    problem = random_problem(rng, 5, 12, linear=linear, quadratic=quadratic)
    solver = build(problem)
    for _ in range(3):
        assert_optimal(solver, problem, 6 * rng.normal(size=5))


@pytest.mark.parametrize("share", [1.05, 2, 20])
def test_an_infeasible_state_gets_the_optimum_of_the_relaxed_problem(build, share):
    rng = np.random.default_rng(1)
    problem = random_problem(rng, 6, 15)
    x = near_the_edge(problem, rng, share)
    outcome, _, u, _ = step(build(problem), problem, x)
    # Divided by the penalty's slope, which an interior-point method needs for its tolerances.
    linear, quadratic = relaxed_penalties(problem, natural_scaling(problem))
    scale = linear[problem.relaxable].min() / 100
    relaxed = replace(
        problem, hessian=problem.hessian / scale, linear=linear / scale, quadratic=quadratic / scale
    )
    assert outcome == Outcome.RELAXED
    np.testing.assert_allclose(u, exact(relaxed, x)[0][0, 6:], atol=1e-4)
    assert step(build(problem, relax=False), problem, x)[0] == Outcome.INFEASIBLE


@pytest.mark.parametrize(
    "options", [{"alpha": 10.0, "rho_0": 1.0}, {"sigma": 1e-6}, {"bound": 1e8, "tau": 0.5}]
)
def test_the_papers_parameters_leave_the_answer_as_it_is(build, options):
    rng = np.random.default_rng(2)
    problem = random_problem(rng, 6, 20)
    solver = build(problem, **options)
    for share in (0.9, 0.5, 0.99):
        assert_optimal(solver, problem, near_the_edge(problem, rng, share))


def test_no_iteration_limit_is_ever_exceeded(build):
    rng = np.random.default_rng(3)
    problem = random_problem(rng, 8, 25)
    x = near_the_edge(problem, rng, 3)
    needed = int(step(build(problem), problem, x)[1][ITERATIONS])
    assert needed > 10
    for limit in range(1, needed):
        assert step(build(problem, max_iter=limit), problem, x)[1][ITERATIONS] <= limit


def test_a_time_limit_that_has_passed_allows_one_iteration(build):
    rng = np.random.default_rng(3)
    problem = random_problem(rng, 8, 25)
    x = near_the_edge(problem, rng, 0.99)
    outcome, header, _, _ = step(build(problem, time_limit=1e-12), problem, x)
    assert (outcome, header[ITERATIONS]) == (Outcome.FAILED, 1)


@pytest.mark.parametrize("state", [np.nan, np.inf, 1e300, 1e29, 1e12])
def test_an_absurd_state_leaves_the_next_step_right(build, state):
    problem = cart_problem()
    solver = build(problem)
    assert step(solver, problem, [state, 0])[0] != Outcome.SOLVED
    assert_optimal(solver, problem, np.array([0.5, 0.1]))


def test_memory_grows_no_faster_than_the_horizon():
    short, long = (
        RiccatiSolver(random_problem(np.random.default_rng(0), 10, horizon), SolverOptions()).memory
        for horizon in (1000, 10_000)
    )
    assert 5 * short < long <= 10 * short


def test_a_record_of_the_wrong_size_is_refused():
    solver = RiccatiSolver(cart_problem(), SolverOptions())
    with pytest.raises(TypeError, match="record must hold"):
        solver.solve(np.zeros(2), np.zeros(1), np.zeros(3))


def test_an_unknown_instruction_set_is_named(monkeypatch):
    monkeypatch.setenv("SUPERADMM_MPC_ISA", "mmx")
    with pytest.raises(ValueError, match="no instruction set 'mmx'"):
        RiccatiSolver(cart_problem(), SolverOptions())
