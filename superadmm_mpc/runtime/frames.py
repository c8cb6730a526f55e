"""Coordinate frames: the state's own, and the newest transform between each frame and its parent.

tf2 keeps a history to look up the past. A path needs only the present, and so no tf2.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from superadmm_mpc.arrays import Array
from superadmm_mpc.runtime.clock import SECOND, Clock, nanoseconds

_BODY_FRAMES = ("base_link", "base_footprint")  # REP 105 and REP 120


class NoTransform(Exception):
    """Its text says why."""


@dataclass
class _Link:
    parent: str
    translation: Sequence[float]
    rotation: Sequence[float]  # a quaternion: x, y, z, w
    time: int | None  # on `Clock.now`; None if it is static

    @cached_property
    def matrix(self) -> Array | None:
        """Homogeneous, from the child's coordinates to the parent's. None if it is no pose."""
        length = math.hypot(*self.rotation)
        if not (0.5 < length < 2 and math.isfinite(sum(self.translation))):
            return None
        x, y, z, w = (part / length for part in self.rotation)
        cross = np.array([[0, -z, y], [z, 0, -x], [-y, x, 0]])
        matrix = np.eye(4)
        matrix[:3, :3] += 2 * w * cross + 2 * cross @ cross
        matrix[:3, 3] = self.translation
        return matrix


class Placement(NamedTuple):
    matrix: Array  # homogeneous, from a frame's coordinates to the state's
    on_robot: bool  # the frame moves with the robot


def frame_name(text: str) -> str:
    """tf2 ignores the leading slash of ROS 1."""
    return text.removeprefix("/")


class Frames:
    """Used on the control thread."""

    def __init__(self, clock: Clock, timeout: float) -> None:
        self._clock, self._timeout = clock, nanoseconds(timeout)
        self._links: dict[str, _Link] = {}  # by the child's name
        self.state: str | None = ""  # empty if the state names none, None until a message does
        self.body = ""  # the robot's own, where the state names it
        self.unheard = ""  # why there can be no transforms
        self.postponed: dict[str, Callable[[], None]] = {}  # by topic, until `state` is known
        self.on_transform: Callable[[], None] | None = None  # of a set point that lacked one

    def note_state(self, frame: str, body: str) -> None:
        self.state, self.body = frame_name(frame), frame_name(body)
        while self.postponed:
            self.postponed.popitem()[1]()

    def add(
        self,
        parent: str,
        child: str,
        pose: tuple[Sequence[float], Sequence[float]],
        stamp: int | None,
        static: bool = False,
    ) -> None:
        """A stamp in the future, as AMCL's is, counts as the present."""
        child, time = frame_name(child), None
        if not static:
            now = self._clock.now()
            time = now - (0 if stamp is None else max(self._clock.stamp() - stamp, 0))
            known = self._links.get(child)
            if known and known.time is not None and time < known.time <= now:
                return
        self._links[child] = _Link(frame_name(parent), *pose, time)

    def forget_moving(self) -> None:
        """The clock has jumped back."""
        self._links = {child: link for child, link in self._links.items() if link.time is None}

    def differs(self, frame: str) -> bool:
        """False also where either has no name."""
        return bool(frame and self.state and frame != self.state)

    def place(self, frame: str) -> Placement:
        """Where a frame is in the state's. Raises NoTransform."""
        if not self.differs(frame):
            return Placement(np.eye(4), on_robot=False)
        assert self.state is not None
        from_frame, from_state = self._ancestry(frame), self._ancestry(self.state)
        common = next((name for name in from_frame if name in from_state), None)
        if common is None:
            cause = self.unheard or "nothing on /tf or /tf_static joins them"
            raise NoTransform(f"no transform from {frame} to {self.state} ({cause})")
        up, down = from_frame[: from_frame.index(common)], from_state[: from_state.index(common)]
        to_frame, to_state = self._compose(up), self._compose(down)
        to_frame[:3, 3] -= to_state[:3, 3]
        to_frame[:3] = to_state[:3, :3].T @ to_frame[:3]
        on_robot = any(name == self.body or name.endswith(_BODY_FRAMES) for name in up)
        return Placement(to_frame, on_robot)

    def _ancestry(self, frame: str) -> list[str]:
        """The frame, its parent, and so on. A faulty tree may have a circle."""
        names = [frame]
        while (link := self._links.get(names[-1])) and link.parent not in names:
            names.append(link.parent)
        return names

    def _compose(self, children: Sequence[str]) -> Array:
        """From the first one's coordinates to those of the last one's parent."""
        matrix, now = np.eye(4), self._clock.now()
        for child in children:
            link = self._links[child]
            name = f"transform from {link.parent} to {child}"
            if link.time is not None and now - link.time > self._timeout:
                raise NoTransform(f"stale {name}, {(now - link.time) / SECOND:.3g} s old")
            if link.matrix is None:
                raise NoTransform(f"the {name} is not finite, or has no unit quaternion")
            matrix = link.matrix @ matrix
        return matrix
