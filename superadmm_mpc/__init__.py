"""Linear model predictive control, solved by ADMM with dynamic weights."""

from superadmm_mpc.control.controller import Controller
from superadmm_mpc.control.result import Status, StepResult
from superadmm_mpc.errors import ConfigError
from superadmm_mpc.qp.solve import QPSolution, solve_qp
from superadmm_mpc.simulation.study import simulate

__all__ = [
    "ConfigError",
    "Controller",
    "QPSolution",
    "Status",
    "StepResult",
    "simulate",
    "solve_qp",
]
