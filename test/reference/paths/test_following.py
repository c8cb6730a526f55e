"""Closed loops on paths, with plants and distances that share no code with the product."""

import math

import numpy as np
import pytest

from superadmm_mpc import ConfigError
from support.ground_vehicles import (
    CAR,
    DT,
    ROVER,
    WHEELBASE,
    arcs,
    car,
    car_with_tyres,
    circuit,
    controller,
    distances,
    drive,
    lagging_rover,
    pose_on,
    rover,
    u_turn,
)

STRAIGHT = np.array([[0.0, 0.0], [4.0, 0.0]])
SLOW_CAR = {"max_speed": 1.5, "max_acceleration": 1.5}


def run(base, plant, path, start, seconds=40, final_yaw=None, each=None, **section):
    mpc = controller(base, path=section)
    mpc.set_path(path, final_yaw=final_yaw)
    return drive(mpc, plant, start, seconds, each and (lambda k, state: each(mpc, k, state)))


def assert_at_goal(driven, goal, yaw=None):
    assert driven.reached
    assert {result.status for result in driven.results} <= {"solved", "inaccurate"}
    assert sum(result.status != "solved" for result in driven.results) <= 2  # at a cold start
    assert np.linalg.norm(driven.points[-1] - goal) <= 0.05
    if yaw is not None:
        assert abs(math.remainder(driven.states[-1, 2] - yaw, math.tau)) <= 0.1


def test_a_rover_whose_wheels_lag_keeps_to_the_path_and_stays_at_the_goal():
    path, mpc = u_turn(), controller(ROVER)
    mpc.set_path(path)
    driven = drive(mpc, lagging_rover, np.zeros(5), 20, to_goal=False)
    assert_at_goal(driven, path[-1])
    assert distances(driven.points, path).max() < 0.05
    assert np.abs(driven.inputs[-20:]).max() < 1e-4


def test_the_speed_keeps_the_files_limits_and_wastes_no_time():
    driven = run(ROVER, rover, STRAIGHT, [0, 0, 0])
    speed = driven.inputs[:, 0]
    assert speed.max() == pytest.approx(0.5, abs=0.01)
    assert np.abs(np.diff(speed, prepend=0)).max() / DT < 0.5 * 1.2
    assert driven.seconds == pytest.approx(4 / 0.5 + 0.5 / 0.5 + 0.4, abs=0.3)
    halfway = driven.results[80].path
    assert halfway.progress == pytest.approx(driven.points[80, 0])
    assert halfway.distance_to_goal == pytest.approx(4 - halfway.progress)


def test_a_car_with_tyres_laps_a_track():
    track, mpc = circuit(), controller(CAR)
    mpc.set_path(track, closed=True)
    driven = drive(mpc, car_with_tyres, [*pose_on(track), 0, 0, 0], 26, substeps=5)
    assert distances(driven.points, track, closed=True).max() < 0.22
    covered = np.linalg.norm(np.diff(driven.points, axis=0), axis=1).sum()
    assert covered > 2 * 44 and not driven.reached
    assert driven.results[-1].path.progress == pytest.approx(covered, rel=0.03)


def test_a_car_keeps_its_sideways_limit_and_the_track_with_a_declared_delay():
    track, mpc = circuit(), controller(CAR, model={"delay": 0.1})
    mpc.set_path(track, closed=True)
    driven = drive(mpc, car, [*pose_on(track), 0], 12, late=2)
    sideways = driven.states[1:, 3] * np.diff(driven.states[:, 2]) / DT
    assert np.abs(sideways).max() == pytest.approx(5, rel=0.06)
    assert distances(driven.points, track, closed=True).max() < 0.03


@pytest.mark.parametrize("cell", [0.05, 0.1])
def test_a_grid_path_with_repeated_points_is_driven_about_as_fast_as_its_curve(cell):
    curve = arcs((2, 0), (2, 0.6), (2, -0.4), start=(0, 0, 0.3), spacing=0.01)
    grid = np.round(curve / cell) * cell
    driven = run(ROVER, rover, grid, pose_on(curve))
    assert_at_goal(driven, grid[-1])
    assert driven.seconds < 1.15 * (6 / 0.5 + 1)
    assert distances(driven.points, curve).max() < cell


