import gzip
import io
import struct
import sys
import warnings
import zlib
from concurrent.futures import ThreadPoolExecutor

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse

import difflmi as dl

A, B, C = np.array([[0, 1], [-2, -3]]), np.array([[0], [1]]), np.array([[1, 0]])
PLANT = {"A": A, "B": B, "C": C}


def saved(variables, format="5", compressed=True):
    file = io.BytesIO()
    scipy.io.savemat(file, variables, format=format, do_compression=compressed)
    return file.getvalue()


def load(variables, *args, format="5", **options):
    return dl.io.load_mat(io.BytesIO(saved(variables, format)), *args, **options)


def assert_is_plant(system):
    for found, expected in zip("ABCD", (A, B, C, [[0]]), strict=True):
        np.testing.assert_allclose(getattr(system, found), expected, atol=1e-12)
        assert getattr(system, found).dtype == np.float64


MASS = np.array([[2e-12, 1e-12], [1.0, 3.0]])


@pytest.mark.parametrize(
    "variables",
    [
        PLANT,
        {"a": A, "b": B, "c": C, "d": 0},
        {"A": scipy.sparse.csc_array(A * 1.0), "B": B.astype(np.uint8), "C": C.astype(bool)},
        {"A": A, "B": B.ravel(), "C": C.T, "D": [], "E": []},
        {"plant": PLANT, "note": "text"},
        {"data": {"model": {"a": A, "b": B, "c": C, "e": [], "Ts": 0}}},
        PLANT | {"a": 7.0, "e": 2.7},
        PLANT | {"c": 0.3, "d": np.ones((3, 3)), "ts": np.arange(5.0), "num": 1, "den": [1, 1]},
        {"A": A, "b": B, "c": C, "d": 0},
        {"A": MASS @ A, "B": MASS @ B, "C": C, "E": MASS},
    ],
)
def test_the_ways_a_plant_is_saved(variables):
    system = load(variables)
    assert_is_plant(system)
    assert system.dt is None


def test_a_path_and_version_4(tmp_path):
    scipy.io.savemat(tmp_path / "plant.mat", PLANT)
    assert_is_plant(dl.io.load_mat(tmp_path / "plant.mat"))
    assert_is_plant(load({key: 1.0 * M for key, M in PLANT.items()}, format="4"))


def test_sample_time_feedthrough_and_missing_output():
    assert load(PLANT | {"Ts": 0.1}).dt == 0.1
    assert load(PLANT | {"ts": -1}).dt is True
    assert load(PLANT | {"Ts": 0.1}, dt=0.5).dt == 0.5
    assert load(PLANT | {"D": 4}).D.tolist() == [[4]]
    assert load({"a": A, "b": B, "c": C, "d": 4}).D.tolist() == [[4]]
    np.testing.assert_array_equal(load({"A": A, "B": B}).C, np.eye(2))


def test_several_plants():
    both = {"slow": PLANT, "fast": PLANT | {"A": 10 * A}}
    assert_is_plant(load(both, "slow"))
    with pytest.raises(ValueError, match=r"several plants.*'slow', 'fast'"):
        load(both)
    with pytest.raises(ValueError, match="no plant named 'other'"):
        load(both, "other")


@pytest.mark.parametrize(
    ("variables", "message"),
    [
        ({"M": A}, r"no matrices A and B.*'M'"),
        (PLANT | {"E": np.diag([1, 0])}, "E is singular.*explicit"),
        (PLANT | {"E": np.eye(3)}, "E has shape"),
        (PLANT | {"A": "text"}, "A must be a numeric matrix"),
        (PLANT | {"A": A * np.nan}, "A holds NaN"),
        (PLANT | {"B": np.ones((3, 1))}, "B needs one row per state"),
        (PLANT | {"d": 0.3}, "variable d could be the plant's D"),
        ({"a": A, "b": B, "C": C}, "variable C could be the plant's c"),
        (PLANT | {"e": np.eye(2)}, "variable e could be"),
        (PLANT | {"ts": 4}, "variable ts may or may not.*dt="),
        (PLANT | {"A": scipy.sparse.eye_array(20_000)}, "A has shape.*limited to 10,000"),
        ({"num": [1], "den": np.eye(2)}, "den must be a vector"),
        (PLANT | {"InputDelay": 0.2}, "InputDelay.*pade"),
        ({"sys": scipy.io.matlab.MatlabObject(np.zeros((1, 1), [("Data_", "O")]), "ss")}, "ssdata"),
    ],
)
def test_what_cannot_be_a_plant(variables, message):
    with pytest.raises(ValueError, match=message):
        load(variables)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM", r"7\.3.*-v7"),
        (b"# Created by Octave 9.2.0\n# name: A\n", "Octave.*-v7"),
        (b"1 2\n3 4\n", "not a MAT-file"),
        (b"", "not a MAT-file"),
    ],
)
def test_other_formats(data, message):
    with pytest.raises(ValueError, match=message):
        dl.io.load_mat(io.BytesIO(data))


def instance(kind, **fields):
    record = np.zeros((1, 1), [(key, "O") for key in fields])
    record[0, 0] = tuple(fields.values())
    return scipy.io.matlab.MatlabObject(record, kind)


def cells(*entries):
    row = np.empty((1, len(entries)), object)
    for index, entry in enumerate(entries):
        row[0, index] = entry
    return row


