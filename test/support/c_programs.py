"""Compile and run programs that use an exported controller, here or under an emulator."""

import hashlib
import subprocess
from dataclasses import dataclass
from pathlib import Path

from superadmm_mpc.export.destination import write_folder

PROGRAMS = Path(__file__).parents[1] / "export/programs"
STRICT = ("-Wall", "-Wextra", "-Werror")


def run(*command, cwd=None):
    """What it printed, on both streams."""
    done = subprocess.run(
        list(map(str, command)),
        cwd=cwd,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        encoding="utf-8",
        timeout=300,
    )
    assert done.returncode == 0, f"{command}:\n{done.stdout[-4000:]}"
    return done.stdout


@dataclass(frozen=True)
class Target:
    compiler: tuple
    linking: tuple = ()
    emulator: tuple = ()

    def runtime(self, folder, cache):
        """The objects of an export's runtime, which controllers of one name and solver share."""
        sources = sorted(folder.glob("*_smpc_*.c"))
        key = hashlib.sha256(repr((self.compiler, [path.name for path in sources])).encode())
        objects = cache / key.hexdigest()
        if not objects.exists():
            objects.mkdir()
            run(*self.compiler, *STRICT, "-c", *sources, cwd=objects)
        return sorted(objects.iterdir())

    def build(self, folder, cache, *sources):
        """`folder` holds an export named mpc."""
        program, own = folder / "program", (folder / "mpc.c", *self.runtime(folder, cache))
        options = (*STRICT, "-I", folder, "-o", program)
        run(*self.compiler, *options, *sources, *own, *self.linking, "-lm")
        return program

    def replay(self, exported, recording, folder, cache):
        write_folder(folder, "mpc", exported.files)
        (folder / "recording.c").write_text(recording.as_c())
        program = self.build(folder, cache, PROGRAMS / "replay.c", folder / "recording.c")
        return run(*self.emulator, program)


HOST = Target(("cc", "-O2"))
SANITIZED = Target(("cc", "-O1", "-fsanitize=address,undefined", "-fno-sanitize-recover=all"))
