"""The plant node of `demo`: it runs for `simulation.duration` and saves what happened.

It prints a null byte for each period, for the demo's progress bar.
"""

import sys
import time
from bisect import bisect_left
from typing import Any

import numpy as np

from superadmm_mpc.arrays import Array
from superadmm_mpc.msg import SolverStatus
from superadmm_mpc.ros import process
from superadmm_mpc.ros.messages.stamps import read_stamp
from superadmm_mpc.ros.plant_node import PlantNode
from superadmm_mpc.simulation.timing import steps

_LAST_STATUS = 3.0  # seconds to wait for it at most, since it follows its command


class RecordingPlant(PlantNode):
    own_parameters = ("record",)

    def start(self) -> None:
        super().start()
        self._total = steps(self.spec)
        self._rows: list[dict[str, Any]] = []
        self._statuses: list[tuple[int, str, float, float]] = []
        self._formulation = ""
        self._published_at = 0
        self._ended: float | None = None
        self._controller = self.create_subscription(
            SolverStatus, "mpc/solver_status", self._on_status, 1000
        )

    def poll(self) -> bool:
        if self._ended is not None:
            complete = bool(self._statuses) and self._statuses[-1][0] >= self._published_at
            self.finished = complete or time.monotonic() > self._ended + _LAST_STATUS
            if self.finished:
                self._save()
            return False
        moved = super().poll()
        if self.loop.steps >= self._total or self.loop.plant.diverged:
            self._ended = time.monotonic()
        return moved

    def wait_time(self) -> int | None:
        return None if self._ended else super().wait_time()

    def publish(self) -> None:
        if self.loop.steps or self._controller.get_publisher_count():
            self._published_at = self.node_clock.stamp()
            super().publish()

    def before_move(self, u: Array, new: bool) -> None:
        print(end="\0", flush=True)
        plant = self.loop.plant
        row = {"time": plant.time, "x": plant.state, "y": plant.output, "u": u, "answered": new}
        row |= {"measured": plant.measure(), "applied": plant.applied}
        self._rows.append({**row, "stamp": self._published_at})

    def _on_status(self, message: Any) -> None:
        stamp, self._formulation = read_stamp(message.stamp) or 0, message.formulation
        self._statuses.append((stamp, message.status, message.iterations, message.solve_time))

    def _save(self) -> None:
        """A period's status is the last one from between its state and the next."""
        stamps = [status[0] for status in self._statuses]
        ends = [row["stamp"] for row in self._rows[1:]] + [self._published_at]
        for row, end in zip(self._rows, ends, strict=True):
            last = bisect_left(stamps, end) - 1
            heard = last >= 0 and stamps[last] >= row["stamp"]
            status = self._statuses[last][1:] if heard else ("", np.nan, np.nan)
            row.update(zip(("status", "iterations", "solve_time"), status, strict=True))
        columns: dict[str, Any] = {key: [row[key] for row in self._rows] for key in self._rows[0]}
        np.savez(
            self.get_parameter("record").value,
            formulation=self._formulation,
            diverged=self.loop.plant.diverged,
            **columns,
        )


if __name__ == "__main__":
    sys.exit(process.run(RecordingPlant, None))
