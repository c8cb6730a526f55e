"""The reference and the disturbances along the horizon, kept up to date as stage vectors."""

from typing import NamedTuple

import numpy as np

from superadmm_mpc.arrays import Array
from superadmm_mpc.control.angles import TURN, Angles, angle_channels
from superadmm_mpc.control.motion import in_periods
from superadmm_mpc.problem.lowering import Lowering, given_references, stage_parameters
from superadmm_mpc.problem.stages import StageVectors
from superadmm_mpc.spec.spec import Reference


class Target(NamedTuple):
    """The first stage's references in absolute units, given or completed."""

    x: Array
    y: Array
    u: Array


class Course:
    def __init__(self, lowering: Lowering) -> None:
        self._lowering, self._spec = lowering, lowering.spec
        model = self._spec.model
        self._disturbances = lowering.structure.plant.E.shape[1]
        self._has_angles = bool(np.concatenate(angle_channels(model)[:2]).any())
        self._angles: dict[tuple[str, ...], Angles] = {}
        delay = in_periods(model.delay, model.dt)
        self._preview_rows = int(delay) + np.arange(self._spec.horizon + 1)
        self._fraction = delay % 1
        # Whether the vectors depend on anything but the reference.
        self.varies = self._has_angles or self._disturbances > 0
        self.angles: Angles | None = None
        self.follow(self._spec.reference)

    def follow(self, reference: Reference) -> None:
        given = given_references(self._spec, reference)
        names = tuple(given)
        self._map = self._lowering.vector_map(names)
        if self._has_angles:
            if names not in self._angles:
                self._angles[names] = Angles(self._spec, self._lowering.structure.plant, names)
            self.angles = self._angles[names]
            self.angles.unwrap(given)
        self._given = self._latest = stage_parameters(self._spec, given, self._disturbances)
        if self.angles is not None:
            # Flat indices, so they fall in the first row of a preview.
            self._goals: list[float] = self._given.take(self.angles.columns).tolist()
        self._made_for: object = None
        self._target: Target | None = None

    def fixed_vectors(self) -> StageVectors:
        """The vectors of a course that does not vary."""
        return self._map(self._given)

    def changed_vectors(self, x: Array, e: Array, preview: Array) -> StageVectors | None:
        """The vectors for this state and these disturbances; None if they are the last ones."""
        turns = [] if self.angles is None else self.angles.turns(x, e, self._goals)
        key = (turns, e.tobytes(), preview.tobytes())
        if key == self._made_for:
            return None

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
        self._latest, self._made_for, self._target = parameters, key, None
        return self._map(parameters)

    @property
    def target(self) -> Target:
        if self._target is None:
            model = self._spec.model
            first = self._map.references(np.atleast_2d(self._latest)[:1])[0]
            x, y, u = first[: model.nx], first[model.nx : -model.nu], first[-model.nu :]
            self._target = Target(x + model.x_op, y + model.y_op, u + model.u_op)
        return self._target

    def _at_stages(self, preview: Array) -> Array:
        """The mean of d over each stage, which begins a delay after its row of the preview."""
        d = preview.take(self._preview_rows, axis=0, mode="clip")
        if self._fraction:
            d += self._fraction * (preview.take(self._preview_rows + 1, axis=0, mode="clip") - d)
        return d
