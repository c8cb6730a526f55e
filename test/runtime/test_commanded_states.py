import pytest

from superadmm_mpc import ConfigError
from superadmm_mpc.loading import spec_from_dict
from superadmm_mpc.runtime.commanded_states import CommandedStates, drive_inputs
from superadmm_mpc.simulation.plant import Plant
from support.ground_vehicles import CAR, controller
from support.loops import merged

DRIVE = {"fields": {"v": "data.0", "steer": "data.1"}, "safe": {"v": 0}}


@pytest.mark.parametrize("lookahead", [None, 0.125])
def test_the_speed_is_the_one_that_the_planned_accelerations_lead_to(lookahead):
    mpc = controller(CAR, ros={"command": {**DRIVE, "lookahead": lookahead}})
    mpc.set_path([[0, 0], [50, 0]])
    result, states = (
        mpc.step([0, 0, 0, 1.0]),
        CommandedStates(mpc.spec, *mpc.spec.config.ros.command),
    )
    a = result.u_plan[:, 0]
    gain = 0.05 * (a[0] + a[1] + a[2] / 2 if lookahead else a[0])
    assert a[0] > 1 and states.values(result, 0.05) == pytest.approx([1 + gain])
    assert states.values(None, 0.05) == [0]


@pytest.mark.parametrize(("speed", "acceleration"), [(2.1, 1.0), (0.0, -5.0)])
def test_the_simulated_drive_heads_for_the_speed_within_the_bounds(speed, acceleration):
    changes = {"ros": {"command": {**DRIVE, "lookahead": 0.1}}, "simulation": {"x0": [0, 0, 0, 2]}}
    spec = spec_from_dict(merged(CAR, changes))
    u = drive_inputs(spec, Plant(spec), {"v": speed, "steer": 0.2})
    assert u == pytest.approx([acceleration, 0.2])


@pytest.mark.parametrize(
    ("command", "expected"),
    [
        ({"fields": DRIVE["fields"]}, r"planned state v, so it needs .* safe: \{v: 0\}"),
        ({**DRIVE, "safe": {"v": 0, "steer": 0}}, "safe has 'steer', which is not a state"),
        ({**DRIVE, "fields": {"v": "data.0"}}, "leaves out a and steer"),
        ({"lookahead": 0.1}, "lookahead is given, but fields has no state"),
        ({**DRIVE, "optional": True}, "needs a topic that is not optional"),
    ],
)
def test_a_command_that_cannot_be_sent_whole_is_refused(command, expected):
    with pytest.raises(ConfigError, match=expected):
        spec_from_dict(merged(CAR, {"ros": {"command": command}}))
