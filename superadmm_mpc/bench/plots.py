"""Line plots for the benchmarks, with one colour for a solver in all of them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from superadmm_mpc.output_files import atomic_write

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
    sizes: Sequence[int]
    lines: Mapping[str, Sequence[float]]  # solver → a value for each size


def colour(solver: str) -> str | None:
    return _COLOURS.get(solver.lower())


def new_figure(panels: int) -> tuple[Figure, list[Axes]]:
    """A figure that needs no display, with its axes two to a row."""
    columns = min(2, panels)
    rows = -(-panels // columns)
    figure = Figure(figsize=(5.5 * columns, 4 * rows), layout="constrained")
    return figure, [figure.add_subplot(rows, columns, index + 1) for index in range(panels)]


def save(figure: Figure, path: Path) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    with atomic_write(path) as stream:
        figure.savefig(stream, format="png", dpi=110)
    print(f"wrote {path}")


def mark_sizes(axes: Axes, sizes: Sequence[int]) -> None:
    axes.set_xticks(sizes, map(str, sizes))
    axes.set_xticks([], minor=True)
    axes.grid(alpha=0.3)


def plot_lines(path: Path, panels: Sequence[Panel]) -> None:
    """Panels of the same solvers, on logarithmic axes, with one legend beside them."""
    figure, all_axes = new_figure(len(panels))
    for axes, panel in zip(all_axes, panels, strict=True):
        for solver, values in panel.lines.items():
            axes.loglog(panel.sizes, values, ".-", label=solver, color=colour(solver))
        axes.set(title=panel.title, xlabel=panel.x_label, ylabel=panel.y_label)
        mark_sizes(axes, panel.sizes)
    all_axes[-1].legend(loc="lower left", bbox_to_anchor=(1, 0))
    save(figure, path)
