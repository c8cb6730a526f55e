"""Line plots for the benchmarks, with one colour for a solver in all of them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from superadmm_mpc.simulation.files import atomic_write

_COLOURS = {
    "riccati": "tab:red",
    "sparse": "tab:orange",
    "solve_qp": "tab:red",
    "condensed": "tab:pink",
    "superadmm": "tab:brown",
    "daqp": "tab:blue",
    "osqp": "tab:green",
    "piqp": "tab:purple",
    "qpalm": "tab:cyan",
}


@dataclass(frozen=True)
class Panel:
    title: str
    x_label: str
    y_label: str
    lines: Mapping[str, tuple[ArrayLike, ArrayLike]]  # label → (x, y)
    x_scale: Literal["linear", "log"] = "log"
    y_scale: Literal["linear", "log"] = "log"


def colour(solver: str) -> str | None:
    return _COLOURS.get(solver.lower())


def new_figure(panels: int, columns: int = 2) -> tuple[Figure, list[Axes]]:
    """A figure that needs no display, with its axes row by row."""
    columns = min(columns, panels)
    rows = -(-panels // columns)
    figure = Figure(figsize=(5.5 * columns, 4 * rows), layout="constrained")
    return figure, [figure.add_subplot(rows, columns, index + 1) for index in range(panels)]


def save(figure: Figure, path: Path) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    with atomic_write(path) as stream:
        figure.savefig(stream, format="png", dpi=110)
    print(f"wrote {path}")


def plot_lines(path: Path, panels: Sequence[Panel], columns: int = 2) -> None:
    figure, all_axes = new_figure(len(panels), columns)
    for axes, panel in zip(all_axes, panels, strict=True):
        for label, (x, y) in panel.lines.items():
            axes.plot(x, y, marker="o", markersize=4, label=label, color=colour(label))
        axes.set(title=panel.title, xlabel=panel.x_label, ylabel=panel.y_label)
        axes.set(xscale=panel.x_scale, yscale=panel.y_scale)
        axes.grid(alpha=0.3)
        axes.legend(fontsize="small")
    save(figure, path)
