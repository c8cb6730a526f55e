"""Model predictive control from one YAML file, as a library and a ROS 2 node."""

from importlib import import_module
from typing import TYPE_CHECKING

__all__ = [
    "ConfigError",
    "Controller",
    "QPSolution",
    "Status",
    "StepResult",
    "simulate",
    "solve_qp",
]

# Each name is imported on first use, so that the command line starts without SciPy and pydantic.
_HOMES = {
    "ConfigError": "errors",
    "Controller": "control.controller",
    "QPSolution": "qp.solve",
    "Status": "control.result",
    "StepResult": "control.result",
    "simulate": "simulation.study",
    "solve_qp": "qp.solve",
}

if TYPE_CHECKING:
    from superadmm_mpc.control.controller import Controller
    from superadmm_mpc.control.result import Status, StepResult
    from superadmm_mpc.errors import ConfigError
    from superadmm_mpc.qp.solve import QPSolution, solve_qp
    from superadmm_mpc.simulation.study import simulate
else:

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        value = globals()[name] = getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
        return value

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
