"""The closed loop without ROS: measure, solve, command, advance."""

from collections.abc import Callable, Iterator
from time import perf_counter

from superadmm_mpc.control.controller import Controller
from superadmm_mpc.control.result import StepResult
from superadmm_mpc.simulation.plant import Plant
from superadmm_mpc.simulation.record import Recorder, Run
from superadmm_mpc.simulation.timing import steps


def closed_loop(mpc: Controller, plant: Plant) -> Iterator[tuple[StepResult, float]]:
    """Each step and its seconds, to the end of the run or until the plant diverges.

    Between two items, the plant has just received the command.
    """
    reports_input = mpc.spec.config.ros.applied_input is not None  # as the plant node does
    rows = mpc.preview_rows if mpc.spec.config.simulation.preview else None
    for period in range(steps(mpc.spec)):
        if reference := plant.schedule.reference(plant.time, rows):
            mpc.set_reference(**reference)
        if path := plant.schedule.path(plant.time):
            mpc.set_path(**path.arguments())
        if bounds := plant.schedule.bounds(plant.time):
            mpc.set_bounds(**bounds)
        measured, d = plant.measure(), plant.schedule.disturbance(plant.time)
        u_prev = plant.accepted if reports_input and period else None
        started = perf_counter()
        result = mpc.step(measured, u_prev=u_prev, d=d)
        seconds = perf_counter() - started
        plant.command(result.u)
        yield result, seconds
        plant.advance()
        if plant.diverged:
            return


def record_loop(
    mpc: Controller,
    plant: Plant,
    label: str | None = None,
    after_step: Callable[[], object] = lambda: None,
) -> Run:
    recorder = Recorder(mpc.spec, label, mpc.formulation)
    for result, _ in closed_loop(mpc, plant):
        recorder.add(
            plant,
            result.u,
            status=result.status,
            method=result.method,
            iterations=result.iterations,
            solve_time=result.solve_time,
            target=mpc.target,
        )
        after_step()
    return recorder.finish()
