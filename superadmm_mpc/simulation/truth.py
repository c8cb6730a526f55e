"""The true plant of one run: the file's, with that run's share of random model error."""

from dataclasses import replace

import numpy as np

from superadmm_mpc.arrays import Array
from superadmm_mpc.model.discrete import DiscreteModel
from superadmm_mpc.model.sampling import Hold
from superadmm_mpc.specification import Spec


def true_model(spec: Spec, random: np.random.Generator) -> DiscreteModel:
    """Zeros stay zero, so the plant keeps its structure, and its integrators."""
    section, model = spec.config.simulation, spec.true_model
    if model.equations is not None:
        equations, error = model.equations, section.model_error
        spreads = [error.of_parameter(name) for name in equations.parameter_names]
        factors = _factors(np.array(spreads), (1, len(spreads)), random)[0]
        drawn = replace(equations, parameters=equations.parameters * factors)
        return replace(model, equations=drawn)
    if section.model_error.A is None and section.model_error.B is None:
        return model
    nx, nu = model.B.shape
    factor_A = _factors(section.model_error.A, (nx, nx), random)
    factor_B = _factors(section.model_error.B, (nx, nu), random)
    if model.generator is None:
        # A − I is what moves the state: an error in A's own diagonal would swamp a fast period.
        kept = np.diag(np.diag(model.A) != 0).astype(float)
        # A state that only passes a value on is a period of dead time, with no gain to get wrong.
        step = np.hstack([model.A, model.B, model.E])
        passes_on = (np.count_nonzero(step, axis=1) == 1) & (step == 1).any(axis=1)
        factor_A[passes_on], factor_B[passes_on] = 1, 1
        return replace(model, A=kept + (model.A - kept) * factor_A, B=model.B * factor_B)
    generator = model.generator * np.hstack([factor_A, factor_B, np.ones_like(model.E)])
    A, B, E = np.hsplit(Hold(generator).over(model.dt), [nx, nx + nu])
    return replace(model, A=A, B=B, E=E, generator=generator)


def _factors(spread: Array | None, shape: tuple[int, int], random: np.random.Generator) -> Array:
    draws = random.uniform(-1, 1, shape)
    if spread is None:
        return np.ones(shape)
    return np.array(1 + draws * (spread.reshape(shape) if spread.ndim else spread))
