"""Matrices from CSV, NumPy and MATLAB files."""

import io
import os

import numpy as np
import pytest
import scipy.io
import scipy.sparse

from superadmm_mpc.config.parsing.tables import parse_table
from superadmm_mpc.loading import load_spec, revise
from support.controller_files import CART, assert_is_cart, edited, load_text, mistakes_in

A, B = np.array([[1, 0.1], [0, 1]]), np.array([0, 0.1])


def naming(reference):
    return edited("[[1, 0.1], [0, 1]]", reference)


@pytest.mark.parametrize(
    "content",
    [
        b"1,0.1\n0,1",
        b"1, 0.1,\r\n\r\n0, 1,\r\n,,\r\n",
        b"1;0,1\n0;1\n",
        b"1;0.1;\n0;1;\n",
        b"   1.0000000e+00   1.0000000e-01\n   0.0000000e+00   1.0000000e+00\n",
        b"1 0,1\n0 1\n",
        b"1\t0,1\n0\t1\n",
        b'"1","0,1"\n"0","1"\n',
        b"position,speed\n1,0.1\n0,1\n",
        b"Cart model, version 2\n\nx1,x2\n1,0.1\n0,1\n",
        b"# made by savetxt\n1 0.1\n0 1\n",
        b",position,speed\nposition,1,0.1\nspeed,0,1\n",
        b",0,1\n0,1.0,0.1\n1,0.0,1.0\n",
        b",,\n,1,0.1\n,0,1\n",
        b"sep=|\n1|0.1\n0|1\n",
        "θ;ω\n1;0,1\n0;1\n".encode("utf-16"),
        "1,0.1\n−0,1\n".encode("utf-8-sig"),
        "Länge;°/s\n1;1,0E-01\n0;1\n".encode("cp1252"),
    ],
)
def test_csv(tmp_path, content):
    (tmp_path / "A.csv").write_bytes(content)
    assert_is_cart(load_text(tmp_path, naming("A.csv")))


@pytest.mark.parametrize(
    ("text", "rows"),
    [
        ("gain\n0,005\n1,25\n", [[0.005], [1.25]]),
        ("0\n0,1\n", [[0], [0.1]]),
        ("1,2\n3,4\n", [[1, 2], [3, 4]]),
        ("0,5;\n1,25;\n", [[0.5], [1.25]]),
        ("1,0\n0,1\n", [[1, 0], [0, 1]]),
        ("a,b\n1,05\n", [[1, 5]]),
        ("0,1,0\n0,0,1\n", [[0, 1, 0], [0, 0, 1]]),
        ("1,234;0,5\n", [[1.234, 0.5]]),
    ],
)
def test_commas(text, rows):
    assert parse_table(text).rows == rows


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "holds no numbers"),
        ("1,0.1\n0\n", "has 1 entry on line 2, but 2 on line 1"),
        ("1,,2\n0,1,2\n", "an empty cell on line 1"),
        ("1,O.1\n0,1\n1,1\n", "has 'O.1' on line 1"),
        ("nan,nan\n1,0.1\n0,1\n", "has 'nan' on line 1"),
        ("#REF!,#REF!\n1,0.1\n0,1\n", "has '#REF!' on line 1"),
        ("1,0.1\n0,1\ntotal,sum\n", "has 'total' on line 3"),
        ("1,000;2\n0;1\n", "may mark decimals or thousands"),
        ("1.000;0,5\n0;1\n", "a comma in '0,5' on line 1 and a point in '1.000'"),
        ("gain\n0,5\n0,1\n", "'0,5' on line 2 may be one number or two"),
        ("0,1,2\n1.0,0.0,0.0\n", "line 1 may be data or the columns' numbers"),
    ],
)
def test_a_wrong_or_ambiguous_csv_is_refused(tmp_path, text, words):
    (tmp_path / "A.csv").write_text(text)
    (line,) = mistakes_in(tmp_path, naming("A.csv"))
    assert line.startswith("cart.yaml:6: model.A names A.csv, which ")
    assert words in line


@pytest.mark.parametrize(
    ("for_a", "for_b"),
    [
        ("A.npy", "B.npy"),
        ("plant.npz", "plant.npz"),
        ("one.npz", "plant.npz:B"),
        ("plant.mat", "plant.mat"),
        ("plant.mat:thin", "B.csv"),
        ("my data/old.MAT", "my data\\B.npy"),
    ],
)
def test_files_are_relative_to_the_controller_file(tmp_path, monkeypatch, for_a, for_b):
    (tmp_path / "my data").mkdir()
    np.save(tmp_path / "A.npy", np.asfortranarray(A).astype(">f8"))
    np.save(tmp_path / "B.npy", B)
    np.save(tmp_path / "my data/B.npy", B[:, None])
    np.savetxt(tmp_path / "B.csv", B)
    np.savez_compressed(tmp_path / "plant.npz", B=B, A=A)
    np.savez(tmp_path / "one.npz", A)
    scipy.io.savemat(tmp_path / "plant.mat", {"A": A, "B": B, "thin": scipy.sparse.csc_matrix(A)})
    scipy.io.savemat(tmp_path / "my data/old.MAT", {"Ad": A}, appendmat=False, format="4")
    monkeypatch.chdir(tmp_path / "my data")
    assert_is_cart(load_text(tmp_path, edited("[[0], [0.1]]", for_b, naming(for_a))))


