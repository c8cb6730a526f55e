"""Real node processes on loopback, and a probe that talks to them from the test's process."""

import json
import secrets
import subprocess
import sys
import time
from contextlib import suppress

import pytest

from superadmm_mpc.ros.children import ending_with_parent, text_parameter

rclpy = pytest.importorskip("rclpy")

from diagnostic_msgs.msg import DiagnosticArray  # noqa: E402
from lifecycle_msgs.srv import ChangeState, GetState  # noqa: E402
from rcl_interfaces.srv import GetParameters, SetParametersAtomically  # noqa: E402
from rclpy.clock import Clock, ClockType  # noqa: E402
from rclpy.executors import SingleThreadedExecutor  # noqa: E402
from rclpy.parameter import Parameter, parameter_value_to_python  # noqa: E402
from std_msgs.msg import Float64MultiArray  # noqa: E402
from std_srvs.srv import Trigger  # noqa: E402

from superadmm_mpc.msg import SolverStatus  # noqa: E402

PATIENCE = 90.0  # seconds; only a test that fails waits this long
PATIENT = {"state_timeout": 1000}  # a `safety` section that no pause of the machine can trip
QUEUE = 4000

SERVICES = {
    "reset": Trigger,
    "reload": Trigger,
    "set_parameters_atomically": SetParametersAtomically,
    "get_parameters": GetParameters,
    "change_state": ChangeState,
    "get_state": GetState,
}


def array(*values):
    return Float64MultiArray(data=[float(value) for value in values])


def altered(code):
    """A `program` that runs this code, and then the command line."""
    return "-c", f"{code}\nfrom superadmm_mpc.cli.main import main\nraise SystemExit(main())"


class Process:
    def __init__(self, command, environment, log):
        self._log = log
        with log.open("wb") as output:
            self.popen = subprocess.Popen(
                command,
                env=environment,
                stdout=output,
                stderr=output,
                preexec_fn=ending_with_parent(),
            )

    @property
    def output(self):
        return self._log.read_text(errors="replace")

    @property
    def running(self):
        return self.popen.poll() is None

    def kill(self):
        self.popen.kill()
        self.popen.wait()


class Wire:
    """A namespace and a probe for one test. Callbacks run only inside `until` and `spin`."""

    def __init__(self, folder, environment):
        self.folder, self.namespace = folder, f"/test_{secrets.token_hex(4)}"
        self.environment = environment | {"ROS_LOG_DIR": str(folder)}
        self.processes = []
        self._context = rclpy.Context()
        domain = int(self.environment["ROS_DOMAIN_ID"])
        self._context.init([], initialize_logging=False, domain_id=domain)
        self.node = rclpy.create_node(
            "probe", namespace=self.namespace, context=self._context, start_parameter_services=False
        )
        self._executor = SingleThreadedExecutor(context=self._context)
        self._executor.add_node(self.node)
        # Made before any node: a server that has not yet found a client loses its reply.
        self._clients = {
            name: self.node.create_client(kind, f"mpc/{name}") for name, kind in SERVICES.items()
        }
        self._diagnostics = None

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for process in self.processes:
            process.popen.terminate()  # a killed process leaves its shared memory behind
        for process in self.processes:
            with suppress(subprocess.TimeoutExpired):
                process.popen.wait(10)
            process.kill()
        self._executor.shutdown()
        self.node.destroy_node()
        self._context.try_shutdown()

    def write(self, mapping, name="controller.yaml"):
        path = self.folder / name
        path.write_text(json.dumps(mapping, indent=1))
        return path

    def start(self, command, config, parameters=None, below="", program=("-m", "superadmm_mpc")):
        """Start `node` or `plant` on a file or a mapping. The global topics are private."""
        path = self.write(config) if isinstance(config, dict) else config
        namespace = self.namespace + below
        arguments = ["--ros-args", "-r", f"__ns:={namespace}", *text_parameter("config", path)]
        for topic in ("/clock", "/diagnostics", "/tf", "/tf_static"):
            arguments += ["-r", f"{topic}:={self.namespace}{topic}"]
        for name, value in (parameters or {}).items():
            arguments += ["-p", f"{name}:={json.dumps(value)}"]
        log = self.folder / f"{command}-{len(self.processes)}.log"
        process = Process([sys.executable, *program, command, *arguments], self.environment, log)
        self.processes.append(process)
        return process

    def spin(self, seconds):
        end = time.monotonic() + seconds
        self.until(lambda: time.monotonic() > end)

    def until(self, condition, pause=0.01):
        end = time.monotonic() + PATIENCE
        while not (result := condition()):
            if time.monotonic() > end:
                logs = "\n".join(process.output for process in self.processes)
                pytest.fail(f"the condition never held. The nodes said:\n{logs}")
            self._executor.spin_once(timeout_sec=pause)
        return result

    def listen(self, topic, kind=Float64MultiArray, qos=QUEUE):
        """A list that grows with each message."""
        heard = []
        self.node.create_subscription(kind, topic, lambda message: heard.append(message), qos)
        return heard

    def statuses(self, node="mpc"):
        return self.listen(f"{node}/solver_status", SolverStatus)

    def publisher(self, topic, kind=Float64MultiArray, qos=10):
        return self.node.create_publisher(kind, topic, qos)

    def every(self, seconds, action):
        """A timer, to `cancel` and `reset`."""
        return self.node.create_timer(
            seconds, action, clock=Clock(clock_type=ClockType.STEADY_TIME)
        )

    def stream(self, topic, message, seconds=0.02, qos=10):
        publisher = self.publisher(topic, type(message), qos)
        return self.every(seconds, lambda: publisher.publish(message))

    def repeat(self, action, condition, seconds=0.05):
        """Act until it shows: a message that is sent before discovery ends is lost."""
        timer = self.every(seconds, action)
        action()
        try:
            return self.until(condition)
        finally:
            self.node.destroy_timer(timer)

    def next(self, heard, accept=lambda message: True):
        """The first acceptable message from now on."""
        first = len(heard)
        return self.until(lambda: [message for message in heard[first:] if accept(message)])[0]

    def diagnosis(self, accept=lambda status: True):
        """The next acceptable status on /diagnostics."""
        if self._diagnostics is None:
            self._diagnostics = self.listen("diagnostics", DiagnosticArray)
        message = self.next(self._diagnostics, lambda m: accept(Diagnosis(m.status[0])))
        return Diagnosis(message.status[0])

    def call(self, name, **request):
        """Call one of the MPC node's services."""
        self.until(self._clients[name].service_is_ready)
        future = self._clients[name].call_async(SERVICES[name].Request(**request))
        self.until(future.done)
        return future.result()

    def set_parameters(self, values):
        messages = [Parameter(name, value=v).to_parameter_msg() for name, v in values.items()]
        return self.call("set_parameters_atomically", parameters=messages).result

    def parameter(self, name):
        (value,) = self.call("get_parameters", names=[name]).values
        return parameter_value_to_python(value)

    def transition(self, label="", number=0):
        transition = ChangeState.Request().transition
        transition.label, transition.id = label, number
        return self.call("change_state", transition=transition).success

    def lifecycle_state(self):
        return self.call("get_state").current_state.label


class Diagnosis:
    def __init__(self, status):
        self.level = ("OK", "WARN", "ERROR", "STALE")[status.level[0]]
        self.name, self.message = status.name, status.message
        self.values = {pair.key: pair.value for pair in status.values}
