"""Each mistake in a file's equations gives one message, with its line and what was meant."""

import pytest

from superadmm_mpc import ConfigError
from superadmm_mpc.loading import load_spec

CAR = """\
dt: 0.05
horizon: 20
model:
  time: continuous
  states: [x, y, yaw, v]
  inputs: [a, steer]
  angles: [yaw]
  parameters: {L: 0.33}
  definitions: {turn: v * tan(steer) / L}
  equations:
    x: v * cos(yaw)
    y: v * sin(yaw)
    yaw: turn
    v: a
  outputs: [gap]
  output_equations: {gap: "sqrt((x - 2)^2 + y^2)"}
  linearize: plan
cost: {Q: {x: 10, y: 10, yaw: 1}, R: 0.1}
"""
MISTAKES = [
    ("cos(yaw)", "cos(yaww)", 11, "x uses yaww, which is not a known name (did you mean yaw?)"),
    ("sin(yaw)", "sine(yaw)", 12, "which is not a known function (did you mean sin?)"),
    ("/ L}", "/ l}", 9, "definitions.turn uses l, which is not a known name (did you mean L?)"),
    ("y^2", "yy^2", 16, "gap uses yy, which is not a known name (did you mean y?)"),
    ("v: a", "v: a * t", 14, "add a state whose rate is 1"),
    ("v: a", "v: gap", 14, "is an output"),
    ("v: a", "v: sin", 14, "write sin(…)"),
    ("v: a", "v: [a]", 14, "must be a number or an expression"),
    ("v: a", "v: a / (L - 0.33)", 14, "equations.v has no finite value"),
    ("    v: a\n", "", 10, "equations has none for v"),
    ("yaw: turn", "yaw_dot: turn", 13, "is for none of the states (did you mean yaw?)"),
    ("{gap:", "{gaps:", 16, "is for none of the outputs (did you mean gap?)"),
    ("v * tan(steer) / L}", "half, half: turn / 2}", 9, "turn → half → turn"),
    ("v * tan(steer) / L}", "atan2(steer, L)}", 9, "needs quotes"),
    ("L: 0.33", "L: 0,33", 8, "write a point"),
    ("L: 0.33", "L: .nan", 8, "finite number"),
    ("L: 0.33", "L: 1/0", 8, "comes to inf"),
    ("L: 0.33", "L: v", 8, "belongs under definitions"),
    ("L: 0.33", "L: L", 8, "depends on itself"),
    ("L: 0.33", "L: 0.33, v: 1", 8, "is among the states too"),
    ("L: 0.33", "L: 0.33, pi: 3", 8, "is the constant"),
    ("{L: 0.33}", "[0.33]", 8, "must be a mapping"),
    ("[a, steer]", "[a, steer, left wheel]", 6, "cannot stand in an equation"),
    ("[a, steer]", "[a, steer, a]", 6, "more than once"),
    ("  inputs: [a, steer]\n", "", 3, "inputs is required"),
    ("[yaw]", "[yew]", 7, "did you mean yaw?"),
    ("  time: continuous\n", "", 3, "time is required"),
    ("linearize: plan", "linearize: planned", 17, "did you mean plan?"),
    ("linearize: plan", "linearise: plan", 17, "did you mean linearize?"),
    ("linearize: plan", "A: 1", 10, "replace the matrices"),
    ("  equations:", "  equation:", 10, "did you mean equations?"),
    ("linearize: plan", "operating_point: {x: [1, 2]}", 17, "has 2 entries"),
]  # fmt: skip


@pytest.mark.parametrize(("old", "new", "line", "words"), MISTAKES, ids=[m[3] for m in MISTAKES])
def test_one_mistake_gives_one_message(tmp_path, old, new, line, words):
    path = tmp_path / "car.yaml"
    path.write_text(CAR.replace(old, new))
    with pytest.raises(ConfigError) as error:
        load_spec(path)
    (message,) = str(error.value).splitlines()
    assert message.startswith(f"{path}:{line}: model.")
    assert words in message
