"""The printed report: of one run, of several side by side, or of many seeds."""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from typing import TypeVar

import numpy as np

from superadmm_mpc.arrays import Array
from superadmm_mpc.config.wording import counted
from superadmm_mpc.simulation.metrics import Limit
from superadmm_mpc.simulation.record import Run
from superadmm_mpc.simulation.reports import text

Item = TypeVar("Item")
MOST_ROWS = 12  # of outputs or of limits; the CSV file has them all
# A value, where higher is worse, and how to print it.
Figure = tuple[float | None, Callable[[float | None], str]]


def by_label(runs: Iterable[Run]) -> dict[str, list[Run]]:
    groups: dict[str, list[Run]] = {}
    for run in runs:
        groups.setdefault(run.label, []).append(run)
    return groups


def worst_of(runs: Iterable[Run]) -> Run:
    """The run with the highest cost; of those that diverged, the one that did so fastest."""
    return max(runs, key=lambda run: (run.metrics.cost, -len(run.time), np.abs(run.x).max()))


def report(runs: Sequence[Run]) -> str:
    groups = by_label(runs)
    if len(runs) == 1:
        return summarise(runs[0])
    if len(groups) == len(runs):
        return _side_by_side(runs)
    return "\n\n".join(_spread(group) for group in groups.values())


def summarise(run: Run) -> str:
    parts = [
        _heading(run),
        _path_lines(run),
        _tracking_table(run),
        _limits_table(run),
        _totals([run]),
    ]
    return "\n\n".join(filter(None, [*parts, *_divergence([run])]))


def _heading(run: Run, repeats: str = "") -> str:
    dt, count = run.spec.model.dt, len(run.time)
    solver = f", solved by {run.formulation}" if run.formulation else ""
    steps = f"{counted(count, 'steps')} of {text.number(dt)} s"
    return f"{text.printable(run.label)}: {repeats}{steps}{solver}"


def _settling(value: float | None) -> str:
    if value is None or np.isnan(value):
        return text.NOTHING
    return "not settled" if np.isinf(value) else f"{text.number(value)} s"


def _path_lines(run: Run) -> str:
    path = run.metrics.path
    if path is None:
        return ""
    rms, most = map(_metres, (path.rms_error, path.largest_error))
    lines = {"Cross-track error": f"RMS {rms}, at most {most}"}
    if path.distance_to_goal is None:
        lines["Lap time"] = ", ".join(map(_duration, path.lap_times)) or "no lap finished"
    else:
        since = "" if path.time_to_goal is None else f", there after {_duration(path.time_to_goal)}"
        lines["Distance to the goal"] = f"{_metres(path.distance_to_goal)}{since}"
    return _labelled(lines)


def _metres(value: float | None) -> str:
    return text.NOTHING if value is None else f"{text.number(value)} m"


def _duration(value: float | None) -> str:
    return text.NOTHING if value is None else f"{text.number(value)} s"


def _labelled(lines: dict[str, str]) -> str:
    return "\n".join(f"{name:<22}{line}" for name, line in lines.items())


def _tracking_table(run: Run) -> str:
    rows = [
        [
            name,
            text.number(each.reference),
            _settling(each.settling_time),
            text.percent(each.overshoot),
            *map(text.number, (each.steady_error, each.rms_error)),
        ]
        for name, each in _leading(run.metrics.tracking, _notable_outputs([run])).items()
    ]
    header = ["Tracking error", "reference", "settling time", "overshoot", "steady error", "RMS"]
    return _with_rest(header, rows, len(run.metrics.tracking), "with smaller errors")


def _limits_table(run: Run) -> str:
    limits = run.metrics.limits
    order = sorted(limits, key=lambda name: (-limits[name].violation, -limits[name].steps_at_limit))
    rows = [
        [
            name + (" (soft)" if each.soft else ""),
            _allowed(each) + (" (moves)" if each.moves else ""),
            f"{text.number(each.lowest)} to {text.number(each.highest)}",
            str(each.steps_at_limit),
            str(each.steps_outside),
        ]
        for name, each in _leading(limits, order).items()
    ]
    header = ["Limits", "allowed", "reached", "steps at limit", "outside"]
    return _with_rest(header, rows, len(limits), "used less")


