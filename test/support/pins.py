"""What the installed package's metadata asks for."""

from importlib import metadata
from pathlib import Path

from packaging.requirements import Requirement


def requirements(distribution, extra=""):
    found = map(Requirement, metadata.requires(distribution) or [])
    return [r for r in found if r.marker is None or r.marker.evaluate({"extra": extra})]


def dependencies(*extras):
    """For pip: what the package needs with these extras, without the package itself."""
    wanted = [r for extra in extras for r in requirements("superadmm_mpc", extra)]
    return sorted({f"{r.name}{r.specifier}" for r in wanted if not r.name.endswith("mpc")})


def lowest_versions():
    """For pip, by name: each line of requirements.txt, held to its lowest version."""
    lines = (Path(__file__).parents[2] / "requirements.txt").read_text().splitlines()
    lowest = {}
    for wanted in (Requirement(line) for line in lines if line and not line.startswith("#")):
        (version,) = (limit.version for limit in wanted.specifier if limit.operator == ">=")
        lowest[wanted.name] = f"{wanted.name}=={version}"
    return lowest