def test_noise_and_a_last_step_back_are_no_cusps():
    curve = arcs((2, 0), (2, 0.6), spacing=0.02)
    noisy = curve + np.random.default_rng(0).normal(0, 0.01, curve.shape)
    driven = run(ROVER, rover, np.vstack([noisy, noisy[-2]]), np.zeros(3), reverse=True)
    assert_at_goal(driven, noisy[-2])
    assert driven.seconds < 1.25 * (4 / 0.5 + 1)


def test_long_legs_stay_straight_up_to_their_corner():
    square = np.array([[0, 0], [2, 0], [2, 2], [0, 2], [0, 0]])
    driven = run(ROVER, rover, square, [0, 0, 0])
    assert_at_goal(driven, [0, 0])
    assert distances(driven.points, square).max() < 0.07
    assert distances(square, driven.points).max() < 0.1  # though it starts at its goal


@pytest.mark.parametrize(
    "path",
    [
        u_turn(radius=0.08, leg=1.5),
        arcs((1.5, 0), (1.5 * math.pi * 0.5, 2), (1.5, 0)),
        arcs((math.pi, 2), (math.pi, -2)),
    ],
    ids=["narrow turn", "crossing", "eight"],
)
def test_no_part_is_skipped_where_the_path_comes_back_to_itself(path):
    driven = run(ROVER, lagging_rover, path, [0, 0.09, 0, 0, 0])
    assert_at_goal(driven, path[-1])
    assert distances(path, driven.points).max() < 0.1


def test_utm_coordinates_change_nothing():
    path, far = arcs((1, 0), (1.5, 1)), np.array([691_234.5, 5_334_567.8])
    near, utm = (run(ROVER, rover, path + at, [*at, 0]) for at in (0 * far, far))
    assert_at_goal(utm, path[-1] + far)
    np.testing.assert_allclose(utm.inputs, near.inputs, atol=1e-5)


@pytest.mark.parametrize(
    "start", [(0, 0.4, 0), (0, 0, math.pi), (1, -2, -1.5), (-1.5, 0, 2), (5, 1, 0), (0, 0.3, -1.2)]
)
@pytest.mark.parametrize("vehicle", ["rover", "car"])
def test_it_joins_the_path_from_beside_it_or_facing_away(vehicle, start):
    if vehicle == "rover":
        driven = run(ROVER, rover, STRAIGHT, start)
        assert driven.inputs[:, 0].min() > -0.05 and driven.inputs[:, 0].max() < 0.55
        assert np.abs(np.diff(driven.inputs[:, 1])).sum() < 10  # no chatter
    else:
        driven = run(CAR, car, STRAIGHT, [*start, 0], **SLOW_CAR)
        assert driven.states[:, 3].min() > -0.1
    assert_at_goal(driven, STRAIGHT[-1])


@pytest.mark.parametrize("plant", [rover, lagging_rover])
@pytest.mark.parametrize("length", [0.3, 0.02])
def test_a_short_path_from_beside_it_ends_at_the_goal_and_its_heading(plant, length):
    start = [0, 0.2, 0] + [0, 0] * (plant is lagging_rover)
    driven = run(ROVER, plant, [[0, 0], [length, 0]], start, final_yaw=-2.5)
    assert_at_goal(driven, [length, 0], -2.5)


def test_a_car_bends_the_end_of_its_path_to_the_goals_heading():
    driven = run(CAR, car, 2 * STRAIGHT, np.zeros(4), final_yaw=0.5, **SLOW_CAR)
    assert_at_goal(driven, [8, 0], 0.5)


