"""The files of the Maros-Mészáros set (.mat) and of qpsolvers' MPC set (.npz)."""

import json
from pathlib import Path
from typing import Any

import numpy as np
from scipy import io, sparse

from superadmm_mpc.qp.arguments import read_program
from superadmm_mpc.qp.package import canonical
from superadmm_mpc.qp.program import Program

SUFFIXES = (".mat", ".npz")
_PICKLED_NONE = 400  # bytes, at most


def read_problem(path: Path) -> tuple[Program, float]:
    """The program, with sparse matrices, and its cost's constant. Raises ValueError."""
    try:
        data = io.loadmat(path) if path.suffix.lower() == ".mat" else _read_npz(path)
    except Exception as error:  # SciPy's and NumPy's readers have no common error for a bad file
        raise ValueError(str(error)) from error
    if missing := [key for key in ("P", "q") if key not in data]:
        raise ValueError(f"it has no {' or '.join(missing)}")
    program = read_program(data["P"], data["q"], *_rows(data))
    program.P, program.A = canonical(program.P), canonical(program.A)
    return program, float(np.sum(data.get("r", 0.0)))


def published_cost(path: Path) -> float | None:
    """From the optimal_costs.json beside the file, if it is there and has one."""
    try:
        return float(json.loads(path.with_name("optimal_costs.json").read_bytes())[path.stem])
    except (OSError, ValueError, LookupError, TypeError):
        return None


def _read_npz(path: Path) -> dict[str, Any]:
    """Never unpickles. The set writes an absent part as a pickled None, which is left out."""
    data = {}
    with np.load(path, allow_pickle=False) as archive:
        for key in archive.files:
            try:
                data[key] = archive[key]
            except ValueError:
                if archive.zip.getinfo(f"{key}.npy").file_size > _PICKLED_NONE:
                    raise ValueError(f"{key} is a pickled object, which is never loaded") from None
    return data


def _rows(data: dict[str, Any]) -> tuple[Any, Any, Any]:
    """A, l and u: as given, or stacked from G x ≤ h, A x = b and lb ≤ x ≤ ub."""
    if "l" in data or "u" in data:
        return data.get("A"), data.get("l"), data.get("u")
    n = np.size(data["q"])
    parts = [(sparse.csc_matrix((0, n)), 0.0, 0.0)]
    for matrix, vector in (("G", "h"), ("A", "b")):
        if (matrix in data) != (vector in data):
            raise ValueError(f"it has only one of {matrix} and {vector}")
        if matrix in data:
            lower = data["b"] if matrix == "A" else -np.inf
            parts.append((sparse.csc_matrix(data[matrix]), lower, data[vector]))
    if "lb" in data or "ub" in data:
        parts.append((sparse.identity(n), data.get("lb", -np.inf), data.get("ub", np.inf)))
    lower, upper = (
        np.concatenate([np.broadcast_to(np.ravel(part[side]), part[0].shape[0]) for part in parts])
        for side in (1, 2)
    )
    return sparse.vstack([part[0] for part in parts]), lower, upper
