"""Which signals of a run are drawn, with their references and bounds. No drawing happens here."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from superadmm_mpc.arrays import Array
from superadmm_mpc.simulation.plant import wrap
from superadmm_mpc.simulation.record import Run
from superadmm_mpc.specification import Bounds

KINDS = ("output", "state", "input", "input change", "constraint", "disturbance", "solver")
MOST_OF_A_KIND = 12
FREE = (-np.inf, np.inf)

Key = tuple[str, str]  # the kind and the name


@dataclass(frozen=True)
class Trace:
    values: Array
    reference: Array | None = None
    bounds: tuple[float, float] = FREE  # those that hold throughout
    moving: Array | None = None  # (2, periods): the lower and upper bound, if either moves

    @property
    def limits(self) -> Array:
        """(2, periods), whether they move or not."""
        fixed = np.array(self.bounds)[:, None].repeat(len(self.values), axis=1)
        return fixed if self.moving is None else self.moving


def _bounded(values: Array, reference: Array | None, lower: Array, upper: Array) -> Trace:
    """Each side is one number, or one for each period."""
    limits = np.array(np.broadcast_arrays(lower, upper, values)[:2])
    if (limits == limits[:, :1]).all():
        return Trace(values, reference, (float(limits[0, 0]), float(limits[1, 0])))
    return Trace(values, reference, FREE, limits)


def traces(run: Run) -> dict[Key, Trace]:
    model, constraints = run.spec.model, run.spec.constraints
    found = dict(_group("output", model.outputs, run.y, run.bounds("y"), run.y_ref))
    # The states that realise a transfer function mean nothing to its author.
    realised = run.has_model_states and run.spec.config.model.transfer_function is not None
    for key, trace in _group("state", run.states, run.x, _state_bounds(run), run.x_ref):
        if realised and np.isinf(trace.limits).all():
            continue
        # A state that is also an output shares its panel, which shows the tighter bounds.
        twin = found.get(("output", key[1]))
        if twin is None or not np.allclose(twin.values, trace.values, equal_nan=True):
            found[key] = trace
        else:
            lowers, uppers = zip(twin.limits, trace.limits, strict=True)
            tighter = np.maximum(*lowers), np.minimum(*uppers)
            found["output", key[1]] = _bounded(twin.values, twin.reference, *tighter)
    found.update(_group("input", model.inputs, run.u, run.bounds("u")))
    changes = _group("input change", model.inputs, run.du, constraints.du)
    found.update((key, trace) for key, trace in changes if trace.bounds != FREE)
    for rows, values, limits in run.polytopes:
        found.update(_group("constraint", rows, values, limits))
    found.update(_group("disturbance", model.disturbances, run.d))
    for kind, names, angles in (
        ("output", model.outputs, model.output_angles),
        ("state", model.states, model.state_angles),
    ):
        for key in {(kind, names[index]) for index in np.flatnonzero(angles)} & found.keys():
            found[key] = _with_nearest_turn(found[key])
    found["solver", "iterations"] = Trace(run.iterations)
    # A step with no measurement solves nothing, and a logarithmic axis has no place for zero.
    found["solver", "solve time (ms)"] = Trace(
        1e3 * np.where(run.solve_time > 0, run.solve_time, np.nan)
    )
    return {key: trace for key, trace in found.items() if np.isfinite(trace.values).any()}


def _state_bounds(run: Run) -> Bounds | None:
    """The controller's bounds, in the order of the plant's states."""
    if run.model_states is None:
        return None
    bounds = run.bounds("x")
    lower, upper = (np.full(run.x.shape, free) for free in FREE)
    lower[:, run.model_states], upper[:, run.model_states] = bounds.lower, bounds.upper
    return replace(bounds, lower=lower, upper=upper)


def choose(runs: Sequence[dict[Key, Trace]]) -> tuple[list[Key], int]:
    """The panels in order, and how many were left out: a large plant's stillest signals."""
    movement: dict[Key, float] = {}
    for run in runs:
        for key, trace in run.items():
            span = float(np.nanmax(trace.values) - np.nanmin(trace.values))
            movement[key] = max(movement.get(key, 0.0), span)
    chosen: list[Key] = []
    for kind in KINDS:
        keys = [key for key in movement if key[0] == kind]
        leading = sorted(keys, key=lambda key: -movement[key])[:MOST_OF_A_KIND]
        chosen += [key for key in keys if key in leading]
    return chosen, len(movement) - len(chosen)


def _group(
    kind: str,
    names: Sequence[str],
    values: Array,
    bounds: Bounds | None = None,
    references: Array | None = None,
) -> Iterator[tuple[Key, Trace]]:
    for index, name in enumerate(names):
        reference = None if references is None else references[:, index]
        if reference is not None and np.isnan(reference).all():
            reference = None
        if bounds is None:
            yield (kind, name), Trace(values[:, index], reference)
        else:
            sides = bounds.lower[..., index], bounds.upper[..., index]
            yield (kind, name), _bounded(values[:, index], reference, *sides)


def _with_nearest_turn(trace: Trace) -> Trace:
    """A heading that goes from 179° to −179° is drawn as approaching 181°."""
    if trace.reference is None:
        return trace
    return replace(trace, reference=trace.values + wrap(trace.reference - trace.values))
