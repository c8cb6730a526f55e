"""A slow load says what it is doing."""

import logging
import threading

import pytest

from superadmm_mpc import ConfigError, Controller
from superadmm_mpc.config import progress
from support.loops import cart


class Matrix:
    """The cart's B, whose reading does something first."""

    def __init__(self, first):
        self.first = first

    def __array__(self, *arguments, **keywords):
        self.first()
        return cart()["model"]["B"]


def test_a_slow_load_names_each_activity_from_then_on(monkeypatch, caplog):
    spoke = threading.Event()
    monkeypatch.setattr(progress, "PATIENCE", 0.01)
    monkeypatch.setattr(logging.getLogger("superadmm_mpc"), "filters", [lambda _: not spoke.set()])
    Controller.from_dict(cart(model={"B": Matrix(lambda: spoke.wait(30))}, estimator={}))
    activities = [message.partition(" s: ")[2] for message in caplog.messages]
    assert activities[:3] == [
        "reading the controller",
        "building the model",
        "designing the estimator",
    ]
    assert activities[-1] == "working out the Kalman gain"


def test_a_quick_load_is_silent(monkeypatch, caplog):
    monkeypatch.setattr(progress, "PATIENCE", 600)
    Controller.from_dict(cart())
    assert not caplog.messages


def test_memory_that_runs_out_all_the_same_is_a_config_error():
    with pytest.raises(ConfigError, match="does not fit in memory, which ran out while reading"):
        Controller.from_dict(cart(model={"B": Matrix(lambda: bytearray(2**62))}))
