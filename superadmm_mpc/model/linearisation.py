"""From a `model` section with equations to their linearisation at the operating point."""

from dataclasses import dataclass

import numpy as np

from superadmm_mpc.arrays import Mask
from superadmm_mpc.config.schema.controller_file import Config
from superadmm_mpc.config.schema.model_section import MATRIX_KEYS, ModelSection
from superadmm_mpc.config.source import Report
from superadmm_mpc.config.wording import listed
from superadmm_mpc.model.accuracy import choose_integrator, trial_periods
from superadmm_mpc.model.discrete import DiscreteModel
from superadmm_mpc.model.equation_names import declared_axes, read_formulas
from superadmm_mpc.model.equations import Equations
from superadmm_mpc.model.equilibrium import Point
from superadmm_mpc.model.operating_point import given_point, operating_point, plant_point
from superadmm_mpc.model.region import region_of
from superadmm_mpc.model.sampling import Hold
from superadmm_mpc.model.state_space import Axes, Dynamics
from superadmm_mpc.model.symbolic import curved_outputs, symbolic_equations


@dataclass(frozen=True)
class Linearisation:
    equations: Equations
    point: Point
    at_equilibrium: bool
    dynamics: Dynamics
    curved_outputs: Mask


def from_equations(
    section: ModelSection, config: Config, report: Report, key: str, of: DiscreteModel | None
) -> tuple[Axes, Linearisation | None]:
    """`of` is the controller's model, where this one is its simulated plant."""
    if others := [name for name in MATRIX_KEYS if section.has(name)]:
        report.add(f"{key}.equations", f"replace the matrices, but {key} also has {listed(others)}")
        return Axes.unknown(key), None
    axes = declared_axes(section, report, key)
    formulas = read_formulas(section, axes, report, key)
    given = given_point(section, axes, report, key)
    if formulas is None or not report.trusts("dt", f"{key}.time", f"{key}.operating_point"):
        return axes, None
    equations = symbolic_equations(formulas, axes, config.dt, section.time == "continuous")
    if of is not None:
        return axes, _linearise(equations, plant_point(equations, given, of), False, section.delay)

    region, once = region_of(config, axes, report), section.linearize == "operating_point"
    found = operating_point(equations, given, region, once, report, key)
    if found is None:
        return axes, None
    if equations.continuous and not once:
        periods = trial_periods(equations, found[0], region)
        method = None if section.integrator == "auto" else section.integrator
        equations = choose_integrator(equations, periods, method, section.substeps)
    return axes, _linearise(equations, *found, section.delay)


def _linearise(equations: Equations, point: Point, resting: bool, delay: float) -> Linearisation:
    # Only a simulated plant may be singular here, and it never moves by these matrices.
    jacobian = np.nan_to_num(equations.linearised(point.x, point.u, point.d)[1], posinf=0, neginf=0)
    slopes, readout = np.vsplit(jacobian, [len(point.x)])
    if equations.continuous:
        dynamics = Dynamics(Hold(slopes).over(equations.dt), readout, slopes, delay)
    else:
        dynamics = Dynamics(np.eye(*slopes.shape) + slopes * equations.dt, readout, None, delay)
    return Linearisation(equations, point, resting, dynamics, curved_outputs(equations))
