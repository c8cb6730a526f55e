"""What a release computes, as plain data. Run as a script, this records the installed release."""

import json
import os
import runpy
import sys
import tempfile
from collections.abc import Mapping
from importlib import import_module
from pathlib import Path

import numpy as np

from superadmm_mpc import Controller, simulate

SAMPLES = 12  # periods kept of each run; its cost covers those between them


def plain(value):
    """JSON's types, with ten digits of each number."""
    if isinstance(value, Mapping):
        return {plain(key): plain(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return plain(value.tolist())
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, float):
        return float(f"{value:.10g}")
    return getattr(value, "value", value)  # a status is its string


def controller_files(release):
    return sorted(path.relative_to(release).as_posix() for path in release.glob("*/*.yaml"))


def file_results(path):
    """The file's own simulation, and the settings that only the node reads, with their defaults."""
    run = simulate(path, progress=False).worst
    kept = np.linspace(0, len(run.time) - 1, SAMPLES).astype(int)
    spec = Controller.from_yaml(path).spec
    ros = spec.config.ros.model_dump(exclude_none=True)
    return plain(
        {
            "periods": len(run.time),
            "u": run.u[kept],
            "y": run.y[kept],
            "cost": run.metrics.cost,
            "statuses": run.metrics.statuses,
            "state_timeout": spec.safety.state_timeout,
            "ros": {**ros, "command": ros["command"][0]},  # the release had no list of these
        }
    )


def program_results(release):
    return plain(runpy.run_path(str(release / "program.py"))["run"]())


def message_fields():
    messages = import_module("superadmm_mpc.msg")
    return {
        name: list(map(list, getattr(messages, name).get_fields_and_field_types().items()))
        for name in ("Prediction", "SolverStatus")
    }


def record(release):
    results = {name: file_results(release / name) for name in controller_files(release)}
    results |= {"program": program_results(release), "messages": message_fields()}
    lines = (f"{json.dumps(name)}: {json.dumps(value)}" for name, value in results.items())
    (release / "results.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    folder = Path(sys.argv[1]).resolve()
    with tempfile.TemporaryDirectory() as scratch:
        os.chdir(scratch)
        record(folder)
