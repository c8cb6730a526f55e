"""Compiling a CasADi function, and doing without."""

import casadi as ca
import numpy as np
import pytest

from superadmm_mpc.model.compiled import Compiled, Sweep, Sweeps
from superadmm_mpc.model.libraries import find_compiler

needs_compiler = pytest.mark.skipif(find_compiler() is None, reason="there is no C compiler")
ROWS = np.array([[1.0, 2.0], [4.0, 5.0], [-1.0, 0.0]])


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    return tmp_path / "superadmm_mpc"


def checked():
    x = ca.SX.sym("x", 2)
    sparse = ca.vertcat(ca.sqrt(x[0]), ca.SX(1, 1), x[0] * x[1])
    compiled = Compiled(ca.Function("f", [x], [sparse]).map(3))
    np.testing.assert_array_equal(compiled(ROWS)[0], [[1, 0, 2], [2, 0, 20], [np.nan, 0, 0]])
    return compiled


@needs_compiler
def test_it_compiles_once_into_a_private_folder(cache):
    assert checked().native
    (library,) = cache.iterdir()
    inode = library.stat().st_ino
    assert checked().native
    assert library.stat().st_ino == inode
    assert cache.stat().st_mode & 0o777 == 0o700


@needs_compiler
def test_a_damaged_library_is_built_again(cache):
    checked()
    (library,) = cache.iterdir()
    start = library.read_bytes()[:1000]
    library.unlink()
    library.write_bytes(start)
    assert checked().native
    assert max(each.stat().st_size for each in cache.iterdir()) > 1000


@needs_compiler
def test_a_folder_that_others_can_write_to_is_not_used(cache):
    cache.mkdir()
    cache.chmod(0o777)
    assert checked().native
    assert not list(cache.iterdir())


@pytest.mark.parametrize("compiler", ["no-such-compiler", "false"])
def test_it_is_interpreted_where_the_compiler_is_missing_or_fails(compiler, monkeypatch):
    monkeypatch.setenv("CC", compiler)
    assert not checked().native


def test_it_works_in_the_callers_arrays_if_they_fit():
    x = ca.SX.sym("x", 2)
    double, memory = ca.Function("f", [x], [2 * x]), np.array([1.0, 2.0, 0.0, 0.0])
    Compiled(double, native=False, inputs=[memory[:2]], outputs=[memory[2:]]).run()
    assert memory.tolist() == [1, 2, 2, 4]
    with pytest.raises(ValueError, match="contiguous"):
        Compiled(double, native=False, outputs=[memory[::2]])


@pytest.mark.parametrize("native", [False, pytest.param(True, marks=needs_compiler)])
def test_sweeps_pass_values_from_call_to_call_in_either_direction(native):
    total, term, gain = (ca.SX.sym(name) for name in ("total", "term", "gain"))
    add = ca.Function("add", [total, term, gain], [gain * total + term])
    forwards, backwards, two = np.zeros(4), np.zeros(4), np.array([2.0])
    sweeps = Sweeps(
        [
            Sweep(add, [forwards[:-1], ROWS[:, 0], two, forwards[1:]], calls=3),
            Sweep(add, [backwards[:0:-1], forwards[:0:-1], two, backwards[-2::-1]], calls=3),
        ],
        native,
    )
    sweeps.run()
    assert sweeps.native == native
    assert forwards.tolist() == [0, 1, 6, 11]
    assert backwards.tolist() == [57, 28, 11, 0]
    with pytest.raises(ValueError, match="buffer 1"):
        Sweeps([Sweep(add, [forwards[:-1], forwards, two, forwards[1:]], calls=3)], native)
