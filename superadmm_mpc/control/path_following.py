"""A controller's path follower, built from the file's `path` section."""

import numpy as np

from superadmm_mpc.arrays import Array
from superadmm_mpc.reference.paths.envelope import Envelope
from superadmm_mpc.reference.paths.follower import PathFollower
from superadmm_mpc.reference.paths.inverse_model import InverseModel, Roles
from superadmm_mpc.reference.paths.motion_references import MotionReferences
from superadmm_mpc.reference.paths.route import plan_route
from superadmm_mpc.reference.paths.waypoints import from_table
from superadmm_mpc.reference.stage_references import Edges, StageReferences
from superadmm_mpc.specification import Spec

# Leaving the track by s costs as much as a cross-track error e with e² = linear s + quadratic s².
_EDGE_LINEAR, _EDGE_QUADRATIC = 100.0, 1000.0


def track_edges(spec: Spec) -> Edges:
    model, cost, roles = spec.model, spec.cost, _roles(spec)
    weights = np.diag(cost.Q + model.C.T @ cost.Qy @ model.C)
    weight = float(max(weights[roles.x], weights[roles.y]))
    if not weight:
        raise spec.source.error("cost.Q", "has no weight on the position, which `path` needs")
    return Edges(("path.edges",), _EDGE_LINEAR * weight, _EDGE_QUADRATIC * weight)


def build_follower(spec: Spec, parameters: Array, references: StageReferences) -> PathFollower:
    """`parameters` is the array of the model's live values. Raises ConfigError."""
    section = spec.config.path
    assert section is not None
    inverse = InverseModel(spec, _roles(spec), parameters)
    envelope = Envelope(spec, inverse)
    route = None
    if section.file is not None:
        try:
            waypoints = from_table(section.scale * section.file, section.closed)
            route = plan_route(waypoints, section.final_yaw, envelope)
        except ValueError as error:
            raise spec.source.error("path.file", f"cannot be followed: {error}") from None
    return PathFollower(envelope, MotionReferences(inverse, references), route)


def _roles(spec: Spec) -> Roles:
    section, model = spec.config.path, spec.model
    assert section is not None
    x, y, yaw = map(model.states.index, (section.x, section.y, section.yaw))
    names = (*model.states, *model.inputs)
    return Roles(x, y, yaw, None if section.speed is None else names.index(section.speed))