def _notable_outputs(runs: Sequence[Run]) -> list[str]:
    errors: dict[str, float] = {}
    for run in runs:
        for name, each in run.metrics.tracking.items():
            errors[name] = max(errors.get(name, 0.0), each.rms_error)
    return sorted(errors, key=lambda name: -errors[name])


def _leading(items: dict[str, Item], order: Sequence[str]) -> dict[str, Item]:
    """The first few by rank, in the file's order."""
    return {name: item for name, item in items.items() if name in order[:MOST_ROWS]}


def _with_rest(header: list[str], rows: list[list[str]], total: int, rest: str) -> str:
    more = f"\n  and {total - len(rows)} more, {rest}" if total > len(rows) else ""
    return text.table(header, rows) + more if rows else ""


def _allowed(limit: Limit) -> str:
    lower, upper = text.number(limit.lower), text.number(limit.upper)
    if np.isinf(limit.lower):
        return f"at most {upper}"
    return f"at least {lower}" if np.isinf(limit.upper) else f"{lower} to {upper}"


def _totals(runs: Sequence[Run]) -> str:
    lines = {"Constraint violation": _violation(runs)}
    if len(runs) == 1:
        lines["Cost"] = text.number(runs[0].metrics.cost)
    if statuses := _tally(run.metrics.statuses for run in runs):
        lines["Statuses"] = statuses
    if methods := _tally(run.metrics.methods for run in runs):
        lines["Methods"] = methods
    iterations = _known(run.iterations for run in runs)
    if iterations.size:
        lines["Iterations"] = f"mean {iterations.mean():.1f}, max {iterations.max():.0f}"
    times = _known(run.solve_time for run in runs)
    if times.size:
        p50, p99, most = map(text.seconds, np.percentile(times, [50, 99, 100]))
        share = text.percent(times.max() / runs[0].spec.model.dt)
        lines["Solve time"] = f"p50 {p50}, p99 {p99}, max {most} ({share} of the period)"
    return _labelled(lines)


def _tally(counts: Iterable[dict[str, int]]) -> str:
    total = sum(map(Counter, counts), Counter[str]())
    return ", ".join(f"{name} {count:,}" for name, count in total.most_common())


def _violation(runs: Sequence[Run]) -> str:
    violating = [run for run in runs if run.metrics.violation > 0]
    if not violating:
        return "none"
    run = max(violating, key=lambda run: run.metrics.violation)
    name, limit = max(run.metrics.limits.items(), key=lambda item: item[1].violation)
    largest = f"{text.number(limit.violation)} on {text.printable(name)}"
    if len(runs) == 1:
        return f"{largest}{' (soft)' if limit.soft else ''}"
    return f"in {len(violating)} of {len(runs)} runs; at most {largest}, with seed {run.seed}"


def _known(arrays: Iterable[Array]) -> Array:
    values = np.concatenate(list(arrays))
    return np.array(values[np.isfinite(values)])


def _divergence(runs: Sequence[Run]) -> list[str]:
    diverged = [run for run in runs if run.diverged]
    if not diverged:
        return []
    run = worst_of(diverged)
    which = f"{len(diverged)} of {len(runs)} runs DIVERGED" if runs[1:] else "DIVERGED"
    state = int(np.abs(run.x[-1]).argmax())
    reached = f"{run.states[state]} is {text.number(run.x[-1, state])}"
    seed = f", with seed {run.seed}" if runs[1:] else ""
    line = f"{run.label}: {which}. After {text.number(run.time[-1])} s, {reached}{seed}."
    return [text.printable(line)]


