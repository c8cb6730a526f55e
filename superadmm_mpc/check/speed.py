"""Time each formulation on the first steps of the file's own simulation."""

from collections import Counter
from dataclasses import dataclass
from itertools import islice
from time import perf_counter

import numpy as np
from threadpoolctl import threadpool_limits

from superadmm_mpc.arrays import Array
from superadmm_mpc.check.findings import Findings
from superadmm_mpc.control.controller import Controller
from superadmm_mpc.errors import ConfigError
from superadmm_mpc.loading import revise
from superadmm_mpc.simulation.closed_loop import closed_loop
from superadmm_mpc.simulation.plant import Plant
from superadmm_mpc.simulation.record import grows_exponentially
from superadmm_mpc.simulation.reports import text
from superadmm_mpc.solvers import kernel_is_built
from superadmm_mpc.specification import Spec

FORMULATIONS = ("riccati", "sparse", "condensed")
MOST_STEPS = 200
MOST_SECONDS = 2.0  # for each formulation
REPEATS = 3
MOST_ENTRIES = 4_000_000  # in the QP of a formulation that is timed only for comparison
BUSY = 0.5  # the share of the period beyond which little is left for messages and jitter


@dataclass(frozen=True)
class Trial:
    times: Array  # of the whole `Controller.step`
    statuses: Counter[str]  # without the steps in which a sensor was silent
    diverged: bool


def step_times(mpc: Controller) -> Findings:
    spec, dt = mpc.spec, mpc.spec.model.dt
    found, rows = Findings(), []
    for formulation in FORMULATIONS:
        selected = formulation == mpc.formulation
        name = formulation + (" (selected)" if selected else "")
        trial = _trial(mpc) if selected else _other_trial(spec, formulation)
        if isinstance(trial, str):
            rows.append([name, *[text.NOTHING] * 3, trial])
            continue
        times = text.seconds(float(np.median(trial.times))), text.seconds(trial.times.max())
        statuses = ", ".join(f"{count} {status}" for status, count in trial.statuses.most_common())
        rows.append([name, *times, text.percent(trial.times.max() / dt), statuses])
        if selected:
            found.warnings.extend(_warnings(trial, formulation, dt))
    found.tables.append(text.table(["Step time", "median", "max", "of the period", "steps"], rows))
    return found


def _other_trial(spec: Spec, formulation: str) -> Trial | str:
    """The trial, or why there is none."""
    variables = spec.model.nx + spec.model.nu
    columns = spec.horizon * spec.model.nu if formulation == "condensed" else variables
    if formulation == "riccati" and not kernel_is_built():
        return "not installed"
    if formulation != "riccati" and spec.horizon * variables * columns > MOST_ENTRIES:
        return "too large to try"
    limit = min(spec.config.solver.time_limit or MOST_SECONDS, MOST_SECONDS)
    try:
        solver = {"formulation": formulation, "time_limit": limit}
        return _trial(Controller(revise(spec, {"solver": solver})))
    except (ConfigError, ImportError):
        return "cannot be set up"


def _trial(mpc: Controller) -> Trial:
    """Each step's time is the least of its repeats, which leaves out the system's interruptions."""
    plant, times, states, statuses = Plant(mpc.spec), [], [], Counter[str]()
    deadline = perf_counter() + MOST_SECONDS
    with threadpool_limits(1):  # as in the node
        for result, seconds in islice(closed_loop(mpc, plant), MOST_STEPS):
            times.append(seconds)
            states.append(plant.state)
            if not np.isnan(plant.measure()).any():
                statuses[str(result.status)] += 1
            if perf_counter() > deadline:
                break
        for _ in range(REPEATS - 1):
            if perf_counter() + sum(times) > deadline:
                break
            again = closed_loop(Controller(mpc.spec), Plant(mpc.spec))
            for index, (_, seconds) in enumerate(islice(again, len(times))):
                times[index] = min(times[index], seconds)
    return Trial(np.array(times), statuses, plant.diverged or grows_exponentially(np.array(states)))


def _warnings(trial: Trial, formulation: str, dt: float) -> list[str]:
    warnings = []
    if np.percentile(trial.times, 95, method="lower") > BUSY * dt or trial.times.max() > dt:
        warnings.append(
            f"Steps on {formulation} take up to {text.seconds(trial.times.max())} on this machine, "
            f"and the period is {text.seconds(dt)}. Shorten the horizon or lengthen dt."
        )
    if unsolved := {status: n for status, n in trial.statuses.items() if status != "solved"}:
        counts = ", ".join(f"{count} {status}" for status, count in unsolved.items())
        warnings.append(
            f"Of the first {len(trial.times)} simulated steps, some are not solved: {counts}."
        )
    if trial.diverged:
        warnings.append(
            f"The simulation diverges within {len(trial.times)} steps: see where with `simulate`."
        )
    return warnings
