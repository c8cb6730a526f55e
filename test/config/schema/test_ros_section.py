"""The `ros` section against the model, which needs no ROS."""

import pytest

from superadmm_mpc import ConfigError
from superadmm_mpc.loading import spec_from_dict
from support.carts import cart

POSITION = {"topic": "a", "fields": {"position": "data.0"}}
SPEED = {"topic": "b", "fields": {"speed": "data.0"}}
FORCE = {"fields": {"force": "data.1"}}


@pytest.mark.parametrize(
    ("ros", "expected"),
    [
        ({"state": "two words"}, "must be a topic name"),
        ({"state": {"type": "Odometry"}}, "must be a message type"),
        ({"state": {"type": "nav_msgs/Odometry"}}, "where in a nav_msgs/Odometry to find position"),
        ({"state": POSITION}, "ros.state leaves out speed"),
        ({"state": []}, "leaves out position and speed"),
        ({"state": [POSITION, "b"]}, "gives position more than once"),
        ({"state": {"fields": {"positon": "data.0"}}}, "did you mean position"),
        ({"command": "state"}, "uses the topic state twice"),
        ({"command": {**FORCE, "constants": {"data.1": 0}}}, "writes data.1 twice"),
        ({"command": ["a", "b"]}, "ros.command gives force more than once"),
        ({"command": []}, "ros.command leaves out force"),
        (
            {"command": [FORCE, {"topic": "b", "fields": {"f": "x"}}]},
            r"command\[1\].fields has 'f'",
        ),
        ({"command": {**FORCE, "scale": {"force": 0}}}, "scale is 0 for force"),
        ({"command": {**FORCE, "offset": {"forse": 1}}}, "did you mean force"),
        ({"state": {"scale": {"speed": 2}}}, "fields maps nothing"),
        ({"applied_input": "command"}, "which the command or the reference has"),
        ({"applied_input": {"topic": "state", **FORCE}}, "both need its type and a map"),
        (
            {
                "state": [POSITION, SPEED],
                "applied_input": {"topic": "a", "type": "std_msgs/Int8MultiArray", **FORCE},
            },
            "both need its type and a map",
        ),
        ({"reference": {"fields": {"height": "data.0"}}}, "has 'height'"),
        ({"path": {"yaw": "position"}}, "at least one of x, y and z"),
        ({"path": {"x": "east"}}, "ros.path.x is 'east', but the model's states are position"),
    ],
)
def test_wiring_that_does_not_fit_the_model_is_refused(ros, expected):
    with pytest.raises(ConfigError, match=expected):
        spec_from_dict(cart(ros=ros))


@pytest.mark.parametrize("name", ["nav_msgs/msg/Path", "nav_msgs.msg.Path", "nav_msgs::msg::Path"])
def test_a_name_stands_for_a_topic_and_a_type_has_several_spellings(name):
    reference = {"type": name, "fields": {"position": "pose.position.x"}}
    ros = spec_from_dict(cart(ros={"state": "/robot/state", "reference": reference})).config.ros
    assert [topic.topic for topic in ros.state] == ["/robot/state"]
    assert (ros.reference.topic, ros.reference.type) == ("reference", "nav_msgs/Path")


def test_with_an_estimator_the_state_topic_carries_the_outputs():
    assert spec_from_dict(cart(ros={"state": POSITION}, estimator={})).estimator
