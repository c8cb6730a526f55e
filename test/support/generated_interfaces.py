"""Real generated messages for the packages in interfaces/, which have no wheel.

They are built with the generators that build our own messages, and kept in the user's cache until
a definition changes. `python test/support/generated_interfaces.py` builds them ahead of the tests.
"""

import ctypes
import fcntl
import hashlib
import os
import re
import runpy
import shutil
import subprocess
import sys
import sysconfig
from functools import cache
from importlib import invalidate_caches, metadata
from pathlib import Path
from tempfile import TemporaryDirectory

import pytest

SOURCES = Path(__file__).with_name("interfaces")
CACHE = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "superadmm_mpc_tests")
GENERATORS = runpy.run_path(Path(__file__).parents[2] / "tools/build_backend.py")[
    "MESSAGE_GENERATORS"
]
MANIFEST = """<package format="3">
  <name>{}</name><version>0.0.0</version><description>For tests</description>
  <maintainer email="nobody@example.com">nobody</maintainer><license>Apache-2.0</license>
  <member_of_group>rosidl_interface_packages</member_of_group>
</package>"""


def use_interfaces(environment):
    """Make every package importable here, and in processes that start with this environment."""
    for prefix in _loaded():
        for name, folder in (("PYTHONPATH", _modules(prefix)), ("LD_LIBRARY_PATH", prefix / "lib")):
            environment[name] = os.pathsep.join(filter(None, [environment.get(name), str(folder)]))


@cache
def _loaded():
    if not any(metadata.distributions(name="ros-jazzy-rclpy")):
        pytest.skip("the test interfaces are generated for Jazzy's wheels")
    prefixes = build_all()
    for prefix in prefixes:
        sys.path.append(str(_modules(prefix)))
        # ROS opens these by name, and a running process cannot extend its library path.
        for library in sorted(prefix.glob("lib/*.so")):
            if not library.stem.endswith("_py"):
                ctypes.CDLL(str(library))
    invalidate_caches()
    return prefixes


def build_all():
    """The prefix of each package. One environment of generators serves all that are missing."""
    prefixes = {source: _prefix(source) for source in sorted(SOURCES.iterdir()) if source.is_dir()}
    CACHE.mkdir(parents=True, exist_ok=True)
    with (CACHE / "lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        missing = [source for source, prefix in prefixes.items() if not (prefix / "done").exists()]
        if missing:
            tools = _install_generators({name for source in missing for name in _uses(source)})
            for source in missing:
                _build(source, prefixes[source], tools)
    return list(prefixes.values())


def _definitions(source):
    return sorted(source.glob("*/*.*"))


def _uses(source):
    """The other packages whose types the definitions name."""
    text = "\n".join(path.read_text() for path in _definitions(source))
    named = set(re.findall(r"^(\w+)/", text, re.MULTILINE)) - {source.name}
    return sorted(named | ({"action_msgs"} if (source / "action").exists() else set()))


def _digest(*parts):
    text = repr((sysconfig.get_config_var("SOABI"), GENERATORS, parts))
    return hashlib.sha256(text.encode()).hexdigest()[:12]


def _prefix(source):
    files = [SOURCES / "CMakeLists.txt", *_definitions(source)]
    return CACHE / f"{source.name}-{_digest([(path.name, path.read_text()) for path in files])}"


def _modules(prefix):
    return next(prefix.glob("lib/python*/*-packages"))


def _install_generators(packages):
    """A virtual environment with the generators, and the versions of `packages` that run here."""
    tools = CACHE / f"generators-{_digest()}"
    wheels = [f"ros-{package.replace('_', '-')}" for package in sorted(packages)]
    pins = [f"{wheel}=={metadata.version(wheel)}" for wheel in wheels]
    _run([sys.executable, "-m", "venv", "--without-pip", tools])
    pip = [sys.executable, "-m", "pip", "--python", tools / "bin/python"]
    _run([*pip, "install", "--no-compile", *GENERATORS, *pins])
    return tools


def _build(source, prefix, tools):
    options = {
        "PACKAGE": source.name,
        "USES": ";".join(_uses(source)),
        "BUILD_TESTING": "OFF",
        "CMAKE_INSTALL_PREFIX": prefix,
        "CMAKE_INSTALL_RPATH": "$ORIGIN;$ORIGIN/../../..",
        "Python3_EXECUTABLE": tools / "bin/python",
    }
    paths = {"AMENT_PREFIX_PATH": str(tools), "CMAKE_PREFIX_PATH": str(tools)}
    paths["PATH"] = f"{tools / 'bin'}{os.pathsep}{os.environ['PATH']}"
    with TemporaryDirectory() as folder:
        package, build = (
            Path(shutil.copytree(source, Path(folder, "source"))),
            Path(folder, "build"),
        )
        shutil.copy(SOURCES / "CMakeLists.txt", package)
        (package / "package.xml").write_text(MANIFEST.format(source.name))
        definitions = [f"-D{name}={value}" for name, value in options.items()]
        _run(["cmake", "-S", package, "-B", build, "-G", "Ninja", *definitions], paths)
        _run(["cmake", "--build", build, "--target", "install"], paths)
    (prefix / "done").touch()


def _run(command, settings=None):
    """Outside this environment's ROS, whose wheels point every child at their own libraries."""
    own = ("LD_LIBRARY_PATH", "PYTHONPATH", "_ROS_WHEELS_BOOTSTRAP_COMPLETE")
    environment = {name: value for name, value in os.environ.items() if name not in own}
    done = subprocess.run(
        command, env=environment | (settings or {}), capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout[-3000:] + done.stderr[-3000:]


if __name__ == "__main__":
    print(*build_all(), sep="\n")
