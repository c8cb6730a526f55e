"""Start the MPC node and, unless plant:=false, a simulated plant."""

from launch import LaunchDescription
from launch.actions import DeclareLaunchArgument, Shutdown
from launch.conditions import IfCondition
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

ARGUMENTS = [
    ("config", "afti16", "A controller file, or the name of an example"),
    ("plant", "true", "Also start the simulated plant"),
    ("namespace", "", "Namespace of both nodes and their topics"),
    ("use_sim_time", "false", "Follow /clock"),
]


def end_launch(event, context):
    if event.returncode and not context.is_shutdown:  # only an exception sets launch's exit code
        raise RuntimeError(f"the MPC node ended with code {event.returncode}")
    return Shutdown()


def generate_launch_description():
    shared = {
        "package": "superadmm_mpc",
        "namespace": LaunchConfiguration("namespace"),
        "parameters": [
            {
                "config": ParameterValue(LaunchConfiguration("config"), value_type=str),
                "use_sim_time": ParameterValue(
                    LaunchConfiguration("use_sim_time"), value_type=bool
                ),
            }
        ],
        "output": "screen",
    }
    return LaunchDescription(
        [
            *(
                DeclareLaunchArgument(name, default_value=default, description=description)
                for name, default, description in ARGUMENTS
            ),
            # First: launch leaves a node running if a later action refuses its argument.
            Node(
                executable="plant_node",
                condition=IfCondition(LaunchConfiguration("plant")),
                **shared,
            ),
            Node(executable="mpc_node", on_exit=end_launch, **shared),
        ]
    )
