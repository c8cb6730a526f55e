"""Recorded closed loops, which every solver then replays."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from superadmm_mpc.arrays import Array
from superadmm_mpc.bench.exact import ExactSolver
from superadmm_mpc.bench.families import mass_chain, paper_plant
from superadmm_mpc.bench.saturated import SATURATED, STEPS, Reference, Schedule
from superadmm_mpc.control.controller import Controller
from superadmm_mpc.errors import ConfigError
from superadmm_mpc.loading import load_spec, revise, spec_from_dict
from superadmm_mpc.model.discrete import DiscreteModel
from superadmm_mpc.problem.stages import StageProblem
from superadmm_mpc.simulation.plant import Plant
from superadmm_mpc.specification import Spec

PLANT_FILES = {path.stem: path for path in sorted(Path(__file__).parent.glob("plants/*.yaml"))}
GROUPS = {
    "plants": tuple(PLANT_FILES),
    "families": (
        *("paper-10x10", "paper-10x100", "paper-40x10"),
        *("masses-12x30", "masses-12x100", "masses-40x30"),
    ),
    "saturated": tuple(SATURATED),
    # Further members of the families, which fill in the plots over nx and N.
    "sizes": ("paper-4x10", "paper-20x10", "paper-10x30", "masses-24x30", "masses-12x10"),
}

_MEMBER = re.compile(r"(paper|masses)-(\d{1,4})x(\d{1,6})")
_JUMP_PERIOD = 25
# Standard deviations, as shares of how large each state gets without noise.
_NOISE, _JUMP = 0.01, 0.2
_DRAWS = 50


@dataclass(frozen=True)
class Subject:
    """What a workload is recorded from."""

    name: str
    spec: Spec
    family: str | None = None
    schedule: Schedule | None = None  # of a saturated loop

    @property
    def group(self) -> str:
        return next((group for group, names in GROUPS.items() if self.name in names), "other")

    def controller(self, formulation: str, *, compiled: bool = True) -> Controller:
        """Without estimator, delay and angles, so that it solves the same QP as the peers."""
        spec = revise(self.spec, {"solver.formulation": formulation})
        model = replace(
            spec.model,
            delay=0.0,
            state_angles=np.zeros_like(spec.model.state_angles),
            output_angles=np.zeros_like(spec.model.output_angles),
        )
        return Controller(replace(spec, model=model, estimator=None), compiled=compiled)


@dataclass(frozen=True)
class Workload:
    problem: StageProblem
    states: Array  # (steps, nx), each feasible
    previous_inputs: Array  # (steps, nu)
    inputs: Array  # (steps, nu): the exact answers
    # For the steps at which the reference changes: it, and the stage problem's gradient for it.
    references: dict[int, tuple[Reference, Array]] = field(default_factory=dict)


def find_subjects(names: Iterable[str], seed: int) -> list[Subject]:
    """A name is a group, a published plant, a family's member, an example or a controller file."""
    members = dict.fromkeys(member for name in names for member in GROUPS.get(name, [name]))
    return [_subject(name, seed) for name in members]


def record(subject: Subject, seed: int, steps: int | None = None) -> Workload:
    if subject.schedule is not None:
        return _scheduled_loop(subject, subject.schedule, steps or STEPS)
    return _noisy_loop(subject, seed, steps or (100 if subject.family else 200))


def _advance(model: DiscreteModel, x: Array, u: Array) -> Array:
    return model.x_op + model.A @ (x - model.x_op) + model.B @ (u - model.u_op)


