"""Each way in through pip, in a fresh environment outside the checkout."""

import re
import shutil
import sys
import zipfile

import pytest

from support.environments import Environment

pytestmark = pytest.mark.install


@pytest.fixture(scope="module")
def wheel(source, tmp_path_factory):
    """A wheel made from the sdist, as `build` does by default. Its log lies beside it."""
    builder = Environment(tmp_path_factory.mktemp("wheel"))
    log = builder.run(sys.executable, "-m", "build", "--outdir", "dist", source)
    (path,) = builder.folder.glob("dist/*.whl")
    path.with_suffix(".log").write_text(log)
    return path


@pytest.fixture(scope="module")
def library(wheel, tmp_path_factory):
    environment = Environment(tmp_path_factory.mktemp("library"))
    environment.install(wheel)
    return environment


def test_the_wheel_holds_every_source_and_example(wheel, source):
    with zipfile.ZipFile(wheel) as archive:
        names = {re.sub(r".*\.data/data/share/superadmm_mpc/", "", n) for n in archive.namelist()}
    wanted = {
        path.relative_to(source).as_posix()
        for folder in ("superadmm_mpc", "config", "launch", "msg")
        for path in (source / folder).rglob("*")
        if path.is_file() and "__pycache__" not in path.parts
    }
    assert wanted - names == set()


def test_the_wheel_is_built_for_any_processor_of_its_kind(wheel):
    log = wheel.with_suffix(".log").read_text()
    assert re.search(r"-c kernel/src/\w+\.c", log)
    assert not re.findall(r" -m(?:arch=native|avx|fma)\S*", log)


def test_without_the_extra_simulate_runs_and_demo_says_what_it_needs(library):
    assert "rclpy" not in library.run("pip", "list")
    library.assert_controls("riccati", library.prefix)
    assert "solved" in library.run("superadmm-mpc", "simulate", "afti16")
    for command in ("demo", "node", "plant"):
        message = library.run("superadmm-mpc", command, succeeds=False)
        assert "[ros]" in message
        assert "Traceback" not in message


def test_the_wheel_exports(library):
    library.assert_exports()


def test_without_a_compiler_the_library_installs_and_solves(library, source, tmp_path):
    clone = shutil.copytree(source, tmp_path / "clone")
    target = tmp_path / "target"
    log = library.install("-v", "--no-deps", "--target", target, clone, CC="no-compiler")
    assert "ros-jazzy" not in log
    library.assert_controls("sparse", target, PYTHONPATH=str(target))
    command = ("superadmm-mpc", "export", "cartpole", "--out", tmp_path / "cart")
    assert "compiled kernel" in library.run(*command, succeeds=False, PYTHONPATH=str(target))


def test_a_wheel_from_the_sdist_runs_the_demo(wheel, tmp_path):
    environment = Environment(tmp_path)
    environment.install(f"{wheel}[ros]")
    environment.assert_demo_runs()


def test_a_git_url_runs_the_demo(source, tmp_path):
    environment = Environment(tmp_path)
    # An older pip refuses a URL that has no host.
    environment.install(f"superadmm_mpc[ros] @ git+file://localhost{source}")
    environment.assert_demo_runs()
