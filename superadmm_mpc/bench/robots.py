"""The nonlinear plants of `bench nonlinear`, and what each is asked to follow."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from superadmm_mpc.arrays import Array
from superadmm_mpc.config.examples import find_example
from superadmm_mpc.loading import load_spec, spec_from_dict
from superadmm_mpc.specification import Spec

_WHEELBASE = 0.3302
_STAGE = {"cost.terminal": "stage"}  # a terminal cost that IPOPT's problem can state as well


class Task(NamedTuple):
    """The references have a row for each period, and go on for a horizon beyond the last."""

    spec: Spec
    start: Array  # of the simulated plant, whose first states are the controller's
    x_ref: Array
    u_ref: Array | None  # None leaves it to the model
    previewed: bool = True


def rover(lag: bool = False) -> Task:
    """A U-turn of radius 0.5 m between legs of 3 m. The wheels may lag by 0.2 s."""
    file: dict[str, Any] = {
        "dt": 0.05,
        "horizon": 40,
        "model": {
            "time": "continuous",
            "inputs": ["v", "w"],
            "angles": ["yaw"],
            "equations": {"x": "v * cos(yaw)", "y": "v * sin(yaw)", "yaw": "w"},
        },
        "cost": {"Q": [10, 10, 1], "R": [1, 0.1], "Rdu": 1},
        "constraints": {
            "u": {"min": [-0.2, -1.5], "max": [0.6, 1.5]},
            "du": {"min": [-0.05, -0.15], "max": [0.05, 0.15]},
        },
    }
    if lag:
        rates = {"x": "speed * cos(yaw)", "y": "speed * sin(yaw)", "yaw": "turn"}
        rates |= {"speed": "(v - speed) / 0.2", "turn": "(w - turn) / 0.2"}
        file["simulation"] = {"model": {"states": list(rates), "equations": rates}}
    along = np.linspace(0, 6 + math.pi / 2, 2000)
    curvature = np.where((along > 3) & (along < 3 + math.pi / 2), 2.0, 0.0)
    pose, speed, bend = _timed(along, curvature, np.full_like(along, 0.5), 0.5, 0.05, rest=80)
    inputs = np.column_stack([speed, speed * bend])
    return Task(spec_from_dict(file, _STAGE), np.zeros(5 if lag else 3), pose, inputs)


def car(tyres: bool = False) -> Task:
    """A 1:10 race car through 60 m of bends, at up to 6 m/s and 5 m/s² sideways.

    The tyres are a single track with the figures of F1TENTH's simulator.
    """
    rates = {"x": "v * cos(yaw)", "y": "v * sin(yaw)", "yaw": "v * tan(steer) / L", "v": "a"}
    file: dict[str, Any] = {
        "dt": 0.05,
        "horizon": 20,
        "model": {
            "time": "continuous",
            "inputs": ["a", "steer"],
            "angles": ["yaw"],
            "parameters": {"L": _WHEELBASE},
            "equations": rates,
        },
        "cost": {"Q": [10, 10, 1, 1], "R": [0.01, 0.1], "Rdu": [0.01, 10]},
        "constraints": {
            "u": {"min": [-5, -0.4189], "max": [5, 0.4189]},
            "du": {"min": [None, -0.16], "max": [None, 0.16]},
        },
    }
    if tyres:
        file["simulation"] = {"model": _SINGLE_TRACK}
    along = np.linspace(0, 60, 4000)
    curvature = 0.4 * np.sin(along / 3) ** 3 + 0.2 * np.sin(along / 7)
    fastest = np.sqrt(5 / np.maximum(np.abs(curvature), 5 / 6**2))
    pose, speed, bend = _timed(along, curvature, fastest, 3.0, 0.05, rest=30)
    inputs = np.column_stack([np.diff(speed, append=0) / 0.05, np.arctan(_WHEELBASE * bend)])
    spec = spec_from_dict(file, _STAGE)
    return Task(spec, np.zeros(spec.true_model.nx), np.column_stack([pose, speed]), inputs)


# The position is the rear axle's, and `side` is the sideways speed of the centre of mass.
_SINGLE_TRACK = {
    "states": ["x", "y", "yaw", "v", "side", "rate"],
    "parameters": {"mass": 3.74, "inertia": 0.04712, "front": 0.15875, "rear": "L - front"},
    "definitions": {
        "grip": "1.0489 * 9.81 * mass / L / max(abs(v), 0.5)",
        "at_front": "grip * rear * 4.718 * (v * tan(steer) - side - front * rate)",
        "at_rear": "grip * front * 5.4562 * (rear * rate - side)",
    },
    "equations": {
        "x": "v * cos(yaw) - (side - rear * rate) * sin(yaw)",
        "y": "v * sin(yaw) + (side - rear * rate) * cos(yaw)",
        "yaw": "rate",
        "v": "a",
        "side": "(at_front + at_rear) / mass - v * rate",
        "rate": "(front * at_front - rear * at_rear) / inertia",
    },
}


def quadrotor(step: bool = False) -> Task:
    """An eight of 3 × 1.5 m in 6 s while yawing by 180°, or a step of 3 m."""
    weights = {"cost.Q": [100, 100, 100, 1, 1, 10, 1, 1, 1, 0.1, 0.1, 0.1], "cost.Qy": 0}
    spec = load_spec(find_example("mujoco_quadrotor"), _STAGE | weights)
    share = np.clip((np.arange(440) * 0.02 - 1) / 6, 0, 1)
    x_ref = np.tile(spec.model.x_op, (len(share), 1))
    if step:
        x_ref[:, 0] = 3.0
        return Task(spec, spec.model.x_op, x_ref[:240], None, previewed=False)
    x_ref[:, 0], x_ref[:, 1] = 1.5 * np.sin(math.tau * share), 0.75 * np.sin(2 * math.tau * share)
    x_ref[:, 5], x_ref[:, 6:9] = math.pi * share, np.gradient(x_ref[:, :3], 0.02, axis=0)
    return Task(spec, spec.model.x_op, x_ref, np.tile(spec.model.u_op, (len(share), 1)))


def arm() -> Task:
    """Two links swing up from hanging to a pose, and on to another."""
    poses = np.repeat([[math.pi / 4, -math.pi / 3, 0, 0], [2, 1, 0, 0]], [150, 180], axis=0)
    start = np.array([-math.pi / 2, 0, 0, 0])
    return Task(load_spec(find_example("mujoco_arm"), _STAGE), start, poses, None, previewed=False)


def reactor() -> Task:
    """The stirred tank of Seborg, Edgar and Mellichamp, to its unstable and its hot equilibrium."""
    file = {
        "dt": 0.05,  # minutes
        "horizon": 20,
        "model": {
            "time": "continuous",
            "inputs": ["jacket"],
            "definitions": {"reaction": "7.2e10 * exp(-8750 / T) * c"},
            "equations": {
                "c": "1 - c - reaction",
                "T": "350 - T + 5e4 / 239 * reaction + 5e4 / 23900 * (jacket - T)",
            },
            "operating_point": {"x": {"T": 350}},
        },
        "cost": {"Q": [100, 1], "R": 0.01},
        "constraints": {"u": {"min": 250, "max": 350}},
    }
    points = np.repeat([[0.5, 350.006], [0.2088, 369.705]], [80, 100], axis=0)
    spec = spec_from_dict(file, _STAGE)
    return Task(spec, np.array([0.8773, 324.475]), points, None, previewed=False)


def _timed(
    along: Array, curvature: Array, fastest: Array, acceleration: float, dt: float, rest: int
) -> tuple[Array, Array, Array]:
    """The pose, speed and curvature in each period of a drive from rest to rest, and after it."""
    ds = along[1] - along[0]
    yaw = np.cumsum(curvature) * ds
    squared, gained = np.r_[0, fastest[1:-1] ** 2, 0], 2 * acceleration * along
    forwards = np.minimum.accumulate(squared - gained) + gained
    backwards = np.minimum.accumulate((squared + gained)[::-1])[::-1] - gained
    speed = np.sqrt(np.minimum(forwards, backwards).clip(0))
    arrival = np.r_[0, np.cumsum(2 * ds / (speed[1:] + speed[:-1]))]
    times = np.arange(math.ceil(arrival[-1] / dt) + rest) * dt
    columns = np.cumsum(np.cos(yaw)) * ds, np.cumsum(np.sin(yaw)) * ds, yaw, speed, curvature
    table = np.column_stack([np.interp(times, arrival, column) for column in columns])
    return table[:, :3] - table[0, :3], table[:, 3], table[:, 4]


TASKS: dict[str, Callable[[], Task]] = {
    "rover": rover,
    "lagging_rover": lambda: rover(lag=True),
    "car": car,
    "car_with_tyres": lambda: car(tyres=True),
    "quadrotor_eight": quadrotor,
    "quadrotor_step": lambda: quadrotor(step=True),
    "arm": arm,
    "reactor": reactor,
}
