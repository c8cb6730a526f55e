"""Files that are valid, but probably not what was meant."""

from collections.abc import Iterator

import numpy as np

from superadmm_mpc.check.findings import Findings
from superadmm_mpc.config.schema.model_section import ModelSection
from superadmm_mpc.config.wording import listed
from superadmm_mpc.model.discrete import DiscreteModel
from superadmm_mpc.reference.targets import weighted_channels
from superadmm_mpc.simulation.reports import text
from superadmm_mpc.specification import Spec


def lints(spec: Spec) -> Findings:
    others = [*_degrees(spec), *_inputs(spec), *_weights(spec), *_feedback(spec), *_timing(spec)]
    return Findings(warnings=model_lints(spec.model, spec.config.model) + others)


def model_lints(model: DiscreteModel, section: ModelSection) -> list[str]:
    return [*_time_domain(model, section), *_period(model)]


def _time_domain(model: DiscreteModel, section: ModelSection) -> Iterator[str]:
    """A sampled plant has its poles towards +1; a physical continuous one has a trace ≤ 0."""
    if section.time == "discrete":
        trace, poles = np.trace(model.A), np.linalg.eigvals(model.A)
        # Transfer functions in z often have all their poles at 0.
        physical = trace < 0 or (trace == 0 and section.transfer_function is None)
        # Poles on both sides, near or in the unit circle, also come from sampling coarsely. Unless
        # a state has no term of its own, as a position has none in continuous time.
        coarse = poles.real.max() > 1e-6 and np.abs(poles).max() < 1.2 and np.diag(model.A).all()
        if physical and not coarse:
            yield (
                "model.time is discrete, but the matrices look continuous: a sampled plant's A is "
                "near the identity, and this one's diagonal adds up to "
                f"{text.number(trace)}. Did you mean time: continuous?"
            )
    elif model.generator is not None:
        poles = np.linalg.eigvals(model.generator[:, : model.nx])
        if poles.real.min() > -1e-6 and poles.real.mean() > 0.3 and np.abs(poles).max() < 1.5:
            yield (
                "model.time is continuous, but the matrices look discrete: every pole lies "
                "between 0 and about 1, as a sampled plant's do. Did you mean time: discrete?"
            )


def _period(model: DiscreteModel) -> Iterator[str]:
    radius = float(np.abs(np.linalg.eigvals(model.A)).max())
    if radius > 2:
        yield (
            f"An unstable mode grows {text.number(radius)} times over in one period, which leaves "
            "little room for delay or error. Is dt in seconds, and short enough?"
        )
    if model.generator is None:
        return
    poles = np.linalg.eigvals(model.generator[:, : model.nx])
    ringing = np.abs(poles.imag[poles.real * model.dt > -3]).max(initial=0.0)
    if ringing * model.dt > np.pi:
        yield (
            f"The plant rings at {text.number(ringing)} rad/s, above the Nyquist frequency of "
            f"{text.number(np.pi / model.dt)} rad/s, so the samples alias it. Shorten dt."
        )
    elif radius < 1e-3:
        yield "The plant settles within a single period. Is dt in seconds?"


def _degrees(spec: Spec) -> Iterator[str]:
    model, constraints, x0 = spec.model, spec.constraints, spec.config.simulation.x0
    states, outputs = (model.states, model.state_angles), (model.outputs, model.output_angles)
    places = [
        ("reference.x", spec.reference.x, states),
        ("reference.y", spec.reference.y, outputs),
        ("constraints.x", [constraints.x.lower, constraints.x.upper], states),
        ("constraints.y", [constraints.y.lower, constraints.y.upper], outputs),
        ("simulation.x0", x0 if spec.true_model.nx == model.nx else None, states),
    ]
    for key, values, (names, angles) in places:
        if values is not None:
            sizes = np.nan_to_num(np.abs(np.atleast_2d(values)), posinf=0.0).max(axis=0)
            if large := [names[i] for i in np.flatnonzero(angles & (sizes > 2 * np.pi))]:
                yield f"{key} is beyond 2π for {listed(large, 'and')}: model.angles are in radians."


def _inputs(spec: Spec) -> Iterator[str]:
    model, u, du = spec.model, spec.constraints.u, spec.constraints.du
    acts, cause = model.B.any(0) | model.D.any(0), "its column of model.B is zero"
    if spec.equations is not None and spec.relinearizes:
        acts = spec.equations.dependence()[:, model.nx : model.nx + model.nu].any(axis=0)
        cause = "no equation uses it"
    elif spec.equations is not None:
        cause = "at the operating point, no equation has a slope in it"
    if idle := [model.inputs[i] for i in np.flatnonzero(~acts)]:
        yield f"The input {listed(idle, 'and')} has no effect: {cause}."
    tightest = np.minimum(-du.lower, du.upper)
    loose = np.isfinite(tightest) & (tightest >= u.upper - u.lower) & (u.upper > u.lower)
    if loose.any():
        yield (
            f"constraints.du can never act on {listed(np.compress(loose, model.inputs), 'and')}. "
            f"It is a change per step: multiply a rate per second by dt, {text.number(model.dt)}."
        )


def _weights(spec: Spec) -> Iterator[str]:
    model, cost = spec.model, spec.cost
    final = np.diag(cost.terminal) if isinstance(cost.terminal, np.ndarray) else 0.0
    on_states = np.diag(cost.Q) + final > 0
    if not on_states.any() and not cost.Qy.any():
        yield "Neither cost.Q nor cost.Qy weights anything, so nothing is tracked."
    elif spec.reference.y is not None:
        reads = model.C != 0
        if spec.equations is not None and spec.relinearizes:
            reads = spec.equations.dependence()[model.nx :, : model.nx]
        counts = weighted_channels(spec)["y"] | reads[:, on_states].any(axis=1)
        ignored = ~counts & (spec.reference.y != model.y_op).any(axis=0)
        if ignored.any():
            names = listed(np.compress(ignored, model.outputs), "and")
            yield f"reference.y asks for a value of {names}, but the cost gives it no weight."


def _feedback(spec: Spec) -> Iterator[str]:
    model, estimator = spec.model, spec.config.estimator
    measured = np.array_equal(model.C, np.eye(model.nx)) and not (model.D.any() or model.F.any())
    if estimator is None and spec.config.model.transfer_function is not None and not measured:
        yield (
            "The controller expects the transfer functions' inner states, which no sensor "
            "measures. To give it the outputs, add estimator: {offset_free: true}."
        )
    states_only = spec.reference.x is not None and spec.reference.y is None
    if estimator is not None and estimator.offset_free == "output" and states_only:
        yield (
            "reference.x is met by the model's state, which offset_free: output sets apart from "
            "what is measured, so an offset stays. Give reference.y."
        )


def _timing(spec: Spec) -> Iterator[str]:
    dt, simulation, limit = spec.model.dt, spec.config.simulation, spec.config.solver.time_limit
    if spec.safety.state_timeout <= dt:
        yield "safety.state_timeout is no longer than dt, so a state on time may count as stale."
    if limit is not None and dt < limit < np.inf:
        yield "solver.time_limit is longer than dt, so a slow solve overruns its period."
    for kind, rows in vars(spec.reference).items():
        if rows is not None and (rows != rows[0]).any():
            yield (
                f"reference.{kind} has {len(rows):,} rows: every step sees them as its preview "
                "anew, and they do not advance with time. For a trajectory, use simulation.events."
            )
    end = simulation.duration or np.inf
    late = [f"simulation.events[{i}]" for i, e in enumerate(simulation.events) if e.time >= end]
    if late:
        yield f"simulation.duration ends the run before {listed(late, 'and', 3)}."
