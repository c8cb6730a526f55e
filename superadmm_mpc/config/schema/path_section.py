"""The `path` section: a ground vehicle that follows a geometric path."""

from collections.abc import Iterator
from pathlib import Path
from typing import Annotated

import numpy as np
from pydantic import Field, PlainValidator, ValidationInfo, WithJsonSchema

from superadmm_mpc.arrays import Array
from superadmm_mpc.config.parsing.matrix_files import MatrixFiles, names_a_file
from superadmm_mpc.config.parsing.path_files import path_columns
from superadmm_mpc.config.schema.channels import Channels
from superadmm_mpc.config.schema.fields import (
    Flag,
    Name,
    NonNegative,
    Number,
    Positive,
    Section,
    read_array,
)
from superadmm_mpc.config.wording import listed, suggestion


def _track(value: object, info: ValidationInfo) -> Array:
    files = info.context if isinstance(info.context, MatrixFiles) else MatrixFiles(Path())
    if isinstance(value, list) and not value:
        return np.zeros((0, 2))
    rows = read_array(value, info, flatten=False)
    table = files.table(str(value)) if names_a_file(value) else None
    return path_columns(rows, [] if table is None else table.above)


_ROWS = {"type": "array", "items": {"type": "array", "items": {"type": ["number", "string"]}}}
_FILE_OR_ROWS = WithJsonSchema({"title": "file or rows", "anyOf": [{"type": "string"}, _ROWS]})
Track = Annotated[Array, PlainValidator(_track), _FILE_OR_ROWS]


class GoalTolerance(Section):
    """How near counts as there."""

    position: Positive = Field(0.05, description="In metres.")
    yaw: Positive = Field(0.1, description="In radians.")


class PathSection(Section):
    """The references come from a geometric path. It needs equations, with `linearize: plan`."""

    x: Name = Field("x", description="The state that is the position along x, in metres.")
    y: Name = Field("y", description="The state that is the position along y.")
    yaw: Name = Field("yaw", description="The state that is the heading, anticlockwise from x.")
    speed: Name | None = Field(
        None, description="The state or input that is the forward speed, if there is one."
    )
    max_speed: Positive = Field(description="In m/s. The constraints lower it where they must.")
    max_acceleration: Positive | None = Field(
        None,
        description="Along the path and in braking, in m/s². Default: the top speed in a second.",
    )
    max_lateral_acceleration: Positive | None = Field(
        None, description="In bends, in m/s². Default: no limit."
    )
    max_turn_rate: Positive | None = Field(
        None, description="In rad/s. Default: what the constraints allow, and 2 on the spot."
    )
    reverse: Flag = Field(
        False, description="Drives backwards where the path does, and stops at its cusps."
    )
    goal_tolerance: GoalTolerance = Field(GoalTolerance(), description="How near counts as there.")
    smoothing: Positive = Field(
        0.1,
        description="In metres: about twice the cell of a planner's grid. A right angle is cut by "
        "half of it.",
    )
    clearance: NonNegative = Field(
        0.0, description="Kept from the track's edges, in metres: half of the vehicle's width."
    )
    file: Track | None = Field(
        None,
        description="The path to start with: x, y and perhaps the widths to the right and to the "
        "left. Default: none, and the vehicle stands.",
    )
    scale: Positive = Field(1.0, description="Multiplies the lengths in `file`.")
    closed: Flag = Field(False, description="Whether `file` is a lap, driven again and again.")
    final_yaw: Number | None = Field(
        None, description="The heading at the end of `file`. Default: any."
    )

    def problems(self, model: Channels) -> Iterator[tuple[str, str]]:
        """Each key that does not fit the model, with its message."""
        pose = {"x": self.x, "y": self.y, "yaw": self.yaw}
        for key, name in pose.items():
            if name not in model.states:
                yield f"path.{key}", _unknown(name, model.states, "states")
            elif key != next(other for other in pose if pose[other] == name):
                yield f"path.{key}", f"is {name}, which is another part of the pose already"
        others = [name for name in (*model.states, *model.inputs) if name not in pose.values()]
        if self.speed is not None and self.speed not in others:
            yield "path.speed", _unknown(self.speed, others, "other states and the inputs")
        if self.closed and self.final_yaw is not None:
            yield "path.final_yaw", "is given, but a closed path has no end"


def _unknown(name: str, known: tuple[str, ...] | list[str], kind: str) -> str:
    return f"is {name}, but the {kind} are {listed(known, 'and')}{suggestion(name, known)}"
