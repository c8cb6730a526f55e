"""YAML text as plain mappings, lists and strings, with the line of each.

It is built from the parser's events. No constructor runs, so no tag can create an object, and the
limits apply before anything is expanded.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NoReturn

import yaml

from superadmm_mpc.config import limits
from superadmm_mpc.config.parsing.encoding import UNREADABLE
from superadmm_mpc.config.source import Key, Place, Report, join_key
from superadmm_mpc.config.wording import shown

TOO_DEEP = f"the nesting is too deep: the limit is {limits.NESTING} levels"
TOO_MANY_KEYS = f"a mapping has more keys than the limit of {limits.KEYS:,}"

_LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_NULLS = frozenset(("", "~", "null", "Null", "NULL"))
_CORE = "tag:yaml.org,2002:"
_TAGS = {None, "!"} | {_CORE + tag for tag in ("str", "int", "float", "bool", "null", "seq", "map")}

# What a line that YAML cannot parse was probably meant to be.
_HINTS = (
    (r"\][\s;]*\[|^\s*\[.*\]", "Separate a matrix's rows with commas: [[1, 0], [0, 1]]"),
    (r"\]\s*[;']", "Leave out the ; or ' after the matrix, or put the whole matrix in quotes"),
    (r"(^|\s)%", "A comment starts with #"),
    (r";\s*#", "A comment cannot stand inside a MATLAB matrix"),
    (r"[\[,]\s*[^\W\d]\w*\[", "Put a name that has brackets in quotes"),
    (r"^\s*```", "Remove the code fence"),
    (r"^\s*[\w.]+\s*=", "Write key: value, with a colon"),
    (r"^\s*\w+:[^\s]", "Put a space after the colon"),
)


def parse_document(text: str, report: Report) -> tuple[object, Place]:
    """Mistakes that leave the rest readable go into the report; any other raises ConfigError."""
    builder = _Builder(text, report)
    try:
        return builder.document()
    except yaml.YAMLError as error:
        _explain(error, builder.lines, report)
        raise report.error() from None


@dataclass(frozen=True)
class _Anchored:
    value: object
    place: Place
    size: int  # values, with aliases expanded
    height: int  # levels of nesting


class _Builder:
    def __init__(self, text: str, report: Report) -> None:
        self.lines = text.split("\n")
        self._events: Iterator[Any] = yaml.parse(text, Loader=_LOADER)
        self._report = report
        self._anchors: dict[str, _Anchored] = {}
        self._size = 0
        self._deepest = 0

    def document(self) -> tuple[object, Place]:
        found: tuple[object, Place] = (None, Place(None))
        for event in self._events:
            if isinstance(event, yaml.DocumentStartEvent):
                value, place = self._node(next(self._events), ())
                if value is not None and found[0] is not None:
                    self._stop(event, "a second YAML document starts here, but a file holds one")
                found = found if value is None else (value, place)
        return found

    def _stop(self, event: Any, sentence: str) -> NoReturn:
        self._report.add_at(event.start_mark.line + 1, sentence)
        raise self._report.error()

    def _grow(self, event: Any, size: int, depth: int) -> None:
        self._size += size
        self._deepest = max(self._deepest, depth)
        if depth > limits.NESTING:
            self._stop(event, TOO_DEEP)
        if self._size > limits.VALUES:
            file = "with its aliases, the file" if self._anchors else "the file"
            self._stop(event, f"{file} passes the limit of {limits.VALUES:,} values")

    def _node(self, event: Any, key: Key) -> tuple[object, Place]:
        line = event.start_mark.line + 1
        if isinstance(event, yaml.AliasEvent):
            known = self._anchors.get(event.anchor or "")
            if known is None:
                self._stop(event, f"the alias *{event.anchor} needs a complete anchor before it")
            self._grow(event, known.size, len(key) + known.height)
            return known.value, Place(line, known.place.inside)
        if event.tag not in _TAGS:
            tag = event.tag.replace(_CORE, "!!")
            self._stop(
                event, f"{join_key(key)} has the tag {tag}, but only plain data is read".lstrip()
            )
        size, deepest, self._deepest = self._size, self._deepest, 0
        self._grow(event, 1, len(key))
        place = Place(line)
        value: object
        if isinstance(event, yaml.ScalarEvent):
            value = self._scalar(event, key)
        elif isinstance(event, yaml.SequenceStartEvent):
            value = self._sequence(event, key, place)
        else:
            value = self._mapping(key, place)
        if event.anchor:
            height = self._deepest - len(key)
            self._anchors[event.anchor] = _Anchored(value, place, self._size - size, height)
        self._deepest = max(deepest, self._deepest)
        return value, place

    def _scalar(self, event: Any, key: Key) -> str | None:
        text: str = event.value
        # Matrix text is work for later, so an alias of it counts as the numbers that it can hold.
        self._grow(event, len(text) // 8, len(key))
        if UNREADABLE in text:
            sentence = f"{join_key(key)} has a character that is not valid text, in {shown(text)}"
            self._report.add_at(
                event.start_mark.line + 1, f"{sentence}: save the file as UTF-8".lstrip()
            )
            self._report.doubt(key)
        if event.style or event.tag == _CORE + "str":
            return text
        if text in _NULLS:
            return None
        start, end = event.start_mark, event.end_mark
        if start.line == end.line:
            return text
        # YAML folds line ends into spaces, but in a MATLAB matrix they end rows.
        lines = self.lines[start.line : end.line + 1]
        return "\n".join([lines[0][start.column :], *lines[1:-1], lines[-1][: end.column]])

    def _sequence(self, start: Any, key: Key, place: Place) -> list[object]:
        items: list[object] = []
        first_line = start.start_mark.line
        for event in self._events:
            kind = type(event)
            if kind is yaml.SequenceEndEvent:
                break
            # Most of a large file is short numbers on their row's line.
            if (
                kind is yaml.ScalarEvent
                and event.end_mark.line == first_line
                and event.anchor is None
                and event.tag is None
                and len(event.value) < 32
                and event.value.isascii()
                and event.value not in _NULLS
                and self._size < limits.VALUES
            ):
                self._size += 1
                items.append(event.value)
                continue
            value, place.inside[len(items)] = self._node(event, (*key, len(items)))
            items.append(value)
        return items

    def _mapping(self, key: Key, place: Place) -> dict[str, object]:
        mapping: dict[str, object] = {}
        merged: list[tuple[object, Place]] = []
        for count, event in enumerate(self._events):
            if isinstance(event, yaml.MappingEndEvent):
                break
            if count == limits.KEYS:
                self._stop(event, TOO_MANY_KEYS)
            name, _ = self._node(event, key)
            if not isinstance(name, str | None):
                self._stop(event, f"a key must be a word, but this one is {shown(name)}")
            name, line = (name or "null").strip(), event.start_mark.line + 1
            value, inner = self._node(next(self._events), (*key, name))
            if name == "<<" and isinstance(value, list):
                merged += [(item, inner.inside.get(i, inner)) for i, item in enumerate(value)]
            elif name == "<<":
                merged.append((value, inner))
            elif name in mapping:
                twice = f"it is given here and on line {place.inside[name].line}"
                self._report.add_at(line, f"{join_key((*key, name))} is a duplicate key: {twice}")
                self._report.doubt((*key, name))
            else:
                mapping[name], place.inside[name] = value, Place(line, inner.inside)
        for other, inner in merged:
            if not isinstance(other, dict):
                self._report.add_at(inner.line, f"<< must merge a mapping, but is {shown(other)}")
                continue
            for name in other:
                mapping.setdefault(name, other[name])
                place.inside.setdefault(name, inner.inside[name])
        return mapping


def _explain(error: yaml.YAMLError, lines: list[str], report: Report) -> None:
    mark = getattr(error, "problem_mark", None)
    at = min(mark.line, len(lines) - 1) if mark else 0
    tabbed = [i for i, line in enumerate(lines) if re.match(r" *\t\s*[^\s#]", line)]
    if any(abs(i - at) <= 1 for i in tabbed) or re.match(r" *\t", lines[at]):
        for i in tabbed or [at]:
            report.add_at(i + 1, "this line is indented with a tab, but YAML needs spaces")
        return
    if "nesting" in str(error):  # libyaml scans ahead, and has a limit of its own
        report.add_at(at + 1, TOO_DEEP)
        return
    sentence = f"not valid YAML: {getattr(error, 'problem', None) or error}"
    context = getattr(error, "context_mark", None)
    if context is not None and "quoted scalar" in str(error):
        at = context.line  # a quote that is never closed is noticed only far below
    if context is not None and context.line != at:
        sentence += f" ({getattr(error, 'context', '')} that starts on line {context.line + 1})"
    if lines[at].strip():
        sentence += f", at {shown(lines[at].strip())}"
    for line in (lines[at], lines[max(at - 1, 0)]):
        if hints := [hint for pattern, hint in _HINTS if re.search(pattern, line[:1000])]:
            sentence += f". {hints[0]}"
            break
    report.add_at(at + 1, sentence)
