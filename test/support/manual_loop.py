"""The node's control loop without ROS: the test moves the clock and reads what was sent."""

from superadmm_mpc.loading import spec_from_dict
from superadmm_mpc.runtime.clock import SECOND
from superadmm_mpc.runtime.control_loop import ControlLoop
from superadmm_mpc.runtime.preparation import prepare

MILLISECOND = 1_000_000
EPOCH = 1_700_000_000_000 * MILLISECOND  # stamps and periods count from different origins


class ManualLoop:
    simulated = False

    def __init__(self, mapping):
        self.time, self.offset = 1000 * MILLISECOND, EPOCH
        self.sent, self.sent_at, self.cycles, self.events = [], [], [], []
        self.transit = 0
        self.stood = 0  # real nanoseconds for which a simulated clock has stood still
        self._reported = 0
        controller = prepare(spec_from_dict(mapping))
        self.loop = ControlLoop(controller, self, self, self.seconds)
        self.loop.activate()

    def now(self):
        return self.time

    def seconds(self):
        return (self.time + self.stood) / SECOND

    def stamp(self):
        return self.time + self.offset

    def send(self, u):
        self.sent.append(u.tolist())
        self.sent_at.append(self.time / MILLISECOND)

    def report(self, cycle):
        assert len(self.sent) > self._reported, "the command must go first"
        self._reported = len(self.sent)
        self.cycles.append(cycle)

    def announce(self, stale):
        self.events.append("stale" if stale else "fresh")

    def warn(self, text):
        self.events.append(text)

    def transit_time(self):
        return self.transit

    @property
    def result(self):
        return self.cycles[-1].result

    def state(self, *values, age=None, channels=None):
        """Deliver a state, stamped `age` milliseconds ago if that is given."""
        stamp = None if age is None else self.stamp() - age * MILLISECOND
        self.loop.take_state(channels or range(len(values)), values, stamp)
        return self.loop.poll()

    def wait(self, milliseconds):
        """Let time pass, waking exactly when the loop asks to be woken."""
        end = self.time + milliseconds * MILLISECOND
        while (pause := self.loop.wait_time()) is not None and self.time + pause <= end:
            self.time += max(pause, 0)
            assert self.loop.poll() or self.loop.wait_time() > 0, "the node would spin"
        self.time = end

    def jump(self, milliseconds):
        self.time += milliseconds * MILLISECOND
        return self.loop.poll()

    def stand(self, milliseconds):
        """Let real time pass, and no simulated time."""
        self.stood += milliseconds * MILLISECOND
        return self.loop.poll()
