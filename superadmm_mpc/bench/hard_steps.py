"""The part of `bench convergence` that runs short closed loops on the hard kinds of plant."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from superadmm_mpc.bench import measure
from superadmm_mpc.bench.feasibility import distance_to_edge
from superadmm_mpc.bench.hard_plants import KINDS, hard_plant
from superadmm_mpc.bench.judge import Judge
from superadmm_mpc.bench.output import Row
from superadmm_mpc.control.controller import Controller
from superadmm_mpc.errors import ConfigError

_LOOP_STEPS = 4
_EDGE_SHARES = (0.5, 0.9, 0.99, 0.999, 1.001, 1.05)
_NOISE = 1e-3
_TRUE_CAUSES = ("LQR", "stabilis", "double precision")


@dataclass(frozen=True)
class HardStep:
    kind: str
    plant: int
    x: list[float]
    u_prev: list[float]
    status: str
    method: str
    iterations: int
    fault: str
    judge: str
    error: float


def hard_controller(
    formulation: str, kind: str, seed: int, plant: int
) -> tuple[Controller, np.random.Generator]:
    """That plant's controller, and the generator of its states.

    A draw that is refused at load, for a cause that such a plant can have, is replaced by the next.
    """
    rng = np.random.default_rng([seed, plant, 1 + KINDS.index(kind)])
    while True:
        mapping = hard_plant(kind, rng) | {"solver": {"formulation": formulation}}
        try:
            return Controller.from_dict(mapping), rng
        except ConfigError as error:
            if not any(cause in str(error) for cause in _TRUE_CAUSES):
                raise


def hard_steps(
    formulation: str, kind: str, seed: int, plant: int, directions: int
) -> Iterator[HardStep]:
    """On one warm controller: for each direction, a jump to a new state and a noisy loop from it.

    Where hard state bounds put an edge in that direction, the loop starts near that edge.
    """
    controller, rng = hard_controller(formulation, kind, seed, plant)
    judge, model = Judge(controller), controller.spec.model
    for ray in rng.normal(size=(directions, model.nx)):
        edge = distance_to_edge(judge.form, ray) if judge.form.relaxable.any() else np.nan
        near_edge, anywhere = edge * rng.choice(_EDGE_SHARES), 10 ** rng.uniform(-2, 2)
        x, u = ray * (near_edge if edge > 0 else anywhere), np.zeros(model.nu)
        for _ in range(_LOOP_STEPS):
            result = controller.step(x, u_prev=u)
            found = (str(result.status), result.method, result.iterations)
            yield HardStep(
                kind, plant, x.tolist(), u.tolist(), *found, *judge.verdict(x, u, result)
            )
            u = result.u
            x = (model.A @ x + model.B @ u) * (1 + _NOISE * rng.normal(size=model.nx))


def summary(kind: str, steps: Sequence[HardStep]) -> Row:
    statuses = Counter(step.status for step in steps)
    iterations = measure.summarise([step.iterations for step in steps])
    return {
        "kind": kind,
        "steps": len(steps),
        **{status: statuses[status] for status in ("solved", "relaxed", "inaccurate")},
        "given_up": statuses["fallback"] + statuses["safe"],
        "untrue": sum(bool(step.fault) for step in steps) - statuses["fallback"] - statuses["safe"],
        "undecided": sum(step.judge == "none" and not step.fault for step in steps),
        "by_200_digits": sum(step.judge == "digits" for step in steps),
        "error": measure.summarise([s.error for s in steps if np.isfinite(s.error)])["max"],
        **{f"{figure}_iterations": iterations[figure] for figure in ("p50", "p99", "max")},
    }
