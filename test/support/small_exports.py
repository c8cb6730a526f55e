"""Exports with the solver that a low --memory chooses."""

from dataclasses import replace

import pytest

from superadmm_mpc.export.exporter import export

on_each_solver = pytest.mark.parametrize("small", [False, True], ids=["usual", "small"])


def small_export(spec, movable=()):
    """At the least memory in which all of a preview counts."""
    full = export(spec, "mpc", movable=movable).build
    lean = replace(full, design=full.design | {"block": 1, "pieces": 1}, small=True)
    exported = export(spec, "mpc", lean.total, movable)
    assert exported.build.small
    return exported
