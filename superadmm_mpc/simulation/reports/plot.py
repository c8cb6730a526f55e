"""Draw runs on one page: a panel for each signal, and a colour for each variant."""

import io
import math
import textwrap
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby
from pathlib import Path
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

from superadmm_mpc.arrays import Array
from superadmm_mpc.output_files import atomic_write
from superadmm_mpc.simulation.record import Run
from superadmm_mpc.simulation.reports import text
from superadmm_mpc.simulation.reports.panels import Key, Trace, choose, traces
from superadmm_mpc.simulation.reports.scales import Scale, scale
from superadmm_mpc.simulation.reports.summary import by_label, worst_of
from superadmm_mpc.simulation.reports.top_view import draw_top_view

# Okabe and Ito's palette, which readers with any colour vision can tell apart.
COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#555555")
DASHES = ("-", "-.", ":")
INK, LIMIT, TROUBLE = "#222222", "#C0392B", "#F0E442"
HELD = ("input", "input change", "disturbance", "solver")  # constant over a period
_TOP_VIEW_ROWS = 3  # its height, in panels
STYLE: dict[Any, Any] = {
    "text.usetex": False,
    "font.size": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": "#888888",
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-4, 6),
    "grid.color": "#E8E8E8",
    "xtick.color": "#555555",
    "ytick.color": "#555555",
    "svg.fonttype": "none",
}


@dataclass(frozen=True)
class _Variant:
    """The runs of one file or value, which differ only by their seed."""

    label: str
    colour: str
    dashes: str
    runs: list[Run]
    traces: list[dict[Key, Trace]]
    worst: int

    @property
    def longest(self) -> int:
        return max(range(len(self.runs)), key=lambda index: len(self.runs[index].time))


