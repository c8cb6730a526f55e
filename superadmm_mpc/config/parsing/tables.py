"""A matrix from a CSV file, as a script or a spreadsheet in any locale writes it."""

import csv
import math
import re
from dataclasses import dataclass
from itertools import zip_longest

from superadmm_mpc.config import limits
from superadmm_mpc.config.parsing.literals import has_decimal_commas, is_number, parse_number
from superadmm_mpc.config.wording import counted, shown

Line = tuple[int, list[str]]  # its number in the file, and its cells

_GROUPED = re.compile(r"[+\-\u2212]?[1-9]\d{0,2}[.,]\d{3}")  # 1,234: one and a bit, or thousands
_DECIMAL_COMMA = re.compile(r"[+\-\u2212]?\d+,\d+(?:[eE][+-]?\d+)?")
_TIME = re.compile(r"\d+:\d\d|\d+[-/]\d+[-/]\d")
_PLACEHOLDER = re.compile(r"[^\w\ufffd]*|n/?a|null|none|#.*", re.IGNORECASE)


@dataclass(frozen=True)
class Table:
    rows: list[list[float]]  # of equal length
    labels: dict[str, list[str]]  # of the "rows" and the "columns"; empty where there are none
    above: list[list[str]]  # the lines of words, after the last comment, where NumPy puts a header


