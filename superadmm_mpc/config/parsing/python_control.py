"""A python-control system, as the keys of the `model` section."""

from typing import Any

import numpy as np

from superadmm_mpc.config.wording import shown

DYNAMICS_KEYS = ("A", "B", "C", "D", "transfer_function")


def is_system(value: object) -> bool:
    """Judged by its classes' home, since importing python-control takes seconds."""
    return any(kind.__module__.startswith("control.") for kind in type(value).__mro__)


def system_keys(system: Any, disturbances: int = 0) -> dict[str, object]:
    """`time`, `dt`, the dynamics, and the names that are not python-control's defaults.

    The system's last `disturbances` inputs are measured disturbances.
    """
    import control

    if (
        isinstance(system, control.TransferFunction)
        and system.issiso()
        and not _hides_a_mode(system)
    ):
        system = control.ss(system)  # so that the state is the one that the user can compute
    keys: dict[str, object]
    if isinstance(system, control.StateSpace):
        keys = {key: np.array(getattr(system, key)) for key in "ABCD"}
        if 0 < disturbances < system.ninputs:
            keys["B"], keys["E"] = np.hsplit(np.array(system.B), [-disturbances])
            keys["D"], keys["F"] = np.hsplit(np.array(system.D), [-disturbances])
    elif isinstance(system, control.TransferFunction):
        keys = {
            "transfer_function": [
                [
                    {"num": np.array(num), "den": np.array(den)}
                    for num, den in zip(*row, strict=True)
                ]
                for row in zip(system.num, system.den, strict=True)
            ]
        }
    else:
        raise ValueError(f"must be a StateSpace or a TransferFunction, but is {shown(system)}")
    if system.dt is not None:
        keys["time"] = "discrete" if system.dt else "continuous"
    keys["dt"] = None if system.dt is True else system.dt or None
    for key, letter in (("state", "x"), ("input", "u"), ("output", "y")):
        labels = getattr(system, f"{key}_labels", None) or []
        if labels != [f"{letter}[{index}]" for index in range(len(labels))]:
            keys[f"{key}s"] = labels[: -disturbances or None] if key == "input" else list(labels)
    return keys


def _hides_a_mode(system: Any) -> bool:
    """Whether a zero cancels a pole that does not decay, as it does in 1/s + 1/(s² + s)."""

    def lasting(poles: Any) -> int:
        return int(np.sum((np.abs(poles) - 1 if system.dt else poles.real) > -1e-9))

    return lasting(system.minreal().poles()) < lasting(system.poles())
