"""A matrix of transfer functions with dead time, as discrete state-space matrices.

Each entry has states of its own, in observer form. Dead time that all inputs share becomes the
model's delay. The rest becomes past inputs in the state, exactly also for a part of a period.
"""

from dataclasses import dataclass, replace

import numpy as np

from superadmm_mpc.arrays import Array
from superadmm_mpc.config import limits
from superadmm_mpc.config.schema.model_section import ModelSection, TransferEntry
from superadmm_mpc.config.sizes import Axis
from superadmm_mpc.config.source import Report
from superadmm_mpc.config.wording import counted, listed
from superadmm_mpc.model.analysis import split, uncontrollable_modes
from superadmm_mpc.model.sampling import Hold, periods
from superadmm_mpc.model.state_space import Axes, Dynamics, counted_axis


@dataclass(frozen=True)
class _Path:
    """One entry that is not zero."""

    row: int
    column: int
    num: Array  # as long as den
    den: Array  # starts with 1
    delay: float

    @property
    def order(self) -> int:
        return len(self.den) - 1

    def observer_form(self) -> Array:
        """[A B]. The output is the first state plus num[0] times the input."""
        matrices = np.eye(self.order, self.order + 1, 1)
        matrices[:, 0] = -self.den[1:]
        matrices[:, -1] = self.num[1:] - self.num[0] * self.den[1:]
        return matrices


def from_transfer_functions(
    section: ModelSection, dt: float, report: Report, key: str
) -> tuple[Axes, Dynamics | None]:
    own, rows = f"{key}.transfer_function", section.transfer_function or ((),)
    if others := [name for name in "ABCDEF" if getattr(section, name) is not None]:
        report.add(own, f"replaces the matrices, but {key} also has {listed(others, 'and')}")
        return Axes.unknown(key), None
    width, nd = len(rows[0]), len(section.disturbances or ())
    if width == 1 and 1 < len(rows) == len(section.inputs or "u") + nd:
        found = f"has {len(rows)} rows of one entry, but a row needs one for each input"
        report.add(own, f"{found} and disturbance: write [[first, second]] for one output")
        return Axes.unknown(key), None
    axes = Axes(
        Axis(None, "states", own),
        counted_axis(report, max(width - nd, 0), "inputs", own),
        counted_axis(report, len(rows), "outputs", own),
        Axis(nd, "disturbances", own),
    )
    paths = []
    for i, row in enumerate(rows):
        if len(row) != width:
            report.add(
                f"{own}[{i}]", f"has {counted(len(row), 'entries')}, but the first row has {width}"
            )
        for j, entry in enumerate(row):
            at = own if width == len(rows) == 1 else f"{own}[{i}][{j}]"
            paths += _path(entry, i, j, dt, report, at)
    if not report.trusts("dt", own, f"{key}.time", f"{key}.delay", f"{key}.disturbances"):
        return axes, None
    continuous = section.time == "continuous"
    paths, delay = _share_delay(paths, width - nd, section.delay, dt, continuous)
    pasts = [
        max((_lag(p.delay, dt) for p in paths if p.column == j), default=0) for j in range(width)
    ]
    states = counted_axis(report, sum(path.order for path in paths) + sum(pasts), "states", own)
    if states.size is None:
        return axes, None
    dynamics = _assemble(paths, pasts, len(rows), dt, continuous, delay)
    if (np.abs(dynamics.step) <= limits.MAGNITUDE).all():
        dynamics = _minimal(dynamics)
    states = counted_axis(report, len(dynamics.step), "states", own)
    return replace(axes, states=states), dynamics if states.size else None


def _path(
    entry: TransferEntry, row: int, column: int, dt: float, report: Report, key: str
) -> list[_Path]:
    num, den = np.trim_zeros(entry.num, "f"), np.trim_zeros(entry.den, "f")
    if not len(den):
        report.add(f"{key}.den", "is zero, but a denominator needs a coefficient that is not")
    elif len(num) > len(den):
        degrees = f"has degree {len(num) - 1}, but den has degree {len(den) - 1}"
        report.add(f"{key}.num", f"{degrees}: the transfer function must be proper")
    elif entry.delay > limits.DELAY_PERIODS * dt and report.trusts("dt"):
        report.add(f"{key}.delay", too_long(entry.delay, dt))
    elif np.abs([*num, *den]).max() > limits.MAGNITUDE * abs(den[0]):
        report.add(f"{key}.den", f"starts with {den[0]:g}, which is too small beside the rest")
    elif len(num):
        num = np.concatenate([np.zeros(len(den) - len(num)), num])
        return [_Path(row, column, num / den[0], den / den[0], entry.delay)]
    return []


