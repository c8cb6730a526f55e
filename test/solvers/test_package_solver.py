"""What only `sparse` and `condensed` do."""

import numpy as np
import pytest

from superadmm_mpc import Controller
from superadmm_mpc.loading import load_spec, revise
from superadmm_mpc.solvers import make_solver
from superadmm_mpc.solvers.protocol import Outcome, SolverOptions
from support.loops import build, cart
from support.stage_qp import cart_problem, exact, step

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
