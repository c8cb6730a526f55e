"""The reference and the disturbances along the horizon, kept up to date as stage parameters."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from superadmm_mpc.arrays import Array
from superadmm_mpc.model.sampling import in_periods
from superadmm_mpc.model.wrapping import TURN, angle_channels
from superadmm_mpc.reference.angles import Angles
from superadmm_mpc.reference.targets import Targets
from superadmm_mpc.specification import Reference, Spec


class Target(NamedTuple):
    """The first stage's references in absolute units, given or completed."""

    x: Array
    y: Array
    u: Array


class ReferencePreview:
    """`parameters` is z of targets.py: a vector for all stages, or a row for each of the N + 1."""

    def __init__(self, spec: Spec, targets_for: Callable[[tuple[str, ...]], Targets]) -> None:
        self._spec, self._targets_for = spec, targets_for
        model = self._spec.model
        self._disturbances = spec.plant.E.shape[1]
        self._has_angles = bool(np.concatenate(angle_channels(model)[:2]).any())
        self._angles: dict[tuple[str, ...], Angles] = {}
        delay = in_periods(model.delay, model.dt)
        self._preview_rows = int(delay) + np.arange(self._spec.horizon + 1)
        self._fraction = delay % 1
        # Whether the parameters depend on anything but the reference.
        self.varies = self._has_angles or self._disturbances > 0
        self.angles: Angles | None = None
        self.follow(self._spec.reference)

    def follow(self, reference: Reference) -> None:
        given = given_references(self._spec, reference)
        names = tuple(given)
        self.targets = self._targets_for(names)
        if self._has_angles:
            if names not in self._angles:
                self._angles[names] = Angles(self._spec, self._spec.plant, names)
            self.angles = self._angles[names]
            self.angles.unwrap(given)
        self._given = self.parameters = stage_parameters(self._spec, given, self._disturbances)
        if self.angles is not None:
            # Flat indices, so they fall in the first row of a preview.
            self._goals: list[float] = self._given.take(self.angles.columns).tolist()
        self._made_for: object = None
        self._target: Target | None = None

    def refresh(self, x: Array, e: Array, preview: Array) -> bool:
        """Set `parameters` for this state and these disturbances. False if they are unchanged."""
        turns = [] if self.angles is None else self.angles.turns(x, e, self._goals)
        key = (turns, e.tobytes(), preview.tobytes())
        if key == self._made_for:
            return False

        start = self._given.shape[-1] - len(e)
        if len(preview) > 1:
            parameters = np.empty((len(self._preview_rows), start + len(e)))
            parameters[:] = self._given
            parameters[:, start:] = e
            parameters[:, start : start + preview.shape[1]] = self._at_stages(preview)
        else:
            parameters = self._given.copy()
            parameters[..., start:] = e
        if self.angles is not None and any(turns):
            parameters[..., self.angles.columns] += TURN * np.array(turns, dtype=float)
        self.parameters, self._made_for, self._target = parameters, key, None
        return True

    @property
    def target(self) -> Target:
        if self._target is None:
            model = self._spec.model
            first = self.targets.references(np.atleast_2d(self.parameters)[:1])[0]
            x, y, u = first[: model.nx], first[model.nx : -model.nu], first[-model.nu :]
            self._target = Target(x + model.x_op, y + model.y_op, u + model.u_op)
        return self._target

    def _at_stages(self, preview: Array) -> Array:
        """The mean of d over each stage, which begins a delay after its row of the preview."""
        d = preview.take(self._preview_rows, axis=0, mode="clip")
        if self._fraction:
            d += self._fraction * (preview.take(self._preview_rows + 1, axis=0, mode="clip") - d)
        return d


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
    count = 1 if max(map(len, parts)) == 1 else spec.horizon + 1
    for index, rows in enumerate(parts):
        if len(rows) != count:
            parts[index] = rows.take(np.arange(count), axis=0, mode="clip")
    if disturbances:
        parts.append(np.zeros((count, disturbances)))
    parameters = parts[0] if len(parts) == 1 else np.concatenate(parts, axis=1)
    return parameters[0] if count == 1 else parameters
