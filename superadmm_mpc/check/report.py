"""Run every part of the check, and lay out what they found."""

import textwrap
from dataclasses import dataclass

import numpy as np

from superadmm_mpc.check import dynamics, goals
from superadmm_mpc.check.findings import Findings
from superadmm_mpc.check.slips import slips
from superadmm_mpc.check.speed import step_times
from superadmm_mpc.config.wording import listed
from superadmm_mpc.control.controller import Controller
from superadmm_mpc.simulation import text
from superadmm_mpc.spec.spec import Spec

WIDTH = 100
INDENT = 18


@dataclass(frozen=True)
class Check(Findings):
    title: str = ""

    def __str__(self) -> str:
        facts = [_wrapped(f"{topic:<{INDENT}}", fact) for topic, fact in self.facts.items()]
        warnings = [_wrapped("warning: ", warning) for warning in self.warnings]
        verdict = "\n".join(warnings) or "No warnings."
        return "\n\n".join([self.title, "\n".join(facts), *self.tables, verdict])


def check(spec: Spec) -> Check:
    """Raises ConfigError where no controller can be built."""
    mpc = Controller(spec)
    parts = [
        _sizes(mpc),
        slips(spec),
        dynamics.open_loop(spec),
        dynamics.closed_loop(mpc),
        goals.references(spec),
        goals.start(spec),
        step_times(mpc),
    ]
    return Check(
        facts={topic: fact for part in parts for topic, fact in part.facts.items()},
        tables=[table for part in parts for table in part.tables],
        warnings=[warning for part in parts for warning in part.warnings],
        title=text.printable(spec.name + (f" ({spec.source.path})" if spec.source.path else "")),
    )


def _wrapped(head: str, line: str) -> str:
    return textwrap.fill(
        line, WIDTH, initial_indent=head, subsequent_indent=" " * len(head), break_on_hyphens=False
    )


def _sizes(mpc: Controller) -> Findings:
    spec, model, problem = mpc.spec, mpc.spec.model, mpc.problem
    counts = {"state": model.nx, "input": model.nu, "output": model.ny, "disturbance": model.nd}
    plant = [text.counted(count, noun) for noun, count in counts.items() if count]
    period = f"{text.number(model.dt)} s ({text.number(1 / model.dt)} Hz)"
    if model.delay:
        periods = text.number(model.delay / model.dt)
        period += f"; a delay of {text.number(model.delay)} s ({periods} periods) is compensated"
    terminal = spec.cost.terminal if isinstance(spec.cost.terminal, str) else "a weight"
    bounded = np.isfinite(problem.vectors.lower) | np.isfinite(problem.vectors.upper)
    soft = int(np.sum(bounded & problem.spread(np.isfinite(problem.linear))))
    moves = len(spec.move_blocks) * model.nu
    feedback = "the measured state"
    if spec.estimator is not None:
        offsets = spec.estimator.into_state.shape[1]
        feedback = "the outputs, through a Kalman filter"
        feedback += f" that estimates {text.counted(offsets, 'offset')}" if offsets else ""
    facts = {
        "Model": f"{spec.config.model.time}, with {listed(plant, 'and')}",
        "Period": period,
        "Horizon": f"{text.counted(spec.horizon, 'step')} "
        f"({text.number(spec.horizon * model.dt)} s); the terminal cost is {terminal}",
        "Problem": f"{text.counted(moves, 'free input')} and "
        f"{text.counted(int(bounded.sum()), 'constraint')}{f' ({soft:,} soft)' if soft else ''}, "
        f"solved by {mpc.formulation}",
        "Feedback": feedback,
    }
    return Findings(facts)
