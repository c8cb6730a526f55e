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
PAGES = [
    path.relative_to(ROOT).as_posix() for path in (*ROOT.glob("*.md"), *ROOT.glob("docs/*.md"))
]
# These run for minutes or for ever, and have tests of their own. Here they are only parsed.
ENDLESS = ("bench", "node", "plant")
WITH_DEMOS = ("README.md", "docs/tutorial.md")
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


def file_name(block):
    """A YAML block that starts with `# NAME.yaml` is a whole controller file."""
    match = re.match(r"# ([\w-]+\.yaml)\n", block.code)
    return match[1] if match and block.language == "yaml" else None


def save(block):
    Path(file_name(block)).write_text(block.code, encoding="utf-8")
    Controller.from_yaml(file_name(block))


def run_demo(arguments):
    """The demo puts itself on loopback, in a domain of its own."""
    command = [sys.executable, "-m", "superadmm_mpc", *arguments]
    finished = subprocess.run(command, capture_output=True, text=True, timeout=300)
    assert finished.returncode == 0, finished.stderr
    assert "solved" in finished.stdout


def actions(page):
    """What a reader would do, as pairs of a block and the arguments of a command or None."""
    skipped = ENDLESS + (() if page in WITH_DEMOS and find_spec("rclpy") else ("demo",))
    for block in filter(lambda block: block.runs, blocks(page)):
        if block.language == "python" or file_name(block):
            yield block, None
        for arguments in commands(block, "superadmm-mpc"):
            if arguments[0] not in skipped:
                yield block, arguments


def exit_code(arguments):
    try:
        return main(arguments)
    except SystemExit as stop:  # after --help
        return stop.code


@pytest.mark.parametrize("page", sorted(page for page in PAGES if any(actions(page))))
def test_commands_and_code_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "__main__"}
    for block, arguments in actions(page):
        if block.language == "yaml":
            save(block)
        elif block.language == "python":
            # The blank lines make a traceback point at the page's own line.
            exec(compile("\n" * block.line + block.code, ROOT / page, "exec"), namespace)
        elif arguments[0] == "demo":
            run_demo(arguments)
        else:
            assert exit_code(arguments) == 0, f"{page}:{block.line}: {arguments}"


@pytest.mark.parametrize("page", WITH_DEMOS)
def test_the_first_pages_have_something_to_run(page):
    assert len(list(actions(page))) >= 2


def test_the_tutorial_quotes_what_check_prints(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    page = blocks("docs/tutorial.md")
    save(*filter(file_name, page))
    main(["check", "crane.yaml"])
    printed = capsys.readouterr().out.splitlines()
    (quoted,) = (block.code for block in page if block.code.startswith("Open loop"))
    assert set(quoted.splitlines()) <= set(printed)


def test_commands_that_are_not_run_exist():
    targets = re.findall(r"^([\w-]+):", (ROOT / "Makefile").read_text(), re.MULTILINE)
    for page in PAGES:
        for block in blocks(page):
            for arguments in commands(block, "make"):
                assert {word for word in arguments if "=" not in word} <= set(targets), page
            for arguments in commands(block, "superadmm-mpc"):
                if not {"--help", "--version"} & set(arguments):
                    args, rest = build_parser().parse_known_args(arguments)
                    assert args.passthrough or not rest, (page, arguments)


@pytest.mark.parametrize("page", sorted(PAGES))
def test_links_lead_somewhere(page):
    prose = re.sub(r"`[^`\n]*`", "", FENCE.sub("", (ROOT / page).read_text(encoding="utf-8")))
    links = re.findall(r"\]\((?!\w+:|#)([^)#\s]+)", prose)
    assert [link for link in links if not (ROOT / page).parent.joinpath(link).exists()] == []
