"""From a `model` section to a `DiscreteModel`."""

import math
from collections import Counter
from dataclasses import replace

import numpy as np

from superadmm_mpc.arrays import Array, Mask
from superadmm_mpc.config import limits
from superadmm_mpc.config.parameters import parameter_values
from superadmm_mpc.config.schema.controller_file import Config
from superadmm_mpc.config.schema.model_section import ModelSection
from superadmm_mpc.config.sizes import Axis, fit_vector
from superadmm_mpc.config.source import Report, split_key
from superadmm_mpc.config.wording import counted, listed, suggestion
from superadmm_mpc.model.discrete import DiscreteModel
from superadmm_mpc.model.state_space import Axes, Dynamics, from_matrices
from superadmm_mpc.model.transfer import from_transfer_functions, too_long

_ONLY_WITH_EQUATIONS = ("definitions", "output_equations", "linearize", "integrator", "substeps")


def build_model(
    section: ModelSection,
    config: Config,
    report: Report,
    key: str = "model",
    of: DiscreteModel | None = None,
) -> tuple[Axes, DiscreteModel | None]:
    """The sizes and names as far as they are known, and the model unless it cannot be built.

    `of` is the controller's model, where this one is its simulated plant.
    """
    _check_timing(section, config.dt, report, key)
    if report.trusts(f"{key}.parameters"):
        for name, mistake in parameter_values(section.parameters)[1].items():
            report.add((*split_key(key), "parameters", name), mistake)
    if section.equations is None and report.trusts(f"{key}.equations"):
        return _linear_model(section, config.dt, report, key)
    from superadmm_mpc.model.linearisation import from_equations  # imports CasADi

    axes, linear = from_equations(section, config, report, key, of)
    _check_angles(section, axes, report, key)
    if linear is None:
        return axes, None
    point, curved = linear.point, linear.curved_outputs
    origins = (point.x, point.u, point.y, point.d)
    model = _assemble(section, axes, linear.dynamics, origins, config.dt, report, key)
    if model is None:
        return axes, None
    return axes, replace(
        model,
        equations=linear.equations,
        at_equilibrium=linear.at_equilibrium,
        curved_outputs=curved,
        output_angles=np.where(curved, _among(model.outputs, section.angles), model.output_angles),
    )


def _linear_model(
    section: ModelSection, dt: float, report: Report, key: str
) -> tuple[Axes, DiscreteModel | None]:
    for name in filter(section.has, _ONLY_WITH_EQUATIONS):
        report.add(f"{key}.{name}", f"is given, but has no effect without {key}.equations")
    read = from_matrices if section.transfer_function is None else from_transfer_functions
    axes, dynamics = read(section, dt, report, key)
    axes = _named(axes, section, report, key)

    def origin(letter: str, axis: Axis, default: float | Array = 0.0) -> Array:
        at = f"{key}.operating_point.{letter}"
        values = fit_vector(report, at, getattr(section.operating_point, letter), axis, default)
        if not (np.abs(values) <= limits.MAGNITUDE).all():
            report.add(at, "must be finite numbers: only with equations can an entry be left open")
            return np.zeros(len(values))
        return values

    x, u, d = origin("x", axes.states), origin("u", axes.inputs), origin("d", axes.disturbances)
    natural: float | Array = 0.0
    if dynamics is not None:
        C, D, F = np.hsplit(dynamics.readout, np.cumsum([len(x), len(u)]))
        natural = C @ x + D @ u + F @ d
    y = origin("y", axes.outputs, natural)
    _check_angles(section, axes, report, key)
    if dynamics is None:
        return axes, None
    return axes, _assemble(section, axes, dynamics, (x, u, y, d), dt, report, key)


