"""The solver settings, checked, and the time and iterations that a solve has left."""

import math
from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from enum import IntEnum
from numbers import Real
from time import perf_counter
from typing import Any

_RANGES: dict[str, tuple[str, Callable[[Any], bool]]] = {
    "eps_abs": ("at least 0", lambda value: 0 <= value < math.inf),
    "eps_rel": ("at least 0", lambda value: 0 <= value < math.inf),
    "max_iter": ("a whole number from 1", lambda value: value >= 1 and value % 1 == 0),
    "time_limit": ("above 0 (seconds), or None for no limit", lambda value: value > 0),
    "alpha": ("at least 1", lambda value: 1 <= value < math.inf),
    "sigma": ("at least 0", lambda value: 0 <= value < math.inf),
    "tau": ("between 0 and 1", lambda value: 0 < value < 1),
    "rho_0": ("above 0", lambda value: 0 < value < math.inf),
    "bound": ("at least 1", lambda value: 1 <= value < math.inf),
}


@dataclass(frozen=True)
class Settings:
    """The defaults of the last five are the paper's. Both limits include every retry."""

    eps_abs: float = 1e-8
    eps_rel: float = 1e-8
    max_iter: int = 10_000
    time_limit: float = math.inf
    alpha: float = 500.0
    sigma: float = 1e-6
    tau: float = 0.5
    rho_0: float = 1.0
    bound: float = 1e8

    def but(self, **values: Any) -> "Settings":
        """These settings, with the values that are not None."""
        return replace(self, **{name: value for name, value in values.items() if value is not None})

    def __post_init__(self) -> None:
        for field in fields(self):
            value = getattr(self, field.name)
            expected, holds = _RANGES[field.name]
            if isinstance(value, bool) or not isinstance(value, Real) or not holds(value):
                raise ValueError(f"{field.name} is {value!r}, but must be {expected}")


class Method(IntEnum):
    """What a solve may need, in the order in which it is tried."""

    SUPERADMM = 0  # one run of the package
    REFINED = 1  # more of them, from where the first one stopped
    RETRY = 2  # a fresh one, scaled or with gentler settings
    INTERIOR_POINT = 3  # our own safeguard


class Budget:
    """One solve's clock and iteration count, shared by all its attempts."""

    __slots__ = ("deadline", "iterations", "max_iter", "method", "started")

    def __init__(self, settings: Settings) -> None:
        self.started = perf_counter()
        self.deadline = self.started + settings.time_limit
        self.max_iter = int(settings.max_iter)
        self.iterations = 0
        self.method = Method.SUPERADMM  # the furthest that any attempt has gone

    @property
    def elapsed(self) -> float:
        return perf_counter() - self.started

    @property
    def safeguarded(self) -> bool:
        return self.method is Method.INTERIOR_POINT

    @property
    def spent(self) -> bool:
        return self.iterations >= self.max_iter or perf_counter() >= self.deadline
