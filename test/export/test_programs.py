"""The exported folder, built in the ways that a user would."""

import re
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest

from superadmm_mpc import Controller
from superadmm_mpc.cli.main import main
from superadmm_mpc.export.destination import write_folder
from superadmm_mpc.export.exporter import export
from superadmm_mpc.loading import load_spec, spec_from_dict
from support.c_programs import HOST, PROGRAMS, STRICT, run
from support.small_exports import on_each_solver, small_export

CMAKE = shutil.which("cmake", path=Path(sys.executable).parent) or "cmake"
# The compiler itself may emit calls of the first three, even where there is no C library.
FROM_THE_COMPILER = {"memcpy", "memmove", "memset", "memcmp", "__stack_chk_fail"}


def write(spec, folder, small=False):
    write_folder(folder, "mpc", (small_export(spec) if small else export(spec, "mpc")).files)


def test_two_controllers_link_into_one_cpp_program(tmp_path):
    """With the plain command, and with the same solver in both so that every symbol is twice."""
    objects = []
    for name, example in (("cart", "cartpole"), ("tank", "heated_tank")):
        write_folder(tmp_path / name, name, export(load_spec(example), name).files)
        run("cc", "-c", *(tmp_path / name).glob("*.c"), cwd=tmp_path)
        objects += tmp_path.glob(f"{name}*.o")
    includes = ("-I", tmp_path / "cart", "-I", tmp_path / "tank")
    program = (PROGRAMS / "two_controllers.cpp", *objects, "-o", tmp_path / "both")
    run("c++", "-std=c++11", "-pedantic", *STRICT, *includes, *program)

    riccati = {"solver.formulation": "riccati"}
    force = Controller(load_spec("cartpole", riccati)).step([0, 0, 0.1, 0]).u[0]
    power = Controller(load_spec("heated_tank", riccati)).step([49.5]).u[0]
    printed = run(tmp_path / "both")
    assert "line" not in printed
    assert list(map(float, printed.split())) == pytest.approx([force, power], abs=1e-6)


@on_each_solver
def test_there_is_no_heap_no_io_and_no_global_state(small, tmp_path, cache):
    write(load_spec("heated_tank"), tmp_path, small)
    run("cc", "-O2", "-c", "mpc.c", cwd=tmp_path)
    run("ld", "-r", "-o", "all.o", "mpc.o", *HOST.runtime(tmp_path, cache), cwd=tmp_path)
    symbols = [line.split()[-2:] for line in run("nm", tmp_path / "all.o").splitlines()]
    needed = {name for kind, name in symbols if kind == "U"}
    listing = run("nm", "-D", run("cc", "-print-file-name=libm.so.6").strip())
    libm = set(re.findall(r" [TWi] (\w+)", listing))
    assert needed - libm - FROM_THE_COMPILER - {"_GLOBAL_OFFSET_TABLE_"} == set()
    assert [name for kind, name in symbols if kind in "TDRB" and name[:4] != "mpc_"] == []
    sizes = re.findall(
        r"^\.(?:t?data|t?bss)(\S*) +(\d+)", run("size", "-A", tmp_path / "all.o"), re.M
    )
    assert {int(size) for suffix, size in sizes if not suffix.startswith(".rel.ro")} == {0}


@on_each_solver
@pytest.mark.parametrize("compiler", ["gcc", "clang"])
def test_it_is_standard_c_without_warnings(compiler, small, tmp_path):
    if not shutil.which(compiler):
        pytest.skip(f"{compiler} is not installed")
    write(load_spec("vehicle"), tmp_path, small)
    options = ("-std=c11", "-pedantic", *STRICT, "-fsyntax-only", "-I", tmp_path)
    assert run(compiler, *options, *tmp_path.rglob("*.c")) == ""


def test_fast_math_is_refused(tmp_path):
    write(load_spec("double_integrator"), tmp_path, small=True)
    with pytest.raises(AssertionError, match="build without -ffast-math"):
        run("cc", "-ffast-math", "-fsyntax-only", *tmp_path.glob("*.c"))


