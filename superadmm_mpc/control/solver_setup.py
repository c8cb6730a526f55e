"""A controller's solver, built from the file's settings."""

from dataclasses import dataclass, fields

import numpy as np

from superadmm_mpc.arrays import Array
from superadmm_mpc.config.weights import flat_channels
from superadmm_mpc.errors import ConfigError
from superadmm_mpc.problem.natural_units import Scaling, natural_scaling
from superadmm_mpc.problem.riccati_recursion import FlatCostError
from superadmm_mpc.problem.stages import StageProblem
from superadmm_mpc.problem.transcription import Transcription
from superadmm_mpc.solvers import make_solver
from superadmm_mpc.solvers.protocol import SolverOptions, StageSolver
from superadmm_mpc.specification import Spec

_SETTINGS = [field.name for field in fields(SolverOptions) if field.name != "relax"]
# Units go with a bound and with the square root of a weight, so they stay within a factor of 16.
_BOUND_FACTOR, _WEIGHT_FACTOR = 4.0, 16.0


@dataclass(frozen=True)
class Units:
    """Natural units and the problem that they were found for. Finding them is most of a rebuild."""

    transcription: Transcription
    scaling: Scaling

    def fit(self, other: Transcription) -> bool:
        """Whether it was revised from ours by moderate changes of weights and bounds alone."""
        old, new = self.transcription.structure, other.structure
        if old.row_matrices is not new.row_matrices or old.terminal is not new.terminal:
            return False
        if old.costs is not new.costs:
            weights = (
                each.problem.hessian.diagonal(0, 1, 2) for each in (self.transcription, other)
            )
            if not _within(*weights, factor=_WEIGHT_FACTOR):
                return False
        bounds = (np.abs(each.bounds) for each in (self.transcription, other))
        return old.constraints is new.constraints or _within(*bounds, factor=_BOUND_FACTOR)


def units_for(transcription: Transcription, earlier: Units | None) -> Units:
    """The earlier ones, if they still fit. Raises ConfigError where there are none."""
    if earlier is not None and earlier.fit(transcription):
        return earlier
    try:
        return Units(transcription, natural_scaling(transcription.problem))
    except FlatCostError as error:
        raise _explained(transcription.spec, error) from None


def build_solver(
    spec: Spec, problem: StageProblem, scaling: Scaling | None = None
) -> tuple[str, StageSolver]:
    """The formulation's name and its solver. Raises ConfigError where there can be none."""
    section = spec.config.solver
    options = SolverOptions(
        relax=spec.safety.on_infeasible == "relax",
        **{name: getattr(section, name) for name in _SETTINGS},
    )
    try:
        return make_solver(section.formulation, problem, options, scaling)
    except FlatCostError as error:
        raise _explained(spec, error) from None
    except ImportError as error:
        raise spec.source.error(
            "solver.formulation",
            f"solver.formulation is {section.formulation}, which cannot be loaded: {error}. "
            "`riccati` needs a C compiler at installation, and the others the superadmm package",
        ) from None


def _explained(spec: Spec, error: FlatCostError) -> ConfigError:
    if error.is_growth:
        key = "control_horizon" if spec.config.control_horizon is not None else "move_blocks"
        return spec.source.error(key, f"{key} cannot be used: {error}")
    advice = "Raise cost.R, or lower the other weights"
    if flat_channels(spec.cost.R + spec.cost.Rdu):
        advice = "Give every input a weight in cost.R or cost.Rdu"
    return spec.source.error("cost", f"{error}. {advice}")


def _within(old: Array, new: Array, *, factor: float) -> bool:
    return not np.count_nonzero((new > factor * old) | (old > factor * new))
