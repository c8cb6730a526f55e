"""Random plants with random mixes of features, each step of a disturbed loop against the oracle."""

from collections import Counter

import pytest

from superadmm_mpc.bench.convergence import ACCURACY
from support.oracle_loop import SHARES, OracleLoop, faults

SEEDS = {"riccati": range(48), "sparse": range(48, 58), "condensed": range(68, 78)}


@pytest.mark.parametrize(
    ("formulation", "seed"), [(name, seed) for name in SEEDS for seed in SEEDS[name]]
)
def test_every_step_is_the_oracles(formulation, seed):
    loop = OracleLoop(seed, formulation)
    found = [list(faults(step, ACCURACY[formulation])) for step in loop]
    assert found == [[]] * loop.steps, loop.features


def test_the_seeds_draw_every_feature():
    drawn = Counter()
    for seed in SEEDS["riccati"]:
        loop = OracleLoop(seed, "riccati")
        mapping = loop.mapping
        drawn.update([*loop.features, *mapping, *mapping["model"], *mapping["constraints"]])
    sections = {"control_horizon", "move_blocks", "D", "E", "delay", "operating_point"}
    wanted = {*SHARES, *sections, "u", "du", "x", "y", "polytopes", "terminal"}
    assert {name for name in wanted if drawn[name] < 2} == set()


def test_a_wrong_weight_is_noticed():
    loop = OracleLoop(0, "riccati")
    steps = iter(loop)
    next(steps)
    loop.mpc.update(cost={"Q": 0.123, "R": 0.456})
    assert any("u is off" in fault for step in steps for fault in faults(step, ACCURACY["sparse"]))
