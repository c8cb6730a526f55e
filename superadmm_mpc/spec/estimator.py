"""The Kalman filter's covariances and its disturbance model, checked for detectability."""

import numpy as np

from superadmm_mpc.arrays import Array
from superadmm_mpc.config.schema import EstimatorSection
from superadmm_mpc.config.sizes import Axis
from superadmm_mpc.config.source import Report
from superadmm_mpc.config.wording import counted, listed
from superadmm_mpc.model.analysis import split, unit_columns, unobservable_modes
from superadmm_mpc.model.discrete import DiscreteModel
from superadmm_mpc.model.dynamics import Axes
from superadmm_mpc.spec.spec import Estimator
from superadmm_mpc.spec.weights import fit_weight, flat_channels


def build_estimator(
    section: EstimatorSection, axes: Axes, model: DiscreteModel | None, horizon: int, report: Report
) -> Estimator | None:
    """None only where the report has a mistake."""
    process = fit_weight(
        report, "estimator.process_noise", section.process_noise, axes.states, 1e-4
    )
    key = "estimator.measurement_noise"
    measurement = fit_weight(report, key, section.measurement_noise, axes.outputs, 1e-2)
    if axes.outputs.size and report.trusts(key) and (flat := flat_channels(measurement)):
        names = listed(map(axes.outputs.name, flat), "and")
        report.add(key, f"must be positive definite, but leaves {names} with no noise")
    key = "estimator.disturbance_noise"
    if (
        section.disturbance_noise is not None
        and not section.offset_free
        and report.trusts("estimator.offset_free")
    ):
        report.add(key, "is given, but has no effect without offset_free")
    if model is None or not _check_detectable(model, report):
        return None
    columns = _disturbance_columns(model, section.offset_free, report)
    if columns is None:
        return None
    into_state, into_output = columns[: model.nx], columns[model.nx :]
    count = Axis(columns.shape[1], "disturbances", "estimator.offset_free")
    noise = fit_weight(report, key, section.disturbance_noise if count.size else None, count, 1.0)
    if count.size and report.trusts(key) and flat_channels(noise):
        report.add(key, "must be positive definite, or an offset would never be estimated")
    if not report.trusts("estimator"):
        return None
    if section.disturbance_noise is None and count.size:
        noise = _default_noise(model, process, measurement, into_state, into_output, horizon)
    return Estimator(process, measurement, noise, into_state, into_output)


def _check_detectable(model: DiscreteModel, report: Report) -> bool:
    hidden = [mode for mode in unobservable_modes(model.A, model.C) if not mode.stable]
    for mode in hidden:
        found = f"does not show {mode.describe(model)}"
        report.add("model.C", f"{found}: the model is not detectable, which the estimator needs")
    return not hidden


def _disturbance_columns(model: DiscreteModel, kind: bool | str, report: Report) -> Array | None:
    """[into_state; into_output], such that the model with these integrators stays detectable."""
    at_inputs = np.vstack([model.B, model.D])
    at_outputs = np.eye(model.nx + model.ny)[:, model.nx :]
    if not kind:
        return at_inputs[:, :0]
    if kind is True:
        candidates = np.hstack([at_inputs, at_outputs])
        return candidates[:, _distinguishable(model, candidates)]
    columns, names = (at_inputs, model.inputs) if kind == "input" else (at_outputs, model.outputs)
    kept = _distinguishable(model, columns)
    if len(kept) == len(names):
        return columns
    if len(names) > model.ny:
        cause = f"{counted(model.ny, 'outputs')} cannot tell {len(names)} disturbances apart"
    elif kind == "input":
        cause = "it leaves no steady trace of its own in the outputs"
    else:
        cause = "it cannot be told from the model's own integrator"
    lost = listed((name for i, name in enumerate(names) if i not in kept), "and")
    report.add(
        "estimator.offset_free",
        f"is {kind}, but the mode z = 1 of a constant disturbance at {lost} is not detectable: "
        f"{cause}. Write true for a disturbance model that is",
    )
    return None


def _distinguishable(model: DiscreteModel, columns: Array) -> list[int]:
    """The first columns that keep [A − I, into_state; C, into_output] at full column rank."""
    n = model.nx
    parts = split(model.A.T, model.C.T)
    readout = model.C / parts.units
    output_units = np.abs(readout).max(axis=1)
    output_units[output_units == 0] = 1.0
    own = np.vstack([parts.change.T, readout / output_units[:, None]])
    scaled = columns * np.concatenate([parts.units / parts.speed, 1 / output_units])[:, None]
    traces = np.linalg.qr(own, mode="complete")[0][:, n:].T @ unit_columns(scaled)
    kept: list[int] = []
    for j in range(traces.shape[1]):
        size = np.linalg.norm(traces[:, j])
        if size > 1e-8 and len(kept) < model.ny:
            kept.append(j)
            direction = traces[:, j] / size
            traces = traces - np.outer(direction, direction @ traces)
    return kept


def _default_noise(
    model: DiscreteModel,
    process: Array,
    measurement: Array,
    into_state: Array,
    into_output: Array,
    horizon: int,
) -> Array:
    """Variances with which a disturbance drifts by twice what a horizon of outputs can resolve.

    The filter then follows it in about half a horizon, in any units.
    """
    window = min(max(horizon, 10), 100)
    information, steps = np.zeros((2, into_state.shape[1]))
    view, trace, variance = model.C, into_output, np.diag(measurement)
    for _ in range(window + model.nx):  # dead time may hide a disturbance for up to nx steps
        gained = (trace**2 / variance[:, None]).sum(axis=0) * (steps < window)
        information += gained
        steps += information > 0
        if (steps >= window).all() or np.abs(view).max() > 1e40 * np.abs(model.C).max():
            break
        trace = trace + view @ into_state
        variance = variance + ((view @ process) * view).sum(axis=1)
        view = view @ model.A
    return np.diag(4 / (window * information))
