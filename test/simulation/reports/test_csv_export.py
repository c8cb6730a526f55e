"""The CSV file, and what keeps the user's files safe."""

import csv
import os

import numpy as np
import pytest
import yaml
from numpy.testing import assert_allclose, assert_array_equal

from superadmm_mpc import simulate
from superadmm_mpc.output_files import atomic_write
from support.scenarios import lag, mass


def table(path):
    with path.open(encoding="utf-8", newline="") as stream:
        header, *rows = csv.reader(stream)
    return dict(zip(header, zip(*rows, strict=True), strict=True))


def test_the_file_holds_every_digit_of_the_run(tmp_path):
    mapping = mass(model={"E": [0, 1], "disturbances": ["wind"], "delay": 0.1})
    (run,) = simulate(mapping, csv=tmp_path / "run.csv").runs
    columns = table(tmp_path / "run.csv")
    signals = {
        "y.position": run.y[:, 0],
        "y_ref.position": np.ones(60),
        "x.position": run.x[:, 0],
        "x.speed": run.x[:, 1],
        "u.force": run.u[:, 0],
        "d.wind": np.zeros(60),
        "applied.force": [0, *run.u[:-1, 0]],
    }
    assert list(columns) == ["time", *signals, "status", "iterations", "solve_time"]
    for name, values in signals.items():
        assert_array_equal(np.array(columns[name], float), values)
    assert columns["time"][:4] == ("0", "0.1", "0.2", "0.3")
    assert set(columns["status"]) == {"solved"}


def test_runs_of_different_plants_share_one_table(tmp_path):
    short = {"duration": 0.2, "seed": 5}
    sources = mass(simulation=short), lag(name="lag", simulation=short)
    pushed, _ = simulate(*sources, csv=tmp_path / "run.csv").runs
    columns = table(tmp_path / "run.csv")
    assert columns["run"] == ("mass", "mass", "lag", "lag")
    assert columns["seed"] == ("5",) * 4
    assert_array_equal(np.array(columns["u.force"][:2], float), pushed.u[:, 0])
    assert_allclose(pushed.u[:, 0], [1, 1], rtol=1e-14)  # The last digits depend on the processor.
    assert columns["u.force"][2:] == ("", "")


def test_no_name_becomes_a_formula(tmp_path):
    names = {"states": ["=cmd", "+a,b"], "inputs": ['@"x"'], "outputs": ["-θ"]}
    sources = [mass(name=name, model=names, simulation={"duration": 0.1}) for name in ("=1", "-x")]
    simulate(*sources, csv=tmp_path / "run.csv")
    columns = table(tmp_path / "run.csv")
    assert {"x.=cmd", "x.+a,b", 'u.@"x"', "y.-θ"} < set(columns)
    assert columns["run"] == ("'=1", "'-x")


@pytest.mark.parametrize("old", [None, b"old"])
def test_an_interrupted_write_leaves_the_folder_as_it_was(old, tmp_path):
    path = tmp_path / "run.csv"
    if old:
        path.write_bytes(old)
    with pytest.raises(KeyboardInterrupt), atomic_write(path) as stream:
        stream.write(b"half")
        stream.flush()
        raise KeyboardInterrupt
    assert [each.read_bytes() for each in tmp_path.iterdir()] == ([old] if old else [])


@pytest.mark.skipif(os.name != "posix", reason="links and modes")
def test_a_replaced_file_keeps_its_link_and_its_mode(tmp_path):
    target, link = tmp_path / "target", tmp_path / "link"
    target.touch(0o600)
    link.symlink_to(target)
    with atomic_write(link) as stream:
        stream.write(b"new")
    assert link.is_symlink()
    assert (target.read_bytes(), target.stat().st_mode & 0o777) == (b"new", 0o600)


@pytest.mark.parametrize(
    ("destinations", "message"),
    [
        ({"csv": "mass.yaml"}, "is an input"),
        ({"csv": "./A.csv"}, "is an input"),
        ({"csv": "."}, "is a folder"),
        ({"csv": "run.csv", "plot": "missing/run.png"}, "folder does not exist"),
        ({"csv": "run.png", "plot": "run.png"}, "different names"),
    ],
)
def test_a_bad_destination_is_refused_before_the_run(destinations, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    files = {"A.csv": "0,1\n0,0\n", "mass.yaml": yaml.safe_dump(mass(model={"A": "A.csv"}))}
    for name, content in files.items():
        (tmp_path / name).write_text(content)
    with pytest.raises(OSError, match=message):
        simulate("mass.yaml", derivative=lambda x, u: pytest.fail("it ran"), **destinations)
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == files
