"""Keep the interpreter and BLAS from interrupting the control loop."""

import gc
import os
import sys
import time

from threadpoolctl import threadpool_limits

_SWITCH_INTERVAL = 50e-6  # how long another thread may keep the interpreter; the default is 5 ms
_AFTER_A_CYCLE, _AT_THE_LATEST = 1.0, 5.0  # seconds between collections


def use_one_blas_thread() -> None:
    """Products this small lose more by waking other threads than they gain."""
    threadpool_limits(1)
    for name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ[name] = "1"  # for the libraries that load later


class GarbageCollection:
    """Replaces the automatic garbage collector, which would scan every import in mid-cycle.

    The loop makes no cyclic garbage, but rclpy's executor and a reload do. With all that start-up
    made frozen, a collection looks at few objects, and it waits for the slack after a command.
    """

    def __init__(self) -> None:
        sys.setswitchinterval(_SWITCH_INTERVAL)
        gc.disable()
        gc.freeze()  # with no collection first: states are already queueing
        self._modules, self._last = len(sys.modules), time.monotonic()

    def collect_if_due(self, after_cycle: bool) -> None:
        now = time.monotonic()
        if now - self._last < (_AFTER_A_CYCLE if after_cycle else _AT_THE_LATEST):
            return
        if len(sys.modules) == self._modules:
            gc.collect()
        else:  # a reload has imported more, which would take long to scan
            gc.freeze()
        self._modules, self._last = len(sys.modules), now
