"""The vertical range of a panel, so that no bound, runaway or rounding error flattens a curve."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from superadmm_mpc.arrays import Array
from superadmm_mpc.simulation.reports import text
from superadmm_mpc.simulation.reports.panels import Key, Trace

FAR = 10  # a bound or a run this many times the signal's range away is left out
RUNAWAY = 100  # a run has run away if it ends this many times further out than the usual one gets


@dataclass(frozen=True)
class Scale:
    low: float
    high: float
    left_out: list[str]


def scale(
    key: Key,
    runs: Sequence[dict[Key, Trace]],
    drawn: tuple[float, float],
    bounds: Collection[float],
) -> Scale:
    """`drawn` is the range of the panel's curves, and `bounds` are its finite ones."""
    low, high = drawn
    left_out = []
    if calm := _without_runaways([run[key] for run in runs if key in run]):
        values = np.concatenate(calm)
        low, high = float(np.nanmin(values)), float(np.nanmax(values))
        left_out.append("runaways")
    # Rounding errors around a constant are not worth an axis of their own.
    largest = _largest_of_kind(key[0], runs)
    flat = high - low <= 1e-9 * max(abs(low), abs(high), largest, min(map(abs, bounds), default=0))
    near = [
        bound for bound in bounds if flat or max(low - bound, bound - high) <= FAR * (high - low)
    ]
    if far := sorted(set(bounds) - set(near)):
        left_out.append(f"{'bounds' if far[1:] else 'bound'} {', '.join(map(text.number, far))}")
    low, high = min([low, *near]), max([high, *near])
    margin = 0.1 * max(high - low, flat * (abs(high) if near else largest)) or 1.0
    return Scale(low - margin, high + margin, left_out)


def _without_runaways(traces: Sequence[Trace]) -> list[Array]:
    """The other runs' curves, if some grow until they would flatten them; else nothing."""
    reach = [np.nan_to_num(np.abs(trace.values - trace.values[0])) for trace in traces]
    usual = np.percentile([each.max() for each in reach], 25, method="lower")
    ends = [each[-1 - len(each) // 10 :].max() for each in reach]
    if not any(end > RUNAWAY * usual > 0 for end in ends):
        return []
    kept = [trace for trace, each in zip(traces, reach, strict=True) if each.max() <= FAR * usual]
    return [curve for t in kept for curve in (t.values, t.reference) if curve is not None]


def _largest_of_kind(kind: str, runs: Sequence[dict[Key, Trace]]) -> float:
    """Rounding errors scale with the largest signal beside them, in the calmest run."""
    sizes = ([np.nanmax(np.abs(run[key].values)) for key in run if key[0] == kind] for run in runs)
    return float(min(max(each) for each in sizes if each))
