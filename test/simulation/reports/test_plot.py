"""What the picture shows, read back from the figure and from an SVG file."""

from xml.etree import ElementTree

import numpy as np
from numpy.testing import assert_allclose

from superadmm_mpc import simulate
from support.scenarios import lag, mass


def panels(simulation):
    return {(axes.get_title("left"), axes.get_ylabel()): axes for axes in simulation.figure().axes}


def shows(axes, values):
    """Whether some line has these heights. One number stands for a level line."""
    heights = [np.array(line.get_ydata(), float) for line in axes.lines]
    return any(np.size(values) in (1, len(y)) and np.allclose(y, values) for y in heights)


def test_each_signal_is_drawn_with_its_reference_and_bounds():
    simulation = simulate(mass(constraints={"x": {"max": [None, 0.5]}, "du": {"max": 0.4}}))
    (run,), found = simulation.runs, panels(simulation)
    expected = {
        ("output", "position"): [run.y[:, 0], 1],
        ("state", "speed"): [run.x[:, 1], 0.5],
        ("input", "force"): [run.u[:, 0], -1, 1],
        ("input change", "force"): [np.diff(run.u[:, 0], prepend=0), 0.4],
        ("solver", "iterations"): [run.iterations],
        ("solver", "solve time (ms)"): [1e3 * run.solve_time, 100],
    }
    assert list(found) == list(expected)
    for key, curves in expected.items():
        low, high = found[key].get_ylim()
        for curve in curves:
            assert shows(found[key], curve), key
            assert low <= np.min(curve) and np.max(curve) <= high, key


def test_names_stay_text(tmp_path):
    names = {"states": ["$x_1$", r"$\bad{"], "inputs": ["<b>&"], "outputs": ["$x_1"]}
    sources = [mass(name=name, model=names, simulation={"duration": 1}) for name in ("_a", "$b^$")]
    simulate(*sources, plot=tmp_path / "run.svg")
    texts = set(ElementTree.parse(tmp_path / "run.svg").getroot().itertext())
    assert {"$x_1$", r"$\bad{", "<b>&", "$x_1", "_a", "$b^$", "_a, $b^$"} <= texts


def test_many_runs_are_drawn_as_bands_with_the_median_and_the_worst():
    simulation = simulate(mass(simulation={"duration": 1, "model_error": 0.3}), runs=21)
    axes = panels(simulation)["output", "position"]
    ranked = np.sort([run.y[:, 0] for run in simulation.runs], axis=0)
    assert shows(axes, ranked[10]) and shows(axes, simulation.worst.y[:, 0])
    for band, ranks in zip(axes.collections, ([5, 15], [1, 19]), strict=True):
        time, heights = band.get_paths()[0].vertices.T
        assert_allclose(np.unique(heights[time == time.max()]), ranked[ranks, -1])
    legend = [entry.get_text() for entry in axes.figure.legends[0].get_texts()]
    assert f"worst run (seed {simulation.worst.seed})" in legend


def test_a_runaway_does_not_flatten_the_others():
    mapping = lag(constraints={"u": {"min": -1, "max": 1}}, simulation={"x0": [1]})
    simulation = simulate(mapping, compare={"simulation.model.A": [-1, 40]})
    axes = panels(simulation)["output", "x0"]
    assert all(shows(axes, run.y[:, 0]) for run in simulation.runs)
    assert np.ptp(axes.get_ylim()) < 2
    assert axes.get_title("right") == "off the scale: runaways"


def test_a_distant_bound_is_named_instead_of_drawn():
    simulation = simulate(mass(constraints={"x": {"max": [None, 500]}}))
    axes = panels(simulation)["state", "speed"]
    assert axes.get_ylim()[1] < 2
    assert axes.get_title("right") == "off the scale: bound 500"


def test_a_large_plant_shows_the_signals_that_move_most():
    model = {"A": -np.eye(30), "B": np.ones(30)}
    simulation = simulate(lag(model=model, simulation={"x0": np.arange(30.0) ** 3, "duration": 1}))
    found = panels(simulation)
    outputs = [name for kind, name in found if kind == "output"]
    assert len(outputs) == 12 and outputs[-1] == "x29"
    assert "without the 18 signals" in found["output", "x29"].figure.texts[0].get_text()
