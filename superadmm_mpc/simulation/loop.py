"""The closed loop without ROS: measure, solve, command, advance."""

from collections.abc import Callable

import numpy as np

from superadmm_mpc.control.controller import Controller
from superadmm_mpc.simulation.motion import Nonlinear
from superadmm_mpc.simulation.plant import Plant
from superadmm_mpc.simulation.record import Recorder, Run
from superadmm_mpc.simulation.timing import steps


def run_loop(
    mpc: Controller,
    label: str | None = None,
    seed: int | None = None,
    nonlinear: Nonlinear | None = None,
    after_step: Callable[[], object] = lambda: None,
) -> Run:
    """Run a controller that has not yet stepped, to the end or until the plant diverges."""
    plant = Plant(mpc.spec, seed, nonlinear)
    recorder = Recorder(mpc.spec, label, mpc.formulation)
    # A state that overflows is reported as diverged, not as a warning.
    with np.errstate(over="ignore", invalid="ignore"):
        for _ in range(steps(mpc.spec)):
            if reference := plant.schedule.reference(plant.time):
                mpc.set_reference(**reference)
            result = mpc.step(plant.measure(), d=plant.schedule.disturbance(plant.time))
            plant.command(result.u)
            target = mpc.target
            recorder.add(
                plant,
                result.u,
                status=result.status,
                iterations=result.iterations,
                solve_time=result.solve_time,
                target=(target.x, target.y, target.u),
            )
            plant.advance()
            after_step()
            if plant.diverged:
                break
    return recorder.finish()
