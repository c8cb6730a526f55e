"""The pieces that error messages are made of."""

import difflib
from collections.abc import Iterable, Mapping, Sequence

import numpy as np


class EntryError(ValueError):
    """Mistakes in the entries of a list, each with its position or name."""

    def __init__(self, entries: Sequence[tuple[tuple[int | str, ...], str]]) -> None:
        super().__init__(entries[0][1])
        self.entries = entries


def shown(value: object) -> str:
    """What was found, in a few words however large it is."""
    if value is None:
        return "empty"
    if isinstance(value, str):
        return repr(value if len(value) <= 60 else value[:57] + "...")
    if isinstance(value, bool | np.bool_):
        return str(value).lower()
    if isinstance(value, int) and abs(value) >= 10**18:
        return "a huge number"
    if isinstance(value, float | np.floating):
        return f"{value:.12g}"
    if isinstance(value, int | complex | np.number):
        return str(value)
    if isinstance(value, np.ndarray):
        return shown(value.item()) if value.ndim == 0 else shaped(value.shape)
    if isinstance(value, Mapping):
        return "a mapping"
    if isinstance(value, list | tuple):
        return shaped((len(value),))
    return f"a {type(value).__name__}"


def shaped(shape: tuple[int, ...]) -> str:
    if not shape:
        return "a single number"
    if len(shape) == 1:
        return f"a list of {counted(shape[0], 'entries')}"
    return " by ".join(map(str, shape))


def counted(count: int, plural: str) -> str:
    singular = plural[:-3] + "y" if plural.endswith("ies") else plural[:-1]
    return f"{count} {singular if count == 1 else plural}"


def listed(words: Iterable[str], last: str = "or", most: int = 20) -> str:
    names = list(words)
    if len(names) > most:
        return f"{', '.join(names[:most])} and {len(names) - most} more"
    return f"{', '.join(names[:-1])} {last} {names[-1]}" if len(names) > 1 else "".join(names)


def nearest(word: str, known: Iterable[str]) -> str | None:
    """The known word that this one is most likely a misspelling of."""
    by_lower = {name.lower(): name for name in known}
    close = difflib.get_close_matches(word[:100].lower(), by_lower, n=1)
    return by_lower[close[0]] if close else None


def suggestion(word: str, known: Iterable[str]) -> str:
    close = nearest(word, known)
    return f" (did you mean {close}?)" if close else ""
