"""Paths in the node's loop, and how goals end, with 50 Hz odometry on a manual clock."""

import math

import numpy as np
import pytest

from superadmm_mpc.loading import revise
from superadmm_mpc.runtime.path_feed import Plan
from superadmm_mpc.runtime.path_goal import Code, GoalWatch
from superadmm_mpc.runtime.preparation import prepare
from superadmm_mpc.runtime.screening import BadMessage
from support.ground_vehicles import ROVER, lagging_rover
from support.loops import merged
from support.manual_loop import ManualLoop

AHEAD = [[0, 0], [30, 0]]


class Rover(ManualLoop):
    def __init__(self, **changes):
        super().__init__(merged(merged(ROVER, {"solver": {"time_limit": 100}}), changes))
        self.x, self.paths, self.frames = np.zeros(5), self.loop.paths, self.loop.frames
        self.frames.note_state("odom", "base_link")
        self.links = {}  # (parent, child): a function that gives x, y and yaw

    def plan(self, points, frame="odom", final_yaw=None, for_goal=False):
        plan = Plan(np.array(points, dtype=float), final_yaw, frame)
        self.paths.follow(plan, self.paths.prepare(plan), for_goal)

    def drive(self, seconds, blind=False):
        for _ in range(round(seconds / 0.02)):
            for (parent, child), pose in self.links.items():
                x, y, yaw = pose()
                turn = 0, 0, math.sin(yaw / 2), math.cos(yaw / 2)
                self.frames.add(parent, child, ((x, y, 0), turn), self.stamp())
            if not blind:
                self.state(*self.x[:3], age=0)
            self.wait(20)
            self.x = self.x + 0.02 * np.array(lagging_rover(self.x, (self.sent or [[0, 0]])[-1]))
        return self.x[3]

    def ending(self, watch, **options):
        for _ in range(600):
            self.drive(0.1, **options)
            if ending := watch.ending():
                return ending
        raise AssertionError("the goal never ended")


def test_a_stale_transform_brakes_at_the_files_rate_and_a_fresh_one_resumes():
    rover = Rover(ros={"navigation": {"transform_timeout": 0.5}})
    rover.links["map", "odom"] = lambda: (0, 0, 0)
    rover.plan(AHEAD, "map")
    assert rover.drive(3) == pytest.approx(0.5, abs=0.02)
    rover.links.clear()
    assert rover.drive(0.4) == pytest.approx(0.5, abs=0.02)
    assert 0.1 < rover.drive(0.7) < 0.4
    assert rover.drive(2) == pytest.approx(0, abs=0.005)
    assert [text[:43] for text in rover.events] == ["braking: stale transform from map to odom, "]
    rover.links["map", "odom"] = lambda: (0, 0.1, 0)
    rover.drive(6)
    assert rover.x[1] == pytest.approx(-0.1, abs=0.005) and not rover.paths.trouble


def test_a_path_in_a_frame_on_the_robot_stays_where_it_was_when_it_came():
    rover = Rover()
    rover.x[:3] = 1, 1, math.pi / 2
    rover.links = {
        ("odom", "base_link"): lambda: rover.x[:3],
        ("base_link", "camera"): lambda: (0.2, 0, 0),
    }
    rover.plan([[-0.2, 0], [0.8, 0]], "camera")
    rover.drive(6)
    assert rover.x[:2] == pytest.approx([1, 2], abs=0.05)


def test_a_frame_that_is_upside_down_is_not_driven_in():
    rover = Rover()
    rover.frames.add("ned", "odom", ((0, 0, 0), (1, 0, 0, 0)), None, static=True)
    rover.plan(AHEAD, "ned")
    assert rover.drive(1) == pytest.approx(0) and rover.paths.trouble == "ned is not level in odom"


def test_the_path_outlasts_a_bad_one_a_new_controller_and_a_lost_state():
    rover = Rover()
    rover.links["map", "odom"] = lambda: (5, 5, math.pi / 2)
    rover.plan([[5, 5], [5, 35]], "map")
    rover.drive(2)
    for bad in ([[1, 1]], [[0, 0], [math.inf, 0]], [[0, 0], [1e12, 0]]):
        with pytest.raises(BadMessage):
            rover.plan(bad)
    rover.loop.replace(prepare(revise(rover.loop.controller.spec, {"path.max_speed": 0.3})))
    assert rover.drive(2) == pytest.approx(0.3, abs=0.02)
    assert rover.drive(2, blind=True) == pytest.approx(0, abs=0.005)
    assert rover.drive(3) == pytest.approx(0.3, abs=0.02)
    assert rover.x[1] == pytest.approx(0, abs=1e-6)


def restart(rover):
    rover.loop.deactivate()
    rover.loop.activate()


@pytest.mark.parametrize("halt", [restart, lambda r: r.loop.reset(), lambda r: r.jump(-500)])
def test_a_halt_drops_a_planners_path_but_not_the_files(halt):
    rover = Rover(path={"file": AHEAD})
    rover.drive(1)
    halt(rover)
    assert rover.drive(2) == pytest.approx(0.5, abs=0.03)
    rover.plan([[0, 0], [20, 0]])
    halt(rover)
    assert rover.drive(3) == pytest.approx(0, abs=0.005)


def test_a_planner_that_times_out_stops_the_robot_though_the_file_has_a_path():
    rover = Rover(path={"file": AHEAD}, ros={"reference": {"timeout": 2}})
    rover.plan([[0, 0], [20, 0]])
    assert rover.drive(1.9) > 0.45
    assert rover.drive(3) == pytest.approx(0, abs=0.005)


def test_turning_on_the_spot_and_the_way_to_a_path_are_progress():
    rover = Rover(path={"max_turn_rate": 0.4}, ros={"navigation": {"progress_timeout": 2.5}})
    rover.plan([[-2, 0.5], [-2, 1.5]], final_yaw=-1.0, for_goal=True)
    assert rover.ending(GoalWatch(rover.loop, rover.paths)) == (Code.NONE, "")
    assert rover.x[:3] == pytest.approx([-2, 1.5, math.tau - 1], abs=0.05)


def test_a_goal_fails_without_a_state():
    rover = Rover()
    rover.plan(AHEAD, for_goal=True)
    watch = GoalWatch(rover.loop, rover.paths)
    assert rover.ending(watch, blind=True) == (Code.TF_ERROR, "there is no fresh state")


def test_a_goal_fails_without_a_solution():
    rover = Rover(
        constraints={"x": {"max": {"x": -5}}},
        safety={"on_infeasible": "fallback"},
    )
    rover.plan(AHEAD, for_goal=True)
    assert rover.ending(GoalWatch(rover.loop, rover.paths)).code is Code.NO_VALID_CONTROL
