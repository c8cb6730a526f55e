"""Run both nodes as processes, cut off from any robot, and collect the plant's record."""

import os
import secrets
import select
import subprocess
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from superadmm_mpc.control.controller import Controller
from superadmm_mpc.ros.children import node_process, text_parameter
from superadmm_mpc.ros.isolation import loopback_environment
from superadmm_mpc.simulation.plant import Plant
from superadmm_mpc.simulation.record import Recorder, Run
from superadmm_mpc.simulation.schedule import Schedule
from superadmm_mpc.specification import Spec

_PATIENCE = 120.0  # seconds without a period passing, start-up included, before giving up


class DemoFailed(Exception):
    pass


@dataclass(frozen=True)
class Outcome:
    run: Run
    missed_periods: int


def run_nodes(spec: Spec, lockstep: bool, on_progress: Callable[[int], object]) -> Outcome:
    controller = Controller(spec)  # a mistake shows here, before any process starts
    environment = loopback_environment()
    with tempfile.TemporaryDirectory(prefix="superadmm-mpc-") as name:
        folder = Path(name)
        environment["ROS_LOG_DIR"] = name
        record = folder / "record.npz"
        shared = _arguments(spec, lockstep)
        mpc_command = ["superadmm_mpc.ros.mpc_node", *shared]
        plant_command = [
            "superadmm_mpc.ros.recording_plant",
            *shared,
            *text_parameter("record", record),
        ]
        with (
            node_process(mpc_command, environment, folder / "mpc.log") as mpc,
            node_process(plant_command, environment, folder / "plant.log", piped=True) as plant,
        ):
            trouble = _watch(mpc, plant, _PATIENCE + 2 * spec.model.dt, on_progress)
        if trouble or not record.exists():
            logs = [(folder / log).read_text(errors="replace") for log in ("mpc.log", "plant.log")]
            lines = dict.fromkeys("".join(logs).splitlines())
            raise DemoFailed("\n".join([*lines, trouble or "the plant node was stopped"]))
        with np.load(record) as columns:
            return _outcome(controller, dict(columns))


def _arguments(spec: Spec, lockstep: bool) -> list[str]:
    """Even absolute topic names are moved into a namespace that no robot uses."""
    ros, namespace = spec.config.ros, f"/demo_{secrets.token_hex(4)}"
    sections = (
        *ros.state,
        *ros.command,
        *ros.goals().values(),
        ros.disturbance,
        ros.applied_input,
        ros.path,
    )
    topics = {"/clock", "/diagnostics", "/tf", "/tf_static"}
    topics |= {section.topic for section in sections if section}
    arguments = [
        "--ros-args",
        "-r",
        f"__ns:={namespace}",
        *text_parameter("config", spec.source.path),
    ]
    for topic in sorted(topics):
        if topic.startswith("/"):
            arguments += ["-r", f"{topic}:={namespace}{topic}"]
        elif topic.startswith("~"):  # the controller's own name, for the plant too
            arguments += ["-r", f"{topic}:={namespace}/mpc{topic[1:]}"]
    if ros.reference.fields:  # the plant sends the simulation's references as plain arrays
        arguments += text_parameter("ros.reference", ros.reference.topic)
    if ros.bounds or any(event.bounds for event in spec.config.simulation.events):  # and its bounds
        arguments += text_parameter("ros.bounds", "simulated_bounds")
    return arguments + (["-p", "ros.lockstep:=true"] if lockstep else [])


def _watch(
    mpc: "subprocess.Popen[bytes]",
    plant: "subprocess.Popen[bytes]",
    patience: float,
    on_progress: Callable[[int], object],
) -> str:
    """Wait for the plant to finish. Returns what went wrong, if anything did."""
    assert plant.stdout is not None
    progress, heard = plant.stdout.fileno(), time.monotonic()
    while mpc.poll() is None:
        if select.select([progress], [], [], 0.2)[0]:
            ticks = os.read(progress, 65536)
            if not ticks:
                return f"the plant node ended with code {plant.returncode}" if plant.wait() else ""
            on_progress(ticks.count(b"\0"))
            heard = time.monotonic()
        elif time.monotonic() - heard > patience:
            return f"the nodes exchanged nothing for {patience:.0f} s: is loopback UDP blocked?"
    return f"the MPC node ended with code {mpc.returncode}"


def _outcome(controller: Controller, columns: dict[str, np.ndarray]) -> Outcome:
    spec = controller.spec
    recorder, schedule = Recorder(spec, formulation=str(columns["formulation"])), Schedule(spec)
    if spec.holds:  # so that this copy of the controller knows the place too
        controller.step(Plant(spec).measure())
    for step, moment in enumerate(columns["time"]):
        if reference := schedule.reference(moment):
            controller.set_reference(**reference)
        if bounds := schedule.bounds(moment):
            controller.set_bounds(**bounds)
        if path := schedule.path(moment):
            controller.set_path(**path.arguments())
        if controller.follower:  # a path's references depend on where the vehicle is
            controller.step(columns["measured"][step], columns["u"][step - 1] if step else None)
        recorder.add_row(
            moment,
            *(columns[name][step] for name in ("x", "y", "u")),
            **{
                name: columns[name][step]
                for name in ("applied", "status", "iterations", "solve_time")
            },
            target=controller.target,
        )
    run = recorder.finish()
    run = replace(run, diverged=run.diverged or bool(columns["diverged"]))
    return Outcome(run, int(np.count_nonzero(~columns["answered"])))
