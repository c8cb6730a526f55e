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
        if folder.is_dir():
            return {path.stem: path for path in sorted(folder.glob("*.yaml"))}
    return {}


def example_names() -> list[str]:
    return list(_examples())


def find_example(name: str) -> Path:
    examples = _examples()
    if name not in examples:
        raise _not_found(name, "example")
    return examples[name]


def find_config(file_or_example: str | os.PathLike[str]) -> Path:
    """The file at that path or, if there is none, the example of that name."""
    if not isinstance(file_or_example, str | os.PathLike):
        kind = type(file_or_example).__name__
        raise ConfigError(f"expected a file's path or an example's name, but got a {kind}")
    text = os.fspath(file_or_example)
    if "\n" in text:
        raise ConfigError("expected a file's path or an example's name, but got lines of text")
    try:
        path = Path(text).expanduser()
        # A missing `cart.yaml` must not silently become the example `cart`.
        if text in _examples() and not path.is_file():
            return find_example(text)
        if text and path.exists():
            return path
        if Path(f"{path}.yaml").is_file():
            raise ConfigError(f"{text}: no such file (did you mean {text}.yaml?)")
    except (OSError, RuntimeError) as error:  # no permission, a name too long, no such home
        raise ConfigError(f"{text}: {getattr(error, 'strerror', error)}") from None
    raise _not_found(text, "file or example")


def _not_found(text: str, kind: str) -> ConfigError:
    names, path = example_names(), Path(text)
    hint = suggestion(path.stem, names) if len(path.parts) == 1 else ""
    known = listed(names, "and") or "not installed"
    return ConfigError(f"{text or repr(text)}: no such {kind}{hint}. The examples are {known}")
