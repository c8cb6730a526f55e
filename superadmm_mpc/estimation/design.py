"""The Kalman filter's covariances and its disturbance model, checked for detectability."""

from collections import Counter
from dataclasses import replace

import numpy as np

from superadmm_mpc.arrays import Array, Indices
from superadmm_mpc.config.by_name import unknown_name
from superadmm_mpc.config.schema.controller_file import EstimatorSection
from superadmm_mpc.config.sizes import Axis
from superadmm_mpc.config.source import Report
from superadmm_mpc.config.weights import fit_weight, flat_channels
from superadmm_mpc.config.wording import counted, listed
from superadmm_mpc.estimation.disturbance_noise import default_disturbance_noise
from superadmm_mpc.estimation.moving_point import in_motion
from superadmm_mpc.estimation.steady_filter import sensed
from superadmm_mpc.model.analysis import (
    split,
    uncontrollable_modes,
    unit_columns,
    unobservable_modes,
)
from superadmm_mpc.model.discrete import DiscreteModel
from superadmm_mpc.model.state_space import Axes
from superadmm_mpc.specification import Estimator


def measured_axis(section: EstimatorSection | None, axes: Axes, report: Report) -> Axis:
    """What a step is given: the states, or the outputs that have a sensor."""
    if section is None:
        return axes.states
    key, names, outputs = "estimator.measured", section.measured, axes.outputs
    if names is None and report.trusts(key):
        return outputs
    if names is not None and outputs.names and report.trusts("model.outputs"):
        for name in (name for name in names if name not in outputs.names):
            report.add(key, unknown_name(name, outputs.names, "outputs"))
        if twice := [name for name, count in Counter(names).items() if count > 1]:
            report.add(key, f"has {listed(twice, 'and')} more than once")
        if not names:
            report.add(key, "is empty, but at least one output needs a sensor")
        if report.trusts(key):
            return Axis.of(names, "measured outputs", "the estimator")
    return Axis(None, "measured outputs", "the estimator")


def build_estimator(
    section: EstimatorSection,
    axes: Axes,
    model: DiscreteModel | None,
    horizon: int,
    report: Report,
    relinearizes: bool = False,
) -> Estimator | None:
    """None only where the report has a mistake."""
    sensors = measured_axis(section, axes, report)
    everywhere = 1e-4 if section.process_noise is None else 0.0
    process = fit_weight(
        report, "estimator.process_noise", section.process_noise, axes.states, everywhere
    )
    key = "estimator.measurement_noise"
    measurement = fit_weight(report, key, section.measurement_noise, sensors, 1e-2)
    if sensors.size and report.trusts(key) and (flat := flat_channels(measurement)):
        names = listed(map(sensors.name, flat), "and")
        report.add(key, f"must be positive definite, but leaves {names} with no noise")
    key, given = "estimator.disturbance_noise", section.disturbance_noise
    if given is not None and not section.offset_free and report.trusts("estimator.offset_free"):
        report.add(key, "is given, but has no effect without offset_free")
    if model is None or sensors.size is None:
        return None

    measured = np.arange(model.ny)
    if section.measured is not None:
        measured = np.array([model.outputs.index(name) for name in sensors.names])
    if relinearizes and _tells_too_little(model, measured, section.offset_free, report):
        model = in_motion(model)
    if not _check_detectable(model, measured, report):
        return None
    chosen = _disturbances(model, measured, section.offset_free, report)
    if chosen is None:
        return None
    columns, offsets = chosen
    noise = fit_weight(report, key, given if offsets.size else None, offsets, 1.0)
    if offsets.size and report.trusts(key) and flat_channels(noise):
        report.add(key, "must be positive definite, or an offset would never be estimated")
    if not report.trusts("estimator"):
        return None
    into_state, into_output, where = np.vsplit(columns, [model.nx, model.nx + model.ny])
    _check_corrected(model, np.hstack([process, into_state]), report)
    estimator = Estimator(process, measurement, noise, into_state, into_output, where, measured)
    if offsets.size and not isinstance(given, np.ndarray) and report.trusts("estimator"):
        noise = default_disturbance_noise(model, estimator, horizon)
        if not np.isfinite(noise).all():
            report.add(key, "is needed: the model and the noise are too far apart for a default")
        elif given is not None:
            noise = fit_weight(report, key, given, offsets, np.diag(noise))
    return replace(estimator, disturbance_noise=noise)


def _tells_too_little(
    model: DiscreteModel, measured: Indices, kind: bool | str, report: Report
) -> bool:
    trial = Report(report.source)
    detectable = _check_detectable(model, measured, trial)
    return not (detectable and _disturbances(model, measured, kind, trial))


def _check_detectable(model: DiscreteModel, measured: Indices, report: Report) -> bool:
    hidden = [mode for mode in unobservable_modes(model.A, model.C[measured]) if not mode.stable]
    key = "model.C" if len(measured) == model.ny else "estimator.measured"
    for mode in hidden:
        found = f"does not show {mode.describe(model)}"
        report.add(key, f"{found}: the model is not detectable, which the estimator needs")
    return not hidden


def _check_corrected(model: DiscreteModel, noise: Array, report: Report) -> None:
    """On a marginal mode that no noise reaches, the steady gain is zero and an error stays."""
    modes = uncontrollable_modes(model.A, noise)
    if still := [mode.describe(model) for mode in modes if not (mode.stable or mode.unstable)]:
        report.add(
            "estimator.process_noise",
            f"puts no noise on {listed(dict.fromkeys(still), 'and', 3)}, so no measurement would "
            "ever correct its estimate: make it positive there",
        )


def _disturbances(
    model: DiscreteModel, measured: Indices, kind: bool | str, report: Report
) -> tuple[Array, Axis] | None:
    """[into_state; into_output; offsets] that the sensors can tell apart, and their names."""
    seen, rows = sensed(model, measured), np.concatenate([np.arange(model.nx), model.nx + measured])
    effects = np.hstack([np.vstack([model.B, model.D]), np.eye(model.nx + model.ny)[:, model.nx :]])
    every = np.vstack([effects, np.eye(model.nu + model.ny)])
    at_inputs = every[:, : model.nu], model.inputs
    at_outputs = every[:, model.nu + measured], seen.outputs
    if not kind:
        return at_inputs[0][:, :0], Axis(0, "disturbances", "estimator.offset_free")
    if kind is True:
        columns, names = np.hstack([at_inputs[0], at_outputs[0]]), at_inputs[1] + at_outputs[1]
    else:
        columns, names = at_inputs if kind == "input" else at_outputs
    kept = _distinguishable(seen, columns[rows])
    if kind is True or len(kept) == len(names):
        places = [names[index] for index in kept]
        return columns[:, kept], Axis.of(places, "disturbances", "estimator.offset_free")
    if len(names) > seen.ny:
        sensors = counted(seen.ny, "outputs" if seen.ny == model.ny else "measured outputs")
        cause = f"{sensors} cannot tell {len(names)} disturbances apart"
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
