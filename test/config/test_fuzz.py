"""Seeded fuzzing: any input gives the right value or a refusal, and never another exception."""

import random

import numpy as np
import pytest

from superadmm_mpc.config.parsing.matrices import to_array
from superadmm_mpc.config.parsing.tables import parse_table
from superadmm_mpc.config.reading import parse_value
from superadmm_mpc.config.schema.keys import all_keys
from superadmm_mpc.errors import ConfigError
from superadmm_mpc.loading import spec_from_dict
from support.controller_files import CART, cart, load_text

pytestmark = pytest.mark.filterwarnings("error")

PIECES = [*"0123456789", *"[]{};,.-+eE'\"#&*!:_ \t\n−\x00é", "inf", "nan", "...", "1e400", "<<: "]


def random_matrix(rng):
    width = rng.randint(2, 5)
    return [
        [rng.choice([0, 1, -1]) * rng.random() * 10.0 ** rng.randint(-9, 9) for _ in range(width)]
        for _ in range(rng.randint(2, 5))
    ]


def spelled(rng, number):
    text = rng.choice([repr(number), f"{number:.17E}", f"{number:+.17g}"])
    return text.replace("-", rng.choice("-−"))


def mutated(rng, text):
    for _ in range(rng.randint(1, 3)):
        at = rng.randrange(len(text) + 1)
        text = text[:at] + rng.choice(["", *PIECES]) + text[at + rng.randint(0, 2) :]
    return text


def test_matlab_text_gives_back_the_matrix_also_through_yaml():
    rng = random.Random(1)
    for _ in range(500):
        matrix = random_matrix(rng)
        between = rng.choice([" ", "   ", ",", ", ", " , "])
        rows = [between.join(spelled(rng, number) for number in row) for row in matrix]
        text = "[" + rng.choice([";", "; ", " ;\n  ", "\n  "]).join(rows) + rng.choice(["]", ";]"])
        assert to_array(text).tolist() == matrix
        assert to_array(parse_value(text)).tolist() == matrix


def test_csv_text_gives_back_the_matrix():
    rng = random.Random(2)
    for _ in range(500):
        matrix = random_matrix(rng)
        between, mark = rng.choice([",.", ";,", ";.", "\t,", "\t.", " .", " ,"])
        lines = [between.join(spelled(rng, n).replace(".", mark) for n in row) for row in matrix]
        if rng.random() < 0.5:
            lines.insert(0, between.join(f"x{j}" for j in range(len(matrix[0]))))
        lines.insert(rng.randrange(len(lines)), "")
        assert parse_table("\n".join(lines)).rows == matrix


def test_damaged_matrix_text_is_refused_or_has_every_number_in_its_place():
    rng, accepted = random.Random(3), 0
    for _ in range(5000):
        text = mutated(rng, "[1 -0.5 2e3; 4, 5, .6]")
        try:
            array = to_array(text)
        except ValueError:
            continue
        accepted += 1
        words = text.translate(str.maketrans("[];,'−", "     -")).replace("...", " ").split()
        order = array.T if text.strip().endswith("'") else array
        is_expression = any(sign in text for sign in "*/^(")
        assert (
            "..." in text
            or is_expression
            or order.ravel().tolist() == [float(word) for word in words]
        )
    assert 200 < accepted < 4000


def test_damaged_csv_is_refused_or_rectangular():
    rng, accepted = random.Random(4), 0
    for _ in range(5000):
        text = mutated(rng, rng.choice(["a,b\n1,2.5\n3,4\n", "1;2,5\n;\n3;4", "1 2\n", ",0\n0,1"]))
        try:
            rows = parse_table(text).rows
        except ValueError as error:
            assert str(error).startswith(("has ", "holds ", "is ambiguous", "cannot be read"))
            continue
        accepted += 1
        assert np.array(rows).size and not np.isnan(rows).any()
    assert accepted > 200


def test_a_damaged_file_loads_or_is_refused_by_name(tmp_path):
    rng, refused = random.Random(5), 0
    for _ in range(600):
        try:
            load_text(tmp_path, mutated(rng, CART))
        except ConfigError as error:
            refused += 1
            assert all(line.startswith(str(tmp_path)) for line in str(error).split("\n"))
    assert 300 < refused < 600


ODD_VALUES = [
    *(None, True, 0, -1, 1, 2, 0.5, 1e99, 1e-300, 10**400, float("nan"), float("inf"), 1j),
    *("", "x", "[]", "none", "input", "invariant", "continuous", b"1", object(), {1}),
    *([], [[]], [1], [1, 2], [[1, 2]], [[1], [2]], [[1, 2], [3]], [[[1]]], [None], ["a", "b"]),
    *({}, {"x": 1}, {1: 2}, [{}], {"max": 1}, {"num": [1], "den": [1, 0]}),
    *(np.zeros((0, 0)), np.zeros((2, 0)), np.zeros((2, 2)), np.eye(2), np.ones((3, 3))),
]


def test_any_value_under_any_key_loads_or_is_refused():
    rng, loaded = random.Random(6), 0
    keys = [".".join(key) for key in all_keys()]
    for tries in range(3000):
        if tries >= 1000 and loaded > 50:  # the share that loads falls as keys are added
            break
        changes = {rng.choice(keys): rng.choice(ODD_VALUES) for _ in range(rng.randint(1, 2))}
        try:
            spec = spec_from_dict(cart(), changes)
        except ConfigError as error:
            assert str(error), changes
            continue
        loaded += 1
        assert spec.cost.Q.shape == spec.model.A.shape == (spec.model.nx,) * 2
        assert np.isfinite(spec.safety.safe_input).all()
    assert loaded > 50
