"""A seeded sample of `bench convergence`, judged by the oracle."""

import numpy as np
import pytest

from superadmm_mpc import Controller
from superadmm_mpc.bench.convergence import ACCURACY, DISTANCES
from superadmm_mpc.bench.exact import ExactSolver
from superadmm_mpc.bench.families import edge_plant, paper_plant
from support.oracle import Oracle

PLANTS = {"riccati": 16, "sparse": 3, "condensed": 3}


@pytest.mark.parametrize(
    ("formulation", "seed"), [(name, seed) for name in PLANTS for seed in range(PLANTS[name])]
)
def test_feasible_states_are_solved_and_the_others_relaxed_in_any_order(formulation, seed):
    rng = np.random.default_rng([99, seed])
    mapping = edge_plant(rng)
    oracle = Oracle(mapping)
    mpc = Controller.from_dict(mapping | {"solver": {"formulation": formulation}})
    exact, rest = ExactSolver(mpc.problem), np.zeros(oracle.model.nu)
    edges = [exact.distance_to_edge(ray) * ray for ray in rng.normal(size=(3, oracle.model.nx))]
    states = [(edge, distance) for edge in edges for distance in DISTANCES]
    bound = mapping["constraints"]["u"]["max"]

    for index in rng.permutation(len(states)):
        edge, distance = states[index]
        result, answer = mpc.step(distance * edge, u_prev=rest), oracle.solve(distance * edge, rest)
        assert (answer is None) == (distance > 1)
        assert result.status == ("relaxed" if answer is None else "solved")
        assert (np.abs(result.u) <= bound).all()
        if answer is not None:
            tolerance = ACCURACY[formulation] * bound.max()
            np.testing.assert_allclose(result.u, answer.u, rtol=0, atol=tolerance)


def test_hundreds_of_active_rows_settle_without_a_step_for_each():
    """The dual method's steps count but cost next to nothing. This limit leaves 30 others."""
    mapping = paper_plant(100, 10, np.random.default_rng(0))
    mpc, rest = Controller.from_dict(mapping | {"solver": {"max_iter": 60}}), np.zeros(50)
    exact, ray = ExactSolver(mpc.problem), mapping["simulation"]["x0"]
    edge = exact.distance_to_edge(ray) * ray

    inside = mpc.step(0.97 * edge, u_prev=rest)
    assert inside.status == "solved"
    np.testing.assert_allclose(inside.u, exact.first_input(0.97 * edge, rest), rtol=0, atol=1e-6)
    mpc.reset()
    outside = mpc.step(1.2 * edge, u_prev=rest)
    assert outside.status == "relaxed"
    assert inside.active_constraints > 200
    assert max(inside.iterations, outside.iterations) < 60  # neither was cut short