def test_compiling_it_as_cpp_says_what_to_do(tmp_path):
    write(load_spec("double_integrator"), tmp_path, small=True)
    with pytest.raises(AssertionError, match="files as C, with cc"):
        run("c++", "-fsyntax-only", "-Wfatal-errors", tmp_path / "mpc.c")


@pytest.mark.parametrize(("example", "final"), [("cartpole", 1), ("heated_tank", 50)])
def test_the_example_reaches_the_reference(example, final, tmp_path, cache):
    write(load_spec(example), tmp_path)
    table = run(HOST.build(tmp_path, cache, tmp_path / "example/main.c")).splitlines()
    assert {line.split()[1] for line in table[1:]} == {"solved"}
    assert float(table[-1].split()[2]) == pytest.approx(final, rel=0.01)


def test_the_cmake_target_links_into_a_shared_library(tmp_path):
    write(load_spec("double_integrator"), tmp_path / "a folder", small=True)
    (tmp_path / "plugin.cpp").write_text(
        '#include "mpc.h"\nstatic mpc_controller mpc;\nbool start() { return mpc_init(&mpc); }\n'
    )
    (tmp_path / "CMakeLists.txt").write_text(
        "cmake_minimum_required(VERSION 3.16)\nproject(robot CXX)\n"
        'add_subdirectory("a folder")\nadd_library(plugin SHARED plugin.cpp)\n'
        "target_link_libraries(plugin PRIVATE mpc::controller)\n"
        "target_link_options(plugin PRIVATE -Wl,--no-undefined)\n"
    )
    run(CMAKE, "-S", tmp_path, "-B", tmp_path / "build")
    assert " -O2 " in run(CMAKE, "--build", tmp_path / "build", "--verbose")


def test_names_stay_text(tmp_path, cache):
    names = ["a */ int b; /* c", 'quote" back\\', "tri??/", "%s %n $name", "θ7", "int"]
    model = {"time": "discrete", "A": np.eye(5) / 2, "B": np.ones(5)}
    model |= {"states": names[:5], "inputs": names[5:]}
    mapping = {
        "name": "*/ #error ??/",
        "dt": 1,
        "horizon": 2,
        "model": model,
        "cost": {"Q": 1, "R": 1},
    }
    write(spec_from_dict(mapping), tmp_path)
    program = HOST.build(tmp_path, cache, "-trigraphs", tmp_path / "example/main.c")
    assert run(program).split("\n")[0].split("\t") == ["time", "status", *names]


@on_each_solver
def test_max_iter_bounds_a_step(small, tmp_path, cache):
    spec = load_spec("quadcopter", {"solver.max_iter": 5})
    write(spec, tmp_path, small)
    (tmp_path / "main.c").write_text(
        '#include <stdio.h>\n#include "mpc.h"\nstatic mpc_controller mpc;\nint main(void) {\n'
        "mpc_init(&mpc);\nfor (int k = 0; k < 20; k++) {\n"
        "double u[MPC_INPUTS], x[MPC_STATES] = {0.1 * k, 0, 0, k, 0, -0.3 * k};\n"
        'mpc_step(&mpc, x, NULL, NULL, 0, u);\nprintf("%d\\n", mpc_iterations(&mpc));\n}\n}\n'
    )
    assert max(map(int, run(HOST.build(tmp_path, cache, tmp_path / "main.c")).split())) == 5


def test_the_manuals_loop(tmp_path, monkeypatch):
    page = (Path(__file__).parents[2] / "docs/real-time.md").read_text(encoding="utf-8")
    blocks = re.findall(r"^```(sh|cpp)\n(.*?)^```", page, re.MULTILINE | re.DOTALL)
    (_, first), (_, source), (_, commands) = blocks
    monkeypatch.chdir(tmp_path)
    assert main(first.splitlines()[0].split()[1:]) == 0
    (tmp_path / "loop.cpp").write_text(source)
    position, angle = map(float, re.findall(r"-?\d\.\d+", run("sh", "-ec", commands)))
    assert (position, angle) == pytest.approx((0.2, 0), abs=0.02)