def save_plot(runs: Sequence[Run], path: str | Path) -> None:
    """The name's ending selects the format: PNG where it has none."""
    picture = io.BytesIO()
    with mpl.rc_context(STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        draw(runs).savefig(picture, format=Path(path).suffix[1:].lower() or "png", dpi=130)
    with atomic_write(path) as stream:
        stream.write(picture.getvalue())


def draw(runs: Sequence[Run]) -> Figure:
    variants = [
        _Variant(
            label,
            COLOURS[index % len(COLOURS)],
            DASHES[index // len(COLOURS) % len(DASHES)],
            group,
            [traces(run) for run in group],
            group.index(worst_of(group)),
        )
        for index, (label, group) in enumerate(by_label(runs).items())
    ]
    keys, left_out = choose([variant.traces[variant.worst] for variant in variants])
    columns = 2 if len(keys) <= 8 else 3 if len(keys) <= 18 else 4
    above = _TOP_VIEW_ROWS if any(run.metrics.path for run in runs) else 0
    rows = above + math.ceil(len(keys) / columns)
    size = (10 if columns == 2 else 4.1 * columns, 0.65 + 1.9 * rows)
    with mpl.rc_context(STYLE):
        figure = Figure(figsize=size)
        legend: dict[str, Any] = {}
        grid = figure.add_gridspec(rows, columns)
        if above:
            coloured = [(run, variant.colour) for variant in variants for run in variant.runs]
            draw_top_view(figure.add_subplot(grid[:above, :]), coloured, legend)
        for index, key in enumerate(keys):
            axes = figure.add_subplot(grid[above * columns + index])
            _draw_panel(axes, key, variants, legend)
            axes.set_xlim(min(run.time[0] for run in runs), max(map(_end, runs)))
            if index >= len(keys) - columns:
                axes.set_xlabel("time (s)")
        figure.align_ylabels()
        title = _title(variants, left_out)
        figure.suptitle(title, x=0.012, ha="left", weight="bold", size=12, parse_math=False)
        # Room is made by hand, since matplotlib 3.6 cannot place a legend outside the panels.
        below = _add_legend(figure, legend, size[0])
        figure.set_figheight(size[1] + below)
        share = below / (size[1] + below)
        layout = ConstrainedLayoutEngine(w_pad=0.12, h_pad=0.06, rect=(0, share, 1, 1 - share))
        figure.set_layout_engine(layout)
    return figure


def _end(run: Run) -> float:
    return float(run.time[-1] + run.spec.model.dt)


def _title(variants: Sequence[_Variant], left_out: int) -> str:
    names = dict.fromkeys(variant.runs[0].spec.name for variant in variants)
    title = _shortened(", ".join(names), 70)
    if len(variants[0].runs) > 1:
        title += f": {len(variants[0].runs)} runs"
    if any(run.diverged for variant in variants for run in variant.runs):
        title += " (diverged)"
    return title + (f" (without the {left_out} signals that move least)" if left_out else "")


def _shortened(name: str, width: int) -> str:
    name = text.printable(name)
    return name if len(name) <= width else f"{name[: width // 2]}…{name[1 - width // 2 :]}"


def _draw_panel(axes: Axes, key: Key, variants: Sequence[_Variant], legend: dict[str, Any]) -> None:
    kind, name = key
    axes.set_title(kind, loc="left", size=8, color="#777777", pad=3)
    axes.set_ylabel(textwrap.fill(_shortened(name, 60), 22), size=10, parse_math=False)
    style: dict[str, Any] = {"drawstyle": "steps-post" if kind in HELD else "default"}
    width = 1.1 if kind == "solver" else 1.6
    present = [variant for variant in variants if key in variant.traces[variant.worst]]
    for index, variant in enumerate(present):
        prefix = f"{variant.label}: " if len(variants) > 1 else ""
        line = {**style, "color": variant.colour, "ls": variant.dashes}
        run, trace = variant.runs[variant.worst], variant.traces[variant.worst][key]
        if len(variant.runs) > 1:
            _draw_bands(axes, key, variant, line, legend, prefix)
            line.update(color=variant.colour if prefix else COLOURS[5], lw=0.9)
            legend[f"{prefix}worst run (seed {run.seed})"] = axes.plot(
                run.time, trace.values, **line
            )[0]
        else:
            marker = "." if len(run.time) == 1 else ""
            # Each curve is thinner than the one below it, so both show where they coincide.
            taper = 1.0 if len(present) == 1 else 1.4 - 0.7 * index / (len(present) - 1)
            (curve,) = axes.plot(run.time, trace.values, lw=width * taper, marker=marker, **line)
            if prefix:
                legend.setdefault(variant.label, curve)
        run, trace = variant.runs[variant.longest], variant.traces[variant.longest][key]
        if trace.reference is not None:
            (legend["reference"],) = axes.plot(
                run.time, trace.reference, color=INK, lw=1, ls=(0, (4, 3)), drawstyle="steps-post"
            )
    if kind == "solver":
        _finish_solver_panel(axes, name, present, legend)
    else:
        _draw_bounds(axes, key, present, legend)


def _draw_bands(
    axes: Axes,
    key: Key,
    variant: _Variant,
    line: dict[str, Any],
    legend: dict[str, Any],
    prefix: str,
) -> None:
    time = variant.runs[variant.longest].time
    # A run that diverged counts as staying where it was last seen, far outside the others.
    values = [each[key].values for each in variant.traces if key in each]
    padded = np.array([np.pad(each, (0, len(time) - len(each)), "edge") for each in values])
    ranks: Array = np.percentile(padded, [5, 25, 50, 75, 95], axis=0, method="nearest")
    band: dict[str, Any] = {"color": variant.colour, "lw": 0}
    band["step"] = "post" if key[0] in HELD else None
    (legend[f"{prefix}median"],) = axes.plot(time, ranks[2], lw=1.6, zorder=2.5, **line)
    inner = axes.fill_between(time, ranks[1], ranks[3], alpha=0.32, **band)
    outer = axes.fill_between(time, ranks[0], ranks[4], alpha=0.16, **band)
    legend.setdefault("25 to 75 %", inner)
    legend.setdefault("5 to 95 %", outer)


def _draw_bounds(
    axes: Axes, key: Key, variants: Sequence[_Variant], legend: dict[str, Any]
) -> None:
    bounds = [variant.traces[variant.worst][key].bounds for variant in variants]
    finite = {bound for pair in bounds for bound in pair if np.isfinite(bound)}
    moving = [
        variant for variant in variants if variant.traces[variant.longest][key].moving is not None
    ]
    for variant in moving:  # the extremes of each side decide the scale
        for side in variant.traces[variant.longest][key].limits:
            levels = side[np.isfinite(side)]
            finite |= {levels.min(), levels.max()} if levels.size else set()
    runs = [run for variant in variants for run in variant.traces]
    view = scale(key, runs, (axes.dataLim.ymin, axes.dataLim.ymax), finite)
    axes.set_ylim(view.low, view.high)
    shared = len(set(bounds)) == 1
    for variant in moving:
        _draw_moving_bounds(axes, key, variant, view, len(variants) == 1, legend)
    for variant, pair in zip(variants[: 1 if shared else None], bounds, strict=False):
        for bound, edge in zip(pair, (view.low, view.high), strict=True):
            if not view.low < bound < view.high:
                continue
            if shared:
                axes.axhline(bound, color=LIMIT, lw=0.8, zorder=1.5)
                legend["outside the bounds"] = axes.axhspan(bound, edge, fc=LIMIT, alpha=0.12)
            else:
                legend["bound"] = axes.axhline(bound, color=variant.colour, lw=1, ls=":")
    if view.left_out:
        note = f"off the scale: {' and '.join(view.left_out)}"
        axes.set_title(note, loc="right", size=8, color=LIMIT, pad=3)


def _draw_moving_bounds(
    axes: Axes, key: Key, variant: _Variant, view: Scale, alone: bool, legend: dict[str, Any]
) -> None:
    time, limits = variant.runs[variant.longest].time, variant.traces[variant.longest][key].limits
    for side, edge in zip(limits, (view.low, view.high), strict=True):
        if np.isinf(side).all():
            continue
        line: dict[str, Any] = {"color": LIMIT, "lw": 0.8, "zorder": 1.5}
        if not alone:
            line = {"color": variant.colour, "lw": 1, "ls": ":"}
        levels = np.where(np.isfinite(side), side, np.nan)
        (curve,) = axes.plot(time, levels, drawstyle="steps-post", **line)
        if alone:
            inner = np.clip(side, view.low, view.high)
            legend["outside the bounds"] = axes.fill_between(
                time, inner, edge, step="post", fc=LIMIT, alpha=0.12, lw=0
            )
        else:
            legend["bound"] = curve


def _finish_solver_panel(
    axes: Axes, name: str, variants: Sequence[_Variant], legend: dict[str, Any]
) -> None:
    if name == "iterations":
        axes.set_ylim(0, max(2.2, 1.1 * axes.dataLim.ymax))
        axes.yaxis.set_major_locator(MaxNLocator(5, integer=True))
        if len(variants) == 1:
            _shade_trouble(axes, variants[0].runs[variants[0].worst], legend)
        return
    period = 1e3 * min(variant.runs[0].spec.model.dt for variant in variants)
    axes.axhline(period, color=LIMIT, lw=0.8)
    axes.set_yscale("log")
    axes.set_ylim(top=5 * max(period, axes.dataLim.ymax))
    where: dict[str, Any] = {"xycoords": axes.get_yaxis_transform(), "ha": "right", "va": "bottom"}
    axes.annotate(
        "period", (1, period), (0, 2), textcoords="offset points", color=LIMIT, size=8, **where
    )
    axes.yaxis.set_major_locator(LogLocator(numticks=7))
    axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axes.yaxis.set_minor_formatter(NullFormatter())


def _shade_trouble(axes: Axes, run: Run, legend: dict[str, Any]) -> None:
    troubled = dict.fromkeys(status for status in run.status if status not in ("solved", ""))
    spans, first = [], 0
    for is_troubled, steps in groupby(run.status, troubled.__contains__):
        last = first + len(list(steps)) - 1
        if is_troubled:
            spans.append((run.time[first], run.time[last] - run.time[first] + run.spec.model.dt))
        first = last + 1
    if spans:
        legend[", ".join(troubled)] = axes.broken_barh(
            spans, (0, 1), transform=axes.get_xaxis_transform(), color=TROUBLE, alpha=0.5, lw=0
        )


def _add_legend(figure: Figure, entries: dict[str, Any], inches: float) -> float:
    """Returns the legend's height in inches."""
    if not entries:
        return 0.0
    shared = ("25 to 75 %", "5 to 95 %", "reference", "bound", "outside the bounds")
    names = sorted(entries, key=lambda name: shared.index(name) if name in shared else -1)
    labels = [_shortened(name, 70) for name in names]
    widths = [0.6 + 0.066 * len(label) for label in labels]
    columns = len(labels) if sum(widths) < inches else max(1, int(inches / max(widths)))
    handles = [entries[name] for name in names]
    # The labels are set afterwards, since a legend leaves out those that start with "_".
    legend = figure.legend(
        handles, ["label"] * len(names), loc="lower center", ncols=columns, frameon=False
    )
    for entry, label in zip(legend.get_texts(), labels, strict=True):
        entry.set(text=label, parse_math=False)
    return 0.16 + 0.19 * math.ceil(len(labels) / columns)
