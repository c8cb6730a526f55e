"""The three formulations, behind one protocol."""

from importlib.util import find_spec

from superadmm_mpc.problem.natural_units import Scaling
from superadmm_mpc.problem.stages import StageProblem
from superadmm_mpc.solvers.protocol import SolverOptions, StageSolver


def kernel_is_built() -> bool:
    return find_spec("superadmm_mpc._kernel") is not None


def make_solver(
    formulation: str, problem: StageProblem, options: SolverOptions, scaling: Scaling | None = None
) -> tuple[str, StageSolver]:
    """The formulation that `auto` or the given name selects, and its solver.

    `scaling` stands in for the problem's natural units. Raises ImportError for `riccati` where the
    kernel was not compiled.
    """
    if formulation == "auto":
        formulation = "riccati" if kernel_is_built() else "sparse"
    # Each is imported on use: the package loads a second BLAS, and the kernel may be absent.
    if formulation == "riccati":
        from superadmm_mpc.solvers.riccati import RiccatiSolver

        return formulation, RiccatiSolver(problem, options, scaling)
    if formulation == "sparse":
        from superadmm_mpc.solvers.sparse import SparseSolver

        return formulation, SparseSolver(problem, options, scaling)
    from superadmm_mpc.solvers.condensed import CondensedSolver

    return formulation, CondensedSolver(problem, options, scaling)
