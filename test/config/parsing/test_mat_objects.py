"""A saved MATLAB workspace, with objects among its matrices."""

import io
import struct
import zlib

import numpy as np
import pytest
import scipy.io

from superadmm_mpc.config.parsing.matrix_files import MatrixFiles

A = np.array([[1.0, 2.0], [3.0, 4.0]])


def element(kind, body):
    if 0 < len(body) <= 4:
        return struct.pack("<HH4s", kind, len(body), body)
    return struct.pack("<II", kind, len(body)) + body + bytes(-len(body) % 8)


def array(array_class, shape, name, data):
    flags, sizes = struct.pack("<II", array_class, 0), struct.pack("<ii", *shape)
    return element(14, element(6, flags) + element(5, sizes) + element(1, name) + data)


def matlab_object(name, kind):
    names = b"".join(element(1, text) for text in (name, b"MCOS", kind))
    handle = array(13, (6, 1), b"", element(6, struct.pack("<6I", 0xDD000000, 2, 1, 1, 1, 1)))
    return element(14, element(6, struct.pack("<II", 17, 0)) + names + handle)


def workspace(folder, compressed, **matrices):
    """Objects before and after the matrices, and last the nameless array of their contents."""
    stream = io.BytesIO()
    scipy.io.savemat(stream, matrices, do_compression=compressed)
    parts = [matlab_object(b"sys", b"ss"), matlab_object(b"measurements", b"timetable")]
    parts.append(array(9, (1, 8), b"", element(2, bytes(8))))
    if compressed:
        parts = [struct.pack("<II", 15, len(each)) + each for each in map(zlib.compress, parts)]
    saved = stream.getvalue()
    (folder / "all.mat").write_bytes(b"".join([saved[:128], parts[0], saved[128:], *parts[1:]]))
    return MatrixFiles(folder)


@pytest.mark.parametrize("compressed", [False, True])
def test_a_matrix_is_read_from_among_objects(tmp_path, compressed):
    files = workspace(tmp_path, compressed, A=A, gain=2 * A)
    np.testing.assert_array_equal(files.read("all.mat", "A"), A)
    np.testing.assert_array_equal(files.read("all.mat:gain", "B"), 2 * A)
    with pytest.raises(ValueError, match="holds sys as a MATLAB ss object: save the matrix"):
        files.read("all.mat:sys", "A")
    with pytest.raises(ValueError, match="no variable B: it holds A, gain, sys and measurements"):
        files.read("all.mat", "B")


def test_the_only_matrix_needs_no_name(tmp_path):
    np.testing.assert_array_equal(workspace(tmp_path, True, Ad=A).read("all.mat", "A"), A)
