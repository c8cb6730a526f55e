"""The controller: one call for each control period."""

from collections.abc import Mapping
from contextlib import nullcontext
from copy import deepcopy
from os import PathLike
from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike

from superadmm_mpc.config.by_name import ListOrByName
from superadmm_mpc.config.progress import watched
from superadmm_mpc.control.assembly import Parts, assemble
from superadmm_mpc.control.linear_law import System, as_python_control, linear_law, without_limits
from superadmm_mpc.control.live_parameters import as_changes, changes_in_place, with_parameters
from superadmm_mpc.control.period import Period
from superadmm_mpc.control.python_period import PythonPeriod
from superadmm_mpc.control.result import StepResult
from superadmm_mpc.control.updates import reschedule
from superadmm_mpc.errors import ConfigError
from superadmm_mpc.loading import load_spec, revise, spec_from_dict
from superadmm_mpc.model.signals import as_sane, as_vector
from superadmm_mpc.problem.stages import StageProblem
from superadmm_mpc.reference.preview import Target
from superadmm_mpc.solvers.protocol import StageSolver
from superadmm_mpc.specification import Spec

if TYPE_CHECKING:  # it imports CasADi
    from superadmm_mpc.reference.paths.follower import PathFollower


class Controller:
    """A model predictive controller. Use it from one thread at a time."""

    spec: Spec

    def __init__(
        self, spec: Spec, like: "Controller | None" = None, *, compiled: bool = True
    ) -> None:
        """`like` only saves time: it is a controller of the file from which `spec` was revised.

        Without `compiled`, the period runs in Python even where it could run in C.
        """
        if not isinstance(spec, Spec):
            raise TypeError("build a Controller with Controller.from_yaml or Controller.from_dict")
        self._compiles = compiled
        with nullcontext() if like else watched():
            parts = assemble(spec, like._parts if like else None)
            self._use(parts, like._period if like else None)

    @classmethod
    def from_yaml(cls, file_or_example: str | PathLike[str]) -> "Controller":
        """Build from a controller file, or a shipped example's name. Raises ConfigError."""
        with watched():
            return cls(load_spec(file_or_example))

    @classmethod
    def from_dict(cls, mapping: Mapping[str, Any]) -> "Controller":
        """Build from a mapping with the keys of a controller file. Raises ConfigError."""
        with watched():
            return cls(spec_from_dict(mapping))

    def step(self, x: Any, u_prev: Any = None, d: Any = None, age: float = 0.0) -> StepResult:
        """The input for this period, given the state x, or the outputs with an estimator.

        `u_prev` is what the actuator made of the last command, `d` the measured disturbances or
        their preview, and `age` the seconds since x was measured. A vector of the wrong length
        raises ValueError. One that is not finite gives `fallback` or `safe`.
        """
        return self._period.step(x, u_prev, d, age)

    def set_reference(
        self,
        x: ListOrByName | None = None,
        y: ListOrByName | None = None,
        u: ListOrByName | None = None,
    ) -> None:
        """Replace the whole reference; what is left out comes from the steady state.

        Row k of a 2-D array is for step k of the horizon, and the last row is held. Rows too far
        ahead to matter are not read. A value of the wrong shape, or not finite, raises ValueError
        and leaves the reference as it was.
        """
        self._period.set_reference(x, y, u)

    def set_path(
        self,
        points: ArrayLike | None,
        closed: bool = False,
        final_yaw: float | None = None,
        widths: ArrayLike | None = None,
    ) -> None:
        """Follow these (n, 2) points, in the frame of the state. With None, brake and stand.

        `widths` are the track's to the right and to the left: two values, or (n, 2). What is no
        path raises ValueError, and the old one stays. The file needs a `path` section.
        """
        follower = self._parts.follower
        if follower is None:
            raise ValueError("set_path needs a `path` section in the controller file")
        route = None if points is None else follower.plan(points, closed, final_yaw, widths)
        self._parts.follow_route(route)

    def set_bounds(
        self,
        *,
        x_min: ListOrByName | None = None,
        x_max: ListOrByName | None = None,
        y_min: ListOrByName | None = None,
        y_max: ListOrByName | None = None,
        u_min: ListOrByName | None = None,
        u_max: ListOrByName | None = None,
    ) -> None:
        """Replace the bounds of the last call. What is left out is the file's.

        Each is a number, a vector, a mapping by name, or a preview as in `set_reference`. The
        file's u bounds always hold. A wrong shape, NaN, or a min above its max raises ValueError
        and leaves the bounds as they were.
        """
        self._period.set_bounds(x_min, x_max, y_min, y_max, u_min, u_max)

    def update(
        self,
        *,
        cost: Mapping[str, Any] | None = None,
        constraints: Mapping[str, Any] | None = None,
        model: Any = None,
        solver: Mapping[str, Any] | None = None,
        parameters: Mapping[str, float] | None = None,
        A: ArrayLike | None = None,
        B: ArrayLike | None = None,
        c: ArrayLike | None = None,
    ) -> None:
        """Change the controller while it runs. Raises ConfigError, and then changes nothing.

        The first four are merged into the file's sections, and rebuild the problem. A, B and c
        are quick: they replace only the discrete dynamics x⁺ = A x + B u + c, in deviations from
        the operating point, each for all stages or with one for each stage. `parameters` are new
        values of the model's, and are quick too with `linearize: plan`.
        """
        parts = self._parts
        sections = {"cost": cost, "constraints": constraints, "model": model, "solver": solver}
        changes = {key: value for key, value in sections.items() if value is not None}
        values = {} if parameters is None else as_changes(self.spec, parameters)
        sets_matrices = not (A is None and B is None and c is None)
        if values and not (changes or sets_matrices) and changes_in_place(self.spec):
            parts.set_parameters(with_parameters(self.spec, values))
            self.spec = parts.spec
        elif changes or values:
            # Built beside the running parts, so that a failure changes nothing.
            parts = assemble(revise(self.spec, changes | values), self._parts)
            parts.carry_over(self._period.snapshot())
        schedule = self._parts.predictor.motion.schedule if model is None else None
        if sets_matrices or schedule is not None:
            try:
                parts.set_dynamics(reschedule(parts.spec, schedule, A, B, c))
            except ValueError as error:
                raise ConfigError(str(error)) from None
        if parts is not self._parts:
            self._use(parts, self._period)
        elif sets_matrices:
            self._period.follow_dynamics()

    def reset(self) -> None:
        """Forget every past step, and the place of `hold`. References, bounds and updates stay."""
        self._period.reset()

    @property
    def formulation(self) -> str:
        """The solver in use: "riccati", "sparse" or "condensed"."""
        return self._parts.planner.formulation

    def linear_controller(self) -> Any:
        """The law while no limit is active, as a discrete python-control `StateSpace`.

        It maps the measurement to the input, both as deviations, with its sign included.
        """
        return as_python_control(self.linear_law(), self.spec)

    # The rest serves the node, the simulator and the benchmarks, and is not part of the public API.

    @property
    def solver(self) -> StageSolver:
        return self._parts.planner.solver

    @property
    def problem(self) -> StageProblem:
        """The stage problem, with the vectors of the file's reference and bounds."""
        return self._parts.planner.transcription.problem

    @property
    def target(self) -> Target:
        return self._period.target()

    @property
    def follower(self) -> "PathFollower | None":
        """With a `path` section."""
        return self._parts.follower

    @property
    def preview_rows(self) -> int:
        """How many rows of a previewed reference count."""
        return self._parts.planner.preview_rows()

    def linear_law(self) -> System:
        """The matrices of `linear_controller`."""
        reference = self._period.snapshot().reference or self.spec.reference
        free = Controller(without_limits(self.spec, reference), compiled=False)
        if schedule := self._parts.predictor.motion.schedule:
            free.update(A=schedule[0], B=schedule[1])
        return linear_law(self.spec, free.step, schedule)

    @property
    def holding(self) -> bool:
        """Whether the reference is where the plant was found, or will be."""
        return self._period.place()[0]

    @property
    def locating(self) -> bool:
        """Whether that place is yet to be found."""
        return self._period.place()[1]

    def hold(self) -> None:
        """Stay where the next step finds the plant."""
        self._period.hold()

    def restore_reference(self) -> None:
        """Return to the file's."""
        self._period.restore_reference()

    def skip_period(self) -> None:
        """A period passed without a step, and the last command went on acting."""
        self._period.skip()

    def resume(self) -> None:
        """After a gap: forget the plan, the warm start and the estimate, but not the commands."""
        self._period.resume()

    def note_input(self, u: ArrayLike) -> None:
        """A period passed in which `u` was sent without a step, so the plan no longer holds."""
        self._period.note_input(as_sane(as_vector(u, "u", self.spec.model.inputs), "u"))

    def carry_over(self, old: "Controller") -> None:
        """Take over from a running controller, with as much of its state as fits."""
        self._period.snapshot().carry_over(old._period.snapshot())
        self._period.reload()

    def design(self) -> dict[str, Any]:
        """The fields of kernel/include/smpc_period.h's `smpc_design`, for a linear `riccati`."""
        from superadmm_mpc.control.compiled.period_design import period_design

        return deepcopy(period_design(self._parts, with_tail=True))

    def _use(self, parts: Parts, like: Period | None) -> None:
        period: Period = PythonPeriod(parts)
        linear = not parts.spec.relinearizes
        if self._compiles and linear and parts.planner.formulation == "riccati":
            # Imported on use: the kernel may be absent.
            from superadmm_mpc.control.compiled.compiled_period import CompiledPeriod

            period = CompiledPeriod(parts, like)
        self._parts, self.spec, self._period = parts, parts.spec, period
