"""The cost at its full size, and whether it makes a well-posed problem on this model."""

from collections.abc import Mapping

import numpy as np

from superadmm_mpc.arrays import Array
from superadmm_mpc.config.schema import CostSection
from superadmm_mpc.config.source import Report
from superadmm_mpc.config.wording import listed
from superadmm_mpc.model.analysis import Mode, uncontrollable_modes, unobservable_modes
from superadmm_mpc.model.discrete import DiscreteModel
from superadmm_mpc.model.dynamics import Axes
from superadmm_mpc.spec.spec import Cost
from superadmm_mpc.spec.weights import fit_weight, flat_channels


def build_cost(section: CostSection, axes: Axes, report: Report) -> Cost:
    terminal, written = section.terminal, report.source.data.get("cost")
    if isinstance(written, Mapping) and written.get("terminal", "") is None:
        report.add(
            "cost.terminal", "is empty, which is ambiguous: write none, or dare for the default"
        )
    if isinstance(terminal, np.ndarray):
        terminal = fit_weight(report, "cost.terminal", terminal, axes.states)
    return Cost(
        Q=fit_weight(report, "cost.Q", section.Q, axes.states),
        Qy=fit_weight(report, "cost.Qy", section.Qy, axes.outputs),
        R=fit_weight(report, "cost.R", section.R, axes.inputs),
        Rdu=fit_weight(report, "cost.Rdu", section.Rdu, axes.inputs),
        terminal=terminal,
    )


def _state_weight(model: DiscreteModel, cost: Cost) -> Array:
    return cost.Q + model.C.T @ cost.Qy @ model.C


def check_unique_optimum(model: DiscreteModel, cost: Cost, last_block: int, report: Report) -> None:
    """Every change of the last move must cost something: it has the least time to show."""
    direct = cost.R + cost.Rdu + model.D.T @ cost.Qy @ model.D
    if not flat_channels(direct):
        return
    weight, terminal = _state_weight(model, cost), cost.terminal
    endless = isinstance(terminal, str) and terminal == "dare"
    if isinstance(terminal, str):
        terminal = weight * (terminal != "none")
    # The curvature of the cost along that move, from the state's response to it.
    curvature, response = direct, model.B
    for _ in range(model.nx if endless else min(last_block - 1, model.nx)):
        output = model.C @ response + model.D
        curvature = curvature + response.T @ cost.Q @ response + output.T @ cost.Qy @ output
        if not flat_channels(curvature) or np.abs(response).max() > 1e30:
            return
        response = model.A @ response + model.B
    if last_block - 1 > model.nx and not endless and terminal.any():
        return  # decided by the full recursion, when the solver is built
    if flat := flat_channels(curvature + response.T @ terminal @ response):
        inputs = listed((model.inputs[i] for i in flat), "and")
        report.add(
            "cost",
            f"has no unique optimum: some change of {inputs} costs nothing. "
            "Make R or Rdu positive definite",
        )


def check_stabilisable(
    model: DiscreteModel, cost: Cost, endless: str | None, key: str, report: Report
) -> None:
    """A mode that no input moves must not grow, nor cost for ever if `endless` looks that far."""
    modes = [mode for mode in uncontrollable_modes(model.A, model.B) if not mode.stable]
    for mode in modes:
        if mode.unstable:
            report.add(key, f"cannot move {mode.describe(model)}: the model is not stabilisable")
    marginal = [mode for mode in modes if not mode.unstable and mode.value.imag >= 0]
    if endless is None or not marginal:
        return
    weight = _state_weight(model, cost)
    unseen = len(unobservable_modes(model.A, weight))
    for mode in marginal[:10]:
        if not unseen or _adds_nothing(mode, model, weight, unseen):
            report.add(
                key,
                f"cannot move {mode.describe(model)}, and the cost weighs it: the model is not "
                f"stabilisable, so {endless}",
            )


def _adds_nothing(mode: Mode, model: DiscreteModel, weight: Array, unseen: int) -> bool:
    """Whether the cost sees the mode already: then measuring it too reveals nothing more."""
    rows = np.vstack([weight, mode.direction.real, mode.direction.imag])
    return len(unobservable_modes(model.A, rows)) >= unseen