def test_a_heading_that_a_car_cannot_take_is_not_called_reached():
    driven = run(CAR, car, STRAIGHT, np.zeros(4), 8, final_yaw=3.0, **SLOW_CAR)
    assert not driven.reached
    assert driven.states[-1] == pytest.approx([4, 0, 0, 0], abs=0.02)


@pytest.mark.parametrize("vehicle", ["rover", "car"])
def test_a_three_point_turn_stops_at_each_cusp_and_backs_up_between(vehicle):
    path = arcs((1.2, 0.9), (-1.2, -0.9), (1.1, 0.9), (1, 0))
    if vehicle == "rover":
        driven = run(ROVER, rover, path, np.zeros(3), reverse=True)
        speed = driven.inputs[:, 0]
    else:
        driven = run(CAR, car, path, np.zeros(4), reverse=True, **SLOW_CAR)
        speed = driven.states[:, 3]
    assert_at_goal(driven, path[-1], 3.5 * 0.9)
    assert speed.clip(max=0).sum() * DT == pytest.approx(-1.2, abs=0.12)
    assert distances(driven.points, path).max() < 0.05


def test_without_reverse_a_rover_turns_round_at_a_cusp():
    driven = run(ROVER, rover, [[0, 0], [1, 0], [0.2, 0]], np.zeros(3))
    assert_at_goal(driven, [0.2, 0], math.pi)
    assert driven.points[:, 0].max() == pytest.approx(1, abs=0.05)
    assert driven.inputs[:, 0].min() > -0.05


def test_with_reverse_a_path_behind_is_driven_backwards_within_that_bound():
    driven = run(ROVER, rover, [[0, 0], [-1, 0]], np.zeros(3), reverse=True)
    assert_at_goal(driven, [-1, 0], 0)
    assert driven.seconds == pytest.approx(1 / 0.2 + 0.2 / 0.5 + 0.4, abs=0.3)


def test_a_new_plan_each_second_is_taken_without_a_jerk():
    path = arcs((2, 0), (2, 0.5), (2, 0))

    def replan(mpc, k, state):
        nearest = np.linalg.norm(path - state[:2], axis=1).argmin()
        if k % 20 == 0 and nearest < len(path) - 2:
            mpc.set_path(path[nearest:])

    once, often = (run(ROVER, rover, path, np.zeros(3), each=each) for each in (None, replan))
    assert_at_goal(often, path[-1])
    assert often.seconds == pytest.approx(once.seconds, abs=0.1)
    assert (
        np.abs(np.diff(often.inputs[:, 0])).max() < 1.05 * np.abs(np.diff(once.inputs[:, 0])).max()
    )
    assert np.abs(np.diff(often.inputs[:, 1])).max() < 0.05


def test_the_same_path_again_keeps_its_progress():
    loop = arcs((math.tau * 0.6, 1 / 0.6))
    driven = run(ROVER, rover, loop, np.zeros(3), 12, each=lambda mpc, *_: mpc.set_path(loop))
    assert_at_goal(driven, [0, 0], 0)
    assert driven.seconds > 7


def test_a_new_plan_the_other_way_brakes_at_the_limit_and_then_turns():
    def turn_back(mpc, k, state):
        if k == 60:
            mpc.set_path([state[:2], [0, 0]])

    driven = run(ROVER, rover, STRAIGHT, np.zeros(3), each=turn_back)
    assert_at_goal(driven, [0, 0])
    assert np.abs(np.diff(driven.inputs[:, 0])).max() / DT < 0.5 * 1.5


def test_with_no_path_it_stands_wherever_it_is():
    driven = drive(controller(ROVER), rover, [3, -2, 1], 1)
    assert np.abs(driven.inputs).max() < 1e-9
    assert not driven.reached and math.isnan(driven.results[-1].path.cross_track_error)


@pytest.mark.parametrize("start", [(0, 5e6, 1), (-200, 0, 0), (200, 0, 0)])
def test_far_from_its_path_it_stands(start):
    driven = run(ROVER, rover, STRAIGHT, start, 3)
    assert np.abs(driven.inputs).max() < 1e-6 and not driven.reached