def test_a_sample_time_outside_the_struct():
    octave = instance("ss", a=A, b=B, c=C, d=0, e=[], lti=instance("lti", tsam=0.1))
    for variables in ({"sys": octave, "Ts": 3}, {"sys": PLANT, "Ts": 0.1}):
        assert_is_plant(load(variables))
        assert load(variables).dt == 0.1
    assert load({"sys": PLANT | {"Ts": 0}, "Ts": 0.1}).dt is None
    assert load(PLANT | {"ts": 4}, dt=0).dt is None
    with pytest.raises(ValueError, match="variable Ts may or may not"):
        load({"plant": PLANT, "sampled": PLANT, "Ts": 0.1}, "plant")


@pytest.mark.parametrize(
    "variables",
    [
        {"num": [0, 2, 1], "den": [1, -1, 0.5], "Ts": 0.1},
        {"G": {"Num": [[2], [1]], "Den": [[1], [-1], [0.5]]}, "dt": 0.1},
        {"num": cells([2, 1]), "den": cells([1, -1, 0.5]), "Ts": 0.1},
        {"z": -0.5, "p": [0.5 + 0.5j, 0.5 - 0.5j], "k": 2, "Ts": 0.1},
        {"sos": [0, 1, 0.5, 1, -1, 0.5], "g": 2, "Ts": 0.1},
        {
            "G": instance(
                "tf",
                num=cells(instance("tfpoly", poly=[2, 1])),
                den=cells(instance("tfpoly", poly=[1, -1, 0.5])),
                lti=instance("lti", tsam=0.1),
            )
        },
    ],
)
def test_transfer_functions(variables):
    system = load(variables)
    assert system.dt == 0.1
    assert system(2.0)[0, 0] == pytest.approx(5 / 2.5)


def version_7_3(write):
    file = io.BytesIO()
    with h5py.File(file, "w", userblock_size=512) as root:
        write(root)
    return io.BytesIO(b"MATLAB 7.3 MAT-file".ljust(512) + file.getvalue()[512:])


def write_plant(group):
    columns = scipy.sparse.csc_array(A * 1.0)
    sparse = group.create_group("A")
    sparse.attrs["MATLAB_sparse"] = 2
    sparse["data"], sparse["ir"], sparse["jc"] = columns.data, columns.indices, columns.indptr
    group["B"], group["C"], group["D"], group["Ts"] = B.T, C.T, [0, 0], [[0.1]]
    group["D"].attrs["MATLAB_empty"] = 1
    group.create_dataset("log", (10**6, 10**6), float, chunks=(10, 10))


def test_version_7_3(monkeypatch):
    for write in (write_plant, lambda root: write_plant(root.create_group("sys"))):
        system = dl.io.load_mat(version_7_3(write))
        assert_is_plant(system)
        assert system.dt == 0.1

    def write_cells(root):
        root["#refs#/a"] = [[1.0], [2.0]]
        root["#refs#/b"] = [[1.0], [3.0]]
        for key, target in (("num", "a"), ("den", "b")):
            root[key] = np.array([[root["#refs#"][target].ref]], h5py.ref_dtype)

    assert dl.io.load_mat(version_7_3(write_cells))(1.0)[0, 0] == pytest.approx(3 / 4)
    huge = version_7_3(lambda root: root.create_dataset("A", (10**6,) * 2, float, chunks=(9, 9)))
    with pytest.raises(ValueError, match="limit is 512 MiB"):
        dl.io.load_mat(huge)
    file = version_7_3(write_plant)
    monkeypatch.setitem(sys.modules, "h5py", None)
    with pytest.raises(ImportError, match="pip install h5py"):
        dl.io.load_mat(file)


def test_declared_sizes_are_checked_first():
    data = saved({"sys": PLANT}, compressed=False)
    packed = zlib.compress(struct.pack("<II", 14, 2**31))
    for damaged in (
        data.replace(struct.pack("<4I", 5, 8, 1, 1), struct.pack("<4I", 5, 8, 2**30, 2**30), 1),
        data[:128] + struct.pack("<II", 15, len(packed)) + packed,
    ):
        with pytest.raises(ValueError, match=r"the file declares.*limit"):
            dl.io.load_mat(io.BytesIO(damaged))


def test_a_damaged_file_is_read_or_refused():
    plant = PLANT | {"A": scipy.sparse.csc_array(A * 1.0), "note": "text"}
    data, refused = saved({"sys": plant}, compressed=False), 0
    for position in range(124, len(data)):
        for byte in (0, 14, 255):
            try:
                dl.io.load_mat(io.BytesIO(data[:position] + bytes([byte]) + data[position + 1 :]))
            except ValueError as error:
                assert str(error).startswith("file: ")
                refused += 1
    assert refused > len(data)
    assert_is_plant(dl.io.load_mat(io.BytesIO(gzip.compress(data))))


def test_threads_leave_the_warning_filters_alone(monkeypatch):
    variables, filters = PLANT | {"A": scipy.sparse.csc_array(A * 1.0)}, list(warnings.filters)
    data, read, seen = saved(variables), scipy.io.loadmat, []

    def watched(*args, **options):
        seen.append(warnings.filters == filters)
        return read(*args, **options)

    monkeypatch.setattr(scipy.io, "loadmat", watched)
    with ThreadPoolExecutor(4) as pool:
        for system in pool.map(dl.io.load_mat, [io.BytesIO(data) for _ in range(8)]):
            assert_is_plant(system)
    assert seen and all(seen) and warnings.filters == filters
