"""The path, the track's edges and the driven line, from above."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from superadmm_mpc.arrays import Points
from superadmm_mpc.simulation.path_metrics import positions
from superadmm_mpc.simulation.planned_paths import planned_paths
from superadmm_mpc.simulation.record import Run

_INK, _EDGE, _ROAD = "#222222", "#777777", "#EFEFEF"


def draw_top_view(axes: Axes, runs: Sequence[tuple[Run, str]], legend: dict[str, Any]) -> None:
    """Each run has its colour, but a single one is coloured by its speed."""
    for run in {id(run.spec.config.path): run for run, _ in runs}.values():
        _draw_paths(axes, run, legend)
    for run, colour in runs:
        points = positions(run)
        if points is None:
            continue
        if len(runs) > 1:
            axes.plot(points.real, points.imag, color=colour, lw=1.2)
        elif len(points) > 1:
            _draw_by_speed(axes, points, run.spec.model.dt)
        (legend["start"],) = axes.plot(
            points.real[0], points.imag[0], "o", c=_INK, mfc="w", zorder=4
        )
    axes.set_aspect("equal", adjustable="datalim")
    axes.set(xlabel="x (m)", ylabel="y (m)")
    axes.ticklabel_format(style="plain")
    axes.set_title("from above", loc="left", size=8, color="#777777", pad=3)


def _draw_paths(axes: Axes, run: Run, legend: dict[str, Any]) -> None:
    section = run.spec.config.path
    if section is None:
        return
    for path in planned_paths(run.spec):
        for curve in path.curves(section.smoothing):
            if curve.edges is not None:
                lap = curve.proper
                leftwards = 1j * np.exp(1j * curve.heading[lap])
                right = curve.points[lap] + leftwards * curve.edges[lap].real
                left = curve.points[lap] + leftwards * curve.edges[lap].imag
                outline = np.concatenate([right, left[::-1]])
                axes.fill(outline.real, outline.imag, color=_ROAD, lw=0)
                for edge in (right, left):
                    (legend["track edges"],) = axes.plot(edge.real, edge.imag, color=_EDGE, lw=1)
        if len(path.table):
            x, y = np.vstack([path.table, path.table[: int(path.closed)]]).T[:2]
            (legend["path"],) = axes.plot(x, y, color=_INK, lw=0.7, ls=(0, (4, 3)), zorder=3)
            if not path.closed:
                (legend["goal"],) = axes.plot(x[-1], y[-1], "*", color=_INK, ms=10, zorder=4)


def _draw_by_speed(axes: Axes, points: Points, dt: float) -> None:
    corners = np.column_stack([points.real, points.imag])
    segments = np.stack([corners[:-1], corners[1:]], axis=1)
    line = LineCollection(list(segments), cmap="viridis", lw=3.5, capstyle="round", zorder=2.5)
    line.set_array(np.abs(np.diff(points)) / dt)
    line.set_clim(vmin=0)
    axes.add_collection(line)
    axes.autoscale_view()
    bar = axes.inset_axes((0.78, 1.02, 0.22, 0.022))
    axes.figure.colorbar(
        line, cax=bar, orientation="horizontal", ticklocation="top", label="speed (m/s)"
    )
