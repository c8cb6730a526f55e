"""Each slip earns its warning, and sound files earn none."""

from pathlib import Path

import numpy as np
import pytest
from scipy.linalg import block_diag, expm

import superadmm_mpc
from superadmm_mpc import Controller
from superadmm_mpc.check import poles, reachability
from superadmm_mpc.check.lints import lints
from superadmm_mpc.check.report import analyse
from superadmm_mpc.config.examples import example_names
from superadmm_mpc.loading import load_spec, revise, spec_from_dict
from support.controller_files import with_model
from support.scenarios import lag, mass

PUBLISHED = sorted((Path(superadmm_mpc.__file__).parent / "bench" / "plants").glob("*.yaml"))
SOUND = [*example_names(), *PUBLISHED]


def name_of(file):
    return f"published {file.stem}" if isinstance(file, Path) else file


@pytest.mark.parametrize("file", SOUND, ids=name_of)
def test_a_sound_file_earns_no_warning(file):
    mpc = Controller.from_yaml(file)
    if mpc.spec.relinearizes:
        assert analyse(mpc).warnings == []
        return
    parts = [
        part(mpc.spec)
        for part in (lints, poles.open_loop, reachability.references, reachability.start)
    ]
    assert [w for part in (*parts, poles.closed_loop(mpc)) for w in part.warnings] == []


@pytest.mark.parametrize("file", PUBLISHED, ids=name_of)
def test_the_wrong_time_domain_is_seen_either_way(file):
    spec = load_spec(file)
    sampled = {"model.A": spec.model.A, "model.B": spec.model.B, "model.time": "continuous"}
    assert "look discrete" in lints(revise(spec, sampled)).warnings[0]
    if spec.config.model.time == "continuous":
        assert "look continuous" in lints(revise(spec, {"model.time": "discrete"})).warnings[0]


def test_a_coarsely_sampled_plant_may_have_a_negative_trace():
    A = block_diag(0.5, expm([[-0.1, 2.5], [-2.5, -0.1]]))
    assert np.trace(A) < 0
    mapping = lag(model={"time": "discrete", "A": A, "B": [1, 1, 1]})
    assert not lints(spec_from_dict(mapping)).warnings


@pytest.mark.parametrize(
    ("mapping", "warning"),
    [
        (mass(model={"time": "discrete"}), "Did you mean time: continuous?"),
        (lag(model={"A": [[20]]}), "grows 7.389 times over in one period"),
        (lag(model={"time": "discrete", "A": [[-0.02]]}), "Did you mean time: continuous?"),
        (mass(reference={"y": [[0], [0.5], [1]]}), "they do not advance with time"),
        (lag(dt=50), "Is dt in seconds?"),
        (mass(model={"A": [[0, 1], [-1600, 0]]}), "rings at 40 rad/s, above the Nyquist"),
        (mass(model={"angles": ["position"]}, reference={"y": [90]}), "are in radians"),
        (lag(model={"B": [[2, 0]]}), "The input u1 has no effect"),
        (mass(constraints={"du": {"min": -5, "max": 5}}), "It is a change per step"),
        (lag(cost={"Q": 0}), "nothing is tracked"),
        (mass(cost={"Qy": 0, "Q": [0, 1]}), "position, but the cost gives it no weight"),
        (lag(estimator={"offset_free": "output"}, reference={"x": 1, "y": None}), "offset stays"),
        (mass(safety={"state_timeout": 0.05}), "state_timeout is no longer than dt"),
        (mass(solver={"time_limit": 1}), "time_limit is longer than dt"),
        (mass(simulation={"events": [{"time": 6, "push": 1}]}), "before simulation.events[0]"),
    ],
)
def test_a_slip_earns_its_warning_and_no_other(mapping, warning):
    (found,) = lints(spec_from_dict(mapping)).warnings
    assert warning in found


@pytest.mark.parametrize(
    ("den", "estimator", "count"), [([1, 3, 2], None, 1), ([1, 3, 2], {}, 0), ([1, 2], None, 0)]
)
def test_transfer_functions_need_an_estimator_unless_the_output_is_the_state(den, estimator, count):
    model = {"time": "continuous", "transfer_function": {"num": 1, "den": den}}
    warnings = lints(spec_from_dict(with_model(model, estimator=estimator))).warnings
    assert ["add estimator: " in warning for warning in warnings] == [True] * count
