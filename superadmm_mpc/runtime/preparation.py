"""Build the controller that a node runs. Slow, so it happens off the control thread."""

from superadmm_mpc.control.controller import Controller
from superadmm_mpc.loading import revise
from superadmm_mpc.specification import Spec

# The rest of the period is for receiving the state and sending the command.
SOLVER_SHARE = 0.7


def prepare(spec: Spec, like: Controller | None = None) -> Controller:
    """`like` saves time: it is a controller of the file from which `spec` was revised."""
    # In lockstep the plant waits, and a limit would only make runs differ.
    if spec.config.solver.time_limit is None and not spec.config.ros.lockstep:
        spec = revise(spec, {"solver.time_limit": SOLVER_SHARE * spec.model.dt})
    controller = Controller(spec, like)
    # The first step pays for page faults and first calls, so it must not be a real one.
    model, estimator = spec.model, spec.estimator
    controller.step(model.x_op if estimator is None else model.y_op[estimator.measured])
    controller.reset()
    return controller


def check_same_wiring(running: Spec, new: Spec) -> None:
    """Raise ConfigError unless the topics that serve one controller also serve the other."""
    kinds = ("states", "inputs", "outputs", "disturbances")
    pairs: dict[str, tuple[object, object]] = {
        f"model.{kind}": (getattr(running.model, kind), getattr(new.model, kind)) for kind in kinds
    }
    pairs["estimator"] = running.estimator is None, new.estimator is None
    if running.estimator and new.estimator and running.model.outputs == new.model.outputs:
        pairs["estimator.measured"] = running.measured, new.measured
    pairs["ros"] = running.config.ros, new.config.ros
    for key, (old, wanted) in pairs.items():
        if old != wanted:
            raise new.source.error(
                key,
                "differs from the running controller's, which changes what the topics carry: "
                "restart the node, or deactivate, clean up and configure it",
            )
