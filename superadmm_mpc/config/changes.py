"""Changes by dotted key, laid over a source: `--set`, ROS parameters and `update`."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from superadmm_mpc.config.by_name import Amended
from superadmm_mpc.config.reading import snapshot
from superadmm_mpc.config.schema.keys import keys_at, takes_names
from superadmm_mpc.config.schema.model_section import expand_system
from superadmm_mpc.config.source import Key, Place, Source, join_key, split_key
from superadmm_mpc.config.wording import counted, shown
from superadmm_mpc.errors import ConfigError

# Setting a key that was absent removes the other way of saying the same thing.
_REPLACES: dict[Key, tuple[str, ...]] = {
    ("control_horizon",): ("move_blocks",),
    ("move_blocks",): ("control_horizon",),
    ("reference", "x"): ("y",),
    ("reference", "y"): ("x",),
    ("model", "A"): ("transfer_function",),
    ("model", "transfer_function"): tuple("ABCDEF"),
}
_MODELS = (("model",), ("simulation", "model"))


def apply_changes(source: Source, changes: Mapping[str, object]) -> Source:
    """A new source. A mapping is merged into the section that is there, and None removes a key.

    Values by name stand for a list, and replace all of it. The key cost.Q.x changes one entry.
    """
    if not isinstance(changes, Mapping):
        raise ConfigError(f"changes must map dotted keys to values, but are {shown(changes)}")
    editor = _Editor(source)
    data, place = source.data, source.place
    for name, value in snapshot(changes).items():
        key = split_key(name)
        if not key or isinstance(key[0], int):
            raise ConfigError(f"{name!r} is not a key such as cost.R")
        data, place = editor.change(data, place, (), key, value)
    return replace(source, data=data, place=place, matrices=source.matrices.copy())


class _Editor:
    """Copies what lies on the way to each change, since anchors share their values."""

    def __init__(self, source: Source) -> None:
        self._source = source
        self._changed: set[Key] = set()

    def change(self, old: Any, place: Place, at: Key, rest: Key, value: Any) -> tuple[Any, Place]:
        if at in _MODELS:
            try:
                old, value = expand_system(old), value if rest else expand_system(value)
            except ValueError as error:
                raise self._source.error(join_key(at), str(error)) from None
        if takes_names(at):
            return self._change_channels(old, place, at, rest, value)
        if rest and isinstance(rest[0], int):
            return self._change_item(old, place, at, rest, value)
        if rest:
            return self._change_key(old, place, at, rest, value)
        if old is None and isinstance(value, dict) and value and keys_at(at):
            old, place = {}, Place(None)  # the section is new, and its keys may be dotted too
        if not (isinstance(value, dict) and isinstance(old, Mapping)):
            return value, Place(None)
        for name, inner in value.items():
            old, place = self._change_key(old, place, at, split_key(name) or (name,), inner)
        return old, place

    def _change_channels(
        self, old: Any, place: Place, at: Key, rest: Key, value: Any
    ) -> tuple[Any, Place]:
        if not rest:
            return value, Place(None)
        if isinstance(rest[0], int) and not isinstance(old, Mapping | Amended):
            return self._change_item(old, place, at, rest, value)
        name = str(rest[0]) if len(rest) == 1 else join_key(rest)
        place = Place(place.line, {**place.inside, name: Place(None)})
        if isinstance(old, Amended):
            return Amended(old.rest, {**old.entries, name: value}), place
        if old is None or isinstance(old, Mapping):
            return {**(old or {}), name: value}, place
        return Amended(old, {name: value}), place

    def _change_key(
        self, old: Any, place: Place, at: Key, rest: Key, value: Any
    ) -> tuple[Any, Place]:
        name, key = rest[0], (*at, rest[0])
        if isinstance(old, list):
            raise self._source.error(join_key(at), f"is a list: write {join_key((*at, 0, name))}")
        mapping, inside = dict(old) if isinstance(old, Mapping) else {}, dict(place.inside)
        if mapping.get(name) is None and value is not None:
            for other in _REPLACES.get(key, ()):
                if (*at, other) not in self._changed:
                    mapping.pop(other, None)
        self._changed.add(key)
        inner = inside.get(name, Place(None))
        mapping[name], inside[name] = self.change(mapping.get(name), inner, key, rest[1:], value)
        return mapping, Place(place.line, inside)

    def _change_item(
        self, old: Any, place: Place, at: Key, rest: Key, value: Any
    ) -> tuple[Any, Place]:
        index = int(rest[0])
        items = old.tolist() if isinstance(old, np.ndarray) else old
        items = [items] if isinstance(items, Mapping) else items
        if not isinstance(items, list) or any(isinstance(i, str) and " " in i for i in items):
            raise self._source.error(join_key(at), "is not written as a list: set it whole")
        if index >= len(items):
            found = counted(len(items), "entries")
            raise self._source.error(join_key(at), f"has {found}, so there is no entry {index}")
        items, inside = list(items), dict(place.inside)
        inner = inside.get(index, Place(place.line))
        items[index], inside[index] = self.change(
            items[index], inner, (*at, index), rest[1:], value
        )
        return items, Place(place.line, inside)
