"""The manual's commands and code, run as a reader would: top to bottom, in an empty folder."""

import re
import shlex
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

import pytest

from superadmm_mpc import Controller
from superadmm_mpc.cli.main import build_parser, main

ROOT = Path(__file__).parents[2]
RUN = ["README.md", *(f"docs/{name}.md" for name in ("tutorial", "python", "simulation", "tuning"))]
ALL = ["README.md", *sorted(f"docs/{path.name}" for path in ROOT.glob("docs/*.md"))]
FENCE = re.compile(r"^(<!-- not run:[^\n]*-->\n+)?```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
SHELLS = ("sh", "bash", "shell", "console")


class Block(NamedTuple):
    language: str
    code: str
    line: int
    runs: bool


def blocks(page):
    text = (ROOT / page).read_text(encoding="utf-8")
    return [
        Block(match[2], match[3], text.count("\n", 0, match.start(3)), not match[1])
        for match in FENCE.finditer(text)
    ]


def commands(block, program):
    """The arguments of each call of a program, up to a redirection."""
    if block.language not in SHELLS:
        return
    for line in block.code.replace("\\\n", " ").splitlines():
        for command in line.removeprefix("$ ").split("&&"):
            words = shlex.split(re.split(r" [|>] ", command)[0], comments=True)
            if words and Path(words[0]).name == program:
                yield words[1:]


def save_if_file(block):
    name = re.match(r"# (\w+\.yaml)\n", block.code)
    if block.language == "yaml" and name:
        Path(name[1]).write_text(block.code, encoding="utf-8")
        Controller.from_yaml(name[1])
    return bool(name)


@pytest.mark.parametrize("page", RUN)
def test_commands_and_code_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace, done = {"__name__": "__main__"}, 0
    for block in filter(lambda block: block.runs, blocks(page)):
        done += save_if_file(block)
        if block.language == "python":
            # The blank lines make a traceback point at the page's own line.
            exec(compile("\n" * block.line + block.code, ROOT / page, "exec"), namespace)
            done += 1
        for arguments in commands(block, "superadmm-mpc"):
            if arguments[0] != "demo":
                assert main(arguments) == 0, arguments
                done += 1
    assert done, f"nothing on {page} was run"


DEMOS = [
    (page, arguments)
    for page in RUN
    for block in blocks(page)
    for arguments in commands(block, "superadmm-mpc")
    if block.runs and arguments[0] == "demo"
]


@pytest.mark.skipif(not find_spec("rclpy"), reason="demo needs rclpy")
@pytest.mark.parametrize(("page", "arguments"), DEMOS, ids=[page for page, _ in DEMOS])
def test_demos_run(page, arguments, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for block in blocks(page):
        if block.runs:
            save_if_file(block)
    # The demo puts itself on loopback, in a domain of its own.
    command = [sys.executable, "-m", "superadmm_mpc", *arguments]
    finished = subprocess.run(command, capture_output=True, text=True, timeout=300)
    assert finished.returncode == 0, finished.stderr
    assert "solved" in finished.stdout
    assert list(tmp_path.glob("*.png"))


def test_the_tutorial_quotes_what_check_prints(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    page = blocks("docs/tutorial.md")
    assert sum(map(save_if_file, page)) == 1
    main(["check", "crane.yaml"])
    printed = capsys.readouterr().out.splitlines()
    (quoted,) = (block.code for block in page if block.code.startswith("Open loop"))
    assert set(quoted.splitlines()) <= set(printed)


def test_commands_that_are_not_run_exist():
    targets = re.findall(r"^([\w-]+):", (ROOT / "Makefile").read_text(), re.MULTILINE)
    for page in ALL:
        for block in blocks(page):
            for arguments in commands(block, "make"):
                assert {word for word in arguments if "=" not in word} <= set(targets), page
            for arguments in commands(block, "superadmm-mpc"):
                if not {"--help", "--version"} & set(arguments):
                    args, rest = build_parser().parse_known_args(arguments)
                    assert args.passthrough or not rest, (page, arguments)


@pytest.mark.parametrize("page", ALL)
def test_links_lead_somewhere(page):
    prose = re.sub(r"`[^`\n]*`", "", FENCE.sub("", (ROOT / page).read_text(encoding="utf-8")))
    links = re.findall(r"\]\((?!\w+:|#)([^)#\s]+)", prose)
    assert [link for link in links if not (ROOT / page).parent.joinpath(link).exists()] == []
