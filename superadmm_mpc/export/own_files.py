"""The files that are one controller's own: its header, its data, an example and a CMake target."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from string import Template

import numpy as np

from superadmm_mpc.export.budget import Build
from superadmm_mpc.export.c_text import entries, initialiser, number, string
from superadmm_mpc.model.discrete import plant_states
from superadmm_mpc.specification import Spec

_TEMPLATES = Path(__file__).with_name("templates")
_EXAMPLE_STEPS = 200


def own_files(spec: Spec, name: str, build: Build, runtime: Iterable[str]) -> dict[str, str]:
    """`runtime` names the folder's other files."""
    sources = "\n".join(f"  {path}" for path in (f"{name}.c", *runtime) if path.endswith(".c"))
    values = {"name": name, "NAME": name.upper(), "title": string(spec.name), "sources": sources}
    values |= _interface(spec, build) | _data(spec, build) | _example(spec)
    templates = {
        f"{name}.h": "controller.h.in",
        f"{name}.c": "controller.c.in",
        "example/main.c": "example.c.in",
        "CMakeLists.txt": "CMakeLists.txt.in",
    }
    return {
        path: Template((_TEMPLATES / template).read_text(encoding="utf-8")).substitute(values)
        for path, template in templates.items()
    }


def _interface(spec: Spec, build: Build) -> dict[str, str]:
    model = spec.model
    numbers = {
        "states": model.nx,
        "inputs": model.nu,
        "outputs": model.ny,
        "measurements": len(spec.measured),
        "disturbances": model.nd,
        "has_estimator": spec.estimator is not None,
        "dt": float(model.dt),
        "horizon": spec.horizon,
        "preview_rows": build.preview_rows,
        "max_iterations": build.settings["max_iter"],
        "stack_bytes": build.stack,
        "solver_bytes": build.solver,
        "period_bytes": build.period,
        "dynamics_bytes": build.dynamics,
        "record_length": build.record_length,
    }
    has_row = np.split(build.design["constraints"]["of_channel"] >= 0, [model.nx, -model.nu])
    tables = [
        _table("measurement", spec.measured),
        _table("x, the state", model.states, has_row[0].tolist()),
        _table("y, the outputs", model.outputs, has_row[1].tolist()),
        _table("u, the inputs", model.inputs, has_row[2].tolist()),
        _table("d, the measured disturbances", model.disturbances),
    ]
    texts = {"channels": "".join(tables), "oldest": f"{build.design['motion']['oldest']:g}"}
    return {key: number(value) for key, value in numbers.items()} | texts


def _table(title: str, names: Sequence[str], movable: Sequence[bool] = ()) -> str:
    marks = ["  (may be bounded)" if each else "" for each in movable] or [""] * len(names)
    lines = [f" * {i:>5}  {string(name)}{marks[i]}\n" for i, name in enumerate(names)]
    return "".join([f" *\n * {title}:\n", *lines]) if names else ""


def _data(spec: Spec, build: Build) -> dict[str, str]:
    model = spec.model
    channels = {
        "measurement_names": spec.measured,
        "state_names": model.states,
        "output_names": model.outputs,
        "input_names": model.inputs,
        "disturbance_names": model.disturbances,
    }
    settings = {key: value for key, value in build.settings.items() if key != "instruction_set"}
    return {
        "design": initialiser(build.design),
        "settings": initialiser(settings),
        "estimated": number(0 if spec.estimator is None else spec.estimator.into_state.shape[1]),
        **{key: ", ".join([*map(string, names), "NULL"]) for key, names in channels.items()},
    }


def _example(spec: Spec) -> dict[str, str]:
    model, x0 = spec.model, spec.config.simulation.x0
    start, places = model.x_op, plant_states(model, spec.true_model)
    if x0 is not None and places is not None:
        start = np.broadcast_to(x0, spec.true_model.x_op.shape)[places].astype(float)
    sensors, origin = np.eye(model.nx, model.nx + model.nu), model.x_op
    if spec.estimator is not None:
        measured = spec.estimator.measured
        sensors, origin = np.hstack([model.C, model.D])[measured], model.y_op[measured]
    return {
        "motion": entries(np.hstack([model.A, model.B])),
        "sensors": entries(sensors),
        "sensor_origin": entries(origin),
        "input_origin": entries(model.u_op),
        "start": entries(start - model.x_op),
        "delay": number(round(model.delay / model.dt)),
        "steps": number(_EXAMPLE_STEPS),
    }
