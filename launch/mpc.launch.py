"""Start the MPC node and, unless plant:=false, a simulated plant. See docs/launch.md."""

import inspect
import runpy
from pathlib import Path
from types import SimpleNamespace

from launch import LaunchContext, LaunchDescription
from launch.actions import DeclareLaunchArgument, OpaqueFunction, Shutdown
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import Parameter, ParameterFile, ParameterValue

settings = SimpleNamespace(**runpy.run_path(Path(__file__).resolve().with_name("node_settings.py")))

ARGUMENTS = {
    "config": ("afti16", "A controller file, or the name of an example"),
    "plant": ("true", "Also start the simulated plant"),
    "namespace": ("", "Namespace of both nodes and their topics"),
    "use_sim_time": ("false", "Follow /clock"),
    "autostart": ("true", "Configure and activate at once, without a lifecycle manager"),
    "params_file": ("", "A ROS parameter file for the nodes mpc and plant"),
    "shutdown_on_exit": ("true", "End the whole launch when the MPC node ends"),
}


def generate_launch_description():
    of_parent = arguments_of_parent()
    return LaunchDescription(
        [
            # Before the declarations, after which a default looks like a value that was given.
            OpaqueFunction(function=start_nodes, args=[of_parent]),
            *(
                DeclareLaunchArgument(name, default_value=default, description=description)
                for name, (default, description) in ARGUMENTS.items()
            ),
            OpaqueFunction(function=restore_arguments, args=[of_parent]),
        ]
    )


def start_nodes(context, of_parent):
    """Whatever can be refused is checked first: launch would leave a started node running."""
    scope = context.launch_configurations
    given = settings.given_arguments({name: scope.get(name) for name in ARGUMENTS}, of_parent)
    with_plant = settings.flag("plant", given.get("plant", "true"))
    ends_launch = settings.flag("shutdown_on_exit", given.get("shutdown_on_exit", "true"))
    namespace = settings.full_namespace(scope.get("ros_namespace", ""), given.get("namespace", ""))
    files = [parameter_file(given["params_file"])] if "params_file" in given else []
    sources = [*scope.get("global_params", []), *(file.evaluate(context) for file in files)]
    parameters = settings.node_parameters(given, sources, namespace)

    def node(name, **options):
        return Node(
            package="superadmm_mpc",
            executable=f"{name}_node",
            name=name,
            namespace=namespace,
            parameters=[*files, *overriding(parameters[name])],
            output="screen",
            **options,
        )

    mpc = node("mpc", on_exit=end_launch if ends_launch else None)
    return [node("plant"), mpc] if with_plant else [mpc]


def parameter_file(path):
    if not Path(path).is_file():  # launch_ros would only warn, and run the default example
        raise ValueError(f"the launch argument params_file names {path}, which is not a file")
    return ParameterFile(path, allow_substs=True)


def overriding(parameters):
    """Under both `/**` and the node's name, since rclpy prefers the section that it met last."""
    for name, value in parameters.items():
        yield Parameter(name, value, value_type=type(value))
        yield {name: ParameterValue(value, value_type=type(value))}


def end_launch(event, context):
    if event.returncode and not context.is_shutdown:  # only an exception sets launch's exit code
        raise RuntimeError(f"the MPC node ended with code {event.returncode}")
    return Shutdown()


def arguments_of_parent():
    """The launch configurations as they are before this include sets its arguments.

    An include writes its arguments into its parent's scope, where the next include would find them.
    launch loads this file just before that, but passes it no context, so the callers are searched.
    """
    frame = inspect.currentframe()
    while frame := frame.f_back:
        if isinstance(context := frame.f_locals.get("context"), LaunchContext):
            return dict(context.launch_configurations)
    return {}


def restore_arguments(context, of_parent):
    for name in ARGUMENTS:
        del context.launch_configurations[name]
        if name in of_parent:
            context.launch_configurations[name] = of_parent[name]
