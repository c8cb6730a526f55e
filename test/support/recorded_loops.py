"""Closed loops of the Python controller, written down for test/export/programs/replay.c."""

import struct

import numpy as np

from superadmm_mpc import Controller
from superadmm_mpc.export.c_text import entries
from superadmm_mpc.loading import revise

STATUSES = ["solved", "relaxed", "inaccurate", "fallback", "safe"]
END, STEP, REFERENCE, BOUNDS, DYNAMICS, RESTORE, HOLD, SKIP, RESET = range(9)
BOUND_NAMES = [f"{kind}_{end}" for kind in "xyu" for end in ("min", "max")]


class Recording:
    """Each method calls the Python controller, and notes the call and its answer."""

    def __init__(self, spec):
        self.mpc = Controller(revise(spec, {"solver": {"formulation": "riccati"}}))
        self.numbers, self.answers, self.statuses = [], [], []

    def step(self, measurement, u_prev=None, d=None, age=0.0):
        result = self.mpc.step(measurement, u_prev, d, age)
        estimate = [] if result.x_estimate is None else result.x_estimate
        answer = [STATUSES.index(result.status), *result.u, *estimate]
        self._note(STEP, len(np.atleast_2d(d)), [measurement, u_prev, d, age], answer)
        self.statuses.append(str(result.status))
        return result.u

    def set_reference(self, x=None, y=None, u=None):
        self.mpc.set_reference(x=x, y=y, u=u)
        self._note(REFERENCE, _rows(x, y, u), [x, y, u], [0])

    def set_bounds(self, **bounds):
        self.mpc.set_bounds(**bounds)
        self._note(BOUNDS, _rows(*bounds.values()), [bounds.get(key) for key in BOUND_NAMES], [0])

    def set_dynamics(self, A, B, c):
        self.mpc.update(A=A, B=B, c=c)
        self._note(DYNAMICS, _rows(c), [A, B, c], [0])

    def call(self, method):
        getattr(self.mpc, method)()
        calls = {"restore_reference": RESTORE, "hold": HOLD, "skip_period": SKIP, "reset": RESET}
        self._note(calls[method], 0, [], [])

    def as_c(self):
        values = entries(np.array([*self.numbers, END], dtype=float))
        return f"#include <math.h>\nconst double recording[] = {values};\n"

    def assert_replayed_by(self, output):
        """The same statuses, and inputs and estimates within 1e-6."""
        calls = [[]]
        for line in output.splitlines():
            if line:
                calls[-1] += struct.unpack(">d", bytes.fromhex(line))
            else:
                calls.append([])
        for index, (found, answer) in enumerate(zip(calls[:-1], self.answers, strict=True)):
            np.testing.assert_allclose(found, answer, rtol=0, atol=1e-6, err_msg=f"call {index}")

    def _note(self, call, rows, arrays, answer):
        self.numbers += [call, rows]
        for array in [*arrays, *[None] * (6 - len(arrays))]:
            values = [] if array is None else np.ravel(array).tolist()
            self.numbers += [len(values), *values]
        self.answers.append(answer)


def _rows(*arrays):
    return max((len(np.atleast_2d(each)) for each in arrays if each is not None), default=0)


def eventful_loop(spec, seed, scale, knock=None, calm_steps=6):
    """A noisy loop with every call in it. Changes are about `scale` in the signals' own units.

    Midway, `knock` is added to the state. Without one, the outputs' bounds are put out of reach.
    """
    recording, rng, model = Recording(spec), np.random.default_rng(seed), spec.model
    x, u = np.zeros(model.nx), np.zeros(model.nu)

    def near(centre, *rows, size=scale):
        return centre + size * rng.normal(size=(*rows, *np.shape(centre)))

    def run(steps, lost=False):
        nonlocal x, u
        for _ in range(steps):
            d = near(model.d_op, rng.choice([1, 1, 7])) if model.nd else None
            e = d[0] - model.d_op if model.nd else np.zeros(0)
            measurement = model.x_op + x
            if spec.estimator:
                y = model.y_op + model.C @ x + model.D @ u + model.F @ e
                measurement = y[spec.estimator.measured]
            measurement = near(measurement, size=np.nan if lost else scale / 100)
            u_prev = model.u_op + 0.99 * u if rng.random() < 0.3 else None
            age = rng.choice([0, rng.uniform(0, 1.5)]) * model.dt
            u = recording.step(measurement, u_prev, d, age) - model.u_op
            x = np.clip(model.A @ x + model.B @ u + model.E @ e, -20 * scale, 20 * scale)

    x = near(x)
    run(calm_steps)
    run(1, lost=True)
    run(2)
    course = near(model.y_op, spec.horizon + 12)
    for start in range(3):
        recording.set_reference(y=course[start:])
        run(1)
    recording.call("skip_period")
    recording.set_reference(x=near(model.x_op), u=model.u_op)
    room = scale * rng.uniform(5, 30, (4, model.nu)) / (1 + 20 * scale)
    centre = np.clip(model.u_op, spec.constraints.u.lower, spec.constraints.u.upper)
    recording.set_bounds(u_min=centre - room, u_max=centre + room)
    run(3)
    if knock is None:
        wall = model.y_op + model.C @ x + 10 * scale
        recording.set_bounds(y_min=wall, y_max=wall + 10 * scale)
    else:
        x = x + knock
    run(2)
    recording.set_bounds()
    run(spec.safety.fallback_steps + 2, lost=True)
    recording.call("hold")
    run(2)
    recording.call("reset")
    recording.call("restore_reference")
    x = near(0 * x)
    for stages in ((), (spec.horizon,)):
        A, B = (near(np.ones_like(each), *stages, size=0.003) * each for each in (model.A, model.B))
        recording.set_dynamics(A, B, near(0 * x, *stages, size=scale / 100))
        run(3)
    return recording
