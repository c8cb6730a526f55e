"""A period's arithmetic over the whole horizon: multiple shooting.

The plan's states are variables, so a plan may miss its own dynamics by the defects
c_k = f(x_k, u_k) − x_k+1. `linearize` gives the QP for a step that closes them, and `try_step`
says what a part of that step really does.
"""

from collections.abc import Mapping
from functools import lru_cache

import casadi as ca
import numpy as np

from superadmm_mpc.arrays import Array
from superadmm_mpc.model.compiled import Sweep
from superadmm_mpc.problem.nonlinear import stage_functions
from superadmm_mpc.problem.nonlinear.stage_functions import Verdict
from superadmm_mpc.problem.nonlinear.stage_model import Shape, StageModel


class Shooting:
    """The stages' functions, which serve any horizon, and the order of their calls."""

    def __init__(self, shape: Shape) -> None:
        self._shape = shape
        model, last = StageModel(shape, is_last=False), StageModel(shape, is_last=True)
        self._linearize, packing = stage_functions.linearization(model)
        self._linearize_last, last_packing = stage_functions.linearization(last)
        self.packings = packing, last_packing  # of a row of `stages`: any other, and the last
        self._references = stage_functions.references(model)
        self._resting_plan = stage_functions.resting_plan(model)
        self._resting_matrices = stage_functions.resting_matrices(model, packing)
        self._trial, self._command = stage_functions.trial(model), stage_functions.command(model)
        self._assess = stage_functions.assessment(model, packing)
        self._assess_last = stage_functions.assessment(last, last_packing)

    def allocate(self, horizon: int) -> dict[str, Array]:
        """The shape's arrays, and the results of `linearize` and `try_step`.

        `at_reference` is the stage [F; H] at the last reference, and `output_slopes` its outputs'.
        `trial` is the new plan, the state after it, the input to send, the violations, the verdict.
        """
        shape, (nx, m, ny, _), count = self._shape, self._shape.sizes, horizon + 1
        width = nx + 2 * m
        sizes = {name: (count, *size) for name, size in shape.per_stage.items()} | shape.shared
        sizes |= {
            "stages": (count, max(packing.column.numel() for packing in self.packings)),
            "at_reference": (nx + m + width, width),
            "output_slopes": (ny, width),
            "trial": (count * (width + shape.channels) + nx + m + len(Verdict._fields),),
        }
        return {name: np.zeros(size) for name, size in sizes.items()}

    def linearize(self, arrays: Mapping[str, Array]) -> list[Sweep]:
        plan, references, stages = arrays["plan"], arrays["references"], arrays["stages"]
        horizon, nx = len(plan) - 1, self._shape.sizes[0]
        width, last_width = (packing.column.numel() for packing in self.packings)
        first, later, earlier, last = (
            self._of_stages(arrays, stages) for stages in (0, np.s_[1:], np.s_[:-1], -1)
        )
        earlier |= {"stages": stages[:-1, :width], "following": plan[1:, :nx]}
        # The last reference as an ordinary stage: what the terminal cost repeats for ever.
        resting = last | {"moves": np.ones(1), "following": np.zeros(nx)}
        resting["plan"] = resting["resting_plan"] = np.zeros_like(plan[0])
        resting["stages"] = resting["resting_stage"] = np.zeros(width)
        return [
            _sweep(self._references, first | {"before": np.zeros_like(references[0])}),
            _sweep(self._references, later | {"before": references[:-1]}, horizon),
            _sweep(self._linearize, earlier, horizon),
            _sweep(self._linearize_last, last | {"stages": stages[-1, :last_width]}),
            _sweep(self._resting_plan, resting),
            _sweep(self._linearize, resting),
            _sweep(self._resting_matrices, resting),
        ]

    def try_step(self, arrays: Mapping[str, Array]) -> list[Sweep]:
        count, (nx, m, _, _), stages = len(arrays["plan"]), self._shape.sizes, arrays["stages"]
        width, last_width = (packing.column.numel() for packing in self.packings)
        ends = np.cumsum([arrays["plan"].size, nx, m, arrays["lower"].size])
        plan, beyond, command, violations, verdict = np.split(arrays["trial"], ends)
        plan, (after, costate) = plan.reshape(count, -1), np.zeros((2, count, nx))
        own = {"new_plan": plan, "after": after, "costate": costate}
        own["violations"] = violations.reshape(count, -1)
        first, every, backwards, last = (
            self._of_stages(arrays, stages) | {name: own[name][stages] for name in own}
            for stages in (0, np.s_[:], np.s_[-2::-1], -1)
        )
        last |= {"stages": stages[-1, :last_width], "verdict": verdict, "beyond": beyond}
        backwards |= {"stages": stages[-2::-1, :width], "verdict": verdict, "so_far": verdict}
        backwards |= {"following": plan[:0:-1, :nx], "later_costate": costate[:0:-1]}
        return [
            _sweep(self._trial, every, count),
            _sweep(self._assess_last, last),
            _sweep(self._assess, backwards, count - 1),
            _sweep(self._command, first | {"command": command}),
        ]

    def _of_stages(self, arrays: Mapping[str, Array], stages: int | slice) -> dict[str, Array]:
        return dict(arrays) | {name: arrays[name][stages] for name in self._shape.per_stage}


@lru_cache(maxsize=8)
def shooting(shape: Shape) -> Shooting:
    return Shooting(shape)


def _sweep(function: ca.Function, arrays: Mapping[str, Array], calls: int = 1) -> Sweep:
    names = *function.name_in(), *function.name_out()
    return Sweep(function, [arrays[name] for name in names], calls)
