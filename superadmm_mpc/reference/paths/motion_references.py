"""Writes the stages' references for a motion in the plane, given in the path's frame."""

import cmath
import math
from typing import NamedTuple

import numpy as np

from superadmm_mpc.arrays import Array
from superadmm_mpc.model.compiled import Compiled, Sweep, Sweeps
from superadmm_mpc.reference.paths.curve import Sample
from superadmm_mpc.reference.paths.inverse_model import InverseModel
from superadmm_mpc.reference.paths.route import Leg
from superadmm_mpc.reference.paths.stage_function import Setting, input_function, stage_function
from superadmm_mpc.reference.stage_references import StageReferences


class Frame(NamedTuple):
    """The pose of the path's frame in the state's."""

    x: float = 0.0
    y: float = 0.0
    yaw: float = 0.0


class Vehicle(NamedTuple):
    """Its present pose and motion, in the path's frame."""

    point: complex
    yaw: float
    velocity: complex
    turn_rate: float
    speed: float  # forwards

    def speed_along(self, heading: float) -> float:
        return (self.velocity * cmath.rect(1.0, -heading)).real


class MotionReferences:
    def __init__(self, inverse: InverseModel, references: StageReferences) -> None:
        self.references, self._roles = references, inverse.roles
        constants, x, u, stages = inverse.constants, references.x, references.u, len(references.x)
        self._rates = Compiled(inverse.pose_rates(), inputs=[None, None, *constants])
        self._samples, self._settings = np.zeros((stages, len(Sample))), np.zeros(len(Setting))
        self._arcs, self._speeds, self._spins = np.zeros((3, stages))
        places = self._samples, self._arcs, self._speeds, self._spins, self._settings
        edges = references.edges, references.edge_lower, references.edge_upper
        trims, to_input = np.hstack([x, u]), input_function(inverse)
        self._write = Sweeps(
            [
                Sweep(stage_function(inverse), [*places, *constants, trims, x, *edges], stages),
                Sweep(to_input, [trims[:-1], trims[1:], *constants, u[:-1]], stages - 1),
                Sweep(to_input, [trims[-1], trims[-1], *constants, u[-1]]),
            ]
        ).run
        self._way = self._settings[Setting.DIRECTION :]  # and whether it has edges
        self.place(Frame())

    def place(self, frame: Frame) -> None:
        self.frame = frame
        self._origin, self._rotation = complex(frame.x, frame.y), cmath.rect(1.0, frame.yaw)
        self._settings[: len(frame)] = frame

    def vehicle(self, x: Array, u: Array) -> Vehicle:
        rates, roles, state = self._rates, self._roles, x.tolist()
        rates.inputs[0][:], rates.inputs[1][:] = x, u
        rates.run()
        along_x, along_y, turn_rate = rates.outputs[0].tolist()
        if not math.isfinite(along_x + along_y + turn_rate):
            along_x = along_y = turn_rate = 0.0
        point = (complex(state[roles.x], state[roles.y]) - self._origin) / self._rotation
        yaw, velocity = (
            state[roles.yaw] - self.frame.yaw,
            complex(along_x, along_y) / self._rotation,
        )
        return Vehicle(point, yaw, velocity, turn_rate, (velocity * cmath.rect(1.0, -yaw)).real)

    def along(self, leg: Leg, arcs: Array, speeds: Array, direction: int) -> None:
        """Each stage is at its arc length on the leg, driving forwards (1) or backwards (−1)."""
        self._arcs[:], self._speeds[:] = arcs, speeds
        before = leg.curve.arc[1:].searchsorted(self._arcs, "right")
        leg.table.take(before, 0, self._samples, "clip")
        self._way[0], self._way[1] = direction, leg.curve.edges is not None
        self._write()

    def straight(self, vehicle: Vehicle, distances: Array, speeds: Array) -> None:
        self._stand(vehicle.point, vehicle.yaw)
        self._arcs[:], self._speeds[:] = distances, speeds
        self._write()

    def on_the_spot(self, point: complex, yaws: Array, rates: Array) -> None:
        self._stand(point, yaws)
        self._spins[:] = rates
        self._write()
        self._spins[:] = 0.0

    def _stand(self, point: complex, yaw: Array | float) -> None:
        samples = self._samples
        samples[:] = self._arcs[:] = self._speeds[:] = 0.0
        samples[:, Sample.X], samples[:, Sample.Y] = point.real, point.imag
        samples[:, Sample.HEADING] = yaw
        self._way[:] = 1.0, 0.0
