"""What only `sparse` and `condensed` do."""

from dataclasses import replace

import numpy as np
import pytest

from superadmm_mpc import Controller
from superadmm_mpc.loading import load_spec, revise
from superadmm_mpc.solvers import make_solver
from superadmm_mpc.solvers.protocol import WARM, Outcome, SolverOptions
from support.loops import build, cart
from support.stage_qp import cart_problem, exact, random_problem, step, with_stage_dynamics

pytestmark = pytest.mark.parametrize("formulation", ["sparse", "condensed"])

CART = cart_problem()
FAR = np.array([3.0, 0.0])


def test_steps_that_need_the_safeguard_are_right_and_counted(formulation):
    stuck = SolverOptions(alpha=1, sigma=1e9)  # the package can hardly move x
    _, solver = make_solver(formulation, CART, stuck)
    outcome, _, _, plan = step(solver, CART, FAR)
    assert (outcome, solver.safeguarded_steps) == (Outcome.SOLVED, 1)
    np.testing.assert_allclose(plan, exact(CART, FAR)[0], atol=1e-5)


def test_a_result_names_the_method_that_finished_it(formulation):
    mpc, stuck = (
        build(cart(solver=each), formulation) for each in ({}, {"alpha": 1, "sigma": 1e9})
    )
    assert mpc.step([-3.0, 0.0]).method == "admm"
    assert stuck.step([-3.0, 0.0]).method == "interior_point"
    assert mpc.step([np.nan, 0.0]).method == "none"
    # With no row active, `condensed` does not call the package at all.
    at_rest = build(cart(reference=None), formulation).step([0.0, 0.0])
    assert at_rest.method == {"sparse": "admm", "condensed": "active_set"}[formulation]


def test_the_package_alone_flies_a_plant_whose_cost_ignores_some_states(formulation):
    """Its factorisation is then too coarse for the tolerance, until the run is refined."""
    mpc = Controller(revise(load_spec("afti16"), {"solver.formulation": formulation}))
    x = np.zeros(4)
    for _ in range(30):
        result = mpc.step(x)
        assert result.status == "solved"
        x = result.x_plan[1]
    assert mpc.solver.safeguarded_steps == 0


def test_dynamics_that_overflow_change_nothing(formulation):
    _, solver = make_solver(formulation, CART, SolverOptions())
    with pytest.raises(ValueError, match="overflow"):
        solver.set_dynamics(np.full((20, 2, 2), 1e30), np.zeros((20, 2, 1)), np.ones((20, 2)))
    np.testing.assert_allclose(step(solver, CART, FAR)[3], exact(CART, FAR)[0], atol=1e-5)


def without_bounds(problem, cells):
    vectors = problem.vectors
    lower, upper = np.where(cells, -np.inf, vectors.lower), np.where(cells, np.inf, vectors.upper)
    return replace(problem, vectors=replace(vectors, lower=lower, upper=upper))


@pytest.mark.parametrize("soft", [{}, {"linear": 5.0, "quadratic": 5.0}])
def test_bounds_may_come_and_go(formulation, soft):
    problem = random_problem(np.random.default_rng(0), 4, 10, **soft)
    state, rng = 0.5 * problem.vectors.upper[6:10], np.random.default_rng(1)
    free = without_bounds(problem, True)
    _, solver = make_solver(formulation, free, SolverOptions())
    step(solver, free, state)
    for share in (0.5, 0.0, 1.0, 0.3):
        each = without_bounds(problem, rng.random(len(problem.vectors.lower)) < share)
        solver.set_vectors(each.vectors)
        outcome, header, _, plan = step(solver, each, state)
        assert (outcome, header[WARM]) == (Outcome.SOLVED, True)
        np.testing.assert_allclose(plan, exact(each, state)[0], atol=1e-5)


def test_new_stages_take_effect_and_are_copied(formulation):
    rng = np.random.default_rng(0)
    built = with_stage_dynamics(CART, CART.dynamics[[0] * 20], CART.vectors.offset)
    _, solver = make_solver(formulation, built, SolverOptions())
    step(solver, built, FAR)
    new = replace(
        built,
        dynamics=built.dynamics * rng.uniform(0.98, 1.02, built.dynamics.shape),
        hessian=built.hessian * rng.uniform(0.5, 2, (21, 1, 1)),
        rows=built.rows * rng.uniform(1, 1.2, built.rows.shape),
    )
    best = exact(new, FAR)[0]
    solver.set_stages(new)
    with pytest.raises(ValueError, match="cost"):
        solver.set_stages(replace(new, hessian=0 * new.hessian))
    new.rows[:] = np.nan
    with pytest.raises(ValueError, match="finite"):
        solver.set_stages(new)
    outcome, header, _, plan = step(solver, built, FAR)
    assert (outcome, header[WARM]) == (Outcome.SOLVED, True)
    np.testing.assert_allclose(plan, best, atol=1e-5)
