"""Each mistake is named with its file, line and key, what was found and what was expected."""

import os

import pytest

from superadmm_mpc.config import limits
from superadmm_mpc.errors import ConfigError
from superadmm_mpc.loading import load_spec
from support.controller_files import CART, edited, mistakes_in

A, B, END = "[[1, 0.1], [0, 1]]", "[[0], [0.1]]", "{y: [1]}"

# Old text, new text, then the line and the words of the only message.
CASES = [
    ("horizon", "horizn", 3, "horizn is not a known key (did you mean horizon?)"),
    ("dt:", "Ts:", 2, "Ts is not a known key (did you mean dt?)"),
    ("  B:", "  b:", 7, "model.b is not a known key (did you mean B?)"),
    ("model:", "modle:", 4, "did you mean model?"),
    ("  R:", "  r:", 12, "cost.r is not a known key (did you mean R?)"),
    ("  R:", "R:", 13, "not valid YAML"),
    (END, f"{END}\nRdu: 1", 18, "Rdu is not a known key (did you mean cost.Rdu?)"),
    (END, f"{END}\ndelay: 1", 18, "delay is not a known key (did you mean model.delay?)"),
    (END, f"{END}\nsimulation: {{delay: 1}}", 18, "(did you mean simulation.model.delay?)"),
    (END, f"{END}\nsimulation: {{process_noise: 1}}", 18, "mean simulation.noise.process?"),
    (END, f"{END}\nsimulation: {{events: [{{t: 1, push: 1}}]}}", 18, "(did you mean time?)"),
    (END, f"{END}\nestimator: {{R: 1}}", 18, "(did you mean measurement_noise?)"),
    (END, f"{END}\nestimator: {{type: kalman}}", 18, "known key. Expected measured, "),
    (END, f"{END}\nsolver: {{Rdu: 1}}", 18, "(did you mean cost.Rdu?)"),
    ("u: {min: -1, max: 1}", "u_max: 1", 15, "(did you mean constraints.u.max?)"),
    ("null]}", "null]}\n  polytopes: [{A: [1, 1], max: 1}]", 17, "(did you mean x?)"),
    (END, f"{END}\ncolour:", 18, "colour is not a known key"),
    (END, f"{END}\nshared: &lim 1", 18, "to hold anchors, starts with x-"),
    (END, f"{END}\nsimulation: {{events: [{{time: 1, push: 1, rampe: 1}}]}}", 18, "mean ramp?"),
    ("min: -1,", "min: -1,5,", 15, "a comma ends a value here"),
    ("min: -1", "min:-1", 15, "space after the colon"),
    ("max: 1}", "max: 1, soft: {linear: 1}}", 15, "bounds on u and du are always hard"),
    (END, f"{END}\ndt: 0.1", 18, "dt is a duplicate key: it is given here and on line 2"),
    ("  R:", "\tR:", 12, "indented with a tab"),
    ("dt: 0.05\n", "", 1, "dt is required"),
    ("  time: discrete\n", "", 4, "model.time is required"),
    (f"  B: {B}\n", "", 4, "model.B is required"),
    ("discrete", "discret", 5, "model.time must be continuous or discrete, but is 'discret'"),
    ("stage", "lqr", 13, "cost.terminal must be dare, stage, none or a weight, but is 'lqr'"),
    (" stage", "", 13, "cost.terminal is empty, which is ambiguous"),
    ("0.05", "0", 2, "dt must be above 0, but is 0"),
    ("0.05", "0,05", 2, "a comma is ambiguous"),
    ("0.05", "1/20", 2, "expressions are not evaluated"),
    ("0.05", "true", 2, "dt must be a number, but is 'true'"),
    ("0.05", "1:30", 2, "dt must be a number, but is '1:30'"),
    ("[50, 1]", "50,1", 11, "a comma is ambiguous"),
    ("[50, 1]", "50 1", 11, "cost.Q must be a number"),
    ("horizon: 10", "horizon: 10.5", 3, "horizon must be a whole number, but is 10.5"),
    ("horizon: 10", "horizon: 1e9", 3, "at most the limit of 10,000, but is 1000000000"),
    (B, "[[0], [1], [2]]", 7, "model.B has 3 rows, but model.A has 2 states"),
    (B, "[[0, 1]]", 7, "model.B has 1 row, but model.A has 2 states (is it transposed?)"),
    (B, "[0, 1, 2, 3]", 7, "model.B has 4 rows"),
    ("[[1, 0]]", "[[1, 0, 0]]", 8, "model.C has 3 columns, but model.A has 2 states"),
    (A, "[1, 0.1, 0, 1]", 6, "model.A must be a square matrix, but is a list of 4 entries"),
    (A, "\n  - [1, 0.1]\n  - [0]", 8, "model.A[1] has 1 entry, but the first row has 2"),
    (A, "\n  - [1, 0.1]\n  - [.nan, 1]", 8, "model.A[1][0] must be a finite number, but is NaN"),
    (A, f"[{A}, {A}, {A}]", 6, "model.A must have at most two dimensions, but is 3 by 2 by 2"),
    (f"A: {A}\n  B: {B}\n  C: [[1, 0]]", "transfer_function: 1/(s+1)", 6, "such as {num: [2], "),
    (A, "[1 inf; 0 1]", 6, "model.A[0][1] must be a finite number, but is inf"),
    (A, "[1 - 1; 0 1 1]", 6, "model.A[0][1] must be a number, but is '-'"),
    (A, "[[1, null], [0, 1]]", 6, "model.A[0][1] must be a number, but is empty"),
    (A, "[1 0.1; 0 1];", 6, "Leave out the ; or ' after the matrix"),
    (A, "[[1 0.1] [0 1]]", 6, "Separate a matrix's rows with commas"),
    (A, "[[1 0.1]; [0 1]]", 6, "Separate a matrix's rows with commas"),
    (B, "[0 0.1]'", 7, "Leave out the ; or ' after the matrix"),
    (A, "[1 0.1; 0 1] % sampled", 6, "A comment starts with #"),
    (A, "[1 0.1; % place\n    0 1]", 6, "model.A has a % in '% place'"),
    (A, "[1 0.1; # place\n    0 1]", 7, "A comment cannot stand inside a MATLAB matrix"),
    (B, "[0,5 1,5; 2,5 3,5]", 7, "the commas in '0,5 1,5' may mark decimals"),
    ("[50, 1]", "diag([50, 1])", 11, "write a weight's diagonal as a plain list"),
    ("[position, speed]", "position, speed", 9, "write them as a list"),
    ("position, speed", "x[0], x[1]", 9, "Put a name that has brackets in quotes"),
    ("name: cart", "```yaml", 1, "Remove the code fence"),
    ("[2, null]", "[2, nan]", 16, "constraints.x.max[1] must be a number, but is NaN"),
    ("[2, null]", "[2]", 16, "constraints.x.max has 1 entry, but model.A has 2 states"),
    ("[2, null]", "[-inf, 1]", 16, "which no value can meet"),
    ("position, speed", "a, a", 9, "model.states has a more than once"),
    ("position, speed", "a", 9, "model.states has 1 name, but model.A has 2 states"),
    ("position, speed", "a, null", 9, "put it in quotes"),
    ("speed]", "speed]\n  angles: [sped]", 10, "has sped (did you mean speed?)"),
    ("[50, 1]", "[50, -1]", 11, "cost.Q must be positive semidefinite, but is negative for speed"),
    ("[50, 1]", "[1 2; 2 1]", 11, "is indefinite, with the eigenvalue -1"),
    ("[50, 1]", "[1 1; 0 1]", 11, "must be symmetric, but [0][1] is 1 and [1][0] is 0"),
    ("0.001\n  terminal: stage", "0\n  terminal: none", 10, "cost has no unique optimum"),
    ("min: -1", "min: 3", 15, "constraints.u.min is 3 for u0, which is above max, 1"),
    ("{min: -1, max: 1}", "[-1, 1]", 15, "constraints.u must be a mapping of keys (min and max)"),
    ("  u: {min: -1", "  du: {min: 0.5", 15, "constraints.du.min is 0.5 for u0, but must allow 0"),
    ("null]}", "null], soft: {}}", 16, "constraints.x.soft puts no price on violating position"),
    ("null]}", "null], soft: true}", 16, "must be penalties such as {linear: 1000}"),
    ("null]}", "null]}\n  terminal: {mx: 1}", 17, "constraints.terminal.mx is not a known key"),
    ("null]}", "null]}\n  polytopes: [{x: [1, 1]}]", 17, "polytopes[0] needs min or max"),
    ("null]}", "null]}\n  polytopes:\n  - x: [1, 1]\n    max: [1, 2]", 19, "[0].x has 1 row"),
    (END, "{y: [1, 2]}", 17, "reference.y has 2 entries, but model.C has 1 output"),
    (END, f"{END}\nsafety: {{safe_input: 2}}", 18, "2 for u0, outside the bounds of constraints.u"),
    (END, f"{END}\ncontrol_horizon: 11", 18, "is 11, but must be at most horizon, 10"),
    (END, f"{END}\nmove_blocks: [1, 2]", 18, "move_blocks adds up to 3, but horizon is 10"),
    (END, f"{END}\nmove_blocks: [10]\ncontrol_horizon: 1", 18, "only one of them"),
    (END, f"{END}\nsolver: {{eps_abs: 0, eps_rel: 0}}", 18, "one must be above 0"),
    (END, f"{END}\nsolver: {{tau: 2}}", 18, "solver.tau must be below 1, but is 2"),
    (END, f"{END}\nsimulation: {{x0: [1, 2, 3]}}", 18, "simulation.x0 has 3 entries"),
    (END, f"{END}\nsimulation: {{model: {{B: [1 0; 0 1]}}}}", 18, "has 2 inputs, but model has 1"),
    (END, f"{END}\nformat: 2\nnovelty: 1", 18, "format is 2, but this version"),
    (END, f"{END}\n---\ndt: 1", 18, "a second YAML document"),
    (END, "*later", 17, "the alias *later needs a complete anchor"),
    (END, "&loop {y: *loop}", 17, "the alias *loop needs a complete anchor"),
]