def _figures(run: Run, outputs: Sequence[str]) -> dict[str, Figure]:
    figures: dict[str, Figure] = {}
    for name, each in run.metrics.tracking.items():
        if name in outputs:
            figures[f"{name}: settling time"] = each.settling_time, _settling
            figures[f"{name}: overshoot"] = each.overshoot, text.percent
            figures[f"{name}: steady error"] = abs(each.steady_error), text.number
            figures[f"{name}: RMS error"] = each.rms_error, text.number
    if path := run.metrics.path:
        figures["cross-track error: RMS"] = path.rms_error, _metres
        figures["cross-track error: largest"] = path.largest_error, _metres
        figures["lap time: best"] = min(path.lap_times, default=None), _duration
        figures["goal: distance left"] = path.distance_to_goal, _metres
        figures["goal: time"] = path.time_to_goal, _duration
    figures["constraint violation"] = run.metrics.violation, text.number
    figures["cost"] = run.metrics.cost, text.number
    return figures


def _figure_rows(runs: Sequence[Run]) -> dict[str, list[Figure]]:
    """Each figure for every run, without those that no run has."""
    outputs = _notable_outputs(runs)[: MOST_ROWS // 2]
    columns = [_figures(run, outputs) for run in runs]
    names = sorted(
        dict.fromkeys(name for column in columns for name in column), key=lambda n: ": " not in n
    )
    rows = {name: [column.get(name, (None, text.number)) for column in columns] for name in names}
    return {name: row for name, row in rows.items() if any(v is not None for v, _ in row)}


def _count_rows(label: str, counts: Sequence[dict[str, int]]) -> list[list[str]]:
    names = dict.fromkeys(name for each in counts for name in each)
    return [[f"{label} {name}", *(f"{each.get(name, 0):,}" for each in counts)] for name in names]


def _side_by_side(runs: Sequence[Run]) -> str:
    rows = [[name, *(show(v) for v, show in row)] for name, row in _figure_rows(runs).items()]
    rows += _count_rows("steps", [run.metrics.statuses for run in runs])
    rows.append(["formulation", *(run.formulation for run in runs)])
    rows += _count_rows("method", [run.metrics.methods for run in runs])
    rows.append(["iterations, max", *(text.number(run.iterations.max()) for run in runs)])
    for name, rank in (("p50", 50), ("p99", 99), ("max", 100)):
        times = (float(np.percentile(run.solve_time, rank)) for run in runs)
        rows.append([f"solve time, {name}", *map(text.seconds, times)])
    labels = [text.printable(run.label) for run in runs]
    comparison = text.table(["Comparison", *labels], rows)
    if comparison.index("\n") > text.WIDTH:
        numbers = [f"({index + 1})" for index in range(len(runs))]
        key = "\n".join(f"{number} {label}" for number, label in zip(numbers, labels, strict=True))
        comparison = f"{key}\n\n{text.table(['Comparison', *numbers], rows)}"
    return "\n\n".join([comparison, *(line for run in runs for line in _divergence([run]))])


def _spread(runs: Sequence[Run]) -> str:
    rows = []
    for name, figures in _figure_rows(runs).items():
        known = [(v, run.seed) for (v, _), run in zip(figures, runs, strict=True) if v is not None]
        values, show = [value for value, _ in known], figures[0][1]
        # An actual run's value, since an interpolation with "not settled" means nothing.
        ranks = np.percentile(values, [5, 50, 95, 100], method="nearest")
        seed = known[int(np.argmax(values))][1] if max(values) > min(values) else text.NOTHING
        rows.append([name, *map(show, ranks), str(seed)])
    worst, longest = worst_of(runs), max(runs, key=lambda run: len(run.time))
    parts = [
        _heading(longest, f"{len(runs)} runs (seeds {runs[0].seed} to {runs[-1].seed}) of "),
        text.table(["Over the runs", "5 %", "median", "95 %", "worst", "its seed"], rows),
        f"{_totals(runs)}\n{'Worst run':<22}seed {worst.seed}, by cost",
    ]
    return "\n\n".join([*parts, *_divergence(runs)])
