"""Runs as one CSV table, a row for each period."""

import csv
import io
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from superadmm_mpc.arrays import Array
from superadmm_mpc.output_files import atomic_write
from superadmm_mpc.simulation.record import Run

FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def save_csv(runs: Sequence[Run], path: str | Path) -> None:
    """A cell is empty where a run has no such signal, or no reference for it."""
    tables = [_signals(run) for run in runs]
    signals = list(dict.fromkeys(name for table in tables for name in table))
    several = len(runs) > 1
    with atomic_write(path) as stream:
        text = io.TextIOWrapper(stream, encoding="utf-8", errors="replace", newline="")
        writer = csv.writer(text, lineterminator="\n")
        header = ["time", *signals, "status", "iterations", "solve_time"]
        writer.writerow(["run", "seed", *header] if several else header)
        for run, table in zip(runs, tables, strict=True):
            missing = np.full(len(run.time), np.nan)
            columns = [
                [f"{time:.12g}" for time in run.time],
                *(_cells(table.get(name, missing)) for name in signals),
                run.status,
                _cells(run.iterations, ".0f"),
                _cells(run.solve_time, ".4g"),
            ]
            first = [_as_text(run.label), run.seed] if several else []
            writer.writerows([*first, *row] for row in zip(*columns, strict=True))
        text.detach()


def _signals(run: Run) -> dict[str, Array]:
    """The prefix tells a state from an output of the same name, and keeps `=cmd` from running."""
    model = run.spec.model
    groups = [
        ("y", model.outputs, run.y),
        ("y_ref", model.outputs, run.y_ref),
        ("x", run.states, run.x),
        ("u", model.inputs, run.u),
        ("d", model.disturbances, run.d),
    ]
    channels = {"x": model.states, "y": model.outputs, "u": model.inputs}
    for name, rows in run.moved_bounds.items():
        groups.append((name, channels[name[0]], np.where(np.isfinite(rows), rows, np.nan)))
    if not np.array_equal(run.applied, run.u):
        groups.append(("applied", model.inputs, run.applied))
    return {
        f"{prefix}.{name}": column
        for prefix, names, values in groups
        for name, column in zip(names, values.T, strict=True)
        if not np.isnan(column).all()
    }


def _cells(values: Array, style: str = "") -> list[str]:
    return ["" if value != value else format(value, style) for value in values.tolist()]


def _as_text(label: str) -> str:
    """An apostrophe stops a spreadsheet from reading the cell as a formula."""
    return f"'{label}" if label.startswith(FORMULA_STARTS) or label[:1].isspace() else label
