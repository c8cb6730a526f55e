"""Where the vehicle is on its path."""

import math
from typing import NamedTuple


class PathStatus(NamedTuple):
    """For the state that was planned from, which lies `model.delay` ahead. In metres."""

    progress: float  # along the path from its start; on a closed one it goes on over the laps
    cross_track_error: float  # to the left of the smoothed path
    distance_to_goal: float  # along the path; infinite on a closed one
    speed: float  # forwards, in m/s
    goal_reached: bool


def without_path(speed: float) -> PathStatus:
    return PathStatus(0.0, math.nan, math.nan, speed, False)