def test_losing_the_path_brakes_along_it_and_never_drives_back():
    track, mpc = circuit(), controller(CAR)
    mpc.set_path(track, closed=True)
    driven = drive(mpc, car, [*pose_on(track), 0], 8, lambda k, _: k == 70 and mpc.set_path(None))
    speed = driven.states[70:, 3]
    assert speed[0] > 3 and abs(speed[-1]) < 1e-3 and speed.min() > -0.02
    assert np.argmax(speed < 0.05) * DT == pytest.approx(speed[0] / 3, abs=0.3)
    assert distances(driven.points, track, closed=True).max() < 0.05


def test_the_tracks_edges_hold_where_the_weights_alone_would_cut_the_corner():
    path, lazy = arcs((2, 0), (1.6, 1), (2, 0), (1.6, -1), (2, 0)), {"Rdu": [0.01, 3000]}

    def furthest(widths):
        mpc = controller(CAR, cost=lazy, path={"clearance": 0.1, **SLOW_CAR})
        mpc.set_path(path, widths=widths)
        return distances(drive(mpc, car, np.zeros(4), 7).points, path).max()

    assert furthest(None) > 0.06
    assert furthest([0.13, 0.13]) == pytest.approx(0.03, abs=0.003)


@pytest.mark.parametrize(
    ("points", "options", "message"),
    [
        ([[1, 2]], {}, "has 1 distinct point, but needs at least 2"),
        ([[1, 2]] * 5, {}, "has 1 distinct point"),
        (np.zeros((0, 2)), {}, "has 0 distinct points"),
        (STRAIGHT, {"closed": True}, "a closed one needs at least 3"),
        ([[0, 0], [1, math.nan]], {}, r"point 1 of the path is \[1.0, nan\]"),
        ([1, 2, 3], {}, r"needs \(points, 2\)"),
        ("track.csv", {}, "must be an array of real numbers"),
        (np.zeros((1_000_001, 2)), {}, "too many points: 1,000,001"),
        ([[0, 0], [1, 0], [5e6, 0]], {}, "km long"),
        (STRAIGHT, {"final_yaw": math.inf}, "final_yaw has a value that is not finite"),
        (STRAIGHT, {"widths": [1, -1]}, "not negative"),
        (STRAIGHT, {"widths": [1, 1, 1]}, "to the right and to the left"),
    ],
)
def test_what_is_no_path_is_refused_and_the_old_one_stays(points, options, message):
    mpc = controller(ROVER)
    mpc.set_path([[0, 0], [0.3, 0]])
    with pytest.raises(ValueError, match=message):
        mpc.set_path(points, **options)
    assert_at_goal(drive(mpc, rover, np.zeros(3), 4), [0.3, 0])


def test_an_update_goes_on_along_the_path_and_a_reference_replaces_it():
    loop = arcs((math.tau * 0.6, 1 / 0.6))

    def retune(mpc, k, _):
        if k == 140:  # nearly back at the start
            mpc.update(cost={"R": [2, 0.2]})

    assert_at_goal(run(ROVER, rover, loop, np.zeros(3), 10, each=retune), [0, 0])
    mpc = controller(ROVER)
    mpc.set_path(STRAIGHT)
    mpc.set_reference(x=[-1, 0, 0])
    result = mpc.step([0, 0, 0])
    assert result.u[0] < 0 and result.path is None


def unicycle_with(states, inputs, **equations):
    pose = {"x": "v * cos(yaw)", "y": "v * sin(yaw)", "yaw": "w"}
    names = ["x", "y", "yaw", *states]
    return {"time": "continuous", "states": names, "inputs": inputs, "equations": pose | equations}


