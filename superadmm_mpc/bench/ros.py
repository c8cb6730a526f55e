"""The node's latency, jitter and CPU share beside a bare rclpy echo, and its memory over time."""

import argparse
import math
import sys
from contextlib import closing
from typing import Any

import numpy as np
from tqdm import tqdm

from superadmm_mpc.arrays import Array
from superadmm_mpc.bench.measure import count, one_thread, summarise
from superadmm_mpc.bench.output import add_output_argument, progress, table, write_json
from superadmm_mpc.bench.workloads import PLANT_FILES
from superadmm_mpc.control.controller import Controller
from superadmm_mpc.loading import load_spec
from superadmm_mpc.ros.availability import require_ros
from superadmm_mpc.simulation.plant import Plant

# Its model is discrete, so another `dt` changes the pace and not the problem.
_FILE = str(PLANT_FILES["quadcopter"])
_NOISE = {"simulation.noise.process": 0.01}
_ROUNDS = 4  # the two nodes take turns, so that a change in the machine's load hits both
_SETTLING = 1000  # lockstep periods before memory is counted
_HIGHEST_RATE = 10_000


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--rate", type=_rate, default=500, help="in Hz (default: %(default)s)")
    parser.add_argument(
        "--seconds",
        type=count,
        default=10,
        help="of measurement for each node and trigger (default: %(default)s)",
    )
    parser.add_argument(
        "--periods",
        type=count,
        default=100_000,
        help=f"in lockstep after the first {_SETTLING}, for the memory (default: %(default)s)",
    )
    add_output_argument(parser)


def run(args: argparse.Namespace) -> int:
    if sys.platform != "linux":
        raise OSError("this benchmark reads /proc, and so runs on Linux only")
    require_ros()
    from superadmm_mpc.bench.ros_rig.rig import private_ros

    controller = Controller(load_spec(_FILE, _NOISE))
    with private_ros(), one_thread():
        timing = _timing(controller, args.rate, args.seconds)
        _print_timing(timing, controller.formulation, args.rate)
        memory = _memory(args.rate, args.periods)
    _print_memory(memory)
    results = {"formulation": controller.formulation, "rate": args.rate, **timing, "memory": memory}
    write_json(args.output / "ros.json", results)
    return 0


def _rate(text: str) -> int:
    if (rate := count(text)) > _HIGHEST_RATE:
        raise argparse.ArgumentTypeError(f"expected at most {_HIGHEST_RATE} Hz, not {text}")
    return rate


def _record_loop(controller: Controller) -> tuple[Array, Array]:
    """States and inputs of a noisy loop that restarts every 25 steps, and so meets its bounds."""
    states, inputs = [], []
    for seed in range(8):
        plant = Plant(controller.spec, seed)
        for _ in range(25):
            states.append(plant.measure())
            inputs.append(controller.step(states[-1]).u)
            plant.command(inputs[-1])
            plant.advance()
    return np.array(states), np.array(inputs)


def _timing(controller: Controller, rate: int, seconds: int) -> dict[str, Any]:
    from superadmm_mpc.bench.ros_rig.trials import Samples, Trial

    rounds = min(_ROUNDS, seconds)
    pace = 1 / rate, math.ceil(seconds * rate / rounds)
    states, inputs = _record_loop(controller)
    nu = inputs.shape[1]
    # Without the long timeout, a pause of the probe would bring safe inputs.
    settings = {"config": _FILE, "safety.state_timeout": 3600.0}
    trials = {
        "echo": Trial("bench.ros_rig.echo", {"inputs": nu}, states, states[:, :nu], *pace),
        "mpc": Trial("ros.mpc_node", settings, states, inputs, *pace),
    }
    latency, jitter = ({name: Samples() for name in trials} for _ in range(2))
    for _ in progress(range(rounds), "timing"):
        for name, trial in trials.items():
            trial.latency(latency[name])
        for name, trial in trials.items():
            trial.loop(jitter[name])
    return {
        quantity: {
            name: {
                **summarise(each.times),
                "periods": each.periods,
                "missed": each.missed,
                "missed_share": each.missed / each.periods,
                "cpu_share": each.cpu_seconds / each.seconds,
            }
            for name, each in samples.items()
        }
        for quantity, samples in (("latency", latency), ("jitter", jitter))
    }


def _memory(rate: int, periods: int) -> dict[str, Any]:
    from superadmm_mpc.bench.ros_rig.trials import watch_memory

    with (
        closing(watch_memory({"config": _FILE, **_NOISE}, 1 / rate)) as readings,
        tqdm(total=periods, desc="memory", leave=False, disable=None) as bar,
    ):
        first, before = next(reading for reading in readings if reading[0] >= _SETTLING)
        last, after = first, before
        while last - first < periods:
            last, after = next(readings)
            bar.update(last - first - bar.n)
    return {"first_period": first, "last_period": last, "before": before, "after": after}


def _print_timing(timing: dict[str, Any], formulation: str, rate: int) -> None:
    print(f"The quadcopter on {formulation}, at {rate} Hz")
    titles = {
        "latency": "Latency from state to command (trigger: state; a wrong command is missed)",
        "jitter": "Jitter: the error of each interval between commands (trigger: timer)",
    }
    header = ["node", "p50 µs", "p99 µs", "max µs", "periods", "missed", "CPU % of a core"]
    for quantity, title in titles.items():
        rows = [
            [
                name,
                *(1e6 * each[key] for key in ("p50", "p99", "max")),
                *(each["periods"], each["missed"], 100 * each["cpu_share"]),
            ]
            for name, each in timing[quantity].items()
        ]
        print(f"\n{title}\n\n{table(header, rows)}")
    latency, jitter = timing["latency"], timing["jitter"]
    ratio = latency["mpc"]["p50"] / latency["echo"]["p50"]
    print(f"\nMedian latency: {ratio:.2f} times the echo's (target: at most 1.5)")
    print(
        f"Missed periods: {jitter['mpc']['missed_share']:.2%}, and the echo's "
        f"{jitter['echo']['missed_share']:.2%} (target: at most 0.5 points more)",
        flush=True,
    )


def _print_memory(memory: dict[str, Any]) -> None:
    before, after = memory["before"], memory["after"]
    rows = [[n, before[n] / 1e6, after[n] / 1e6, (after[n] - before[n]) / 1e6] for n in before]
    print(
        f"\nResident memory in lockstep, from period {memory['first_period']} to "
        f"{memory['last_period']} (target: under 2 MB more in 100,000)\n\n"
        + table(["node", "before MB", "after MB", "growth MB"], rows)
    )