def _assemble(
    section: ModelSection,
    axes: Axes,
    dynamics: Dynamics,
    origins: tuple[Array, Array, Array, Array],
    dt: float,
    report: Report,
    key: str,
) -> DiscreteModel | None:
    if not (np.abs(dynamics.step) <= limits.MAGNITUDE).all():
        report.add(
            f"{key}.{section.dynamics_key('A')}",
            f"overflows within one period of {dt:g} s: is it discrete already, or dt too long?",
        )
        return None
    x_op, u_op, y_op, d_op = origins
    cuts = np.cumsum([len(x_op), len(u_op)])
    A, B, E = (np.ascontiguousarray(part) for part in np.hsplit(dynamics.step, cuts))
    C, D, F = (np.ascontiguousarray(part) for part in np.hsplit(dynamics.readout, cuts))
    state_angles = _among(axes.states.names, section.angles)
    output_angles = _among(axes.outputs.names, section.angles)
    return DiscreteModel(
        dt=dt, A=A, B=B, C=C, D=D, E=E, F=F,
        x_op=x_op, u_op=u_op, y_op=y_op, d_op=d_op,
        delay=dynamics.delay,
        states=axes.states.names,
        inputs=axes.inputs.names,
        outputs=axes.outputs.names,
        disturbances=axes.disturbances.names,
        state_angles=state_angles,
        output_angles=output_angles | _copies(dynamics.readout, state_angles),
        generator=dynamics.generator,
    )  # fmt: skip


def _check_timing(section: ModelSection, dt: float, report: Report, key: str) -> None:
    if section.time is None and report.trusts(f"{key}.time"):
        report.add(f"{key}.time", "is required, but is missing: write continuous or discrete")
    if not report.trusts("dt"):
        return
    if section.time == "discrete" and not math.isclose(section.dt or dt, dt, rel_tol=1e-9):
        report.add(f"{key}.dt", f"is {section.dt:g}, but the controller's dt is {dt:g}")
    if section.time == "continuous" and section.dt is not None:
        report.add(f"{key}.dt", "is given, but the model is continuous and has no period")
    if section.delay > limits.DELAY_PERIODS * dt:
        report.add(f"{key}.delay", too_long(section.delay, dt))


def _named(axes: Axes, section: ModelSection, report: Report, key: str) -> Axes:
    def named(axis: Axis, letter: str, default: tuple[str, ...] = ()) -> Axis:
        given: tuple[str, ...] | None = getattr(section, axis.noun)
        at = f"{key}.{axis.noun}"
        if given is not None and axis.differs(len(given)):
            several = len(given) == 1 and len(given[0].replace(",", " ").split()) == axis.size
            hint = ": write them as a list, [first, second]" * several
            report.add(at, f"has {counted(len(given), 'names')}, but {axis}{hint}")
            given = None
        if twice := [name for name, count in Counter(given or ()).items() if count > 1]:
            report.add(at, f"has {listed(twice, 'and')} more than once, but names must differ")
        numbered = tuple(f"{letter}{index}" for index in range(axis.size or 0))
        return replace(axis, names=given or default or numbered)

    states = named(axes.states, "x")
    is_state = section.C is None and section.transfer_function is None and axes.outputs.size
    outputs = named(axes.outputs, "y", states.names if is_state else ())
    return Axes(states, named(axes.inputs, "u"), outputs, named(axes.disturbances, "d"))


def _check_angles(section: ModelSection, axes: Axes, report: Report, key: str) -> None:
    names = (axes.states.names, axes.outputs.names)
    if not all(names) or not report.trusts(f"{key}.states", f"{key}.outputs"):
        return
    known = dict.fromkeys((*names[0], *names[1]))
    for angle in section.angles:
        if angle not in known:
            message = f"has {angle}{suggestion(angle, known)}, but the states and outputs are"
            report.add(f"{key}.angles", f"{message} {listed(known, 'and')}")


def _among(names: tuple[str, ...], chosen: tuple[str, ...]) -> Mask:
    return np.array([name in chosen for name in names], dtype=bool)


def _copies(readout: Array, states: Mask) -> Mask:
    """The outputs that are just one of these states."""
    single = np.count_nonzero(readout, axis=1) == 1
    copies: Mask = single & (np.abs(readout[:, : len(states)][:, states]) == 1).any(axis=1)
    return copies