# Each has its model, its speed, and its other states and inputs at 0.8 m/s on a radius of 2 m.
VEHICLES = {
    "wheel speeds": (
        unicycle_with([], ["left", "right"])
        | {"definitions": {"v": "0.1 * (left + right) / 2", "w": "0.1 * (right - left) / 0.5"}},
        None,
        [7, 9],
    ),
    "steering as a state": (
        unicycle_with(["v", "steer"], ["a", "rate"], v="a - 0.5 * v", steer="rate")
        | {"definitions": {"w": f"v * tan(steer) / {WHEELBASE}"}},
        "v",
        [0.8, math.atan(WHEELBASE / 2), 0.4, 0],
    ),
    "omnidirectional": (
        unicycle_with(
            [], ["v", "s", "w"], x="v * cos(yaw) - s * sin(yaw)", y="v * sin(yaw) + s * cos(yaw)"
        ),
        "v",
        [0.8, 0, 0.4],
    ),
}


@pytest.mark.parametrize("name", VEHICLES)
def test_the_other_references_come_from_the_model(name):
    model, speed, expected = VEHICLES[name]
    section = {"speed": speed, "max_speed": 0.8}
    mpc = controller(
        {"dt": DT, "horizon": 20, "cost": {"Q": 10, "R": 1}}, model=model, path=section
    )
    circle = arcs((math.tau * 2, 0.5))
    mpc.set_path(circle, closed=True)
    state = np.zeros(len(model["states"]))
    for _ in range(160):
        result = mpc.step(state)
        state = result.x_plan[1]
    assert [*state[3:], *result.u] == pytest.approx(expected, abs=0.005)
    assert np.linalg.norm(state[:2] - [0, 2]) == pytest.approx(2, abs=0.001)


def test_an_articulated_vehicle_drives_round_since_it_can_only_fold_on_the_spot():
    turn = "(v * sin(fold) + 0.25 * rate) / (0.25 * cos(fold) + 0.25)"
    file = {
        "dt": DT,
        "horizon": 30,
        "model": unicycle_with(["fold"], ["v", "rate"], yaw=turn, fold="rate"),
        "cost": {"Q": [10, 10, 1, 0], "R": [1, 0.1]},
        "constraints": {"x": {"min": {"fold": -0.8}, "max": {"fold": 0.8}}},
    }

    def loader(x, u):
        turn = (u[0] * math.sin(x[3]) + 0.25 * u[1]) / (0.25 * math.cos(x[3]) + 0.25)
        return [*rover(x, [u[0], turn]), u[1]]

    driven = run(file, loader, STRAIGHT, [0, 0, 2, 0], 15, speed="v", max_speed=0.8)
    assert_at_goal(driven, STRAIGHT[-1])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"path": {"yaw": "yawn"}}, r"path.yaw is yawn, .* \(did you mean yaw\?\)"),
        ({"path": {"y": "x"}}, "path.y is x, which is another part of the pose"),
        ({"path": {"speed": "x"}}, "path.speed is x, but"),
        ({"path": {"x": "y", "y": "x"}}, "path needs a model that can drive straight ahead"),
        (
            {"model": {"equations": {"x": "v * cos(yaw / 57.3)", "y": "v * sin(yaw / 57.3)"}}},
            "path needs a model that can drive straight ahead .* in radians",
        ),
        ({"path": {"file": [[0, 0], [0, 0]]}}, "path.file cannot be followed: .* 1 distinct"),
        ({"model": {"linearize": "operating_point"}}, "path needs model.equations"),
        ({"reference": {"x": [1, 0, 0]}}, "reference is given beside path"),
        ({"cost": {"Q": [0, 0, 1]}}, "cost.Q has no weight on the position"),
        (
            {"path": {"reverse": True}, "constraints": {"u": {"min": [0, -1]}}},
            "do not let the model drive backwards",
        ),
    ],
)
def test_a_section_that_does_not_fit_is_refused(changes, message):
    with pytest.raises(ConfigError, match=message):
        controller(ROVER, **changes)


def test_set_path_needs_the_section():
    plain = {key: value for key, value in ROVER.items() if key != "path"}
    with pytest.raises(ValueError, match="needs a `path` section"):
        controller(plain).set_path(STRAIGHT)
