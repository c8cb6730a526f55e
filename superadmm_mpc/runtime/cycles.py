"""What the control loop gives out: a record of each cycle, and their totals."""

from collections import Counter, deque
from dataclasses import dataclass, field
from typing import Protocol

from superadmm_mpc.arrays import Array
from superadmm_mpc.control.result import StepResult

_KEPT_TIMES = 1000


@dataclass(slots=True)
class Cycle:
    stamp: int
    result: StepResult | None  # None where the safe input was sent without solving
    state_age: float
    cycle_time: float
    overrun: bool


@dataclass
class Counts:
    states: int = 0
    cycles: int = 0
    overruns: int = 0
    missed_periods: int = 0
    timeouts: int = 0
    failures: int = 0  # cycles that had a state and still ended in the safe input
    clock_jumps: int = 0
    statuses: Counter[str] = field(default_factory=Counter)
    methods: Counter[str] = field(default_factory=Counter)
    solve_times: deque[float] = field(default_factory=lambda: deque(maxlen=_KEPT_TIMES))


class Outlet(Protocol):
    def send(self, u: Array) -> None:
        """Publish a command."""

    def report(self, cycle: Cycle) -> None:
        """Publish what lay behind it."""

    def announce(self, stale: bool) -> None:
        """The state has timed out, or is fresh again."""

    def warn(self, text: str) -> None: ...

    def transit_time(self) -> int:
        """Nanoseconds since the message in hand was sent, if its sender's clock agrees."""
