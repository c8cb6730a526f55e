"""The parts of a controller that are built from its file, and what an update carries over."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, cast

from superadmm_mpc.arrays import Array
from superadmm_mpc.config.progress import doing, note_size
from superadmm_mpc.control.linear_planner import LinearPlanner
from superadmm_mpc.control.planner import Planner
from superadmm_mpc.control.result import StepResult
from superadmm_mpc.estimation.motion import Motion, Schedule
from superadmm_mpc.estimation.prediction import StatePredictor
from superadmm_mpc.reference.moving_bounds import BoundReader, MovedBounds
from superadmm_mpc.reference.resting import RestingPlace
from superadmm_mpc.specification import Reference, Spec

if TYPE_CHECKING:  # these import CasADi
    from superadmm_mpc.control.nonlinear_planner import NonlinearPlanner
    from superadmm_mpc.reference.paths.follower import PathFollower
    from superadmm_mpc.reference.paths.route import Route


@dataclass
class Parts:
    spec: Spec
    predictor: StatePredictor
    planner: Planner
    place: RestingPlace
    follower: "PathFollower | None" = None  # with a `path` section
    reference: Reference | None = None  # None while it is the file's
    bounds: MovedBounds | None = None  # likewise
    plan: StepResult | None = None  # the last good one
    missed: int = 0  # periods since then

    @cached_property
    def bound_reader(self) -> BoundReader:
        return BoundReader(self.spec, self.planner.transcription.structure.constraints)

    def follow(self, reference: Reference) -> None:
        self.planner.follow(reference)
        self.reference = reference
        self.place.held = self.place.wanted = False

    def hold_at(self, x: Array, e: Array) -> None:
        self.follow(self.place.find(x, e))
        self.place.held = True

    def follow_route(self, route: "Route | None") -> None:
        assert self.follower is not None
        if self.reference is not None:
            self.follower.restart()
        self.follower.follow(route)
        cast("NonlinearPlanner", self.planner).use_source(self.follower)
        self.reference = None
        self.place.held = self.place.wanted = False

    def restore_reference(self) -> None:
        if self.follower is not None:
            self.follow_route(self.follower.file_route)
            return
        self.planner.follow(self.spec.reference)
        self.reference = None
        self.place.held = self.place.wanted = self.spec.holds

    def set_bounds(self, bounds: MovedBounds | None) -> None:
        self.planner.set_bounds(bounds)
        self.bounds = bounds

    def set_dynamics(self, schedule: Schedule) -> None:
        self.planner.set_dynamics(schedule)
        assert isinstance(self.predictor.motion, Motion)  # or the planner would have refused
        self.predictor.motion.follow(schedule)

    def set_parameters(self, spec: Spec) -> None:
        """Take a spec that differs only in the values that the compiled equations read."""
        assert spec.equations is not None
        self.spec = self.place.spec = spec
        cast("NonlinearPlanner", self.planner).set_parameters(spec.equations.parameters)
        if not isinstance(self.predictor.motion, Motion):
            self.predictor.motion.parameters[:] = spec.equations.parameters

    def carry_over(self, old: "Parts") -> None:
        """Take as much of a running controller's state as fits."""
        before, after = old.spec.model, self.spec.model
        self.predictor.carry_over(old.predictor)
        # A place that only the old file asked for gives way to the new file's reference.
        dropped = old.place.held and old.spec.holds and not self.spec.holds
        if (reference := old.reference) is not None and not dropped:
            given = (reference.x, reference.y, reference.u)
            pairs = zip(given, (after.nx, after.ny, after.nu), strict=True)
            if all(rows is None or rows.shape[1] == size for rows, size in pairs):
                self.follow(reference)
                self.place.held, self.place.wanted = old.place.held, old.place.wanted
        if self.follower and old.follower:
            self.follower.carry_over(old.follower)
        if old.bounds is not None:
            self.set_bounds(self.bound_reader.carry_over(old.bounds))
        if before.B.shape == after.B.shape and before.dt == after.dt:
            self.planner.carry_over(old.planner)
            self.plan, self.missed = old.plan, old.missed


def assemble(spec: Spec, like: Parts | None = None) -> Parts:
    """Reuses what still holds of `like`, which it leaves as it is. Raises ConfigError."""
    earlier = like.planner if like and isinstance(like.planner, LinearPlanner) else None
    note_size(spec.model.nx)
    doing("setting up the terminal cost, the constraints and the solver")
    planner, follower = (
        _nonlinear(spec) if spec.relinearizes else (LinearPlanner(spec, earlier), None)
    )
    if spec.estimator is not None:
        doing("working out the Kalman gain")
    predictor = StatePredictor(spec, planner.transcription.structure.plant)
    return Parts(spec, predictor, planner, RestingPlace(spec), follower)


def _nonlinear(spec: Spec) -> tuple[Planner, "PathFollower | None"]:
    # Imported on use: only files that have equations load CasADi.
    from superadmm_mpc.control.nonlinear_planner import NonlinearPlanner
    from superadmm_mpc.control.path_following import build_follower, track_edges

    assert spec.equations is not None
    if spec.config.path is None:
        return NonlinearPlanner(spec, spec.equations), None
    planner = NonlinearPlanner(spec, spec.equations, track_edges(spec))
    follower = build_follower(spec, planner.parameters, planner.references)
    planner.use_source(follower)
    return planner, follower
