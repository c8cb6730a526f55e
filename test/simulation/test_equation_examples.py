"""Each shipped example of equations does what its first lines say."""

import math

import numpy as np
import pytest

from superadmm_mpc import simulate


def solved_run(name, changes=None):
    (run,) = simulate(name, overrides=changes).runs
    assert set(run.status) == {"solved"}
    return run


def test_the_quadrotor_flies_its_eight_and_ends_turned_round():
    run = solved_run("mujoco_quadrotor")
    phase = 2 * np.pi * np.clip((run.time - 1) / 6, 0, 1)
    eight = np.column_stack([1.5 * np.sin(phase), 0.75 * np.sin(2 * phase), np.ones_like(phase)])
    distance = np.linalg.norm(run.y[:, :3] - eight, axis=1)
    assert np.sqrt(np.mean(distance**2)) < 0.06
    assert run.y[-1] == pytest.approx([0, 0, 1, math.pi], abs=2e-3)


def test_the_arm_holds_each_pose_against_gravity_where_one_linear_model_does_not():
    run = solved_run("mujoco_arm")
    assert run.x[199] == pytest.approx([math.pi / 4, -math.pi / 3, 0, 0], abs=1e-5)
    assert run.x[-1] == pytest.approx([2, 1, 0, 0], abs=1e-5)
    assert np.abs(run.u).max(axis=0) == pytest.approx([30, 12])
    (linear,) = simulate("mujoco_arm", overrides={"model.linearize": "operating_point"}).runs
    assert np.abs(linear.x[-1, :2] - [2, 1]).max() > 0.05


def test_the_car_passes_the_moving_one_at_its_distance_and_returns_to_its_lane():
    run = solved_run("overtaking")
    x, y, _, speed = run.x.T
    ahead = x - (30 + 3 * run.time)
    assert np.hypot(ahead / 8, (y + 0.5) / 2.5).min() == pytest.approx(1, abs=1e-3)
    assert ahead[-1] > 30
    assert (y[-1], speed[-1]) == pytest.approx((0, 8), abs=1e-3)
