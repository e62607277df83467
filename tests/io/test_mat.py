import io

import numpy as np
import pytest
import scipy.io
import scipy.sparse

import difflmi as dl

A, B, C = np.array([[0, 1], [-2, -3]]), np.array([[0], [1]]), np.array([[1, 0]])
PLANT = {"A": A, "B": B, "C": C}


def load(variables, *args, format="5", **options):
    file = io.BytesIO()
    scipy.io.savemat(file, variables, format=format, do_compression=True)
    file.seek(0)
    return dl.io.load_mat(file, *args, **options)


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
