"""The `--set KEY=VALUE` option of `check`, `simulate` and `export`."""

import argparse
from collections.abc import Iterable

from superadmm_mpc.errors import ConfigError


def add_option(parser: argparse.ArgumentParser, description: str) -> None:
    parser.add_argument(
        "--set",
        action="append",
        default=[],
        type=_assignment,
        metavar="KEY=VALUE",
        help=description,
    )


def values_by_key(assignments: Iterable[tuple[str, str]]) -> dict[str, list[object]]:
    """A key has several values if it is repeated, or if commas outside brackets separate them."""
    from superadmm_mpc.config.reading import parse_value

    values: dict[str, list[object]] = {}
    for key, text in assignments:
        alternatives = _alternatives(text)
        if len(set(alternatives)) < len(alternatives):
            raise ConfigError(
                f"--set {key}: commas separate runs to compare, and {text} has the same one "
                f'twice. A list needs brackets: "{key}=[{text}]"'
            )
        try:
            values.setdefault(key, []).extend(map(parse_value, alternatives))
        except ConfigError as error:
            raise ConfigError(f"--set {key}: {error}") from None
    return values


def one_value_each(assignments: Iterable[tuple[str, str]], command: str) -> dict[str, object]:
    values = values_by_key(assignments)
    for key, each in values.items():
        if len(each) > 1:
            raise ConfigError(
                f"{key} is set to {len(each)} values, but {command} takes one (a list is [1, 2])"
            )
    return {key: each[0] for key, each in values.items()}


def _assignment(text: str) -> tuple[str, str]:
    key, _, value = text.partition("=")
    if not key.strip() or not all(_alternatives(value)):
        raise argparse.ArgumentTypeError(f"expected KEY=VALUE, such as cost.R=0.5, not {text!r}")
    return key.strip(), value


def _alternatives(text: str) -> list[str]:
    parts, start, depth, quote = [], 0, 0, ""
    for index, character in enumerate(text):
        if quote:
            quote = "" if character == quote else quote
        elif character in "'\"":
            quote = character
        elif character == "," and depth == 0:
            parts.append(text[start:index])
            start = index + 1
        else:
            depth += (character in "[{") - (character in "]}")
    return [part.strip() for part in [*parts, text[start:]]]
