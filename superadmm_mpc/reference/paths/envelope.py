"""How fast a vehicle may drive, turn and accelerate: the `path` limits and the model's bounds."""

import math
from collections.abc import Callable

import numpy as np

from superadmm_mpc.arrays import Array, Mask
from superadmm_mpc.reference.paths.curve import Curve
from superadmm_mpc.reference.paths.inverse_model import InverseModel
from superadmm_mpc.specification import Spec

_CURVATURES = np.concatenate([[0.0], np.geomspace(0.02, 200, 33)])  # 1/m
_HEADINGS = np.array([2.0, -2.0])
_SPARE = 0.8  # the share of a bound on turning or accelerating to plan with; feedback has the rest
_RATES_ERROR = 0.1  # the share of the wanted motion by which a trim may miss it
_CREEP = 0.05  # the share of the top speed at which the tightest turn is tried
_DEFAULT_TURN_RATE = 2.0  # rad/s, on the spot, where neither the file nor the model has a limit
_RAMP_SECONDS = 1.0, 0.5  # to the top speed and to the top turn rate, likewise


class Envelope:
    """Raises ConfigError for a model that cannot drive as the `path` section says."""

    def __init__(self, spec: Spec, inverse: InverseModel) -> None:
        assert spec.config.path is not None
        self._spec, self._section = spec, spec.config.path
        self._inverse, self._constants = inverse, inverse.constants
        section, self.dt = self._section, spec.model.dt
        self.times: Array = self.dt * np.arange(spec.horizon + 1.0)  # of the stages
        self.smoothing, self.clearance = section.smoothing, section.clearance
        self.tolerance = section.goal_tolerance.position
        self.yaw_tolerance = section.goal_tolerance.yaw

        self.directions = (1, -1) if section.reverse else (1,)
        self._caps = {direction: self._bounded_speeds(direction) for direction in self.directions}
        self.speed = float(self._caps[1][0])
        self.acceleration = self._ramp(section.max_acceleration, self.speed / _RAMP_SECONDS[0], 0)
        self.speed_step = self.acceleration * self.dt
        horizon = self.speed * float(self.times[-1])
        # Metres ahead that can affect a period's references: the horizon, then a stop.
        self.reach = 2 * horizon + self.speed**2 / self.acceleration + 8 * self.smoothing

        wanted = section.max_turn_rate or _DEFAULT_TURN_RATE
        rate = _largest(self._can_pivot, np.array([wanted]))[0]
        self.pivots = bool(rate > 1e-3 * wanted)  # whether it can turn on the spot
        self.turn_rate = wanted if rate == wanted else _SPARE * float(rate)
        self.turn_acceleration = self.turn_radius = 0.0
        if self.pivots:
            self.turn_acceleration = self._ramp(None, self.turn_rate / _RAMP_SECONDS[1], 1)
        else:
            creep = np.array([_CREEP * self.speed])
            rate = _largest(lambda rates: self._can_turn(creep, rates), creep * _CURVATURES[-1])[0]
            if not rate:
                raise spec.source.error(
                    "path.yaw", f"is {section.yaw}, which the inputs cannot turn"
                )
            self.turn_radius = float(creep[0] / (_SPARE * rate))
        # From further beside the path than this, a way onto it is planned.
        self.capture_distance = max(horizon / 2, self.turn_radius, 3 * self.smoothing)

    def speed_caps(self, curve: Curve, direction: int) -> Array:
        """The highest speed at each sample, forwards (1) or backwards (−1)."""
        section, tightness = self._section, np.maximum(np.abs(curve.curvature), 1e-12)
        caps = np.interp(tightness, _CURVATURES, self._caps[direction])
        caps = np.minimum(caps, np.sqrt((section.max_lateral_acceleration or math.inf) / tightness))
        if self.pivots:  # the turn rate changes at v² dκ/ds
            sharpness = np.maximum(np.abs(np.gradient(curve.curvature, curve.arc)), 1e-12)
            caps = np.minimum(caps, np.sqrt(self.turn_acceleration / sharpness))
        return np.minimum(caps, (section.max_turn_rate or math.inf) / tightness)

    def _bounded_speeds(self, direction: int) -> Array:
        """For each of the curvatures, the highest speed that the model's bounds allow."""
        section = self._section

        def possible(speeds: Array) -> Mask:
            return self._can_turn(direction * speeds, speeds * _CURVATURES / _SPARE)

        caps = _largest(possible, np.full(len(_CURVATURES), section.max_speed))
        usable = caps > 1e-3 * section.max_speed / np.maximum(_CURVATURES, 1)
        if not usable[0] and direction < 0:
            raise self._spec.source.error(
                "path.reverse", "is true, but the constraints do not let the model drive backwards"
            )
        if not (usable[0] and self._drives_as_it_faces(direction * caps[0])):
            raise self._spec.source.error(
                "path",
                "needs a model that can drive straight ahead within its constraints, with the "
                f"rates of {section.x} and {section.y} being the speed times cos({section.yaw}) "
                f"and sin({section.yaw}), in radians",
            )
        # A bend that is too tight at any speed is taken as the tightest that is not.
        filled: Array = np.interp(_CURVATURES, _CURVATURES[usable], caps[usable])
        return filled

    def _drives_as_it_faces(self, speed: float) -> bool:
        """In other directions than along x, too."""
        trims, _, error = self._trims(np.full(2, speed), np.zeros(2), _HEADINGS)
        faces = np.abs(trims[self._inverse.roles.yaw] - _HEADINGS) < math.pi / 4
        return bool((faces & (error <= _RATES_ERROR * abs(speed))).all())

    def _can_turn(self, speeds: Array, rates: Array) -> Mask:
        """Whether a trim exists within the bounds, both to the left and to the right."""
        possible = np.ones(len(rates), dtype=bool)
        for side in (1, -1):
            _, beyond, error = self._trims(speeds, side * rates)
            size = np.where(rates > 0, np.abs(rates), np.abs(speeds))
            possible &= (beyond == 0) & (error <= _RATES_ERROR * size)
        return possible

    def _can_pivot(self, rates: Array) -> Mask:
        """And go on doing so: an articulated vehicle turns on the spot only until it has folded."""
        drift = self._inverse.steering_drift(self._trims(0 * rates, rates)[0])
        return self._can_turn(0 * rates, rates) & (drift <= _RATES_ERROR * rates)

    def _trims(
        self, speeds: Array, rates: Array, headings: Array | float = 0.0
    ) -> tuple[Array, Array, Array]:
        motion = np.vstack([np.zeros((3, len(rates))), speeds, rates])
        motion[2] = headings
        trims, beyond, error = (
            each.full() for each in self._inverse.trim(motion, *self._constants)
        )
        return trims, beyond[0], error[0]

    def _ramp(self, given: float | None, default: float, row: int) -> float:
        """The acceleration of the speed (row 0) or of the turn rate (row 1), within the bounds."""
        dt, du, nx = self._spec.model.dt, self._spec.constraints.du, self._spec.model.nx
        middle = (self.speed if row == 0 else self.turn_rate) / 4

        def possible(accelerations: Array) -> Mask:
            motion = np.zeros((2, 3))
            motion[row] = middle + accelerations[0] * dt * np.array([0, 1, 0])  # up, then down
            trims = self._trims(*motion)[0]
            beyond = self._inverse.transition(trims[:, :-1], trims[:, 1:], *self._constants)[
                1
            ].full()
            steps = np.diff(trims[nx:]).T
            within = (du.lower - 1e-12 <= steps) & (steps <= du.upper + 1e-12)
            return np.array([within.all() and not beyond.any()])

        wanted = given or default
        most = float(_largest(possible, np.array([wanted / _SPARE]))[0])
        # A model that cannot brake by its inputs is left to coast.
        return min(wanted, _SPARE * most) if most else wanted


def _largest(possible: Callable[[Array], Mask], highest: Array) -> Array:
    """By bisection, for each entry the largest possible value up to `highest`; else zero."""
    low, high = np.where(possible(highest), highest, 0.0), highest
    for _ in range(16):
        if (low == high).all():
            break
        middle = (low + high) / 2
        holds = possible(middle)
        low, high = np.where(holds, middle, low), np.where(holds, high, middle)
    return low
