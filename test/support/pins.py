"""What the installed package's metadata asks for."""

from importlib import metadata

from packaging.requirements import Requirement


def requirements(distribution, extra=""):
    found = map(Requirement, metadata.requires(distribution) or [])
    return [r for r in found if r.marker is None or r.marker.evaluate({"extra": extra})]


def ros_requirements(extra):
    wanted = requirements("superadmm_mpc", extra)
    return [f"{r.name}{r.specifier}" for r in wanted if r.name.startswith("ros-")]