def _scheduled_loop(subject: Subject, schedule: Schedule, steps: int) -> Workload:
    """The exact closed loop without noise, which starts again if it meets an infeasible state."""
    spec, controller = subject.spec, subject.controller("auto", compiled=False)
    exact = ExactSolver(controller.problem)
    x, previous = start = Plant(spec).state, spec.safety.initial_input
    loop, references = [], {}
    for step in range(steps):
        if reference := schedule(step):
            controller.set_reference(**reference)
            gradient = controller.step(x, previous)._context[1].gradient
            references[step] = reference, gradient
            exact.set_gradient(gradient)
        u = exact.first_input(x, previous)
        if u is None:
            x, previous = start
            u = exact.first_input(x, previous)
        if u is None:
            raise ConfigError(f"{subject.name}: DAQP finds no solution from the start")
        loop.append((x, previous, u))
        x, previous = _advance(spec.model, x, u), u
    states, previous_inputs, inputs = map(np.array, zip(*loop, strict=True))
    return Workload(controller.problem, states, previous_inputs, inputs, references)


def _noisy_loop(subject: Subject, seed: int, steps: int) -> Workload:
    """The exact closed loop with process noise, which jumps back near its start now and then."""
    spec = subject.spec
    model, rng = spec.model, np.random.default_rng(seed)
    problem = subject.controller("auto").problem
    exact = ExactSolver(problem)

    def first_feasible(candidates: Iterable[Array], u: Array) -> tuple[Array, Array] | None:
        answers = ((x, exact.first_input(x, u)) for x in candidates)
        return next(((x, answer) for x, answer in answers if answer is not None), None)

    def near(x: Array, spread: Array) -> Iterable[Array]:
        """Draws that close in on x, which may lie on the edge of the feasible set."""
        return (x + 0.9**draw * spread * rng.normal(size=len(x)) for draw in range(_DRAWS))

    initial, offset = spec.safety.initial_input, Plant(spec).state - model.x_op
    start = first_feasible((model.x_op + 0.9**draw * offset for draw in range(_DRAWS)), initial)
    if start is None:
        raise ConfigError(
            f"{subject.name}: no state between simulation.x0 and the operating point is feasible, "
            "so there is no loop to record"
        )
    quiet = [start]
    while len(quiet) < _JUMP_PERIOD and (
        following := first_feasible([_advance(model, *quiet[-1])], quiet[-1][1])
    ):
        quiet.append(following)
    size = _sizes(np.array([x for x, _ in quiet]) - model.x_op)

    loop = [(start[0], initial, start[1])]
    for step in range(1, steps):
        x, _, u = loop[-1]
        found = None
        if step % _JUMP_PERIOD:
            found = first_feasible(near(_advance(model, x, u), _NOISE * size), u)
        found = found or first_feasible(near(start[0], _JUMP * size), u)
        loop.append((found[0], u, found[1]) if found else loop[0])
    states, previous_inputs, inputs = map(np.array, zip(*loop, strict=True))
    return Workload(problem, states, previous_inputs, inputs)


def _sizes(states: Array) -> Array:
    """Each state's largest magnitude. One that stays at rest takes the least of the others."""
    size = np.abs(states).max(axis=0)
    moving = size > 1e-9 * size.max()
    return np.where(moving, size, size[moving].min() if moving.any() else 1.0)


def _subject(name: str, seed: int) -> Subject:
    if name in SATURATED:
        case = SATURATED[name]
        base = (
            _subject(case.base, seed).spec
            if isinstance(case.base, str)
            else spec_from_dict(case.base)
        )
        return Subject(name, revise(base, case.changes), schedule=case.schedule)
    member = _MEMBER.fullmatch(name)
    if member is None:
        return Subject(name, load_spec(PLANT_FILES.get(name, name)))
    family, states, horizon = member[1], int(member[2]), int(member[3])
    if family == "masses" and (states < 6 or states % 2):
        raise ConfigError(f"{name}: a chain of masses has an even number of states, at least 6")
    if states == 0:
        raise ConfigError(f"{name}: a plant has at least one state")
    rng = np.random.default_rng([seed, states])  # the same plant at every horizon
    plant = mass_chain(states, horizon) if family == "masses" else paper_plant(states, horizon, rng)
    return Subject(name, spec_from_dict(plant), family)
