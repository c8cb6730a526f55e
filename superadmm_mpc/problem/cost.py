"""The cost at its full size, and whether the inputs can keep it finite."""

from collections.abc import Mapping

import numpy as np

from superadmm_mpc.arrays import Array
from superadmm_mpc.config.schema.controller_file import Config, CostSection
from superadmm_mpc.config.source import Report
from superadmm_mpc.config.weights import fit_weight
from superadmm_mpc.model.analysis import Mode, unobservable_modes
from superadmm_mpc.model.discrete import DiscreteModel
from superadmm_mpc.model.hidden_modes import find_exosystem, lasting_modes
from superadmm_mpc.model.state_space import Axes
from superadmm_mpc.specification import Cost


def build_cost(
    section: CostSection, axes: Axes, report: Report, kept: Mapping[str, Array] | None = None
) -> Cost:
    """`kept` has the weights that need not be built again."""
    terminal, written = section.terminal, report.source.data.get("cost")
    if isinstance(written, Mapping) and written.get("terminal", "") is None:
        report.add(
            "cost.terminal", "is empty, which is ambiguous: write none, or dare for the default"
        )
    if not isinstance(terminal, str):
        terminal = fit_weight(report, "cost.terminal", terminal, axes.states)
    weights = dict(kept or {})
    weighed = {"Q": axes.states, "Qy": axes.outputs, "R": axes.inputs, "Rdu": axes.inputs}
    for name, axis in weighed.items():
        if name not in weights:
            weights[name] = fit_weight(report, f"cost.{name}", getattr(section, name), axis)
    return Cost(**weights, terminal=terminal)


def endless_trouble(config: Config) -> str | None:
    """What goes wrong in a controller that looks beyond its horizon, if a cost never ends."""
    if isinstance(config.cost.terminal, str) and config.cost.terminal == "dare":
        return "the terminal cost dare is infinite. Set cost.terminal to stage, none or a weight"
    if config.constraints.terminal == "invariant":
        return "there is no feedback for constraints.terminal: invariant"
    return None


def check_stabilisable(
    model: DiscreteModel, cost: Cost, endless: str | None, key: str, report: Report
) -> None:
    """Of the modes that no input moves, one that the cost sees must not grow.

    Nor may one that lasts have a weight of its own, if `endless` looks that far.
    """
    modes = lasting_modes(model.A, model.B)
    if not modes:
        return
    weight = cost.on_states(model.C)
    unseen = len(unobservable_modes(model.A, weight))
    weighted = endless is not None and find_exosystem(model.A, model.B, weight).weighted
    marginal = [mode for mode in modes if weighted and not mode.unstable and mode.value.imag >= 0]
    for mode in [*(mode for mode in modes if mode.unstable), *marginal[:10]]:
        if unseen and not _adds_nothing(mode, model, weight, unseen):
            continue
        found = f"cannot move {mode.describe(model)}"
        if mode.unstable:
            report.add(key, f"{found}: the model is not stabilisable")
        else:
            cause = f"and the cost weighs it: the model is not stabilisable, so {endless}"
            report.add(key, f"{found}, {cause}")


def _adds_nothing(mode: Mode, model: DiscreteModel, weight: Array, unseen: int) -> bool:
    """Whether the cost sees the mode already: then measuring it too reveals nothing more."""
    rows = np.vstack([weight, mode.direction.real, mode.direction.imag])
    return len(unobservable_modes(model.A, rows)) >= unseen