def too_long(delay: float, dt: float) -> str:
    return f"is {delay / dt:,.6g} periods, but the limit is {limits.DELAY_PERIODS:,}"


def _lag(delay: float, dt: float) -> int:
    whole, rest = periods(delay, dt)
    return whole + (rest > 0)


def _share_delay(
    paths: list[_Path], inputs: int, delay: float, dt: float, continuous: bool
) -> tuple[list[_Path], float]:
    """The paths with their remaining dead time, and the delay of every command."""
    paths = [replace(p, delay=p.delay + delay) if p.column < inputs else p for p in paths]
    common = min((p.delay for p in paths if p.column < inputs), default=delay)

    def remaining(shared: float) -> list[_Path]:
        return [
            replace(p, delay=max(p.delay - shared, 0.0)) if p.column < inputs else p for p in paths
        ]

    if not any(path.order for path in paths):  # gains and dead time alone: keep one state
        common = max(_lag(common, dt) - 1, 0) * dt
    # Past inputs in the state have no exact step over a part of a period.
    if any(_lag(path.delay, dt) for path in remaining(common)) or not continuous:
        common = periods(common, dt)[0] * dt
    return remaining(common), common


def _assemble(
    paths: list[_Path], pasts: list[int], outputs: int, dt: float, continuous: bool, delay: float
) -> Dynamics:
    """The state is each path's own, then each input of one, two, … periods ago."""
    starts = np.cumsum([sum(path.order for path in paths), *pasts])
    n, width = int(starts[-1]), len(pasts)
    step, generator = np.zeros((2, n, n + width))
    readout = np.zeros((outputs, n + width))

    def past(column: int, lag: int) -> int:
        return int(starts[column]) + lag - 1 if lag else n + column

    for column, count in enumerate(pasts):
        for lag in range(count):
            step[past(column, lag + 1), past(column, lag)] = 1.0
    first = 0
    for path in paths:
        whole, rest = periods(path.delay, dt)
        newer, older = past(path.column, whole), past(path.column, _lag(path.delay, dt))
        readout[path.row, older] += path.num[0]
        if not path.order:
            continue
        own, form = slice(first, first + path.order), path.observer_form()
        generator[own, own], generator[own, n + path.column] = form[:, :-1], form[:, -1]
        if continuous:
            hold = Hold(form)
            form, late = hold.over(dt), hold.over(dt - rest)[:, -1]
        else:
            late = form[:, -1] * (1 - rest / dt)
        step[own, own] = form[:, :-1]
        step[own, newer] += late
        step[own, older] += form[:, -1] - late
        readout[path.row, first] = 1.0
        first += path.order
    return Dynamics(step, readout, generator if continuous and not any(pasts) else None, delay)


def _minimal(dynamics: Dynamics) -> Dynamics:
    """Entries that share an integrator or an unstable pole must not each keep a copy of it."""
    for dual in (False, True):
        n = len(dynamics.step)
        A, B, C = dynamics.step[:, :n], dynamics.step[:, n:], dynamics.readout[:, :n]
        pair = (A.T, C.T) if dual else (A, B)
        if not n or all(mode.stable for mode in uncontrollable_modes(*pair)):
            continue
        parts = split(*pair)
        # Orthonormal in the entries' own coordinates, so that the states keep their size.
        lift = np.linalg.qr(parts.steered * parts.units[:, None])[0]
        dynamics = _projected(dynamics, lift)
    return dynamics


def _projected(dynamics: Dynamics, basis: Array) -> Dynamics:
    def lifted(matrix: Array) -> Array:
        return np.hstack([matrix[:, : len(basis)] @ basis, matrix[:, len(basis) :]])

    generator = None if dynamics.generator is None else basis.T @ lifted(dynamics.generator)
    return Dynamics(
        basis.T @ lifted(dynamics.step), lifted(dynamics.readout), generator, dynamics.delay
    )
