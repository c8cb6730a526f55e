"""Fresh virtual environments outside the checkout, for the proofs of installation."""

import copy
import os
import subprocess
import sys

# Inherited, these would let a child see this environment's ROS or package instead of its own.
INHERITED = (
    "_ROS_WHEELS_BOOTSTRAP_COMPLETE",
    "AMENT_PREFIX_PATH",
    "CMAKE_PREFIX_PATH",
    "COLCON_PREFIX_PATH",
    "LD_LIBRARY_PATH",
    "MAKEFLAGS",
    "PYTHONPATH",
    "SUPERADMM_MPC_MESSAGES",
)

COLCON = ("colcon-ros", "colcon-recursive-crawl")

REPORT = """
from superadmm_mpc import Controller
import superadmm_mpc
mpc = Controller.from_yaml("afti16")
print(mpc.formulation, mpc.step([0, 0, 0, 0]).status, superadmm_mpc.__file__)
"""


class Environment:
    """An activated virtual environment in `folder`, whose commands run in that folder."""

    def __init__(self, folder):
        self.folder = folder
        self.prefix = folder / ".venv"
        self.wrapper = []
        self.variables = {k: v for k, v in os.environ.items() if k not in INHERITED}
        self.run(sys.executable, "-m", "venv", self.prefix)
        self.variables["VIRTUAL_ENV"] = str(self.prefix)
        self.variables["PATH"] = os.pathsep.join([str(self.prefix / "bin"), os.environ["PATH"]])

    def run(self, *command, succeeds=True, **variables):
        """What the command printed, on both streams."""
        done = subprocess.run(
            [*self.wrapper, *map(str, command)],
            cwd=self.folder,
            env={**self.variables, **variables},
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            timeout=1800,
        )
        assert (done.returncode == 0) == succeeds, f"{command}:\n{done.stdout[-6000:]}"
        return done.stdout

    def install(self, *arguments, **variables):
        return self.run("pip", "install", "--no-compile", *arguments, **variables)

    def workspace(self, source, folder, *options):
        """Build `source` in `folder` on this environment's ROS. The result has sourced it."""
        workspace = copy.copy(self)
        workspace.folder, prefix = folder, str(self.prefix)
        workspace.variables = self.variables | {
            "AMENT_PREFIX_PATH": prefix,
            "CMAKE_PREFIX_PATH": prefix,
        }
        (folder / "src").mkdir()
        (folder / "src/superadmm_mpc").symlink_to(source)
        workspace.run("colcon", "build", *options)
        workspace.wrapper = ["sh", "-c", '. install/setup.sh && exec "$@"', "sh"]
        return workspace

    def assert_controls(self, formulation, prefix, **variables):
        """The package under `prefix` finds its examples and solves a step."""
        used, status, path = self.run("python", "-c", REPORT, **variables).split(maxsplit=2)
        assert (used, status) == (formulation, "solved")
        assert path.startswith(str(prefix))

    def assert_exports(self):
        """The installed sources are all there, for both solvers."""
        for memory in ("64kB", "1MB"):
            # Each export is a package too, and colcon passes over hidden folders.
            out = self.folder / f".export-{memory}"
            self.run("superadmm-mpc", "export", "cartpole", "--out", out, "--memory", memory)
            sources = [out / "example/main.c", *out.glob("*.c")]
            self.run("cc", "-I", out, *sources, "-lm", "-o", out / "example/run")
            assert self.run(out / "example/run").count("solved") == 200
            assert "Apache License" in (out / "LICENSE").read_text()

    def assert_demo_runs(self):
        before = set(self.folder.glob("*.png"))
        summary = self.run("superadmm-mpc", "demo")
        assert "riccati" in summary
        assert "solved" in summary
        (plot,) = set(self.folder.glob("*.png")) - before
        assert plot.read_bytes().startswith(b"\x89PNG")
        plot.unlink()
