"""What the installed package's metadata asks for."""

from importlib import metadata

from packaging.requirements import Requirement


def requirements(distribution, extra=""):
    found = map(Requirement, metadata.requires(distribution) or [])
    return [r for r in found if r.marker is None or r.marker.evaluate({"extra": extra})]


def dependencies(*extras):
    """For pip: what the package needs with these extras, without the package itself."""
    wanted = [r for extra in extras for r in requirements("superadmm_mpc", extra)]
    return sorted({f"{r.name}{r.specifier}" for r in wanted if not r.name.endswith("mpc")})
