"""A random controller in a disturbed loop, with the oracle's answer beside each of its steps."""

import copy
from dataclasses import dataclass

import numpy as np

from superadmm_mpc import Controller
from support.oracle import Oracle, previewed
from support.oracle_model import Model, limits
from support.random_controllers import random_controller, random_reference, random_weight

# How often each of the loop's own features is drawn.
SHARES = {
    "invariant": 0.15, "estimator": 0.25, "angle": 0.15, "preview": 0.3,
    "u_prev": 0.3, "update": 0.25, "dynamics": 0.15, "dropout": 0.2,
}  # fmt: skip


@dataclass(frozen=True)
class Step:
    result: object
    oracle: Oracle
    question: tuple  # the oracle's x0, u_prev, d and reference
    lost: bool  # whether the measurement was NaN


class OracleLoop:
    """Iterate over it for the steps. `features` names what this seed has drawn."""

    def __init__(self, seed, formulation, steps=10):
        self.rng = rng = np.random.default_rng(seed)
        self.steps, self.formulation = steps, formulation
        self.features = features = {name for name, share in SHARES.items() if rng.random() < share}
        if "dynamics" in features:
            features -= {"invariant", "estimator", "angle", "preview"}
        # A large invariant set is slow to find, and is the maximal one for the first target only.
        self.mapping = mapping = random_controller(rng, 3 if "invariant" in features else 6)
        if "dynamics" in features:
            mapping["model"].pop("delay", None)
        self.plant = plant = Model(mapping)
        if "invariant" in features:
            mapping["constraints"] |= {"terminal": "invariant"}
            mapping["constraints"]["x"] = {"min": plant.x_op - 2, "max": plant.x_op + 2.5}
            mapping["reference"] = {"y": plant.output(plant.x_op, plant.u_op)}
        if "estimator" in features:
            features.discard("angle")
            integrates = np.isclose(np.linalg.eigvals(plant.A), 1).any()
            kinds = [False] + ["output"] * (not integrates) + ["input"] * (plant.nu <= plant.ny)
            mapping["estimator"] = {"offset_free": kinds[rng.integers(len(kinds))]}
        if "angle" in features:
            mapping["model"] |= {"states": list("abcdef"[: plant.nx]), "angles": ["a"]}
        if "dynamics" in features:
            # Nothing is left to derive from the model, which is about to change.
            x, u = plant.x_op + 0.3 * rng.normal(size=plant.nx), plant.u_op
            mapping["reference"] = {"x": x, "y": plant.output(x, u), "u": u}
            mapping["cost"]["terminal"] = random_weight(rng, plant.nx)

    def __iter__(self):
        rng, plant, features = self.rng, self.plant, self.features
        mapping = copy.deepcopy(self.mapping)
        self.mpc = mpc = Controller.from_dict(
            mapping | {"solver": {"formulation": self.formulation}}
        )
        oracle, reference = Oracle(with_estimated_disturbances(mapping)), mapping["reference"]
        x, sent = plant.x_op + 0.7 * rng.normal(size=plant.nx), [plant.u_op] * 4
        whole, fraction = divmod(round(plant.delay / plant.dt, 12), 1)
        whole = int(whole)
        for step in range(self.steps):
            if step == self.steps // 2 and "update" in features:
                changes = self._changes(mapping)
                mpc.update(**changes)
                mapping |= {key: mapping[key] | change for key, change in changes.items()}
                oracle = Oracle(with_estimated_disturbances(mapping))
            if step >= self.steps - 3 and "dynamics" in features:
                A, B, c = self._dynamics(mapping["horizon"])
                mpc.update(A=A, B=B, c=c)
                oracle = Oracle(mapping, (A, B, c))
            if step % 4 == 2 and "dynamics" not in features:
                reference = self._reference()
                mpc.set_reference(**reference)

            if "angle" in features:  # near its reference, so that no other turn is nearer
                x[0] = np.clip(x[0], plant.x_op[0] - 1, plant.x_op[0] + 1)
            rows = int(rng.integers(2, 20)) if "preview" in features and not fraction else 1
            d = previewed(plant.d_op + 0.3 * rng.normal(size=(rows, plant.nd)), 24)
            given = {"d": d[:rows] if rows > 1 else d[0]} if plant.nd else {}
            if "u_prev" in features and not plant.delay:
                low, high = limits(mapping["constraints"].get("u"), plant.nu)
                sent[-1] = given["u_prev"] = np.clip(
                    sent[-1] + rng.normal(0, 0.1, plant.nu), low, high
                )
            lost = "dropout" in features and step in (3, 4)
            result = mpc.step(self._measure(x, sent[-1 - whole], d[0]) + [0, np.nan][lost], **given)

            start, predictor = x, oracle.model
            if "estimator" in features:
                start = result.x_estimate
                if predictor.nd > plant.nd:
                    d = np.c_[d, previewed(result.disturbance_estimate, len(d))]
            if fraction:
                start = predictor.advance(start, sent[-1 - whole], d[0], fraction * plant.dt)
            for j in range(whole):
                start = predictor.advance(start, sent[j - whole], d[j])
            yield Step(result, oracle, (start, sent[-1], d[whole:], reference), lost)

            sent.append(result.u)
            x = plant.advance(x, sent[-1 - whole], d[0, : plant.nd])
            kick = 1.0 if rng.random() < 0.15 else 0.05
            x = plant.x_op + np.clip(x - plant.x_op + kick * rng.normal(size=plant.nx), -4, 4)

    def _measure(self, x, u, d):
        if "estimator" in self.features:
            return self.plant.output(x, u, d) + 0.01 * self.rng.normal(size=self.plant.ny)
        turns = self.rng.integers(-2, 3) if "angle" in self.features else 0
        return x + 2 * np.pi * turns * np.eye(len(x))[0]

    def _reference(self):
        rows = int(self.rng.integers(2, 20)) if "preview" in self.features else 1
        reference = random_reference(self.rng, self.plant, rows)
        if "invariant" in self.features:
            rest = self.plant.output(self.plant.x_op, self.plant.u_op)
            return {"y": rest + 0.05 * self.rng.normal(size=(rows, self.plant.ny))}
        return reference

    def _changes(self, mapping):
        plant, room = self.plant, self.rng.uniform(0.3, 1.5)
        low, high = limits(mapping["constraints"].get("u"), plant.nu)
        if "du" in mapping["constraints"]:  # the last input must stay within reach of the bounds
            low, high = low - room, high + room
        else:
            low, high = plant.u_op - room, plant.u_op + room
        return {
            "cost": {"R": random_weight(self.rng, plant.nu)},
            "constraints": {"u": {"min": low, "max": high}},
        }

    def _dynamics(self, horizon):
        plant = self.plant
        return [
            nominal + 0.03 * self.rng.normal(size=(horizon, *nominal.shape))
            for nominal in (plant.A, plant.B, np.zeros(plant.nx))
        ]


