"""The compiled parts of a pip install: the C kernel, and the ROS messages through CMakeLists.txt.

The metadata is in pyproject.toml. colcon does not use this file.
"""

import os
import runpy
import shutil
import subprocess
import sys
from importlib import metadata
from pathlib import Path
from tempfile import TemporaryDirectory
from xml.etree import ElementTree

from setuptools import Distribution, Extension, setup
from setuptools.command.build_ext import build_ext

NAME = "superadmm_mpc"
BACKEND = runpy.run_path("tools/build_backend.py")
# Headers and CMake exports stay out of a wheel: they name folders of the build machine.
MESSAGE_FILES = [
    f"lib/lib{NAME}__*.so",
    f"share/{NAME}/msg/*",
    f"share/ament_index/resource_index/packages/{NAME}",
    f"share/ament_index/resource_index/rosidl_interfaces/{NAME}",
]
# The folders of kernel/ that `superadmm-mpc export` copies from.
EXPORTED = ["include", "period", "small", "src"]


def files(pattern: str) -> list[str]:
    return sorted(path.as_posix() for path in Path().glob(pattern) if path.is_file())


def kernel() -> list[Extension]:
    if not BACKEND["can_compile"]("CC"):
        print("No C compiler or no Python.h: the riccati formulation is left out.", file=sys.stderr)
        return []
    lines = Path("tools/kernel_flags.txt").read_text().splitlines()
    extension = Extension(
        f"{NAME}._kernel",
        [*files("kernel/src/*.c"), *files("kernel/period/*.c"), *files("kernel/python/*.c")],
        include_dirs=["kernel/include"],
        depends=[*files("kernel/*/*.h"), "tools/kernel_flags.txt"],
        extra_compile_args=[line for line in lines if line.startswith("-")],
        libraries=["m"],
        # On Linux a kernel that does not compile is a fault, not a reason to be slower in silence.
        optional=sys.platform != "linux",
    )
    return [extension]


def generate_messages(prefix: Path) -> None:
    """Run rosidl from the ROS wheels, and install what it makes under `prefix`."""
    try:
        site_packages = Path(metadata.distribution("ros-ament-cmake").locate_file(""))
    except metadata.PackageNotFoundError:
        sys.exit(
            "The ROS message generators are missing: build without --no-build-isolation, "
            "or set SUPERADMM_MPC_MESSAGES=0 for the library alone."
        )
    ros = str(site_packages.parents[2])
    environment = {**os.environ, "AMENT_PREFIX_PATH": ros, "CMAKE_PREFIX_PATH": ros}
    options = {
        "AMENT_CMAKE_ENVIRONMENT_GENERATION": "OFF",
        "BUILD_TESTING": "OFF",
        "CMAKE_BUILD_TYPE": "Release",
        "CMAKE_INSTALL_PREFIX": prefix,
        "MESSAGES_ONLY": "ON",
        "Python3_EXECUTABLE": sys.executable,
    }
    with TemporaryDirectory() as build:
        definitions = [f"-D{name}={value}" for name, value in options.items()]
        for arguments in (
            ["-S", ".", "-B", build, "-G", "Ninja", "-Wno-dev", *definitions],
            ["--build", build, "--target", "install"],
        ):
            subprocess.run(["cmake", *arguments], env=environment, check=True)


class BuildWithMessages(build_ext):
    def run(self) -> None:
        super().run()
        if not BACKEND["builds_messages"]():
            return
        prefix = Path(self.build_temp, "messages").resolve()
        shutil.rmtree(prefix, ignore_errors=True)
        generate_messages(prefix)

        (generated,) = prefix.glob(f"**/*-packages/{NAME}")
        package = Path(NAME) if self.inplace else Path(self.build_lib, NAME)
        for source in [*generated.glob("*.so"), *generated.glob("msg/*.py")]:
            target = package / source.relative_to(generated)
            target.parent.mkdir(parents=True, exist_ok=True)
            target.unlink(missing_ok=True)  # a running node may have the old file mapped
            shutil.copy(source, target)
        for pattern in MESSAGE_FILES:
            folder = str(Path(pattern).parent)
            self.distribution.data_files.append((folder, list(map(str, prefix.glob(pattern)))))


class WithEditableData(Distribution):
    # An editable install takes the data files, and so the message libraries, only if it finds
    # a method of this name, which setuptools itself lacks.
    has_data = Distribution.has_data_files


setup(
    distclass=WithEditableData,
    version=ElementTree.parse("package.xml").findtext("version"),
    ext_modules=kernel(),
    cmdclass={"build_ext": BuildWithMessages},
    data_files=[
        (f"lib/{NAME}", ["tools/mpc_node", "tools/plant_node"]),
        (f"share/{NAME}", ["package.xml"]),
        (f"share/{NAME}/config", files("config/*")),
        (f"share/{NAME}/launch", files("launch/*.py")),
        (f"share/{NAME}/kernel", ["LICENSE"]),
        *((f"share/{NAME}/kernel/{part}", files(f"kernel/{part}/*.[ch]")) for part in EXPORTED),
    ],
)
