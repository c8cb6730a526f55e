"""The expression parser, and expressions in the entries of matrices."""

import math
import random

import numpy as np
import pytest

from superadmm_mpc import ConfigError
from superadmm_mpc.config import limits
from superadmm_mpc.config.expression import FUNCTIONS
from superadmm_mpc.config.parsing.expressions import parse_expression
from superadmm_mpc.loading import load_spec, revise, spec_from_dict

VALUES = {"a": 0.7, "b": 1.3, "lambda": 2.0, "θ": 0.25}
IN_PYTHON = {name: getattr(math, name, None) for name in FUNCTIONS}
IN_PYTHON |= {"abs": abs, "min": min, "max": max, "sign": lambda x: (x > 0) - (x < 0)}


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("-2^2", -4),
        ("2^-1 + 2**3^2", 512.5),
        ("8 / 4 / 2 - 1 - 1", -1),
        ("lambda² − θ × 4", 3),
        ("max(1, a, b) * min(a, 1e-1)", 0.13),
        ("cos(pi) + .5\n + 010", 9.5),
        ("+".join("1" * 9000), 9000),
        ("(" * limits.EXPRESSION_NESTING + "a" + ")" * limits.EXPRESSION_NESTING, 0.7),
    ],
    ids=lambda value: str(value)[:20],
)
def test_values(text, value):
    assert parse_expression(text).value(VALUES) == pytest.approx(value)


def grown(rng, depth):
    """The text of a random expression, with few brackets so that precedence counts."""
    kind = rng.randrange(6) if depth else 0
    if kind == 0:
        return rng.choice(["a", "b", "2.0", "0.5", "3e-1"])
    if kind == 1:
        name = rng.choice(list(FUNCTIONS))
        return f"{name}({', '.join(grown(rng, depth - 1) for _ in range(FUNCTIONS[name]))})"
    if kind == 2:
        return rng.choice(["-{}", "({})"]).format(grown(rng, depth - 1))
    return rng.choice(["+", " - ", "*", " / ", "**"]).join(grown(rng, depth - 1) for _ in "ab")


def test_random_expressions_mean_what_they_do_in_python_as_numbers_and_as_equations():
    rng, expected = random.Random(0), {}
    while len(expected) < 200:
        text = grown(rng, 4)
        try:
            value = eval(text, IN_PYTHON | VALUES)
        except (ArithmeticError, TypeError, ValueError):
            continue
        if isinstance(value, float) and 1e-3 < abs(value) < 1e3:
            expected[text] = value
    values = pytest.approx(list(expected.values()), rel=1e-9)
    assert [parse_expression(text.replace("**", "^")).value(VALUES) for text in expected] == values
    model = {"time": "discrete", "inputs": "u", "equations": {"x": "u"}, "parameters": VALUES}
    model["output_equations"] = {f"y{index}": text for index, text in enumerate(expected)}
    spec = spec_from_dict({"dt": 1, "horizon": 1, "model": model, "cost": {"R": 1}})
    assert spec.model.y_op.tolist() == values


def test_damaged_equations_load_or_are_refused_by_their_key():
    rng, loaded = random.Random(1), 0
    pieces = [*"()^*/+-,.e[]{}'\"\\;:=<%@#!_ \n\x00²π٣", "**", "1e999", "9" * 400, "sin", "if", "x"]
    for _ in range(200):
        text = grown(rng, 3).replace("a ", "x ")
        for _ in range(rng.randrange(3)):
            at = rng.randrange(len(text) + 1)
            text = text[:at] + rng.choice(pieces) + text[at + rng.randrange(2) :]
        model = {
            "time": "discrete",
            "inputs": "b",
            "parameters": {"a": 1},
            "equations": {"x": text},
        }
        try:
            spec_from_dict({"dt": 1, "horizon": 2, "model": model, "cost": {"R": 1}})
            loaded += 1
        except ConfigError as error:
            assert str(error).startswith("model.equations"), text
    assert 30 < loaded < 170


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("__import__('os').system('touch ran')", "calls __import__, which is not a known function"),
        ("a.__class__", "has '.' after 'a'"),
        ("[a for a in b]", "only round brackets"),
        ("a if b else 1", "no conditions"),
        ("ln(a)", r"did you mean log\?"),
        ("2 a", r"needs its \*"),
        ("atan2(a)", "gives atan2 1 argument, but it takes 2"),
        ("atan2(a", "needs quotes"),
        ("a *", "ends where a number"),
        ("a)", "closes nothing"),
        ("9e999", "the limit is"),
        ("(" * 5000 + "a" + ")" * 5000, "limit of 50 levels"),
        ("-" * 5000 + "a", "limit of 50 levels"),
        ("a^" * 5000 + "a", "limit of 50 levels"),
        ("a+" * 10_000 + "a", "the limit is 20,000"),
    ],
    ids=lambda value: value[:20],
)
def test_refusals(text, words):
    with pytest.raises(ValueError, match=words):
        parse_expression(text)


def pendulum(tmp_path, A, rest=""):
    path = tmp_path / "pendulum.yaml"
    path.write_text(
        "dt: 0.1\nhorizon: 5\ncost: {Q: 1, R: 1}\n"
        "model:\n  time: continuous\n  parameters: {g: 9.81, l: 0.5, b: l / 5}\n"
        f"  A: {A}\n  B: [0, 1/l^2]\n{rest}"
    )
    return load_spec(path)


@pytest.mark.parametrize(
    "A",
    [
        "[[0, 1], [-g/l, -b]]",
        "[[0, 1], [-g / l, b - 2 * b]]",
        "[0 1; -g/l -b]",
        "[0 1; -g / l  b - 2*b]",
        "[0, 1; -g/l, -min(b, 1)]",
        "[[0, cos(0)], [-max(g, 1) / l, '-min(b, 1)']]",
        "\n    - 0 1\n    - -g / l -b",
    ],
)
def test_entries_may_be_expressions_in_every_spelling_of_a_matrix(tmp_path, A):
    generator = pendulum(tmp_path, A).model.generator
    assert generator == pytest.approx(np.array([[0, 1, 0], [-19.62, -0.1, 4]]))


def test_entries_follow_their_parameters_everywhere_and_in_the_simulated_plant(tmp_path):
    rest = "constraints: {u: {max: g * l}, x: {max: {x0: pi/4}}}\n"
    rest += "simulation: {x0: [l / 2, 0], model: {parameters: {l: 2}}}"
    spec = revise(pendulum(tmp_path, "[0 1; -g/l -b]", rest), {"model.parameters.l": 1})
    assert spec.model.generator[1] == pytest.approx([-9.81, -0.2, 1])
    assert spec.true_model.generator[1] == pytest.approx([-4.905, -0.4, 0.25])
    assert spec.constraints.u.upper.tolist() == [9.81]
    assert spec.constraints.x.upper.tolist() == [math.pi / 4, math.inf]
    assert spec.config.simulation.x0.tolist() == [0.5, 0]
    with pytest.raises(ConfigError, match=r"L is new, .*did you mean l\?"):
        revise(spec, {"simulation.model.parameters.L": 3})


@pytest.mark.parametrize(
    ("entry", "words"),
    [
        ("-g/L", r":7: model\.A\[1\]\[0\] .* L is not among model.parameters \(did you mean l\?"),
        ("g/0", "comes to inf"),
        ("sqr(g)", "did you mean sqrt"),
        ("2-3", "must be a number, but is '2-3'"),
    ],
)
def test_a_wrong_entry_is_named(tmp_path, entry, words):
    with pytest.raises(ConfigError, match=words):
        pendulum(tmp_path, f"[[0, 1], [{entry}, 0]]")
