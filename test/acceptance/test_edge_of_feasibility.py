"""A seeded sample of `bench convergence`, judged by the oracle."""

import numpy as np
import pytest

from superadmm_mpc import Controller
from superadmm_mpc.bench.convergence import ACCURACY, DISTANCES
from superadmm_mpc.bench.exact import ExactSolver
from superadmm_mpc.bench.families import edge_plant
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
