"""Ground vehicles as controller files, their plants written apart, and paths to follow."""

import math
from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from superadmm_mpc import Controller
from support.loops import merged

DT = 0.05
WHEELBASE = 0.3302

ROVER = {
    "dt": DT,
    "horizon": 40,
    "model": {
        "time": "continuous",
        "states": ["x", "y", "yaw"],
        "inputs": ["v", "w"],
        "angles": ["yaw"],
        "equations": {"x": "v * cos(yaw)", "y": "v * sin(yaw)", "yaw": "w"},
    },
    "cost": {"Q": [10, 10, 1], "R": [1, 0.1], "Rdu": 1},
    "constraints": {
        "u": {"min": [-0.2, -1.5], "max": [0.6, 1.5]},
        "du": {"min": [-0.05, -0.15], "max": [0.05, 0.15]},
    },
    "path": {"speed": "v", "max_speed": 0.5, "max_acceleration": 0.5, "max_turn_rate": 1.2},
}

CAR = {
    "dt": DT,
    "horizon": 20,
    "model": {
        "time": "continuous",
        "states": ["x", "y", "yaw", "v"],
        "inputs": ["a", "steer"],
        "angles": ["yaw"],
        "parameters": {"L": WHEELBASE},
        "equations": {
            "x": "v * cos(yaw)",
            "y": "v * sin(yaw)",
            "yaw": "v * tan(steer) / L",
            "v": "a",
        },
    },
    "cost": {"Q": [10, 10, 1, 1], "R": [0.01, 0.1], "Rdu": [0.01, 10]},
    "constraints": {
        "u": {"min": [-5, -0.4189], "max": [5, 0.4189]},
        "du": {"min": [None, -0.16], "max": [None, 0.16]},
    },
    "path": {"speed": "v", "max_speed": 6, "max_acceleration": 3, "max_lateral_acceleration": 5},
}


def rover(s, u):
    return [u[0] * math.cos(s[2]), u[0] * math.sin(s[2]), u[1]]


def lagging_rover(s, u):
    """Its wheels follow the command with a time constant of 0.2 s."""
    return [*rover(s, s[3:]), (u[0] - s[3]) / 0.2, (u[1] - s[4]) / 0.2]


def car(s, u):
    return [*rover(s, [s[3], s[3] * math.tan(u[1]) / WHEELBASE]), u[0]]


def car_with_tyres(s, u):
    """A single track with F1TENTH's figures. The position is the rear axle's.

    The states after the speed are the sideways speed of the centre of mass and the turn rate.
    """
    mass, inertia, front, grip = 3.74, 0.04712, 0.15875, 1.0489 * 9.81 / WHEELBASE
    rear, (_, _, yaw, v, side, rate), speed = WHEELBASE - front, s, max(abs(s[3]), 0.5)
    at_front = mass * grip * rear * 4.718 * (v * math.tan(u[1]) - side - front * rate) / speed
    at_rear = mass * grip * front * 5.4562 * (rear * rate - side) / speed
    velocity = complex(v, side - rear * rate) * complex(math.cos(yaw), math.sin(yaw))
    turning = (front * at_front - rear * at_rear) / inertia
    return [
        velocity.real,
        velocity.imag,
        rate,
        u[0],
        (at_front + at_rear) / mass - v * rate,
        turning,
    ]


def controller(base, **changes):
    return Controller.from_dict(merged(base, changes))


class Drive(NamedTuple):
    states: np.ndarray  # one row more than the others
    inputs: np.ndarray
    results: list

    @property
    def points(self):
        return self.states[:, :2]

    @property
    def seconds(self):
        return DT * len(self.results)

    @property
    def reached(self):
        return self.results[-1].path.goal_reached


def drive(mpc, plant, start, seconds, each=None, late=0, substeps=2, to_goal=True):
    """Until the goal. `each(k, state)` runs before step k; inputs act `late` steps on."""
    state, nx = np.array(start, dtype=float), len(mpc.spec.model.states)
    states, inputs, results, h = [state], [], [], DT / substeps
    for k in range(round(seconds / DT)):
        if each:
            each(k, state)
        measured = state[:nx].copy()
        measured[2] = math.remainder(measured[2], math.tau)
        results.append(mpc.step(measured))
        inputs.append(results[-1].u)
        u = inputs[k - late] if k >= late else 0 * inputs[0]
        for _ in range(substeps):
            k1 = np.array(plant(state, u))
            k2 = np.array(plant(state + h / 2 * k1, u))
            k3 = np.array(plant(state + h / 2 * k2, u))
            state = state + h / 6 * (k1 + 2 * k2 + 2 * k3 + np.array(plant(state + h * k3, u)))
        states.append(state)
        if to_goal and results[-1].path.goal_reached:
            break
    return Drive(np.array(states), np.array(inputs), results)


def arcs(*pieces, start=(0.0, 0.0, 0.0), spacing=0.05):
    """Points along pieces of (length, curvature). A negative length is driven backwards."""
    point, heading, points = complex(*start[:2]), start[2], [complex(*start[:2])]
    for length, curvature in pieces:
        count = math.ceil(abs(length) / spacing)
        turn = curvature * length / count
        chord = length / count * np.sinc(turn / math.tau)
        for _ in range(count):
            point += chord * np.exp(1j * (heading + turn / 2))
            heading += turn
            points.append(point)
    return np.column_stack([np.real(points), np.imag(points)])


def u_turn(radius=0.5, leg=3.0, **options):
    return arcs((leg, 0), (math.pi * radius, 1 / radius), (leg, 0), **options)


def circuit(spacing=0.35):
    """A closed track of 44 m, with bends of 1.4 m to 9 m in radius."""
    angles = np.linspace(0, math.tau, 20_000)
    dense = (6 + 1.5 * np.cos(3 * angles) + 0.6 * np.sin(2 * angles)) * np.exp(1j * angles)
    lengths = np.concatenate([[0], np.abs(np.diff(dense)).cumsum()])
    points = np.interp(np.arange(0, lengths[-1] - spacing / 2, spacing), lengths, dense)
    return np.column_stack([points.real, points.imag])


def pose_on(path):
    return [*path[0], math.atan2(*(path[1] - path[0])[::-1])]


def distances(points, path, closed=False):
    """From each point to the straight lines between the path's points."""
    path = np.vstack([path, path[:1]]) if closed else np.asarray(path, dtype=float)
    lengths = np.concatenate([[0], np.linalg.norm(np.diff(path, axis=0), axis=1).cumsum()])
    at = np.linspace(0, lengths[-1], math.ceil(lengths[-1] / 0.001) + 1)
    dense = np.column_stack([np.interp(at, lengths, column) for column in path.T])
    return cKDTree(dense).query(points)[0]