@pytest.mark.parametrize(("old", "new", "line", "words"), CASES, ids=[case[3] for case in CASES])
def test_one_mistake_gives_one_message(tmp_path, old, new, line, words):
    text = edited(old, new)
    messages = mistakes_in(tmp_path, text)
    assert len(messages) == 1
    assert messages[0].startswith(f"cart.yaml:{line}: ")
    assert words in messages[0]


def test_all_mistakes_are_reported_at_once_in_the_order_of_the_file(tmp_path):
    text = CART + "safety: {safe_input: 5, fallback_steps: -1}\nname: again\n"
    for old, new in [
        ("horizon", "horizn"),
        (B, "[[0], [1], [2]]"),
        ("[[1, 0]]", "[[1, x]]"),
        ("[50, 1]", "[1 2; 2 1]"),
        ("{max: [2", "{min: 3, max: [2"),
    ]:
        text = edited(old, new, text)
    assert [" ".join(line.split()[:2]) for line in mistakes_in(tmp_path, text)] == [
        "cart.yaml:3: horizn",
        "cart.yaml:7: model.B",
        "cart.yaml:8: model.C[0][1]",
        "cart.yaml:11: cost.Q",
        "cart.yaml:16: constraints.x.min",
        "cart.yaml:18: safety.fallback_steps",
        "cart.yaml:18: safety.safe_input",
        "cart.yaml:19: name",
    ]


