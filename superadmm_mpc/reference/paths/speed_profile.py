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
        self._columns = [each.data for each in (curve.arc, self._time, self._speed)]  # of floats
        self._gained, self._covered = acceleration * times, acceleration * times**2 / 2

    def at(self, arc: float) -> tuple[float, float]:
        """When the profile passes there, and how fast: `np.interp` in a fraction of its time."""
        arcs, times, speeds = self._columns
        after = bisect_left(arcs, arc, 1, len(arcs) - 1)
        before = after - 1
        share = (arc - arcs[before]) / (arcs[after] - arcs[before])
        share = 0.0 if share < 0 else 1.0 if share > 1 else share
        return (
            (1 - share) * times[before] + share * times[after],
            (1 - share) * speeds[before] + share * speeds[after],
        )

    def preview(self, arc: float, speed: float, time: float, allowed: float) -> tuple[Array, Array]:
        """Each stage's arc length and speed. `time` and `allowed` are the profile's at `arc`.

        From `speed`, it accelerates or brakes at the limit until it meets the profile.
        """
        times = self._times
        if abs(speed - allowed) < self._gained.item(1) / 2:
            return self._at_times(time + times)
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
            arcs[stage:], speeds[stage:] = self._at_times(self.at(arcs.item(before))[0] + later)
        return arcs, speeds

    def _at_times(self, times: Array) -> tuple[Array, Array]:
        """Where the profile is then, and how fast."""
        found = np.interp(times, self._time, self._arc_and_speed)
        return found.real, found.imag

    def braking(self, arc: float, speed: float) -> tuple[Array, Array]:
        """Each stage's arc length and speed on the way to a stop."""
        arcs, speeds = braking(arc, speed, self._acceleration, self._times)
        return np.minimum(arcs, self._arc[-1]), speeds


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
