"""From waypoints to a smooth curve, whatever their spacing.

A grid's staircase has to go, a track's points 5 m apart have to become arcs, and two long legs of a
route have to stay straight up to their corner. So each chord is first bent into an arc where both
its ends suggest one, and the result is then filtered over a length σ.
"""

import math

import numpy as np
from scipy.fft import fft, fftfreq, ifft, next_fast_len

from superadmm_mpc.arrays import Array, Points
from superadmm_mpc.config import limits
from superadmm_mpc.reference.paths.curve import Curve
from superadmm_mpc.reference.paths.waypoints import Waypoints, split_at_cusps, turns

_CORNER = math.radians(40)  # a sharper turn is no sample of an arc; a grid's least is 45°
_KINK = math.radians(15)
_SAMPLES_PER_SIGMA = 4
_LEAD_IN = 1.0  # metres
_CORNER_CUT = 1 / 3  # the filter passes a right angle at this many σ


def smooth_legs(path: Waypoints, smoothing: float, overlap: float) -> list[Curve]:
    """A curve for each leg between the path's cusps."""
    return [smooth(leg, smoothing, overlap) for leg in split_at_cusps(path, smoothing)]


def smooth(path: Waypoints, smoothing: float, overlap: float = 0.0) -> Curve:
    """A curve that cuts a right angle by about half of `smoothing`, in metres.

    A closed one goes on for `overlap` metres past its lap. Raises ValueError if it is too long.
    """
    lengths, angles = np.abs(np.diff(path.points)), turns(path)
    knots = np.concatenate([[0.0], lengths.cumsum()])
    bends, jagged = _bends(lengths, angles, path.closed), _is_jagged(angles)

    least = smoothing / 2 / _CORNER_CUT
    if not jagged and np.abs(angles).max() < _KINK:
        least /= 2
    # Enough to even out the chords, or several steps of a staircase, as far as the points allow.
    wanted = (3.0 if jagged else 1.0) * float(np.median(lengths))
    allowed = smoothing if jagged else smoothing / 2
    longest = knots[-1] / (32 if path.closed else 8)
    sigma, least = min(max(wanted, least), longest), min(least, longest)
    while True:
        at = _sample_places(knots[-1], min(sigma / _SAMPLES_PER_SIGMA, 2 * smoothing))
        points, slopes, bendings = _filter(_arcs(path, knots, bends, at), at, sigma, path.closed)
        missed = (path.points - np.interp(knots, at, points)) / np.interp(knots, at, slopes)
        if sigma <= least or np.abs(missed.imag).max() <= allowed:
            break
        sigma = max(0.7 * sigma, least)

    arc = np.concatenate([[0.0], np.abs(np.diff(points)).cumsum()])
    heading = np.unwrap(np.angle(slopes))
    curvature = (bendings / slopes).imag / np.abs(slopes)
    edges = None
    if path.widths is not None:
        # The edges stay where they were, though the centre has moved.
        moved = ((points - np.interp(at, knots, path.points)) * np.exp(-1j * heading)).imag
        right, left = (np.interp(at, knots, side) for side in path.widths.T)
        edges = (-right - moved) + 1j * (left - moved)
    curve = Curve(arc, points, heading, curvature, edges, float(arc[-1]), path.closed)
    return _with_overlap(curve, overlap) if path.closed else _with_open_ends(curve)


def _bends(lengths: Array, angles: Array, closed: bool) -> Array:
    """For each chord, the angle between it and its arc: the smaller that its two ends suggest."""
    gentle = np.where(np.abs(angles) < _CORNER, angles, 0.0)
    padded = np.pad(lengths, 1, mode="wrap" if closed else "edge")
    shares = gentle * np.minimum(padded[:-1], padded[1:]) / (padded[:-1] + padded[1:])
    if not closed and len(lengths) > 2:
        shares[0], shares[-1] = shares[2], shares[-3]  # an end continues the arc that leads to it
    start, end = shares[:-1], shares[1:]
    return np.where(start * end > 0, np.where(np.abs(start) < np.abs(end), start, end), 0.0)


