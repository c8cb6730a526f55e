"""The published plants and the benchmark's noisy loops, step by step against exact answers."""

from functools import cache
from pathlib import Path

import numpy as np
import pytest
import yaml

from superadmm_mpc import Controller
from superadmm_mpc.bench.convergence import ACCURACY
from superadmm_mpc.bench.families import mass_chain, paper_plant
from superadmm_mpc.bench.workloads import PLANT_FILES, Subject, record
from superadmm_mpc.loading import spec_from_dict
from support.oracle import Oracle

EXPECTED = Path(__file__).parent / "expected"
PLANTS = sorted(path.name.removesuffix(".expected.csv") for path in EXPECTED.glob("*.csv"))
FAMILIES = {
    "paper-10x10": lambda: paper_plant(10, 10, np.random.default_rng(1)),
    "paper-10x100": lambda: paper_plant(10, 100, np.random.default_rng(2)),
    "masses-12x30": lambda: mass_chain(12, 30),
}


def mapping_of(name):
    if name in FAMILIES:
        return FAMILIES[name]()
    return yaml.safe_load(PLANT_FILES[name].read_text(encoding="utf-8"))


def expected_loop(name):
    """States, previous inputs and inputs."""
    rows = np.loadtxt(EXPECTED / f"{name}.expected.csv", delimiter=",", skiprows=1)
    states, inputs = np.split(rows, [len(mapping_of(name)["model"]["A"])], axis=1)
    return states, np.r_[np.zeros_like(inputs[:1]), inputs[:-1]], inputs


@cache
def noisy_loop(name):
    """The benchmark's workload, and the oracle's inputs for it."""
    mapping = mapping_of(name)
    steps = 30 if name in FAMILIES else 200
    workload, oracle = record(Subject(name, spec_from_dict(mapping)), 1, steps), Oracle(mapping)
    calls = zip(workload.states, workload.previous_inputs, strict=True)
    return workload, np.array([oracle.solve(x, previous).u for x, previous in calls])


def assert_follows(name, formulation, states, previous_inputs, inputs):
    mpc = Controller.from_dict(mapping_of(name) | {"solver": {"formulation": formulation}})
    results = [mpc.step(x, u_prev=u) for x, u in zip(states, previous_inputs, strict=True)]
    assert {k: result.status for k, result in enumerate(results) if result.status != "solved"} == {}
    tolerance = ACCURACY[formulation] * np.abs(inputs).max()
    np.testing.assert_allclose([result.u for result in results], inputs, rtol=0, atol=tolerance)


def test_every_published_plant_has_its_expected_loop():
    assert list(PLANT_FILES) == PLANTS
    assert len(PLANTS) == 8


@pytest.mark.parametrize("name", PLANTS)
def test_the_oracle_gives_the_expected_loop(name):
    states, previous_inputs, inputs = expected_loop(name)
    oracle = Oracle(mapping_of(name))
    found = [oracle.solve(x, u).u for x, u in zip(states, previous_inputs, strict=True)]
    np.testing.assert_allclose(found, inputs, rtol=0, atol=1e-9 * np.abs(inputs).max())


@pytest.mark.parametrize("formulation", ACCURACY)
@pytest.mark.parametrize("name", PLANTS)
def test_every_row_of_the_expected_loop(name, formulation):
    assert_follows(name, formulation, *expected_loop(name))


@pytest.mark.parametrize(
    ("name", "published"),
    [("cartpole", [1.7612519326]), ("quadcopter", [-0.9916, 1.74839, -0.9916, 1.74839])],
)
def test_the_file_itself_gives_the_published_first_input(name, published):
    result = Controller.from_yaml(PLANT_FILES[name]).step(mapping_of(name)["simulation"]["x0"])
    np.testing.assert_allclose(result.u, published, rtol=0, atol=5e-6)


@pytest.mark.parametrize("formulation", ACCURACY)
@pytest.mark.parametrize("name", [*PLANTS, *FAMILIES])
def test_every_step_of_the_noisy_loop(name, formulation):
    workload, inputs = noisy_loop(name)
    assert_follows(name, formulation, workload.states, workload.previous_inputs, inputs)


@pytest.mark.parametrize("name", [*PLANTS, *FAMILIES])
def test_what_the_benchmark_takes_as_exact_is_the_oracles_answer(name):
    workload, inputs = noisy_loop(name)
    np.testing.assert_allclose(workload.inputs, inputs, rtol=0, atol=1e-8 * np.abs(inputs).max())
