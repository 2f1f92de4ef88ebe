"""Snapshots that the user already has, in each format and layout."""

import h5py
import numpy as np
import pytest
import xarray as xr
from scipy.io import savemat
from support import decay, worst_error

import nirom
from nirom.io.snapshots import read_runs

TIMES = np.linspace(0, 1, 9)
STATES = np.exp(-1.5 * np.outer(TIMES, [1, 2, 5]))


def matlab_73(path, states):
    with h5py.File(path, "w", userblock_size=512) as file:
        file["U"], file["t"] = states.T, TIMES[:, None]
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")


WRITERS = {
    "a.npy": np.save,
    "a.mat": lambda path, states: savemat(path, {"U": states, "t": TIMES}),
    "b.mat": matlab_73,
    "a.nc": lambda path, states: xr.Dataset({"u": (("i", "j"), states)}).to_netcdf(path),
    "b.nc": lambda path, states: xr.Dataset({"u": (("i", "j"), states)}).to_netcdf(
        path, format="NETCDF3_64BIT"
    ),
    "a.csv": lambda path, states: np.savetxt(
        path, states, delimiter=",", header="Results of run 1", comments=""
    ),
    "a.txt": lambda path, states: path.write_text(
        "\n".join("  ".join(f"{v:.17E}".replace("E", "D") for v in row) for row in states)
    ),
    "b.csv": lambda path, states: path.write_text(
        "\n".join(";".join(f"{v:.17e}".replace(".", ",") for v in row) for row in states), "utf-16"
    ),
}


@pytest.mark.parametrize("transposed", [False, True])
@pytest.mark.parametrize("name", WRITERS)
def test_formats_and_layouts_told_by_size(name, transposed, tmp_path):
    WRITERS[name](tmp_path / name, STATES.T if transposed else STATES)
    ((mu, times, states),) = read_runs(decay(), [{"file": tmp_path / name, "mu": {"k": 1.5}}])
    assert mu == 1.5
    np.testing.assert_array_equal(times, TIMES)
    np.testing.assert_array_equal(states, STATES)


def test_a_time_column_is_taken_as_the_times(tmp_path):
    np.savetxt(tmp_path / "a.csv", np.column_stack([TIMES**2, STATES]), delimiter=",", header="Time,x,y,z")
    ((_, times, states),) = read_runs(decay(), [{"file": tmp_path / "a.csv", "mu": [1.5]}])
    np.testing.assert_array_equal(np.column_stack([times, states]), np.column_stack([TIMES**2, STATES]))


def test_a_damaged_first_row_is_not_taken_for_a_title(tmp_path):
    (tmp_path / "a.csv").write_text("x,y,z\nn/a,1,1\n0.5,0.4,0.1\n0.2,0.1,0\n")
    with pytest.raises(nirom.NiromError, match="line 2: 'n/a'"):
        read_runs(decay(), [{"file": tmp_path / "a.csv", "mu": [1.5]}])


def test_a_square_array_needs_names_or_a_layout(tmp_path):
    square = STATES[::4]
    xr.Dataset({"u": (("dof", "time"), square.T), "mu": ("p", [1.5])}).to_netcdf(tmp_path / "named.nc")
    np.save(tmp_path / "bare.npy", square.T)
    bare = {"file": tmp_path / "bare.npy", "mu": [1.5]}
    for entry in (tmp_path / "named.nc", bare | {"layout": "dof_time"}):
        np.testing.assert_array_equal(read_runs(decay(), [entry])[0][2], square)
    with pytest.raises(nirom.NiromError, match=r"bare.npy: the shape \(3, 3\) does not tell.*layout"):
        read_runs(decay(), [bare])


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ({"state": STATES[:, :2], "mu": [1]}, r"\(9, 2\).*\(time, 3\)"),
        ({"state": STATES}, "Give mu"),
        ({"state": STATES, "mu": [1], "times": 2 * TIMES}, r"within 0\.\.\.1"),
        ({"state": STATES, "mu": [1], "tims": TIMES}, "Did you mean 'times'"),
        ({"file": "absent.npy", "mu": [1]}, "Cannot read absent.npy"),
    ],
)
def test_bad_entries(entry, message):
    with pytest.raises(nirom.NiromError, match=message):
        read_runs(decay(), [entry])


@pytest.mark.parametrize("name", ["a.npy", "a.mat", "b.mat", "a.nc", "b.nc"])
def test_truncated_files(name, tmp_path):
    WRITERS[name](tmp_path / name, STATES)
    (tmp_path / name).write_bytes((tmp_path / name).read_bytes()[:-40])
    with pytest.raises(nirom.NiromError, match="truncated"):
        read_runs(decay(), [{"file": tmp_path / name, "mu": [1.5]}])


def test_pickles_are_not_loaded(tmp_path):
    np.save(tmp_path / "a.npy", np.array([{}, {}], dtype=object))
    with pytest.raises(nirom.NiromError, match="not of plain numbers"):
        read_runs(decay(), [{"file": tmp_path / "a.npy", "mu": [1.5]}])


def test_snapshots_stand_in_for_the_first_runs():
    problem = decay()
    given = [nirom.simulate(problem, [k], steps=50) for k in (1, 1.4, 2)]
    rom = nirom.fit(problem, snapshots=given, max_runs=2)
    assert rom.info["full_runs"] == rom.info["validation_runs"] == 2
    assert worst_error(rom, problem) < 1e-3
