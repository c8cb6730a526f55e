"""The folder is written whole or not at all, and what export did not write is never lost."""

import errno
import json
from pathlib import Path

import pytest

from superadmm_mpc import ConfigError
from superadmm_mpc.export.destination import MANIFEST, write_folder

OLD = {"a.c": "old a\n", "b.c": "same b\n", "stale.c": "old\n"}
NEW = {"a.c": "new a\n", "b.c": "same b\n", "fresh.c": "new\n", "example/main.c": "main\n"}


def snapshot(folder):
    return {
        path.relative_to(folder).as_posix(): path.read_text() if path.is_file() else None
        for path in folder.rglob("*")
    }


def test_missing_folders_are_made(tmp_path):
    write_folder(tmp_path / "one/two", "cart", NEW)
    assert set(snapshot(tmp_path / "one/two")) == {*NEW, "example", MANIFEST}
    assert [path.name for path in tmp_path.iterdir()] == ["one"]


def test_a_second_export_replaces_only_its_own_files(tmp_path):
    write_folder(tmp_path, "cart", OLD)
    (tmp_path / "notes.txt").write_text("mine")
    (tmp_path / "a.c").write_bytes(b"old a\r\n")  # as Git checks it out on Windows
    untouched = (tmp_path / "b.c").stat()
    write_folder(tmp_path, "cart", NEW)
    found = snapshot(tmp_path)
    del found[MANIFEST]
    assert found == NEW | {"notes.txt": "mine", "example": None}
    assert (tmp_path / "b.c").stat().st_ino == untouched.st_ino


def link_to_own_file(path):
    (path.parent / "mine").write_text(OLD["a.c"])
    path.unlink()
    path.symlink_to("mine")


def name_a_file_outside(path):
    path.write_text(json.dumps({"name": "cart", "files": {"../x": ""}}))


@pytest.mark.parametrize(
    ("path", "change", "cause"),
    [
        ("fresh.c", lambda path: path.write_text("mine"), "did not write"),
        ("fresh.c", Path.mkdir, "did not write"),
        ("fresh.c", lambda path: path.symlink_to("nowhere"), "did not write"),
        ("example", lambda path: path.write_text("mine"), "did not write"),
        ("a.c", link_to_own_file, "did not write"),
        ("a.c", lambda path: path.write_text("edited"), "edited"),
        ("b.c", lambda path: path.write_text("edited"), "edited"),
        ("stale.c", lambda path: path.write_text("edited"), "edited"),
        (MANIFEST, lambda path: path.write_text("[1, 2]"), "did not write"),
        (MANIFEST, name_a_file_outside, "did not write"),
    ],
)
def test_what_is_in_the_way_is_named_and_kept(tmp_path, path, change, cause):
    write_folder(tmp_path, "cart", OLD)
    change(tmp_path / path)
    before = snapshot(tmp_path)
    with pytest.raises(ConfigError, match=f"{path}: .*{cause}"):
        write_folder(tmp_path, "cart", NEW)
    assert snapshot(tmp_path) == before


def test_another_controllers_folder_is_refused(tmp_path):
    write_folder(tmp_path, "cart", OLD)
    with pytest.raises(ConfigError, match="holds the export 'cart'"):
        write_folder(tmp_path, "drone", NEW)


@pytest.mark.parametrize("out", ["file", "file/below"])
def test_a_file_is_no_folder(tmp_path, out):
    (tmp_path / "file").write_text("mine")
    with pytest.raises(NotADirectoryError, match=out):
        write_folder(tmp_path / out, "cart", NEW)
    assert snapshot(tmp_path) == {"file": "mine"}


@pytest.mark.parametrize("exists", [False, True])
@pytest.mark.parametrize("operation", ["write_bytes", "rename", "mkdir"])
@pytest.mark.parametrize("error", [OSError(errno.ENOSPC, "full"), KeyboardInterrupt()])
def test_a_failure_at_any_point_changes_nothing(tmp_path, monkeypatch, exists, operation, error):
    folder, real = tmp_path / "one/two", getattr(Path, operation)
    if exists:
        write_folder(folder, "cart", OLD)
    before = snapshot(tmp_path)

    def failing(*arguments, **keywords):
        nonlocal left
        left -= 1
        if left == -1:
            raise error
        return real(*arguments, **keywords)

    monkeypatch.setattr(Path, operation, failing)
    for survived in range(100):
        left = survived
        try:
            write_folder(folder, "cart", NEW)
        except type(error):
            assert snapshot(tmp_path) == before
        else:
            break
    assert survived > 0
    assert NEW.items() <= snapshot(folder).items()
