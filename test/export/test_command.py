"""`superadmm-mpc export`: what it prints, and what it refuses."""

import re

import pytest

from superadmm_mpc.cli.main import main


@pytest.fixture
def command(tmp_path, capsys):
    def run(*arguments):
        try:
            code = main(["export", *arguments, "--out", str(tmp_path / "out")])
        except SystemExit as stop:
            code = stop.code
        return code, "".join(capsys.readouterr())

    return run


def figure(pattern, text):
    return int(re.search(pattern, text)[1].replace(",", ""))


@pytest.mark.parametrize(
    ("size", "limit", "note"),
    [
        ("64kB", 64_000, "small solver"),
        ("100 KiB", 102_400, "small solver"),
        ("300000", 300_000, "tabulates less"),
        ("0.5M", 500_000, "tabulates less"),
    ],
)
def test_memory_is_printed_and_within_the_limit(command, size, limit, note):
    code, text = command("cartpole", "--memory", size)
    total, *parts = (int(each.replace(",", "")) for each in re.findall(r" (\d+,\d+) ", text)[:4])
    assert code == 0
    assert sum(parts) == total <= limit
    assert note in text


def test_too_little_memory_names_the_least_that_will_do(command):
    least = figure(r"at least ([\d,]+)", command("cartpole", "--memory", "10kB")[1])
    assert command("cartpole", "--memory", str(least - 1))[0] == 1
    code, text = command("cartpole", "--memory", str(least))
    assert code == 0
    assert "51 rows of a preview count" in text


def test_too_little_memory_names_a_long_timeout_where_that_takes_much(command):
    assert "state_timeout" not in command("cartpole", "--memory", "10kB")[1]
    text = command("cartpole", "--memory", "64kB", "--set", "safety.state_timeout=1e6")[1]
    assert re.search(r"take 80,016.*safety\.state_timeout", text)


def test_the_default_name_keeps_letters_with_accents(command):
    assert "Start with helicoptere_2.h" in command("cartpole", "--set", "name=hélicoptère 2")[1]


def test_a_preview_in_the_file_is_never_cut(command):
    course = f"reference.y={[[k / 100, 0] for k in range(70)]}"
    least = figure(r"at least ([\d,]+)", command("cartpole", "--set", course, "--memory", "1")[1])
    assert "70 rows of a" in command("cartpole", "--set", course, "--memory", str(least))[1]


def test_a_change_of_solver_leaves_no_stale_source(command, tmp_path):
    assert command("cartpole")[0] == command("cartpole", "--memory", "64kB")[0] == 0
    listed = re.findall(r"^  (\w+\.c)", (tmp_path / "out/CMakeLists.txt").read_text(), re.MULTILINE)
    assert sorted(listed) == sorted(path.name for path in (tmp_path / "out").glob("*.c"))


def test_the_header_says_which_channels_may_be_bounded(command, tmp_path):
    assert command("cartpole", "--movable", "x.speed", "--name", "cart")[0] == 0
    header = (tmp_path / "out/cart.h").read_text()
    assert re.findall(r'"(\w+)"  \(may be bounded', header) == ["speed", "angle", "force"]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("mujoco_arm", r"mujoco_arm.yaml.*model\.linearize is plan.*operating_point"),
        ("rover", r"rover.yaml.*path cannot be exported"),
        ("no_such_file.yaml", "no such file"),
        ("cartpole --name 2carts", "'2carts' cannot name.*a letter first"),
        ("cartpole --name ../cart", "cannot name"),
        ("cartpole --name chariot_à_bras", "ASCII"),
        ("cartpole --name math", r"math\.h would hide"),
        ("cartpole --name cart_smpc", "runtime's own"),
        ("cartpole --set name=倒立振子", "Choose another with --name"),
        ("cartpole --memory lots", "such as 64kB"),
        ("cartpole --memory 64", "64 bytes.*needs at least"),
        ("cartpole --movable x.sped", r"no such channel.*did you mean.*x\.speed"),
        ("cartpole --set cost.R=1,2", "export takes one"),
        ("cartpole --set horizon=0", "horizon"),
    ],
)
def test_refusals_name_their_cause_and_write_nothing(command, tmp_path, arguments, cause):
    code, text = command(*arguments.split())
    assert code != 0
    assert re.search(cause, text)
    assert list(tmp_path.iterdir()) == []
