"""The parts of a controller that are built from its file, and so are replaced by an update."""

from dataclasses import dataclass
from functools import cached_property

from superadmm_mpc.config.progress import doing
from superadmm_mpc.control.linear_planner import LinearPlanner
from superadmm_mpc.control.planner import Planner
from superadmm_mpc.estimation.motion import Schedule
from superadmm_mpc.estimation.prediction import StatePredictor
from superadmm_mpc.reference.moving_bounds import BoundReader, MovedBounds
from superadmm_mpc.specification import Reference, Spec


@dataclass
class Parts:
    spec: Spec
    predictor: StatePredictor
    planner: Planner
    observes: bool  # whether every step must go through the predictor
    reference: Reference | None = None  # None while it is the file's
    bounds: MovedBounds | None = None  # likewise

    @cached_property
    def bound_reader(self) -> BoundReader:
        return BoundReader(self.spec, self.planner.transcription.structure.constraints)

    def follow(self, reference: Reference) -> None:
        self.planner.follow(reference)
        self.reference = reference

    def set_bounds(self, bounds: MovedBounds | None) -> None:
        self.planner.set_bounds(bounds)
        self.bounds = bounds

    def set_dynamics(self, schedule: Schedule) -> None:
        self.planner.set_dynamics(schedule)
        self.predictor.motion.follow(schedule)

    def carry_over(self, old: "Parts") -> bool:
        """Take as much of a running controller's state as fits. True if its plan does."""
        before, after = old.spec.model, self.spec.model
        self.predictor.carry_over(old.predictor)
        if (reference := old.reference) is not None:
            given = (reference.x, reference.y, reference.u)
            pairs = zip(given, (after.nx, after.ny, after.nu), strict=True)
            if all(rows is None or rows.shape[1] == size for rows, size in pairs):
                self.follow(reference)
        if old.bounds is not None:
            self.set_bounds(self.bound_reader.carry_over(old.bounds))
        plan_fits = before.B.shape == after.B.shape and before.dt == after.dt
        if plan_fits:
            self.planner.carry_over(old.planner)
        return plan_fits


def assemble(spec: Spec, like: Parts | None = None) -> Parts:
    """Reuses what still holds of `like`, which it leaves as it is. Raises ConfigError."""
    earlier = like.planner if like and isinstance(like.planner, LinearPlanner) else None
    doing("setting up the terminal cost, the constraints and the solver")
    planner = LinearPlanner(spec, earlier)
    if spec.estimator is not None:
        doing("working out the Kalman gain")
    predictor = StatePredictor(spec, planner.transcription.structure.plant)
    return Parts(
        spec, predictor, planner, bool(planner.varies or spec.estimator or spec.model.delay)
    )
