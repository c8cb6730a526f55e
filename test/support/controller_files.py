"""A small controller as a file and as a mapping, and ways to compare and to break it."""

import dataclasses

import numpy as np
import pytest

from superadmm_mpc.errors import ConfigError
from superadmm_mpc.loading import load_spec, spec_from_dict

CART = """\
name: cart
dt: 0.05
horizon: 10
model:
  time: discrete
  A: [[1, 0.1], [0, 1]]
  B: [[0], [0.1]]
  C: [[1, 0]]
  states: [position, speed]
cost:
  Q: [50, 1]
  R: 0.001
  terminal: stage
constraints:
  u: {min: -1, max: 1}
  x: {max: [2, null]}
reference: {y: [1]}
"""


def cart():
    """The same controller as CART."""
    return {
        "name": "cart",
        "dt": 0.05,
        "horizon": 10,
        "model": {
            "time": "discrete",
            "A": [[1, 0.1], [0, 1]],
            "B": [[0], [0.1]],
            "C": [[1, 0]],
            "states": ["position", "speed"],
        },
        "cost": {"Q": [50, 1], "R": 0.001, "terminal": "stage"},
        "constraints": {"u": {"min": -1, "max": 1}, "x": {"max": [2, None]}},
        "reference": {"y": [1]},
    }


def with_model(model, **keys):
    return {"dt": 0.1, "horizon": 10, "model": model, "cost": {"Qy": 1, "R": 1}, **keys}


def edited(old, new, text=CART):
    assert text.count(old) == 1
    return text.replace(old, new)


def load_text(folder, content):
    path = folder / "cart.yaml"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return load_spec(path)


def mistakes_in(folder, content):
    """The error's lines, without the folder."""
    with pytest.raises(ConfigError) as caught:
        load_text(folder, content)
    return str(caught.value).replace(f"{folder}/", "").split("\n")


def refusal(mapping, changes=None):
    with pytest.raises(ConfigError) as caught:
        spec_from_dict(mapping, changes)
    return str(caught.value)


def values_of(part):
    """A spec, or a part of one, as plain values, without where it came from."""
    if dataclasses.is_dataclass(part):
        names = [field.name for field in dataclasses.fields(part)]
        return {n: values_of(getattr(part, n)) for n in names if n not in ("config", "source")}
    if isinstance(part, tuple):
        return [values_of(item) for item in part]
    return part.tolist() if isinstance(part, np.ndarray) else part


def assert_is_cart(spec):
    assert values_of(spec) == values_of(spec_from_dict(cart()))
