"""The default covariance of the disturbances that `offset_free` estimates."""

from dataclasses import replace

import numpy as np

from superadmm_mpc.arrays import Array
from superadmm_mpc.estimation.steady_filter import SteadyFilter
from superadmm_mpc.model.discrete import DiscreteModel
from superadmm_mpc.specification import Estimator

# Limits on the time constant: a shorter one amplifies noise and model error, a longer one drags.
_FOLLOWING_STEPS = (4, 12)
_SLOWER = 3.0 ** np.arange(1, 16)
# Relative rounding errors: the first is too much for a filter, and the other is the aim.
_TOO_MUCH, _LITTLE = 1e-5, 1e-9


def default_disturbance_noise(model: DiscreteModel, noise: Estimator, horizon: int) -> Array:
    """The filter follows the disturbances in a quarter of the horizon, or as fast as it can.

    A disturbance that takes many periods to reach the outputs needs so much noise to be followed
    in a few that rounding spoils the filter.
    """
    steps = float(np.clip(horizon / 4, *_FOLLOWING_STEPS))
    best = _following_in(steps, model, noise)
    least = _rounding_error(model, noise, best)
    if least < _TOO_MUCH:
        return best
    for factor in _SLOWER:
        covariance = _following_in(factor * steps, model, noise)
        if (error := _rounding_error(model, noise, covariance)) < least:
            best, least = covariance, error
        if least < _LITTLE:
            break
    return best


def _rounding_error(model: DiscreteModel, noise: Estimator, covariance: Array) -> float:
    if not np.isfinite(covariance).all():
        return np.inf
    try:
        return SteadyFilter(model, replace(noise, disturbance_noise=covariance)).rounding_error()
    except np.linalg.LinAlgError:
        return np.inf


def _following_in(steps: float, model: DiscreteModel, noise: Estimator) -> Array:
    """The covariance with which the filter follows the disturbances with this time constant.

    A Kalman filter follows a random walk up to the frequency ω at which the walk's spectrum at the
    outputs, G Qw Gᴴ / ω², sinks below that of the noise, S = V + H W Hᴴ. So Qw = ω² (Gᴴ S⁻¹ G)⁻¹,
    in any units and in every direction. Three frequencies keep a notch from deciding it.
    """
    C, into_output = model.C[noise.measured], noise.into_output[noise.measured]
    whiten = np.linalg.inv(np.linalg.cholesky(noise.measurement_noise))
    information = np.zeros((into_output.shape[1],) * 2)
    for frequency in np.array([0.7, 1.0, 1.4]) / steps:
        z = np.exp((1e-3 + 1j) * frequency)  # just off the unit circle, where a pole may lie
        H = whiten @ np.linalg.solve(z * np.eye(model.nx) - model.A.T, C.T).T
        G = H @ noise.into_state + whiten @ into_output
        powers, directions = np.linalg.eigh(H @ noise.process_noise @ H.conj().T)
        seen = directions.conj().T @ G / np.sqrt(1 + np.maximum(powers, 0))[:, None] / frequency
        information += (seen.conj().T @ seen).real / 3
    units = np.outer(*[np.sqrt(np.diag(information))] * 2)
    covariance = np.linalg.inv(information / units + 1e-10 * np.eye(len(units))) / units
    symmetric: Array = (covariance + covariance.T) / 2
    return symmetric
