"""How fast to drive each part of a curve, and where that takes the vehicle over the horizon."""

from bisect import bisect_left

import numpy as np

from superadmm_mpc.arrays import Array
from superadmm_mpc.reference.paths.curve import Curve


class SpeedProfile:
    """The fastest speeds below `caps` that accelerate gently enough, and stop at an open end."""

    def __init__(self, curve: Curve, caps: Array, acceleration: float, times: Array) -> None:
        self._arc, self._acceleration, self._times = curve.arc, acceleration, times
        squares = caps**2
        if not curve.closed:
            squares[-1] = 0.0
        # v² changes by at most 2 a per metre, so each sample bounds all those before and after it.
        ramp = 2 * acceleration * curve.arc
        squares = np.minimum.accumulate((squares + ramp)[::-1])[::-1] - ramp
        squares = np.minimum.accumulate(squares - ramp) + ramp
        self._speed = np.sqrt(np.maximum(squares, 0.0))
        spans = 2 * np.diff(curve.arc) / np.maximum(self._speed[1:] + self._speed[:-1], 1e-9)
        self._time = np.concatenate([[0.0], spans.cumsum()])
        self._arc_and_speed = curve.arc + 1j * self._speed  # for one interpolation of both
        self._gained, self._covered = acceleration * times, acceleration * times**2 / 2

    def speed_at(self, arc: float) -> float:
        return _interpolate(arc, self._arc, self._speed)

    def preview(self, arc: float, speed: float, allowed: float) -> tuple[Array, Array]:
        """Each stage's arc length and speed. `allowed` is the profile's speed at `arc`.

        From `speed`, it accelerates or brakes at the limit until it meets the profile.
        """
        times = self._times
        if abs(speed - allowed) < self._gained.item(1) / 2:
            return self._from(arc, times)
        if speed <= allowed:
            speeds, arcs = speed + self._gained, self._covered + (arc + speed * times)
            met = speeds >= np.interp(arcs, self._arc, self._speed)
        else:
            arcs, speeds = self.braking(arc, speed)
            met = (speeds <= np.interp(arcs, self._arc, self._speed)) | (arcs >= self._arc[-1])
        stage = int(met.argmax())
        if met[stage]:
            # Counted from the last stage before they meet, so that no stage overshoots a stop.
            before = max(stage - 1, 0)
            later = times[stage - before : len(times) - before]
            arcs[stage:], speeds[stage:] = self._from(arcs.item(before), later)
        return arcs, speeds

    def _from(self, arc: float, times: Array) -> tuple[Array, Array]:
        """Where the profile is at these times after it passed `arc`, and how fast."""
        start = _interpolate(arc, self._arc, self._time)
        found = np.interp(start + times, self._time, self._arc_and_speed)
        return found.real, found.imag

    def braking(self, arc: float, speed: float) -> tuple[Array, Array]:
        """Each stage's arc length and speed on the way to a stop."""
        arcs, speeds = braking(arc, speed, self._acceleration, self._times)
        return np.minimum(arcs, self._arc[-1]), speeds


def _interpolate(at: float, places: Array, values: Array) -> float:
    """`np.interp` for one place, in a third of its time."""
    after = min(max(bisect_left(places.data, at), 1), len(places) - 1)
    start, end = places.item(after - 1), places.item(after)
    share = min(max((at - start) / (end - start), 0.0), 1.0)
    return (1 - share) * values.item(after - 1) + share * values.item(after)


def braking(arc: float, speed: float, acceleration: float, times: Array) -> tuple[Array, Array]:
    speeds = np.maximum(speed - acceleration * times, 0.0)
    return arc + (speed * speed - speeds * speeds) / (2 * acceleration), speeds


def turning(
    angle: float, rate: float, fastest: float, acceleration: float, dt: float, stages: int
) -> tuple[Array, Array]:
    """Each stage's angle and rate in a turn on the spot, by a positive `angle` from `rate`."""
    angles, rates, turned = [], [], 0.0
    for _ in range(stages):
        left = angle - turned
        stopping = min((2 * acceleration * left) ** 0.5, left / dt)
        rate = min(max(rate, 0.0) + acceleration * dt, fastest, stopping)
        angles.append(turned)
        rates.append(rate)
        turned = min(turned + rate * dt, angle)
    return np.array(angles), np.array(rates)
