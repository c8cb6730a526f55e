"""When the simulated plant moves, and with which input."""

from collections.abc import Callable, Mapping

from superadmm_mpc.arrays import Array
from superadmm_mpc.runtime.clock import Ticker, nanoseconds
from superadmm_mpc.runtime.commanded_states import drive_inputs
from superadmm_mpc.runtime.screening import check_values
from superadmm_mpc.simulation.plant import Plant
from superadmm_mpc.specification import Spec

REPEAT = 100_000_000  # in lockstep, nanoseconds before an unanswered state is sent again


class PlantLoop:
    """Each period runs on the last command that arrived within it, as if that took no time.

    So the loop on the wire is the offline one for as long as no period is missed. The plant rests
    at its initial state until the first command: an unstable one would not wait for its controller.
    """

    def __init__(
        self, spec: Spec, before_move: Callable[[Array, bool], None] = lambda u, new: None
    ) -> None:
        ros = spec.config.ros
        self._spec, self.plant = spec, Plant(spec)
        self.lockstep = ros.lockstep
        self.period = max(nanoseconds(spec.model.dt), 1)
        self.steps = 0
        self.command: Array | None = None  # the one in force
        self.timed_out = False
        self.ticker = Ticker(REPEAT if ros.lockstep else self.period)
        self._before_move = before_move
        self._safe_input, self._limit = spec.safety.safe_input, ros.max_magnitude
        self._timeout = nanoseconds(ros.command_timeout or spec.safety.state_timeout)
        self._commanded_at = 0
        self._new = False

    def take_command(self, u: Array, now: int) -> None:
        check_values(u.tolist(), self._limit)
        self.command, self._commanded_at, self._new = u, now, True

    def take_named(self, command: Mapping[str, float], now: int) -> None:
        """It may have planned states in place of inputs."""
        check_values(list(command.values()), self._limit)
        self.take_command(drive_inputs(self._spec, self.plant, command), now)

    def poll(self, now: int, real_time: bool = True) -> bool:
        """Move if it is time to, and say whether to publish. In lockstep, `now` is real time."""
        ticker = self.ticker
        if ticker.due is None or now < ticker.due - ticker.period:  # the start, or a jump back
            ticker.due, self._commanded_at = now, min(self._commanded_at, now)
        if self.lockstep and self._new:
            self._move()
            ticker.due = now + REPEAT
            return True
        if not ticker.elapsed(now):
            return False
        if not self.lockstep and self.command is not None:
            self.timed_out = not self._new and now - self._commanded_at > self._timeout
            if self.timed_out:
                self.command = self._safe_input
            self._move()
            if real_time and ticker.due - now < self.period // 2:
                ticker.due += self.period  # the plant was late, and the controller must not pay
        return True

    def _move(self) -> None:
        assert self.command is not None
        self.plant.command(self.command)
        self._before_move(self.command, self._new)
        self.plant.advance()
        self.steps += 1
        self._new = False