def _is_jagged(angles: Array) -> bool:
    """Whether much of the turning is undone by the next turn, as on a grid or with noise."""
    angles = angles[np.abs(angles) > 1e-3]
    undone = np.minimum(np.abs(angles[1:]), np.abs(angles[:-1]))[angles[1:] * angles[:-1] < 0]
    return len(undone) >= 3 and bool(undone.sum() > 0.25 * np.abs(angles).sum())


def _sample_places(length: float, spacing: float) -> Array:
    count = math.ceil(length / spacing)
    if count > limits.PATH_SAMPLES:
        raise ValueError(
            f"the path is {length / 1000:,.0f} km long, which takes {count:,} samples, and the "
            f"limit is {limits.PATH_SAMPLES:,}. Is a point astray? If not, raise path.smoothing"
        )
    return np.linspace(0.0, length, next_fast_len(count) + 1)


def _arcs(path: Waypoints, knots: Array, bends: Array, at: Array) -> Points:
    """The bent chords at these lengths along the straight ones."""
    index = np.minimum(np.searchsorted(knots, at, side="right") - 1, len(bends) - 1)
    share = (at - knots[index]) / np.diff(knots)[index]
    bulge = -1j * bends[index] * share * (1 - share)
    points: Points = path.points[index] + np.diff(path.points)[index] * (share + bulge)
    return points


def _filter(points: Points, at: Array, sigma: float, closed: bool) -> tuple[Points, Points, Points]:
    """The filtered points, and their first and second derivatives by `at`.

    The filter is 2 G − G² for a Gaussian G, Tukey's twicing: G alone would shrink each bend.
    An open path is mirrored through its ends, which therefore stay in place.
    """
    slope = (points[-1] - points[0]) / at[-1]
    line = points[0] + slope * at
    rest = points - line
    period = rest[:-1] if closed else np.concatenate([rest[:-1], -rest[:0:-1]])
    waves = math.tau * fftfreq(len(period), at[1])
    gaussian = np.exp(-0.5 * (sigma * waves) ** 2)
    spectrum = fft(period) * gaussian * (2 - gaussian)
    value, first, second = (
        np.resize(ifft(spectrum * (1j * waves) ** order), len(at)) for order in range(3)
    )
    first += slope
    # A closed path that doubles back stands still at the tip.
    return line + value, np.where(np.abs(first) > 1e-9, first, 1e-9), second


def _with_overlap(curve: Curve, overlap: float) -> Curve:
    count = len(curve.arc) - 1
    laps, index = np.divmod(np.arange(math.ceil(2 + overlap / curve.length) * count), count)
    arc = curve.arc[index] + laps * curve.length
    end = int(np.searchsorted(arc, curve.length + overlap)) + 2
    laps, index = laps[:end], index[:end]
    heading = curve.heading[index] + laps * (curve.heading[-1] - curve.heading[0])
    edges = None if curve.edges is None else curve.edges[index]
    points, curvature = curve.points[index], curve.curvature[index]
    return Curve(arc[:end], points, heading, curvature, edges, curve.length, closed=True)


def _with_open_ends(curve: Curve) -> Curve:
    """A straight lead-in, since a new plan may begin just ahead of the vehicle, and more samples
    before the end, where the speed falls as the root of the distance left.
    """
    near_end = curve.length - (curve.length - curve.arc[-4]) * np.linspace(1, 0, 17)[1:] ** 2
    arc = np.concatenate([[-_LEAD_IN], curve.arc[:-3], near_end])
    edges = None if curve.edges is None else np.interp(arc, curve.arc, curve.edges)
    heading = np.interp(arc, curve.arc, curve.heading)
    curvature = np.interp(arc, curve.arc, curve.curvature)
    points = np.interp(arc, curve.arc, curve.points)
    points[0] -= _LEAD_IN * np.exp(1j * heading[0])
    return Curve(arc, points, heading, curvature, edges, curve.length, closed=False)
