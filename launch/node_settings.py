"""Where the two nodes run, and with which parameters. It imports no ROS.

mpc.launch.py loads this file by its path, since `ros2 launch` may run on another interpreter than
the package.
"""

import re
from pathlib import Path

import yaml

FLAGS = {
    **dict.fromkeys(("true", "1", "yes", "on"), True),
    **dict.fromkeys(("false", "0", "no", "off"), False),
}


def flag(name, text):
    if text.lower() not in FLAGS:
        raise ValueError(f"the launch argument {name} must be true or false, but is {text!r}")
    return FLAGS[text.lower()]


def given_arguments(values, of_parent):
    """The launch arguments that have a value, whether the include or its parent gave it."""
    given = {name: value for name, value in values.items() if value}
    # A parent's own autostart:=true is for its lifecycle manager, which needs the node to wait.
    # It must not override the parameter that says so.
    autostart = given.get("autostart")
    if autostart and autostart == of_parent.get("autostart") and flag("autostart", autostart):
        del given["autostart"]
    return given


def full_namespace(pushed, argument):
    """The `namespace` argument below the one that a parent has pushed, unless that holds it.

    A parent such as Nav2's both pushes its `namespace` and shares the argument with us.
    """
    if argument.startswith("/"):
        return argument.rstrip("/") or "/"
    pushed, argument = pushed.rstrip("/"), argument.rstrip("/")
    if not argument or f"/{argument}/" in f"{pushed}/":
        return pushed or "/"
    return f"{pushed}/{argument}"


def node_parameters(arguments, sources, namespace):
    """By node name, the parameters to set on top of `sources`.

    `arguments` holds only the launch arguments that were given, so that a default never hides a
    parameter. `sources` holds parameter files and (name, value) pairs, the weakest first.
    """
    configs = list(_configs(sources))
    mpc, plant = {}, {}
    for parameters, name in ((mpc, "mpc"), (plant, "plant")):
        node = f"{namespace.rstrip('/')}/{name}"
        named = [value for section, value in configs if _matches(section, node)]
        # A robot's parameter file has no section for the plant, which then follows the controller.
        if config := arguments.get("config") or (named[-1] if named else mpc.get("config")):
            parameters["config"] = config
        if "use_sim_time" in arguments:
            parameters["use_sim_time"] = flag("use_sim_time", arguments["use_sim_time"])
    if "autostart" in arguments:
        mpc["autostart"] = flag("autostart", arguments["autostart"])

    missed = [section for section, _ in configs if section.endswith("/mpc")]
    if missed and "config" not in mpc:
        raise ValueError(
            f"a parameter file gives config to {missed[-1]}, but this node is "
            f"{namespace.rstrip('/')}/mpc, and would run the default example. "
            "Give the section the node's full name, or call it /**/mpc."
        )
    return {"mpc": mpc, "plant": plant}


def _configs(sources):
    """Each value of the parameter `config`, with the name of the section that holds it."""
    for source in sources:
        if isinstance(source, tuple):
            sections = [("/**", dict([source]))]
        else:
            sections = _sections(_read(source))
        for section, parameters in sections:
            if parameters.get("config"):
                yield section, str(parameters["config"])


def _read(path):
    try:
        # The base loader keeps each value as text, so a file called 010 keeps its name.
        return yaml.load(Path(path).read_bytes(), yaml.BaseLoader)
    except yaml.YAMLError as error:
        raise ValueError(f"the parameter file {path} is not valid YAML: {error}") from None


def _sections(tree, name=""):
    """A node's name may be spread over nested keys, as in `r1: {mpc: {ros__parameters: …}}`."""
    for key, value in tree.items() if isinstance(tree, dict) else ():
        if key != "ros__parameters":
            yield from _sections(value, f"{name}/{key.strip('/')}")
        elif isinstance(value, dict):
            yield name, value


def _matches(section, node):
    """As in ROS, `/*` stands for one part of a name, and `/**` for any number of parts."""
    wildcards = {"*": r"/\w+", "**": r"(/\w+)*"}
    parts = section.split("/")[1:]
    return re.fullmatch("".join(wildcards.get(p, f"/{re.escape(p)}") for p in parts), node)
