"""Numbers and MATLAB-style matrices, from text. Nothing here evaluates anything."""

import math
import numbers
import re
from decimal import Decimal

import numpy as np

from superadmm_mpc.config.wording import shown

_SIGNS = str.maketrans(dict.fromkeys("\u2212\u2010\u2011\u2012\u2013\ufe63\uff0d", "-"))
_INFINITY = re.compile(r"([+-]?)(?:\.inf|∞)", re.IGNORECASE)
_COMMA_NUMBER = re.compile(r"[+-]?\d[\d.]*,[\d.,]+(?:[eE][+-]?\d+)?")
_CONTINUATION = re.compile(r"\.\.\.[^\n]*\n")
_BEYOND_NUMBERS = re.compile(r"[^\d\s.,+\-\u2212eE]|(?<![\d.])[eE]")
_ROW_END = re.compile(r"[;\n]")


def parse_number(value: object, expected: str = "a number") -> float:
    """A float, which may be infinite or NaN. Digits are decimal: `010` is ten."""
    if isinstance(value, str):
        return _from_text(value, expected)
    if isinstance(value, np.ndarray) and value.ndim == 0:
        return parse_number(value.item(), expected)
    if isinstance(value, bool) or not isinstance(value, numbers.Real | Decimal):
        raise ValueError(f"must be {expected}, but is {shown(value)}")
    try:
        return float(value)
    except OverflowError:
        raise ValueError("is too large for a floating-point number") from None


def is_number(text: str) -> bool:
    try:
        parse_number(text)
    except ValueError:
        return False
    return True


def _from_text(text: str, expected: str) -> float:
    plain = text.translate(_SIGNS).strip()
    try:
        return float(plain)
    except ValueError:
        pass
    if infinity := _INFINITY.fullmatch(plain):
        return -math.inf if infinity[1] == "-" else math.inf
    if plain.lower() == ".nan":
        return math.nan
    hint = ""
    if _COMMA_NUMBER.fullmatch(plain[:100]):
        hint = ": a comma is ambiguous, so write a decimal point and no thousands separator"
    elif re.match(r"(np\.)?diag\b", plain):
        hint = ": write a weight's diagonal as a plain list, such as [10, 1]"
    elif re.search(r"[*/^(]|\bpi\b", plain):
        hint = ": expressions are not evaluated outside lists and matrices, so write the value"
    raise ValueError(f"must be {expected}, but is {shown(text)}{hint}")


def has_decimal_commas(line: str) -> bool:
    """Whether spaces separate the cells, as in `0,5 1,5`."""
    words = line.split()
    if "," not in line or len(words) < 2 or re.search(r",\s|\s,|,$", line):
        return False
    return all(is_number(word.replace(",", ".")) for word in words)


def is_matrix_text(text: str) -> bool:
    """Without brackets or rows, `1,5` and `1 000` could each be one number or two."""
    return text.lstrip().startswith("[") or _ROW_END.search(text.strip()) is not None


def split_matrix(text: str) -> list[list[str]]:
    """The cells of `[1 0.1; 0 1]`, of `[[1, 0.1], [0, 1]]` or of one row a line."""
    body = _CONTINUATION.sub(" ", text + "\n").strip().removesuffix(";").rstrip()
    transposed = body.endswith("]'")
    body = body.removesuffix("'") if transposed else body
    if body.startswith("[") and body.endswith("]"):
        body = body[1:-1].strip()
    if body.startswith("[") and body.endswith("]"):
        lines = re.split(r"\]\s*(?:[,;]\s*)?\[", body[1:-1])
    else:
        lines = _ROW_END.split(body)
    if any("[" in line or "]" in line for line in lines):
        raise ValueError(f"has brackets that do not enclose the matrix or its rows: {shown(text)}")
    rows = [_cells(line) for line in lines if line.strip()]
    if transposed and len({len(row) for row in rows}) == 1:
        return [list(column) for column in zip(*rows, strict=True)]
    return rows


def is_bare(text: str) -> bool:
    """Such text is no expression: `2-3` is likelier a slip in `2 -3` or `2e-3` than it is -1."""
    return _BEYOND_NUMBERS.search(text) is None


def split_words(text: str) -> list[str]:
    """As in MATLAB, `a -b` is two cells, and `a - b`, `a * b` and `max(a, b)` are one."""
    words: list[str] = []
    pieces = _split(text, None)
    if is_bare(text):
        return pieces
    start = 0
    for index, (piece, following) in enumerate(zip(pieces, [*pieces[1:], ""], strict=False)):
        plain, ahead = piece.translate(_SIGNS), following.translate(_SIGNS)
        joins = plain[-1] in "+-*/^" or ahead in ("+", "-") or ahead.startswith(("*", "/", "^"))
        if not (joins and following):
            words.append(" ".join(pieces[start : index + 1]))
            start = index + 1
    return words


def _split(text: str, separator: str | None) -> list[str]:
    """Like `str.split`, but not within round brackets."""
    if "(" not in text:
        return text.split(separator)
    groups: list[list[str]] = []
    depth = 0
    for part in text.split(separator):
        if depth <= 0:
            groups.append([])
        groups[-1].append(part)
        depth = max(depth, 0) + part.count("(") - part.count(")")
    return [(separator or " ").join(group) for group in groups]


def _cells(line: str) -> list[str]:
    if "%" in line:
        raise ValueError(f"has a % in {shown(line.strip())}, but a matrix holds only numbers")
    if has_decimal_commas(line):
        raise ValueError(
            f"is ambiguous: the commas in {shown(line.strip())} may mark decimals. "
            "Write a decimal point, and separate by commas or by spaces"
        )
    groups = [split_words(group) for group in _split(line.strip().removesuffix(","), ",")]
    if not all(groups):
        raise ValueError(f"has a comma with no number before it, in {shown(line.strip())}")
    return [cell for group in groups for cell in group]