def parse_table(text: str, often_a_column: bool = False, skips_text: bool = False) -> Table:
    """Raises ValueError, with words that follow the file's name."""
    lines = [(number, line) for number, line in enumerate(text.split("\n"), 1) if _has_data(line)]
    declared = re.fullmatch(r'"?sep=(.)"?', lines[0][1].strip(" ")) if lines else None
    lines = lines[1:] if declared else lines
    if not lines:
        raise ValueError("holds no numbers")
    delimiter = declared[1] if declared else _delimiter([line for _, line in lines])
    if max(len(lines), text.count(delimiter) // 2) > limits.VALUES:
        raise ValueError(f"has more entries than the limit of {limits.VALUES:,}")
    split = [(number, _split(number, line, delimiter)) for number, line in lines]
    notes = _text_columns(split) if skips_text else []
    split = [(number, _without(cells, notes)) for number, cells in split]
    header, labels, rows = _without_labels(split)
    if delimiter == "," and not declared and len(header) != 2:
        rows = _rejoin_decimals(rows, dict(lines), len(header) == 1, often_a_column)
    _check_decimal_marks(rows)
    first, width = rows[0][0], len(rows[0][1])
    if not width:
        raise ValueError(f"holds no numbers on line {first}")
    for number, cells in rows:
        if len(cells) != width:
            found = counted(len(cells), "entries")
            raise ValueError(f"has {found} on line {number}, but {width} on line {first}")
    numbers = [[_number(cell, number) for cell in cells] for number, cells in rows]
    comments = [line for line in text.split("\n", first - 1)[:-1] if line.startswith(("#", "%"))]
    comment = re.split(
        r"[,;\t]" if delimiter != " " else r"\s+", "".join(comments[-1:])[1:].strip()
    )
    above = [_without(comment, notes), *(cells for number, cells in split if number < first)]
    for cells in above:
        while len(cells) > width and not cells[-1]:
            cells.pop()
    return Table(numbers, {"rows": labels, "columns": header}, above)


def _has_data(line: str) -> bool:
    content = line.strip(' \t,;"')
    is_comment = content.startswith(("#", "%")) and not re.match(r"#[A-Z/0]+[!?]|#N/A", content)
    return bool(content) and not is_comment


def _delimiter(lines: list[str]) -> str:
    """Judged on the last line with several cells, since the first may be a title."""
    several = (line for line in reversed(lines) if re.search(r"[;,\s]", line.strip()))
    last = re.sub(r'"[^"]*"', "0", next(several, "")).strip(" ")
    if ";" in last.rstrip(";"):
        return ";"
    if "\t" in last.strip() and not re.search(r",\s", last):
        return "\t"
    if last.endswith(";"):
        return ";"
    return "," if "," in last and not has_decimal_commas(last) else " "


def _split(number: int, line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        line = line.replace("\t", " ").strip()
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error as error:
        raise ValueError(f"cannot be read on line {number}: {error}") from None
    return [cell.strip() for cell in cells]


def _is_label(cell: str) -> bool:
    """A word, as opposed to a number, a mistyped number or a mark for a missing one."""
    if re.match(r"[+\-\u2212.]?\d", cell) or is_number(cell):
        return False
    return not _PLACEHOLDER.fullmatch(cell)


def _text_columns(lines: list[Line]) -> list[int]:
    """Those that have only words or times beside the numbers, such as remarks or a frame's name."""
    rows = [cells for _, cells in lines if any(is_number(c.replace(",", ".")) for c in cells)]
    texts = ([cell for cell in column if cell] for column in zip_longest(*rows, fillvalue=""))
    return [
        index
        for index, cells in enumerate(texts)
        if cells and all(_is_label(cell) or _TIME.match(cell) for cell in cells)
    ]


def _without(cells: list[str], columns: list[int]) -> list[str]:
    return [cell for index, cell in enumerate(cells) if index not in columns] or [""]


def _without_labels(lines: list[Line]) -> tuple[list[str], list[str], list[Line]]:
    """The header, the row labels, and the rows without those, a title or empty margins."""
    header: list[str] = []
    labels: list[str] = []
    start = 0
    for _, cells in lines:
        numbered = cells[0] == "" and cells[1:] == [str(j) for j in range(len(cells) - 1)]
        if numbered and all(row[0] for _, row in lines[start + 1 :]):
            header = cells  # pandas, with its default column names
        elif all(_is_label(cell) or not cell for cell in cells):
            header = cells
        else:
            break
        start += 1
    rows = lines[start:]
    if not rows:
        raise ValueError(f"holds no numbers: line {lines[0][0]} starts {shown(lines[0][1][0])}")
    indexed = len(header) > 1 and header[0] == "" and len(header) == len(rows[0][1])
    if indexed or all(len(cells) > 1 and _is_label(cells[0]) for _, cells in rows):
        labels = [cells[0] for _, cells in rows]
        rows = [(number, cells[1:]) for number, cells in rows]
        header = header[1:] if len(header) > len(rows[0][1]) else header  # R heads no labels
    for _, cells in rows:
        while cells and not cells[-1]:
            cells.pop()
    while all(cells and not cells[0] for _, cells in rows):
        rows = [(number, cells[1:]) for number, cells in rows]
    header = [cell for cell in header if cell]
    if not header and len(rows) > 1 and len(rows[0][1]) > 2:
        _refuse_numbered_header(rows)
    return header, labels, rows


def _refuse_numbered_header(rows: list[Line]) -> None:
    """pandas heads its columns 0, 1, 2 and writes floats below; that first line may be data."""
    number, first = rows[0]
    counts = first == [str(j) for j in range(len(first))]
    if counts and all("." in cell for _, cells in rows[1:] for cell in cells):
        raise ValueError(
            f"is ambiguous: line {number} may be data or the columns' numbers. "
            "Remove it, or write its numbers with a decimal point"
        )


def _rejoin_decimals(
    rows: list[Line], lines: dict[int, str], one_heading: bool, often_a_column: bool
) -> list[Line]:
    """One column with decimal commas has no semicolon, and looks like two of whole numbers."""
    cells = [lines[number].strip() for number, _ in rows]
    split = [cell for cell in cells if "," in cell]
    if "." in "".join(cells) or not split or not all(map(_DECIMAL_COMMA.fullmatch, split)):
        return rows
    # No whole number is written 05 or -0, and a table's rows are equally long.
    if len(split) < len(cells) or any(re.search(r",0\d|^-0,|[eE]", cell) for cell in split):
        return [(number, [cell]) for (number, _), cell in zip(rows, cells, strict=True)]
    if (one_heading or often_a_column) and not any(cell.endswith("0") for cell in split):
        raise ValueError(
            f"is ambiguous: {shown(split[0])} on line {rows[0][0]} may be one number or two. "
            "Write a decimal point, or a space after a comma that separates"
        )
    return rows


def _check_decimal_marks(rows: list[Line]) -> None:
    """A comma is a decimal comma, unless the file gives reason to think that it groups digits."""
    commas = [(number, cell) for number, cells in rows for cell in cells if "," in cell]
    if not commas:
        return
    points = [(number, cell) for number, cells in rows for cell in cells if "." in cell]
    if points:
        (first, comma), (second, point) = commas[0], points[0]
        raise ValueError(
            f"is ambiguous: it has a comma in {shown(comma)} on line {first} and a point in "
            f"{shown(point)} on line {second}. Write one decimal mark and no thousands separator"
        )
    if all(_GROUPED.fullmatch(cell) for _, cell in commas):
        number, cell = commas[0]
        raise ValueError(
            f"is ambiguous: the comma in {shown(cell)} on line {number} may mark decimals or "
            "thousands. Write a decimal point, or no separator"
        )


def _number(cell: str, line: int) -> float:
    try:
        number = parse_number(cell.replace(",", "."))
    except ValueError:
        number = math.nan
    if math.isnan(number):
        found = shown(cell) if cell else "an empty cell"
        raise ValueError(f"has {found} on line {line}, where a number is expected")
    return number
