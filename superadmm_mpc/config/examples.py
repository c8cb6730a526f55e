"""The shipped examples, which can be named in place of a file."""

import os
from pathlib import Path

from superadmm_mpc.config.wording import listed, suggestion
from superadmm_mpc.errors import ConfigError


def _examples() -> dict[str, Path]:
    parents = Path(__file__).absolute().parents
    root = parents[2]
    folders = [root / "config"] if (root / "package.xml").is_file() else []  # a source tree
    folders += [prefix / "share" / "superadmm_mpc" / "config" for prefix in parents]
    for folder in folders:
        if os.path.isdir(folder):
            return {path.stem: path for path in sorted(folder.glob("*.yaml"))}
    return {}


def example_names() -> list[str]:
    return list(_examples())


def find_config(file_or_example: str | os.PathLike[str]) -> Path:
    """The file at that path or, if there is none, the example of that name."""
    if not isinstance(file_or_example, str | os.PathLike):
        kind = type(file_or_example).__name__
        raise ConfigError(f"expected a file's path or an example's name, but got a {kind}")
    text = os.fspath(file_or_example)
    if "\n" in text:
        raise ConfigError("expected a file's path or an example's name, but got lines of text")
    path, examples = Path(os.path.expanduser(text)), _examples()
    # A missing `cart.yaml` must not silently become the example of that name.
    if text in examples and not os.path.isfile(path):
        return examples[text]
    if text and os.path.exists(path):
        return path
    hint = suggestion(path.stem, examples) if len(path.parts) == 1 else ""
    raise ConfigError(
        f"{text or repr(text)}: no such file or example{hint}. "
        f"The examples are {listed(examples, 'and') or 'not installed'}"
    )
