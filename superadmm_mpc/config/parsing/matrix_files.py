"""Matrices that a controller file names: `A.csv`, `A.npy`, `plant.npz:A` or `plant.mat:A`."""

import io
import re
import zipfile
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO

import numpy as np

from superadmm_mpc.config import limits
from superadmm_mpc.config.parsing.encoding import decode, read_bytes
from superadmm_mpc.config.parsing.mat_objects import split_objects
from superadmm_mpc.config.parsing.matrices import check_shape
from superadmm_mpc.config.parsing.tables import Table, parse_table
from superadmm_mpc.config.wording import listed

_REFERENCE = re.compile(r"(.+\.(csv|tsv|txt|npy|npz|mat))(?::([^/\\:]+))?", re.IGNORECASE)
_ANY_FILE = re.compile(r"[\w)]\.[A-Za-z]{3,4}(:[^/\\:]+)?\s*$")
_PATH_KEYS = {"file", "path"}
_MATRIX_KEYS = {"A", "B", "C", "D", "E", "F", "Q", "Qy", "R", "Rdu"}


def names_a_file(value: object) -> bool:
    if isinstance(value, str):
        return len(value) < 4096 and _ANY_FILE.search(value) is not None
    return isinstance(value, Path)


@dataclass(frozen=True)
class MatrixFiles:
    """Reads each matrix once, so that a revised controller does not depend on the disk."""

    folder: Path
    contents: dict[tuple[str, str], object] = field(default_factory=dict)
    paths: list[Path] = field(default_factory=list)

    def copy(self) -> "MatrixFiles":
        return MatrixFiles(self.folder, dict(self.contents), list(self.paths))

    def read(self, reference: str, key: str) -> object:
        """In an archive, `key` is the variable to take unless the reference names one."""
        if (reference, key) not in self.contents:
            match = _REFERENCE.fullmatch(reference.strip())
            if match is None:
                raise ValueError(f"names {reference}, which is not a .csv, .npy, .npz or .mat file")
            name, kind, variable = match.groups()
            path = self.folder / name.replace("\\", "/")
            self.paths.append(path)
            try:
                data = read_bytes(path, limits.MATRIX_FILE_BYTES)
                self.contents[reference, key] = _parse(data, kind.lower(), variable, key)
            except ValueError as error:
                raise ValueError(f"names {name}, which {error}") from None
        content = self.contents[reference, key]
        return np.array(content.rows) if isinstance(content, Table) else content

    def labels(self, reference: str) -> dict[str, list[str]]:
        """Those of the table that was read by this name; none for any other file."""
        table = self.table(reference)
        return {} if table is None else table.labels

    def table(self, reference: str) -> Table | None:
        read = (content for (name, _), content in self.contents.items() if name == reference)
        return next((content for content in read if isinstance(content, Table)), None)


class _RefusedError(ValueError):
    """Ours, as opposed to whatever a library raises on a damaged file."""


def _parse(data: bytes, kind: str, variable: str | None, key: str) -> object:
    if variable is not None and kind not in ("npz", "mat"):
        raise ValueError(f"holds one matrix, so :{variable} selects nothing")
    if kind in ("csv", "tsv", "txt"):
        return parse_table(
            decode(data), often_a_column=key in ("B", "E"), skips_text=key in _PATH_KEYS
        )
    try:
        if kind == "npy":
            return _read_npy(io.BytesIO(data))
        return _read_npz(data, variable, key) if kind == "npz" else _read_mat(data, variable, key)
    except _RefusedError:
        raise
    except Exception as error:  # the readers raise a dozen types on damaged input
        raise ValueError(f"is not a readable .{kind} file ({str(error)[:100]})") from None


def _check_size(shape: tuple[int, ...]) -> None:
    try:
        check_shape(shape)
    except ValueError as error:
        raise _RefusedError(str(error)) from None


def _read_npy(stream: IO[bytes]) -> object:
    """The header is checked first: a few bytes can ask for terabytes, or for unpickling."""
    npy = np.lib.format
    first_version = npy.read_magic(stream) == (1, 0)
    read_header = npy.read_array_header_1_0 if first_version else npy.read_array_header_2_0
    shape, _, dtype = read_header(stream)
    if dtype.hasobject:
        raise _RefusedError("holds pickled objects, and those are never loaded: save plain numbers")
    if dtype.kind not in "fiuc":
        raise _RefusedError(f"holds values of type {dtype}, where numbers are expected")
    _check_size(shape)
    stream.seek(0)
    return npy.read_array(stream, allow_pickle=False)


def _read_npz(data: bytes, variable: str | None, key: str) -> object:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        members = {member.filename.removesuffix(".npy"): member for member in archive.infolist()}
        if {"format", "shape", "data"} <= members.keys():
            raise _RefusedError("holds a SciPy sparse matrix: save matrix.toarray() instead")
        member = members[_select(list(members), variable, key)]
        if member.file_size > limits.MATRIX_FILE_BYTES:
            raise _RefusedError(
                f"unpacks to over the limit of {limits.MATRIX_FILE_BYTES >> 20} MiB"
            )
        with archive.open(member) as stream:
            return _read_npy(stream)


def _read_mat(data: bytes, variable: str | None, key: str) -> object:
    from scipy.io import loadmat, whosmat

    if data.startswith((b"MATLAB 7.3", b"\x89HDF")):
        raise _RefusedError("is in MATLAB's HDF5 format: save it with the option -v7")
    if data.startswith(b"# Created by Octave"):
        raise _RefusedError("is in Octave's text format: save it with the option -v7")
    data, objects = split_objects(data)
    variables = {name: (shape, kind) for name, shape, kind in whosmat(io.BytesIO(data))}
    variables.pop("__function_workspace__", None)  # where MATLAB keeps what its objects hold
    if len(variables) != 1 or (variable or key) in dict(objects):
        variables |= {name: ((), f"MATLAB {kind} object") for name, kind in objects}
    name = _select(list(variables), variable, key)
    shape, kind = variables[name]
    if not re.fullmatch(r"double|single|sparse|u?int\d+", kind):
        raise _RefusedError(f"holds {name} as a {kind}: save the matrix as a variable of its own")
    _check_size(shape)
    matrix = loadmat(io.BytesIO(data), variable_names=[name])[name]
    if hasattr(matrix, "check_format"):
        matrix.check_format(full_check=True)  # damaged indices would be followed blindly
    return matrix


def _select(names: list[str], variable: str | None, key: str) -> str:
    wanted = variable or key
    if wanted in names:
        return wanted
    if variable is None and len(names) == 1 and names[0] not in _MATRIX_KEYS:
        return names[0]
    held = listed(names, "and") or "nothing"
    raise _RefusedError(f"has no variable {wanted}: it holds {held}. Select one with FILE:NAME")
