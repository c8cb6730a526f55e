"""Where a description came from, so that a mistake can be reported at its line."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

from superadmm_mpc.config.parsing.matrix_files import MatrixFiles
from superadmm_mpc.errors import ConfigError

Key = tuple[str | int, ...]  # ("constraints", "polytopes", 0, "max")

_MOST_LINES = 50


def split_key(key: str) -> Key:
    """`a.b[0].c` and `a.b.0.c` are the same key."""
    parts = re.findall(r"[^.\[\]]+", key)
    return tuple(int(part) if re.fullmatch(r"[0-9]{1,9}", part) else part for part in parts)


def join_key(key: Key) -> str:
    parts = (f"[{part}]" if isinstance(part, int) else f".{part[:60]}" for part in key)
    return "".join(parts).removeprefix(".")


@dataclass(frozen=True)
class Place:
    """The line of a value, and the places of what it holds. None is a value set from outside."""

    line: int | None
    inside: "dict[str | int, Place]" = field(default_factory=dict)


@dataclass(frozen=True)
class Source:
    path: Path | None = None  # None for a mapping
    data: Mapping[str, object] = field(default_factory=dict)  # as written; never changed
    place: Place = field(default_factory=lambda: Place(None))
    matrices: MatrixFiles = field(default_factory=lambda: MatrixFiles(Path.cwd()))
    entries_use_parameters: bool = False  # outside the model, as in a bound of m * g

    @property
    def files(self) -> tuple[Path, ...]:
        """Every file that was read: the controller file, then its matrix files."""
        own = () if self.path is None else (self.matrices.folder / self.path.name,)
        return (*own, *dict.fromkeys(self.matrices.paths))

    def line(self, key: Key) -> int | None:
        """The line of the key or, where it is absent, of the section that lacks it."""
        place = self.place
        for part in key:
            if part not in place.inside and part == 0:
                continue  # one item written in place of a list
            if part not in place.inside:
                break
            place = place.inside[part]
        return place.line

    def locate(self, line: int | None, sentence: str) -> str:
        if self.path is None:
            return sentence
        return f"{self.path}:{line}: {sentence}" if line else f"{self.path}: {sentence}"

    def error(self, key: str, message: str) -> ConfigError:
        """The message continues a sentence that starts with the dotted key."""
        report = Report(self)
        report.add(key, message)
        return report.error()


class Report:
    """Collects mistakes, so that one error can name them all."""

    def __init__(self, source: Source) -> None:
        self.source = source
        self._mistakes: list[tuple[int | None, str]] = []
        self._doubted: set[Key] = set()

    def __len__(self) -> int:
        return len(self._mistakes)

    def add(self, key: str | Key, message: str) -> None:
        parts = split_key(key) if isinstance(key, str) else key
        name = join_key(parts)
        sentence = message if message.startswith(f"{name} ") else f"{name} {message}".lstrip()
        self.add_at(self.source.line(parts), sentence)
        self.doubt(parts)

    def add_at(self, line: int | None, sentence: str) -> None:
        self._mistakes.append((line, sentence))

    def doubt(self, key: Key) -> None:
        """Note that a key's value is not what the user meant."""
        self._doubted.add(key)

    def trusts(self, *keys: str) -> bool:
        """Whether these keys are free of mistakes, so that a check on them says something new."""
        return not any(
            parts[: len(doubted)] == doubted[: len(parts)]
            for parts in map(split_key, keys)
            for doubted in self._doubted
        )

    def error(self) -> ConfigError:
        mistakes = sorted(dict.fromkeys(self._mistakes), key=lambda mistake: mistake[0] or 0)
        lines = [self.source.locate(*mistake) for mistake in mistakes[:_MOST_LINES]]
        if len(mistakes) > _MOST_LINES:
            lines.append(f"... and {len(mistakes) - _MOST_LINES} more mistakes")
        return ConfigError("\n".join(lines))
