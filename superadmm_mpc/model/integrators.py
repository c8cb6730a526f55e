"""Fixed-step integrators as symbolic expressions, so that their derivatives are exact."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal

import casadi as ca

Method = Literal["rk4", "rosenbrock"]
Rates = Callable[[ca.SX], ca.SX]


@dataclass(frozen=True)
class Integrator:
    method: Method = "rk4"
    substeps: int = 1

    def __str__(self) -> str:
        return f"{self.method} in {self.substeps} substep{'s' * (self.substeps > 1)}"

    def advance(
        self, rates: ca.Function, arguments: Sequence[ca.SX], seconds: ca.SX | float
    ) -> ca.SX:
        """The state after some seconds. `arguments` are the symbols (x, u, d, p) of the rates."""
        x, *held = arguments
        method = _rk4 if self.method == "rk4" else _rosenbrock
        h = ca.SX.sym("h")
        after = method(lambda state: rates(state, *held), x, h)
        substep = ca.Function("substep", [*arguments, h], [after])
        for _ in range(self.substeps):
            x = substep(x, *held, seconds / self.substeps)
        return x


def _rk4(f: Rates, x: ca.SX, h: ca.SX) -> ca.SX:
    k1 = f(x)
    k2 = f(x + h / 2 * k1)
    k3 = f(x + h / 2 * k2)
    k4 = f(x + h * k3)
    return x + h / 6 * (k1 + 2 * (k2 + k3) + k4)


def _rosenbrock(f: Rates, x: ca.SX, h: ca.SX) -> ca.SX:
    """RODAS3, of Sandu and others (1997): third order, L-stable, and implicit without iterating."""
    rate = f(x)
    solve = _factorised(ca.SX.eye(x.numel()) - h / 2 * ca.jacobian(rate, x))
    k1 = solve(h / 2 * rate)
    k2 = solve(h / 2 * rate + 2 * k1)
    k3 = solve(h / 2 * f(x + 2 * k1) + (k1 - k2) / 2)
    k4 = solve(h / 2 * f(x + 2 * k1 + k3) + (k1 - k2) / 2 - 4 / 3 * k3)
    return x + 2 * k1 + k3 + k4


def _factorised(matrix: ca.SX) -> Callable[[ca.SX], ca.SX]:
    """A solver by sparse LU. Symbols cannot be pivoted, so the pivots are the diagonal's.

    CasADi's own symbolic solver is a QR factorisation, which fills in and depends on the units.
    """
    size = matrix.size1()
    lower, upper = ca.SX.eye(size), ca.SX(size, size)
    for k in range(size):
        upper[k, k:] = matrix[0, :]
        if k + 1 < size:
            lower[k + 1 :, k] = column = matrix[1:, 0] / matrix[0, 0]
            matrix = matrix[1:, 1:] - ca.mtimes(column, matrix[0, 1:])
    return lambda right: ca.solve(upper, ca.solve(lower, right))
