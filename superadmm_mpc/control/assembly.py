"""A controller's solver, built from the file's settings."""

from dataclasses import fields

from superadmm_mpc.problem.natural_units import FlatCostError
from superadmm_mpc.problem.stages import StageProblem
from superadmm_mpc.solvers import make_solver
from superadmm_mpc.solvers.protocol import SolverOptions, StageSolver
from superadmm_mpc.specification import Spec


def build_solver(spec: Spec, problem: StageProblem) -> tuple[str, StageSolver]:
    """The formulation's name and its solver. Raises ConfigError where there can be none."""
    section = spec.config.solver
    names = (field.name for field in fields(SolverOptions) if field.name != "relax")
    options = SolverOptions(
        relax=spec.safety.on_infeasible == "relax",
        **{name: getattr(section, name) for name in names},
    )
    try:
        return make_solver(section.formulation, problem, options)
    except FlatCostError as error:
        raise spec.source.error(
            "cost",
            f"cost has no unique optimum: some change of the input at step {error.stage} costs "
            "nothing. Give every input a weight in cost.R or cost.Rdu",
        ) from None
    except ImportError as error:
        raise spec.source.error(
            "solver.formulation",
            f"solver.formulation is {section.formulation}, which cannot be loaded: {error}. "
            "`riccati` needs a C compiler at installation, and the others the superadmm package",
        ) from None