def test_b_may_be_one_column_with_decimal_commas_or_two_columns(tmp_path):
    text = edited("[[0], [0.1]]", "B.csv")
    (tmp_path / "B.csv").write_text("0,125\n0,5\n")
    assert "may be one number or two" in mistakes_in(tmp_path, text)[0]
    (tmp_path / "B.csv").write_text("0, 125\n1, 5\n")
    assert load_text(tmp_path, text).model.B.tolist() == [[0, 125], [1, 5]]


@pytest.mark.parametrize(
    ("content", "side"),
    [
        ("Speed,Position\n0.1,1\n1,0\n", "columns are Speed and Position"),
        ('"speed" "position"\n"a" 0.1 1\n"b" 1 0\n', "columns are speed and position"),
        (",position,speed\nspeed,0,1\nposition,1,0.1\n", "rows are speed and position"),
    ],
)
def test_labels_in_another_order_than_the_models_names_are_refused(tmp_path, content, side):
    (tmp_path / "A.csv").write_text(content)
    assert mistakes_in(tmp_path, naming("A.csv")) == [
        f"cart.yaml:6: model.A names A.csv, whose {side}, but the states are position and speed: "
        "put them in one order"
    ]


def test_a_column_in_a_file_is_a_preview_of_one_output(tmp_path):
    (tmp_path / "path.csv").write_text("1\n2\n3\n")
    spec = load_text(tmp_path, edited("{y: [1]}", "{y: path.csv}", CART))
    assert spec.reference.y.tolist() == [[1], [2], [3]]


def test_a_revision_reads_no_file_again(tmp_path, monkeypatch):
    np.save(tmp_path / "A.npy", A)
    (tmp_path / "cart.yaml").write_text(naming("A.npy"))
    monkeypatch.chdir(tmp_path)
    spec = load_spec("cart.yaml")
    assert spec.source.files == (tmp_path / "cart.yaml", tmp_path / "A.npy")
    for path in spec.source.files:
        path.unlink()
    assert revise(spec, {"cost.R": 2}).model.A.tolist() == A.tolist()


class MakesAFolder:
    def __init__(self, path):
        self.path = str(path)

    def __reduce__(self):
        return os.mkdir, (self.path,)


@pytest.mark.parametrize(("name", "save"), [("A.npy", np.save), ("A.npz", np.savez)])
def test_nothing_is_unpickled(tmp_path, name, save):
    save(tmp_path / name, np.array([MakesAFolder(tmp_path / "made")]))
    assert "pickled objects" in mistakes_in(tmp_path, naming(name))[0]
    assert not (tmp_path / "made").exists()


def test_wrong_binary_files_are_refused_with_their_cause(tmp_path):
    header = io.BytesIO()
    huge = {"descr": "<f8", "fortran_order": False, "shape": (10**6, 10**6)}
    np.lib.format.write_array_header_1_0(header, huge)
    (tmp_path / "huge.npy").write_bytes(header.getvalue())
    (tmp_path / "new.mat").write_bytes(b"MATLAB 7.3 MAT-file" + bytes(200))
    (tmp_path / "text.npz").write_text("1,2")
    np.save(tmp_path / "cube.npy", np.zeros((2, 2, 2)))
    np.save(tmp_path / "nan.npy", A * [[1, np.nan], [1, 1]])
    np.save(tmp_path / "complex.npy", A * [[1, 1j], [1, 1]])
    np.savez(tmp_path / "two.npz", Ac=A, Ad=A)
    np.savez(tmp_path / "other.npz", Q=A)
    scipy.io.savemat(tmp_path / "struct.mat", {"sys": {"A": A}})
    for reference, words in [
        ("absent.csv", "does not exist (looked for absent.csv)"),
        ("huge.npy", "the limit is 4,000,000 entries"),
        ("new.mat", "save it with the option -v7"),
        ("text.npz", "is not a readable .npz file"),
        ("cube.npy", "at most two dimensions"),
        ("nan.npy", "model.A[0][1] in nan.npy must be a finite number, but is NaN"),
        ("complex.npy", "model.A[0][1] in complex.npy must be real, but is 0.1j"),
        ("two.npz", "has no variable A: it holds Ac and Ad"),
        ("other.npz", "has no variable A: it holds Q"),
        ("struct.mat", "holds sys as a struct"),
        ("nan.npy:A", "holds one matrix"),
        ("A.xlsx", "not a .csv, .npy, .npz or .mat file"),
    ]:
        (line,) = mistakes_in(tmp_path, naming(reference))
        assert words in line