def test_weights_and_bounds_are_checked_even_without_a_model(tmp_path):
    text = edited("min: -1", "min: 2", edited("[50, 1]", "[50, -1]", edited(A, "oops")))
    keys = [line.split()[1] for line in mistakes_in(tmp_path, text)]
    assert keys == ["model.A", "cost.Q", "constraints.u.min"]


@pytest.mark.parametrize("node", ["mpc:", "/**:", "robot:\n mpc:"])
def test_a_ros_parameter_file_is_recognised(tmp_path, node):
    (line,) = mistakes_in(tmp_path, f"{node}\n  ros__parameters:\n    config: cart.yaml\n")
    assert "a ROS parameter file" in line


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b"", "this is empty"),
        (b"- 1\n", "this is a list"),
        (b"\x93NUMPY\x01\x00v\x00{'descr': '<f8'}", "not a text file"),
        (b"a: " + b"[" * 100_000, "the limit is 20 levels"),
        (b"a: &a [[[[[[[[[[[[1]]]]]]]]]]]]\nb: [[[[[[[[[[[[*a]]]]]]]]]]]]", "limit is 20 levels"),
        (b"? [1]\n: 2", "a key must be a word"),
        (b"".join(b"k%d: 1\n" % i for i in range(100_000)), "more keys than the limit of 1,000"),
    ],
    ids=["empty", "list", "binary", "deep", "deep by alias", "list as key", "many keys"],
)
def test_other_files(tmp_path, content, words):
    (line,) = mistakes_in(tmp_path, content)
    assert line.startswith("cart.yaml")
    assert words in line


@pytest.mark.parametrize("form", ["[{0}, {0}, {0}]", "{{<<: [{0}, {0}, {0}]}}"])
def test_aliases_cannot_expand_without_limit(tmp_path, form):
    form = form.replace("{0}", "{0}, {0}, {0}")
    lines = [f"a{i + 1}: &a{i + 1} {form.format(f'*a{i}')}" for i in range(12)]
    (line,) = mistakes_in(tmp_path, "\n".join(["a0: &a0 {k: 1}", *lines]))
    assert "limit of 4,000,000 values" in line


def test_a_huge_file_is_refused_by_its_size(tmp_path):
    path = tmp_path / "huge.yaml"
    path.touch()
    os.truncate(path, limits.FILE_BYTES + 1)
    with pytest.raises(ConfigError, match="limit 16 MiB"):
        load_spec(path)


def test_a_tag_runs_no_code(tmp_path):
    target = tmp_path / "made"
    (line,) = mistakes_in(tmp_path, edited("0.05", f"!!python/object/apply:os.mkdir ['{target}']"))
    assert line.startswith("cart.yaml:2: dt has the tag !!python/object/apply:os.mkdir")
    assert not target.exists()


def test_what_is_not_a_file(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    for path, words in [
        (tmp_path, "is a folder"),
        (tmp_path / "pipe", "not a regular file"),
        (tmp_path / "absent.yaml", "no such file"),
        ("afti61", "did you mean afti16"),
        ("afti16.yaml", "no such file"),
        ("x" * 5000, "xxx"),
        (CART, "lines of text"),
        (None, "expected a file's path"),
    ]:
        with pytest.raises(ConfigError, match=words):
            load_spec(path)


def test_a_file_comes_before_the_example_of_its_name(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert load_spec("afti16").name == "afti16"
    (tmp_path / "afti16").write_text(CART)
    assert load_spec("afti16").name == "cart"


def test_a_file_named_without_its_suffix_is_suggested(tmp_path):
    (tmp_path / "cart.yaml").write_text(CART)
    with pytest.raises(ConfigError, match=r"did you mean .*cart\.yaml\?"):
        load_spec(tmp_path / "cart")
