"""The reference and the disturbances along the horizon, kept up to date as stage parameters."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from superadmm_mpc.arrays import Array, Indices
from superadmm_mpc.model.disturbed import DisturbedPlant
from superadmm_mpc.model.hidden_modes import Exosystem
from superadmm_mpc.model.sampling import in_periods
from superadmm_mpc.model.wrapping import TURN
from superadmm_mpc.reference.angles import Angles
from superadmm_mpc.reference.targets import Targets
from superadmm_mpc.specification import Reference, Spec

_ROUNDING = 1e-13


class Target(NamedTuple):
    """The first stage's references in absolute units, given or completed."""

    x: Array
    y: Array
    u: Array


class ReferencePreview:
    """`parameters` is z of targets.py: a vector for all stages, or rows, at least N + 1 of them.

    `useful_rows` says how many rows count. It is only asked where there are more than N + 1.
    """

    def __init__(
        self,
        spec: Spec,
        plant: DisturbedPlant,
        exosystem: Exosystem,
        targets_for: Callable[[tuple[str, ...]], Targets],
        useful_rows: Callable[[], int],
    ) -> None:
        self._spec, self._targets_for, self._useful_rows = spec, targets_for, useful_rows
        self._plant, model, E = plant, spec.model, plant.E
        self._exosystem, self._drive = exosystem, exosystem.reads @ E
        self._disturbances = E.shape[1] + exosystem.size
        self._has_angles = bool(model.state_angles.any() or model.output_angles.any())
        self._angles: dict[tuple[str, ...], Angles] = {}
        self._delay = delay = in_periods(model.delay, model.dt)
        self._whole, self._fraction = int(delay), delay % 1
        # Whether the parameters depend on anything but the reference.
        self.varies = self._has_angles or self._disturbances > 0
        self.angles: Angles | None = None
        self.follow(spec.reference)

    def follow(self, reference: Reference) -> None:
        given = given_references(self._spec, reference)
        names = tuple(given)
        self.targets = self._targets_for(names)
        if self._has_angles:
            if names not in self._angles:
                self._angles[names] = Angles(self._spec, self._plant, names)
            self.angles = self._angles[names]
            self.angles.unwrap(given)
        self._given = self.parameters = stage_parameters(self._spec, given, self._disturbances)
        if self.angles is not None:
            # Flat indices, so they fall in the first row of a preview.
            self._goals: list[float] = self._given.take(self.angles.columns).tolist()
        self.expire()

    def expire(self) -> None:
        """Make the next `refresh` report a change."""
        self._made_for: object = None

    def refresh(self, x: Array, e: Array, preview: Array) -> bool:
        """Set `parameters` for this state and these disturbances. False if they are unchanged."""
        turns = [] if self.angles is None else self.angles.turns(x, e, self._goals)
        exosystem, moves = self._exosystem, False
        if exosystem.size:
            w = exosystem.reads.dot(x - self._spec.model.x_op)
            change = exosystem.transition.dot(w) + self._drive.dot(e) - w
            moves = bool((np.abs(change) > _ROUNDING * np.abs(w)).any())
            e = np.concatenate((e, w))
        key = (turns, e.tobytes(), preview.tobytes())
        if key == self._made_for:
            return False

        start, given = self._given.shape[-1] - len(e), self._given
        if len(preview) > 1 or moves:
            stages = np.arange(self._useful_rows() if moves else self._stage_count(len(preview)))
            parameters = np.atleast_2d(given).take(stages, axis=0, mode="clip")
            parameters[:, start:] = e
            parameters[:, start : start + preview.shape[1]] = at_stages(
                preview, stages, self._delay
            )
            if exosystem.size:
                self._run_exosystem(parameters[:, start:])
        else:
            parameters = given.copy()
            parameters[..., start:] = e
        if self.angles is not None and any(turns):
            parameters[..., self.angles.columns] += TURN * np.array(turns, dtype=float)
        self.parameters, self._made_for = parameters, key
        return True

    def target(self, bounds: Array) -> Target:
        """`bounds` are as `Targets` takes them."""
        model, bounds = self._spec.model, bounds[:, :1]
        first = self.targets.references(np.atleast_2d(self.parameters)[:1], bounds)[0]
        x, y, u = first[: model.nx], first[model.nx : -model.nu], first[-model.nu :]
        return Target(x + model.x_op, y + model.y_op, u + model.u_op)

    def _stage_count(self, previewed: int) -> int:
        """The rows of parameters for the reference and for this many rows of d."""
        count = max(self._spec.horizon + 1, len(self._given) if self._given.ndim == 2 else 0)
        # With a part of a period in the delay, each stage also reads the row after its own.
        if previewed > count + self._whole + (self._fraction > 0):
            return min(previewed - self._whole, self._useful_rows())
        return count

    def _run_exosystem(self, rows: Array) -> None:
        """In rows of [e; w], fill in w from its first value: w⁺ = transition w + drive e."""
        e, w = np.hsplit(rows, [-self._exosystem.size])
        w[1:] = e[:-1] @ self._drive.T
        # Each pass doubles the number of past stages whose effect each row holds.
        power, reach = self._exosystem.transition.T, 1
        while reach < len(w):
            w[reach:] += w[:-reach] @ power
            power, reach = power @ power, 2 * reach


def at_stages(preview: Array, stages: Indices, delay: float) -> Array:
    """The mean of d over each stage, which begins `delay` periods after its row of the preview."""
    rows, fraction = stages + int(delay), delay % 1
    d = preview.take(rows, axis=0, mode="clip")
    if fraction:
        d += fraction * (preview.take(rows + 1, axis=0, mode="clip") - d)
    return d


def is_longer(value: Any, row: tuple[int, ...], count: int) -> bool:
    """Whether a caller's value has more than `count` rows of this shape. Only the first is read."""
    if isinstance(value, np.ndarray):
        return value.ndim > 0 and len(value) > count and value.shape[1:] == row
    if not isinstance(value, list | tuple) or len(value) <= count:
        return False
    return np.array(value[0], dtype=object).shape == row


def given_references(spec: Spec, reference: Reference) -> dict[str, Array]:
    """The given parts as deviations, in the order x, y, u. No reference means y at its origin."""
    model, given = spec.model, {}
    if reference.x is not None:
        given["x"] = reference.x - model.x_op
    if reference.y is not None:
        given["y"] = reference.y - model.y_op
    if reference.u is not None:
        given["u"] = reference.u - model.u_op
    return given or {"y": np.zeros((1, len(model.y_op)))}


def stage_parameters(spec: Spec, given: Mapping[str, Array], disturbances: int) -> Array:
    """The argument of a VectorMap, with zero disturbances. A preview holds its last row."""
    parts = list(given.values())
    count = max(map(len, parts))
    count = 1 if count == 1 else max(count, spec.horizon + 1)
    for index, rows in enumerate(parts):
        if len(rows) != count:
            parts[index] = rows.take(np.arange(count), axis=0, mode="clip")
    if disturbances:
        parts.append(np.zeros((count, disturbances)))
    parameters = parts[0] if len(parts) == 1 else np.concatenate(parts, axis=1)
    return parameters[0] if count == 1 else parameters
