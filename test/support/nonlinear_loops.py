"""Closed loops around plants that are written in Python, apart from the controller's equations."""

import math
from typing import NamedTuple

import numpy as np
import pytest


@pytest.fixture(autouse=True)
def interpreted(monkeypatch):
    """Compiling each model would take most of a test's time."""
    monkeypatch.setenv("CC", "no-such-compiler")


class Loop(NamedTuple):
    states: np.ndarray  # after each step
    inputs: np.ndarray
    results: list

    @property
    def statuses(self):
        return {str(result.status) for result in self.results}


def advance(rates, x, u, seconds, substeps=2):
    h = seconds / substeps
    for _ in range(substeps):
        k1 = np.array(rates(x, u))
        k2 = np.array(rates(x + h / 2 * k1, u))
        k3 = np.array(rates(x + h / 2 * k2, u))
        x = x + h / 6 * (k1 + 2 * k2 + 2 * k3 + np.array(rates(x + h * k3, u)))
    return x


def run(mpc, rates, start, steps, measure=lambda k, x: x, substeps=2):
    """`measure(k, x)` gives what step k is told, and may set a reference on the way."""
    x, states, results = np.array(start, dtype=float), [], []
    for k in range(steps):
        results.append(mpc.step(measure(k, x.copy())))
        states.append(x := advance(rates, x, results[-1].u, mpc.spec.model.dt, substeps))
    return Loop(np.array(states), np.array([result.u for result in results]), results)


def pendulum(x, u, mass=2.0):
    return [x[1], (u[0] - 0.1 * x[1]) / (mass * 0.25) - 9.81 / 0.5 * math.sin(x[0])]


def unicycle(x, u):
    return [u[0] * math.cos(x[2]), u[0] * math.sin(x[2]), u[1]]


def reactor(x, u, feed=350.0):
    reaction = 7.2e10 * math.exp(-8750 / x[1]) * x[0]
    heating = 5e4 / 239 * reaction + 5e4 / 23900 * (u[0] - x[1])
    return [1 - x[0] - reaction, feed - x[1] + heating]
