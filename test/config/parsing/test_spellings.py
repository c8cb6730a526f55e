"""Files as people write them give the same controller as a clean one."""

import codecs
import math

import pytest

from support.controller_files import CART, assert_is_cart, edited, load_text, mistakes_in

A = "[[1, 0.1], [0, 1]]"


def test_the_clean_file_has_the_values_that_it_states(tmp_path):
    spec = load_text(tmp_path, CART)
    assert (spec.name, spec.model.dt, spec.horizon) == ("cart", 0.05, 10)
    assert spec.model.A.tolist() == [[1, 0.1], [0, 1]]
    assert spec.model.B.tolist() == [[0], [0.1]]
    assert spec.cost.Q.tolist() == [[50, 0], [0, 1]]
    assert spec.cost.R.tolist() == [[0.001]]
    assert spec.constraints.x.upper.tolist() == [2, math.inf]
    assert spec.constraints.x.lower.tolist() == [-math.inf, -math.inf]
    assert spec.reference.y.tolist() == [[1]]


@pytest.mark.parametrize(
    ("old", "new"),
    [
        *[("0.001", new) for new in ("1e-3", "1E-03", "'0.001'", '" 1e-3 "', ".001", "+1e−3")],
        *[("0.001", new) for new in ("[0.001]", "[[1e-3]]", "!!float 1e-3")],
        *[("[50, 1]", new) for new in ("[5E1, 1.]", "[050, 01]", "[50 1]", "[50; 1]", "[5_0, 1]")],
        *[("[50, 1]", new) for new in ("[50 0; 0 1]", "[[50, 1]]", "\n    - 50\n    - '1'")],
        *[("horizon: 10", f"horizon: {new}") for new in ("010", "10.0", "1e1", "'10'")],
        *[("null", new) for new in ("inf", "Inf", ".inf", "+.INF", "Infinity", "∞", "~", "None")],
        ("null", "1e30"),
        ("[2, null]", "[2 Inf]"),
        ("[2, null]", "[2, null], min: -Inf"),
        ("min: -1", "min: −1"),
        ("min: -1", "min: –1"),
        ("discrete", "Discrete"),
        ("stage", "STAGE"),
        *[("[[0], [0.1]]", new) for new in ("[0, 0.1]", "[0; 0.1]", "[0 0.1]", '"[0 0.1]\'"')],
        *[("[[1, 0]]", new) for new in ("[1, 0]", "[1 0]", "[1, 0]\n  D: 0\n  E: []")],
        (A, "[1 0.1; 0 1]"),
        (A, "[1, 0.1; 0, 1]"),
        (A, "[1,0.1;0,1;]"),
        (A, "'[1 0.1; 0 1];'"),
        (A, "[1 0.1;\n      0 1]"),
        (A, "[1 0.1\n      0 1]"),
        (A, "[1, 0.1\n      0, 1]"),
        (A, "[1 ...\n      0.1; 0 1]"),
        (A, "[[1 0.1], [0 1]]"),
        (A, "\n    - 1 0.1\n    - 0 1"),
        (A, "\n    - 1, 0.1\n    - 0, 1"),
        (A, "'[[1. 0.1] [0. 1.]]'"),
        (A, "|\n    1 0.1\n    0 1"),
        (A, "\n    - [1, 0.1]  # position\n    - [0, 1]"),
        ("{y: [1]}", "{y: 1}"),
        ("name: cart", "---\nformat: 1.0\nestimator:\nsolver: {}"),
        ("  R: 0.001", "\u00a0\u00a0R:\u00a00.001"),
        ("  R: 0.001", "  R:\t0.001\t# tab"),
        ("{y: [1]}", "{y: [1]}\n---\n"),
    ],
)
def test_spelling(tmp_path, old, new):
    assert_is_cart(load_text(tmp_path, edited(old, new)))


COMMENTED = "# 20 °C – “naïve”…\n" + CART


@pytest.mark.parametrize(
    "content",
    [
        COMMENTED.encode("utf-8-sig"),
        COMMENTED.encode("utf-16"),
        codecs.BOM_UTF16_BE + COMMENTED.encode("utf-16-be"),
        COMMENTED.encode("utf-16-le"),
        COMMENTED.encode("utf-32"),
        COMMENTED.encode("cp1252"),
        COMMENTED.replace("\n", "\r\n").encode(),
        COMMENTED.replace("\n", "\r").encode() + b"\x1a",
        ("# one\u0085two: 2\n" + CART).encode(),
    ],
    ids=["bom", "utf16", "utf16be", "unmarked", "utf32", "cp1252", "crlf", "cr", "next line"],
)
def test_encoding(tmp_path, content):
    assert_is_cart(load_text(tmp_path, content))


def test_a_name_in_an_unknown_code_page_is_refused(tmp_path):
    (line,) = mistakes_in(tmp_path, edited("speed", "vélocité").encode("cp1252"))
    assert line.startswith("cart.yaml:9: model.states[1]")
    assert "UTF-8" in line


@pytest.mark.parametrize(
    "names", [("y", "n"), ("on", "Off"), ("010", "1e3"), ("θ", "12:30"), ("👩\u200d🔧", "b")]
)
def test_names_stay_as_written(tmp_path, names):
    spec = load_text(tmp_path, edited("position, speed", ", ".join(names)))
    assert spec.model.states == names


def test_an_accent_is_the_same_in_one_character_or_two(tmp_path):
    model = load_text(tmp_path, edited("speed]", "de\u0301vers]\n  angles: d\u00e9vers")).model
    assert (model.states[1], model.state_angles[1]) == ("d\u00e9vers", True)


def test_anchors_and_merge_keys(tmp_path):
    shared = "x-limits: &limits {min: -1, max: 5}\nx-other: &other {min: -7}\n"
    text = edited("{min: -1, max: 1}", "{max: &one 1, <<: [*limits, *other]}")
    assert_is_cart(load_text(tmp_path, shared + edited("{y: [1]}", "{y: [*one]}", text)))


@pytest.mark.parametrize("blocks", ["[1, 2, 7]", "[1 2 7]", "[1.0, '2', 07]"])
def test_move_blocks(tmp_path, blocks):
    assert load_text(tmp_path, f"{CART}move_blocks: {blocks}").move_blocks == (1, 2, 7)


@pytest.mark.parametrize(("word", "value"), [("No", False), ("off", False), ("TRUE", True)])
def test_flags(tmp_path, word, value):
    spec = load_text(tmp_path, f"{CART}solver: {{warm_start: {word}}}")
    assert spec.config.solver.warm_start is value
