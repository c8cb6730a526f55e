"""What it costs to hand `riccati` new dynamics in each period."""

from typing import Any

import numpy as np

from superadmm_mpc.bench.replay import replay
from superadmm_mpc.bench.workloads import Subject, record
from superadmm_mpc.control.controller import Controller
from superadmm_mpc.control.result import StepResult
from superadmm_mpc.specification import Spec


class _Routine(Controller):
    """A step with a `reset` or an `update` before it. The matrices that it passes are the model's,
    so that the recorded answers still hold; the kernel factors them like any others.
    """

    def __init__(self, spec: Spec, *, cold: bool, updates: bool) -> None:
        super().__init__(spec)
        self._cold, self._updates = cold, updates
        self._A = np.tile(spec.model.A, (spec.horizon, 1, 1))
        self._B = np.tile(spec.model.B, (spec.horizon, 1, 1))
        self._c = np.zeros((spec.horizon, spec.model.nx))

    def step(self, x: Any, u_prev: Any = None, d: Any = None, age: float = 0.0) -> StepResult:
        if self._cold:
            self.solver.start_from(None)
        if self._updates:
            self.update(A=self._A, B=self._B, c=self._c)
        return super().step(x, u_prev, d, age)


def update_times(subject: Subject, seed: int, replays: int) -> dict[str, Any]:
    spec = subject.controller("riccati").spec
    routines = {
        "new_warm_us": _Routine(spec, cold=False, updates=True),
        "new_cold_us": _Routine(spec, cold=True, updates=True),
        "fixed_cold_us": _Routine(spec, cold=True, updates=False),
    }
    runs = replay(list(routines.values()), record(subject, seed), replays)
    return {
        "workload": subject.name,
        **{name: run.microseconds.mean() for name, run in zip(routines, runs, strict=True)},
        "failures": sum(int((~run.solved).sum()) for run in runs),
        "error": max(run.error.max() for run in runs),
    }
