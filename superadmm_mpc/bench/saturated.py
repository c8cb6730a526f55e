"""Controllers that ride their limits: tight rate bounds, long horizons and distant set points."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from superadmm_mpc.bench.families import box

STEPS = 40
_SET_POINT_STEPS = 30

Reference = dict[str, ArrayLike]  # the arguments of `set_reference`
Schedule = Callable[[int], Reference | None]  # for each step; None keeps the last reference


@dataclass(frozen=True)
class Saturated:
    """A published plant, an example or a mapping, with these keys of its file changed."""

    base: str | dict[str, Any]
    changes: dict[str, Any]
    schedule: Schedule = lambda step: None


def _alternating(signal: str, first: list[float], second: list[float]) -> Schedule:
    def schedule(step: int) -> Reference | None:
        turn, since = divmod(step, _SET_POINT_STEPS)
        return None if since else {signal: second if turn % 2 else first}

    return schedule


def _quadcopter_at(x: float, y: float, z: float) -> list[float]:
    return [0, 0, 0, x, y, z, 0, 0, 0, 0, 0, 0]


def _quadcopter_weave(step: int) -> Reference:
    """A preview that is too quick for the tilt bounds and dips below the floor."""
    time = 0.1 * (step + np.arange(21))
    x = np.zeros((len(time), 12))
    x[:, 3], x[:, 5] = 12 * np.sin(time), -2 * np.sin(0.7 * time)
    return {"x": x}


def _rate_limited(horizon: int, rate: ArrayLike) -> dict[str, Any]:
    return {"horizon": horizon, "constraints.du": box(rate)}


_CART = {
    "dt": 0.05,
    "horizon": 50,
    "cost": {"Q": [10, 1], "R": 0.1},
    "model": {"time": "continuous", "A": [[0, 1], [0, 0]], "B": [[0], [1]]},
    "constraints": {"u": box(1.0)},
}

SATURATED = {
    "cart_du_50": Saturated(_CART, _rate_limited(50, 0.05), _alternating("x", [10, 0], [-10, 0])),
    "diffdrive_50": Saturated("diff_drive", {"horizon": 50, "simulation.x0": [3, 0.5, 0, 0]}),
    "quad_ride_20": Saturated("quadcopter", {"horizon": 20}, _quadcopter_weave),
    "quad_du_100": Saturated(
        "quadcopter",
        _rate_limited(100, 0.02) | {"constraints.u": box(0.3)},
        _alternating("x", _quadcopter_at(10, -5, 8), _quadcopter_at(-10, 5, 0)),
    ),
    "triple_du_200": Saturated("triple_pendulum", _rate_limited(200, 0.5)),
    "afti16_du_60": Saturated(
        "afti16", _rate_limited(60, 2.0), _alternating("y", [0, 30], [0, -30])
    ),
    "cartpole_du_100": Saturated(
        "cartpole",
        _rate_limited(100, 0.01) | {"control_horizon": None, "simulation.x0": [0, 0, 0, 0]},
        _alternating("y", [10, 0], [-10, 0]),
    ),
    "cessna_du_60": Saturated(
        "cessna", _rate_limited(60, 0.02), _alternating("x", [0, 0, 0, 400], [0, 0, 0, -400])
    ),
    "dc_motor_du_80": Saturated(
        "dc_motor", _rate_limited(80, 10.0), _alternating("x", [2, 0, 40, 0], [-2, 0, -40, 0])
    ),
    "masses_du_60": Saturated("masses", _rate_limited(60, 0.05)),
    "spacecraft_du_50": Saturated("spacecraft", _rate_limited(50, [2e-3, 2e-3, 2e-3, 1e-4])),
}
