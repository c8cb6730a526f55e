"""Run every part of the check, and lay out what they found."""

import os
import textwrap
from collections.abc import Mapping

import numpy as np

from superadmm_mpc.check import poles, reachability
from superadmm_mpc.check.findings import Findings, merged
from superadmm_mpc.check.lints import lints, model_lints
from superadmm_mpc.check.robustness import robustness
from superadmm_mpc.check.speed import step_times
from superadmm_mpc.config.changes import apply_changes
from superadmm_mpc.config.examples import find_config
from superadmm_mpc.config.reading import read_file
from superadmm_mpc.config.schema.validation import validate
from superadmm_mpc.config.wording import counted, listed
from superadmm_mpc.control.controller import Controller
from superadmm_mpc.errors import ConfigError
from superadmm_mpc.loading import load_spec, revise
from superadmm_mpc.model.build import build_model
from superadmm_mpc.simulation.reports import text
from superadmm_mpc.specification import Spec

INDENT = 18


def build(file: str | os.PathLike[str], overrides: Mapping[str, object]) -> Controller:
    """Raises ConfigError, followed by any slip in the model that may be its real cause."""
    try:
        return Controller(load_spec(file, overrides))
    except ConfigError as error:
        warnings = [_wrapped("warning: ", each) for each in _lints_in_model(file, overrides)]
        raise ConfigError("\n".join([str(error), *warnings])) from None


def _lints_in_model(file: str | os.PathLike[str], overrides: Mapping[str, object]) -> list[str]:
    """For a file that does not load as a whole."""
    try:
        mistakes = read_file(find_config(file))
        mistakes.source = apply_changes(mistakes.source, overrides)
        config = validate(mistakes)
    except ConfigError:
        return []
    _, model = build_model(config.model, config, mistakes)
    return [] if model is None or mistakes else model_lints(model, config.model)


def check(mpc: Controller) -> Findings:
    return merged([analyse(mpc), step_times(mpc)])


def analyse(mpc: Controller) -> Findings:
    """All that does not depend on the machine."""
    spec = mpc.spec
    parts = [_sizes(mpc), lints(spec)]
    if spec.equations is not None:  # these import CasADi
        from superadmm_mpc.check import equilibria
        from superadmm_mpc.check.equation_findings import equation_findings

        parts.append(equation_findings(spec, spec.equations))
    parts += [poles.open_loop(spec), _linear_loop(mpc)]
    if spec.equations is not None and spec.relinearizes:
        parts.append(equilibria.references(spec, spec.equations))
    else:
        parts.append(reachability.references(spec))
    return merged([*parts, reachability.start(spec)])


def _linear_loop(mpc: Controller) -> Findings:
    """Near its operating point, a controller that relinearises acts as one that does not."""
    spec = mpc.spec
    if spec.relinearizes:
        try:
            mpc = Controller(revise(spec, {"model.linearize": "operating_point"}))
        except ConfigError:
            return Findings({"Closed loop": "has no linear form at the operating point"})
    return merged([poles.closed_loop(mpc, spec), robustness(mpc)])


def report(spec: Spec, found: Findings) -> str:
    title = text.printable(spec.name + (f" ({spec.source.path})" if spec.source.path else ""))
    facts = [_wrapped(f"{topic:<{INDENT}}", fact) for topic, fact in found.facts.items()]
    notes = [_wrapped("note: ", note) for note in found.notes]
    warnings = [_wrapped("warning: ", warning) for warning in found.warnings] or ["No warnings."]
    return "\n\n".join([title, "\n".join(facts), *found.tables, "\n".join(notes + warnings)])


def _wrapped(head: str, line: str) -> str:
    return textwrap.fill(
        text.printable(line),
        text.WIDTH,
        initial_indent=head,
        subsequent_indent=" " * len(head),
        break_on_hyphens=False,
    )


def _sizes(mpc: Controller) -> Findings:
    spec, model, problem = mpc.spec, mpc.spec.model, mpc.problem
    counts = {"states": model.nx, "inputs": model.nu, "outputs": model.ny, "disturbances": model.nd}
    plant = [counted(count, noun) for noun, count in counts.items() if count]
    period = f"{text.number(model.dt)} s ({text.number(1 / model.dt)} Hz)"
    if model.delay:
        periods = text.number(model.delay / model.dt)
        period += f"; a delay of {text.number(model.delay)} s ({periods} × dt) is compensated"
    terminal = spec.cost.terminal if isinstance(spec.cost.terminal, str) else "a weight"
    bounded = np.isfinite(problem.vectors.lower) | np.isfinite(problem.vectors.upper)
    soft = int(np.sum(bounded & np.isfinite(problem.spread(problem.linear))))
    moves = len(spec.move_blocks) * model.nu
    feedback = "the measured state"
    if spec.estimator is not None:
        offsets = spec.estimator.into_state.shape[1]
        sensors = "the outputs" if spec.measured == model.outputs else listed(spec.measured, "and")
        feedback = f"{sensors}, through a Kalman filter"
        feedback += f" that estimates {counted(offsets, 'offsets')}" if offsets else ""
    facts = {
        "Model": f"{spec.config.model.time}, with {listed(plant, 'and')}",
        "Period": period,
        "Horizon": f"{counted(spec.horizon, 'steps')} "
        f"({text.number(spec.horizon * model.dt)} s); the terminal cost is {terminal}",
        "Problem": f"{counted(moves, 'free inputs')} and "
        f"{counted(int(bounded.sum()), 'constraints')}{f' ({soft:,} soft)' if soft else ''}, "
        f"solved by {mpc.formulation}",
        "Feedback": feedback,
    }
    return Findings(facts)