def with_estimated_disturbances(mapping):
    """To the oracle, the estimator's disturbances are measured ones that follow the others."""
    kind = mapping.get("estimator", {}).get("offset_free")
    if not kind:
        return mapping
    plant, model = Model(mapping), mapping["model"]
    into_state, into_output = model["B"], plant.D
    if kind == "output":
        into_state, into_output = np.zeros((plant.nx, plant.ny)), np.eye(plant.ny)
    point = model.get("operating_point", {}) | {"d": np.r_[plant.d_op, 0 * into_output[0]]}
    E, F = np.c_[model.get("E", plant.E), into_state], np.c_[plant.F, into_output]
    return mapping | {"model": model | {"E": E, "F": F, "operating_point": point}}


def faults(step, accuracy):
    """How a step differs from the oracle's. Within rounding of the edge, either status is right."""
    result, oracle, question = step.result, step.oracle, step.question
    low, high = oracle.input_limits
    if not ((low <= result.u) & (result.u <= high)).all():
        yield f"the input {result.u} is out of bounds"
    low, high = limits(oracle.constraints.get("du"), len(low))
    change = result.u - question[1]
    if result.status != "safe" and not ((low - 1e-14 <= change) & (change <= high + 1e-14)).all():
        yield f"the input changes by {change}"
    if step.lost:
        if result.status not in ("fallback", "safe"):
            yield f"the status is {result.status} without a measurement"
        return
    answer = oracle.solve(*question)
    expected = "relaxed" if answer is None else "solved"
    if result.status != expected:
        if result.status in ("fallback", "safe") or abs(oracle.least_violation(*question)) > 1e-6:
            yield f"the status is {result.status}, not {expected}"
    elif answer is None:
        yield from _faults_of_relaxation(step, accuracy)
    else:
        # The plan and the cost are further from the residuals than the first input is.
        for name, slack in (("u", 1), ("u_plan", 100), ("x_plan", 100), ("cost", 100)):
            found, exact = getattr(result, name), getattr(answer, name)
            error = np.abs(found - exact).max() / max(1, np.abs(exact).max())
            if not error <= slack * accuracy:
                yield f"{name} is off by {error:.1e}"


def _faults_of_relaxation(step, accuracy):
    result = step.result
    states, violation, of_inputs, avoidable = step.oracle.judge(result.u_plan, *step.question)
    if not np.allclose(result.x_plan, states, rtol=100 * accuracy, atol=100 * accuracy):
        yield "x_plan does not follow from u_plan"
    if of_inputs > 100 * accuracy:
        yield f"the plan breaks its input or rate bounds by {of_inputs:.1e}"
    # The oracle's invariant set has redundant rows too, which may be violated more.
    if step.oracle.constraints.get("terminal") != "invariant":
        reported = max(result.violations.values(), default=0)
        if not np.isclose(reported, violation, rtol=100 * accuracy, atol=100 * accuracy):
            yield f"the largest violation is {violation}, but {result.violations} are reported"
    if avoidable > 1e-3:
        yield f"a share of {avoidable:.1e} of the violation is avoidable"
