"""The Kalman filter's covariances and its disturbance model, checked for detectability."""

import numpy as np

from superadmm_mpc.arrays import Array
from superadmm_mpc.config.schema.controller_file import EstimatorSection
from superadmm_mpc.config.sizes import Axis
from superadmm_mpc.config.source import Report
from superadmm_mpc.config.weights import fit_weight, flat_channels
from superadmm_mpc.config.wording import counted, listed
from superadmm_mpc.model.analysis import (
    split,
    uncontrollable_modes,
    unit_columns,
    unobservable_modes,
)
from superadmm_mpc.model.discrete import DiscreteModel
from superadmm_mpc.model.state_space import Axes
from superadmm_mpc.specification import Estimator

# Limits on the time constant: a shorter one amplifies noise and model error, a longer one drags.
_FOLLOWING_STEPS = (4, 12)


def build_estimator(
    section: EstimatorSection, axes: Axes, model: DiscreteModel | None, horizon: int, report: Report
) -> Estimator | None:
    """None only where the report has a mistake."""
    everywhere = 1e-4 if section.process_noise is None else 0.0
    process = fit_weight(
        report, "estimator.process_noise", section.process_noise, axes.states, everywhere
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
    _check_corrected(model, np.hstack([process, into_state]), report)
    if section.disturbance_noise is None and count.size:
        noise = _default_noise(model, process, measurement, columns, horizon)
        if not np.isfinite(noise).all():
            report.add(key, "is needed: the model and the noise are too far apart for a default")
    return Estimator(process, measurement, noise, into_state, into_output)


def _check_detectable(model: DiscreteModel, report: Report) -> bool:
    hidden = [mode for mode in unobservable_modes(model.A, model.C) if not mode.stable]
    for mode in hidden:
        found = f"does not show {mode.describe(model)}"
        report.add("model.C", f"{found}: the model is not detectable, which the estimator needs")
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
    model: DiscreteModel, process: Array, measurement: Array, columns: Array, horizon: int
) -> Array:
    """The covariance with which the filter follows the disturbances in a quarter of the horizon.

    A Kalman filter follows a random walk up to the frequency ω at which the walk's spectrum at the
    outputs, G Qw Gᴴ / ω², sinks below that of the noise, S = V + H W Hᴴ. So Qw = ω² (Gᴴ S⁻¹ G)⁻¹,
    in any units and in every direction. Three frequencies keep a notch from deciding it.
    """
    steps = np.clip(horizon / 4, *_FOLLOWING_STEPS)
    whiten = np.linalg.inv(np.linalg.cholesky(measurement))
    information = np.zeros((columns.shape[1],) * 2)
    for frequency in np.array([0.7, 1.0, 1.4]) / steps:
        z = np.exp((1e-3 + 1j) * frequency)  # just off the unit circle, where a pole may lie
        H = whiten @ np.linalg.solve(z * np.eye(model.nx) - model.A.T, model.C.T).T
        G = H @ columns[: model.nx] + whiten @ columns[model.nx :]
        powers, directions = np.linalg.eigh(H @ process @ H.conj().T)
        seen = directions.conj().T @ G / np.sqrt(1 + np.maximum(powers, 0))[:, None] / frequency
        information += (seen.conj().T @ seen).real / 3
    units = np.outer(*[np.sqrt(np.diag(information))] * 2)
    noise = np.linalg.inv(information / units + 1e-10 * np.eye(len(units))) / units
    symmetric: Array = (noise + noise.T) / 2
    return symmetric
