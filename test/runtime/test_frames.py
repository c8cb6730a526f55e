import math

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from superadmm_mpc.runtime.clock import SECOND
from superadmm_mpc.runtime.frames import Frames, NoTransform

LEVEL = (0, 0, 0, 1)


class Clock:
    time = 50 * SECOND

    def now(self):
        return self.time

    def stamp(self):
        return self.time + 1000 * SECOND


@pytest.fixture
def clock():
    return Clock()


@pytest.fixture
def frames(clock):
    frames = Frames(clock, timeout=1.0)
    frames.note_state("/odom", "chassis")
    return frames


def test_a_chain_runs_up_one_branch_and_down_another(frames):
    random, in_earth = np.random.default_rng(0), {"earth": np.eye(4)}
    tree = {"map": "earth", "odom": "map", "site": "earth", "field": "site"}
    for child, parent in tree.items():
        turn, matrix = Rotation.from_rotvec(random.normal(size=3)), np.eye(4)
        matrix[:3, :3], matrix[:3, 3] = turn.as_matrix(), random.normal(size=3)
        frames.add(f"/{parent}", child, (matrix[:3, 3], turn.as_quat()), None)
        in_earth[child] = in_earth[parent] @ matrix
    for name, matrix in in_earth.items():
        placement = frames.place(name)
        assert placement.matrix == pytest.approx(np.linalg.inv(in_earth["odom"]) @ matrix)
        assert not placement.on_robot


@pytest.mark.parametrize(("ahead", "lasts"), [(0, 1.0), (-0.4, 0.6), (1, 1.0), (1e6, 1.0)])
def test_a_transform_ages_from_its_stamp_or_its_arrival(frames, clock, ahead, lasts):
    frames.add("earth", "map", ((0, 0, 0), LEVEL), None, static=True)
    frames.add("map", "odom", ((1, 0, 0), LEVEL), clock.stamp() + round(ahead * SECOND))
    frames.add("map", "odom", ((7, 0, 0), LEVEL), clock.stamp() - SECOND // 2)  # out of order
    clock.time += round((lasts - 0.01) * SECOND)
    assert frames.place("earth").matrix[0, 3] == -1
    clock.time += SECOND // 50
    with pytest.raises(NoTransform, match=r"stale transform from map to odom, 1\.01 s old"):
        frames.place("earth")


@pytest.mark.parametrize("pose", [((math.nan, 0, 0), LEVEL), ((0, 0, 0), (0, 0, 0, 0))])
def test_what_is_no_pose_is_no_transform(frames, pose):
    frames.add("map", "odom", pose, None)
    with pytest.raises(NoTransform, match="not finite, or has no unit quaternion"):
        frames.place("map")


def test_a_circle_in_the_tree_ends_the_search(frames):
    frames.add("a", "b", ((0, 0, 0), LEVEL), None)
    frames.add("b", "a", ((0, 0, 0), LEVEL), None)
    with pytest.raises(NoTransform, match="no transform from a to odom"):
        frames.place("a")
