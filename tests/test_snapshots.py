"""Snapshots that the user already has, in each format and layout."""

from contextlib import nullcontext

import h5py
import netCDF4
import numpy as np
import pytest
import xarray as xr
from scipy.io import savemat
from support import RATES, decay, decayed, error_of, worst_error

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
    ((mu, times, states, *_),) = read_runs(
        decay(), [{"file": tmp_path / name, "mu": {"k": 1.5}, "times": "even"}]
    )
    assert mu == 1.5
    np.testing.assert_array_equal(times, TIMES)
    np.testing.assert_array_equal(states, STATES)


def test_a_time_column_is_taken_as_the_times(tmp_path):
    np.savetxt(tmp_path / "a.csv", np.column_stack([TIMES**2, STATES]), delimiter=",", header="Time,x,y,z")
    ((_, times, states, *_),) = read_runs(decay(), [{"file": tmp_path / "a.csv", "mu": [1.5]}])
    np.testing.assert_array_equal(np.column_stack([times, states]), np.column_stack([TIMES**2, STATES]))


def test_a_damaged_first_row_is_not_taken_for_a_title(tmp_path):
    (tmp_path / "a.csv").write_text("x,y,z\nn/a,1,1\n0.5,0.4,0.1\n0.2,0.1,0\n")
    with pytest.raises(nirom.NiromError, match="line 2: 'n/a'"):
        read_runs(decay(), [{"file": tmp_path / "a.csv", "mu": [1.5]}])


def test_a_square_array_needs_names_or_a_layout(tmp_path):
    square = STATES[::4]
    xr.Dataset({"u": (("dof", "time"), square.T), "mu": ("p", [1.5])}, {"time": TIMES[::4]}).to_netcdf(
        tmp_path / "named.nc"
    )
    np.save(tmp_path / "bare.npy", square.T)
    bare = {"file": tmp_path / "bare.npy", "mu": [1.5], "times": "even"}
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
        ({"state": STATES, "mu": [1], "times": TIMES[::-1]}, "must rise"),
        ({"state": STATES, "mu": [1], "order": "fortran"}, "Unknown order"),
        ({"state": np.where(STATES < 0.01, np.nan, STATES), "mu": [1]}, "snapshot 5 holds NaN"),
        ({"state": np.ma.masked_inside(STATES, 0.5, 0.6), "mu": [1]}, "snapshot 3 or its time holds fill"),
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


def read(path, problem=None, **keys):
    return read_runs(problem or decay(), [{"file": path, "mu": [1.5], **keys}])[0][1:3]


@pytest.mark.parametrize("form", ["NETCDF3_CLASSIC", "NETCDF4"])
@pytest.mark.parametrize(("kind", "fill"), [("f8", None), ("f4", None), ("f8", -999.0), ("i2", None)])
def test_records_that_were_never_written(form, kind, fill, tmp_path):
    with netCDF4.Dataset(tmp_path / "a.nc", "w", format=form) as file:
        file.createDimension("time", 9), file.createDimension("x", 3)
        file.createVariable("time", "f8", ("time",))[:7] = TIMES[:7]
        state = file.createVariable("u", kind, ("time", "x"), fill_value=fill)
        if kind == "i2":
            state.scale_factor = 1e-4
        state[:6], state[6, :1] = STATES[:6], STATES[6, :1]
    with pytest.warns(nirom.NiromWarning, match="only 6 of its 9 snapshots were written"):
        times, states = read(tmp_path / "a.nc")
    np.testing.assert_array_equal(times, TIMES[:6])
    np.testing.assert_allclose(states, STATES[:6], atol=1e-4)


@pytest.mark.parametrize("fill", [np.nan, -1e30])
def test_cells_that_always_hold_the_fill_value_are_left_out(fill, tmp_path):
    problem, entries = decay(), []
    for k in (1, 1.5, 2):
        run = nirom.simulate(decay(), [k])
        run.state[:, 1] = np.nan
        run.to_netcdf(tmp_path / f"{k}.nc", encoding={"state": {"_FillValue": fill}})
        entries.append(tmp_path / f"{k}.nc")
    states = nirom.fit(problem, snapshots=entries).predict([1.5], TIMES).state
    np.testing.assert_allclose(states, STATES * [1, np.nan, 1], atol=1e-3)


UNEVEN = TIMES**2


def stored(times, name="time", **attributes):
    return xr.Dataset({"u": (("n", "x"), STATES), name: ("n", times, attributes), "step": ("n", range(9))})


@pytest.mark.parametrize(
    ("name", "attributes"),
    [
        ("tout", {}),
        ("time_counter", {}),
        ("ocean_time", {}),
        ("z", {"axis": "T"}),
        ("z", {"standard_name": "time"}),
    ],
)
def test_uneven_times_under_other_names(name, attributes, tmp_path):
    stored(UNEVEN, name, **attributes).to_netcdf(tmp_path / "a.nc")
    np.testing.assert_array_equal(read(tmp_path / "a.nc")[0], UNEVEN)


def test_times_are_never_made_up_or_guessed_in_silence(tmp_path):
    savemat(tmp_path / "a.mat", {"U": STATES, "zeit": UNEVEN, "T": 300 + TIMES})
    with pytest.warns(nirom.NiromWarning, match="zeit was taken for the times"):
        np.testing.assert_array_equal(read(tmp_path / "a.mat")[0], UNEVEN)
    np.testing.assert_array_equal(read(tmp_path / "a.mat", times="zeit")[0], UNEVEN)
    savemat(tmp_path / "a.mat", {"U": STATES, "cpu_time": TIMES / 3, "tout": UNEVEN})
    np.testing.assert_array_equal(read(tmp_path / "a.mat")[0], UNEVEN)
    np.save(tmp_path / "a.npy", STATES)
    with pytest.warns(nirom.NiromWarning, match="no times, so its 9 snapshots were spread evenly"):
        np.testing.assert_array_equal(read(tmp_path / "a.npy")[0], TIMES)


@pytest.mark.parametrize("decoded", [False, True])
@pytest.mark.parametrize("calendar", ["standard", "360_day"])
@pytest.mark.parametrize(
    ("first", "t_final", "unit", "said"),
    [
        (0, 64, "hours", None),
        (0, 64 * 3600, "s", "counted in seconds from their origin"),
        (480, 64 / 24, "days", "counted in days from the first"),
    ],
)
def test_one_rule_for_time_units_and_dates(first, t_final, unit, said, calendar, decoded, tmp_path):
    stored(first + 64 * UNEVEN, units="hours since 2001-01-01", calendar=calendar).to_netcdf(
        tmp_path / "a.nc"
    )
    source = {"state": xr.load_dataset(tmp_path / "a.nc")} if decoded else {"file": tmp_path / "a.nc"}
    problem, entry = decay(t_final=t_final), source | {"mu": [1.5]}
    with pytest.warns(nirom.NiromWarning, match=said) if said else nullcontext():
        np.testing.assert_allclose(read_runs(problem, [entry])[0][1], t_final * UNEVEN)
    longer = decay(t_final=1.2 * t_final)
    np.testing.assert_allclose(read_runs(longer, [entry | {"time_unit": unit}])[0][1], t_final * UNEVEN)


def test_dates_that_no_file_gave_a_unit():
    run = stored(np.datetime64("2020-02-28") + np.arange(9) ** 2 * np.timedelta64(1, "h")).assign(mu=1.5)
    with pytest.warns(nirom.NiromWarning, match="counted in hours"):
        np.testing.assert_allclose(read_runs(decay(t_final=64), [run])[0][1], 64 * UNEVEN)
    with pytest.raises(nirom.NiromError, match="time_unit"):
        read_runs(decay(t_final=70), [run])


def test_a_run_from_10_to_12():
    times = np.linspace(10, 12, 41)
    runs = [{"mu": [k], "times": times, "state": decayed(k, times)} for k in (1, 1.5, 2)]
    with pytest.raises(nirom.NiromError, match="set t_initial to 10"):
        nirom.fit(decay(RATES, t_final=12), snapshots=runs)
    with pytest.raises(nirom.NiromError, match="Set t_initial and t_final"):
        nirom.fit(decay(RATES, t_final=2), snapshots=runs)
    rom = nirom.fit(decay(RATES, t_initial=10, t_final=12), snapshots=runs)
    assert error_of(rom.predict([1.2], times).state.values, decayed(1.2, times), times) < 1e-3


@pytest.mark.parametrize("rows", [[0, 1, 2, 3, 3, 4, 5, 6, 7, 8, 8], [0, 1, 2, 3, 4, 2, 3, 4, 5, 6, 7, 8]])
def test_a_time_that_comes_again_takes_its_later_row(rows):
    states = STATES[rows] + [[row in rows[i + 1 :]] for i, row in enumerate(rows)]
    with pytest.warns(nirom.NiromWarning, match="restart") if rows != sorted(rows) else nullcontext():
        ((_, times, kept, *_),) = read_runs(decay(), [{"state": states, "times": TIMES[rows], "mu": [1.5]}])
    np.testing.assert_array_equal(np.column_stack([times, kept]), np.column_stack([TIMES, STATES]))


@pytest.mark.parametrize("flat_start", [False, True])
def test_a_matlab_grid_is_flattened_as_matlab_does(flat_start, tmp_path):
    start = np.ones(12) if flat_start else RATES
    states = decayed(1.5, TIMES, start=start)
    savemat(tmp_path / "a.mat", {"U": states.T.reshape(3, 4, 9, order="F"), "t": TIMES})
    problem = decay(RATES, initial_state=start)
    with pytest.warns(nirom.NiromWarning, match="MATLAB's order") if flat_start else nullcontext():
        np.testing.assert_array_equal(read(tmp_path / "a.mat", problem)[1], states)
    np.testing.assert_array_equal(read(tmp_path / "a.mat", problem, order="F")[1], states)


@pytest.mark.parametrize("per_line", [4, 5])
@pytest.mark.parametrize("timed", [False, True])
def test_fortran_repeat_counts_and_wrapped_rows(per_line, timed, tmp_path):
    states, lines = decayed(1.5, TIMES), ["Results"]
    for t, row in zip(TIMES, states, strict=True):
        words = [f"{value:.17g}" for value in [*[t] * timed, *row]]
        words = words if t or per_line == 4 else [*words[:timed], "12*1.0"]
        lines += [" ".join(words[i : i + per_line]) for i in range(0, len(words), per_line)]
    (tmp_path / "a.txt").write_text("\n".join(lines))
    keys = {} if timed else {"times": "even"}
    np.testing.assert_array_equal(
        np.column_stack(read(tmp_path / "a.txt", decay(RATES), **keys)), np.column_stack([TIMES, states])
    )


def test_arrays_in_a_struct_and_names_as_characters(tmp_path):
    problem = decay(parameters={"k": (1, 2), "other": (5, 9)})
    savemat(
        tmp_path / "a.mat",
        {"run": {"y": STATES, "t": UNEVEN, "p": {"mu": [7, 1.5], "names": ["other", "k"]}}},
    )
    with netCDF4.Dataset(tmp_path / "a.nc", "w", format="NETCDF3_CLASSIC") as file:
        for name, size in {"t": 9, "x": 3, "p": 2, "letters": 8}.items():
            file.createDimension(name, size)
        file.createVariable("parameter", "S1", ("p", "letters"))[:] = [list("other   "), list("k       ")]
        file.createVariable("mu", "f8", ("p",))[:] = [7, 1.5]
        file.createVariable("t", "f8", ("t",))[:] = UNEVEN
        file.createVariable("u", "f8", ("t", "x"))[:] = STATES
    for mu, times, states, *_ in read_runs(problem, [tmp_path / "a.mat", tmp_path / "a.nc"]):
        assert mu.tolist() == [1.5, 7]
        np.testing.assert_array_equal(np.column_stack([times, states]), np.column_stack([UNEVEN, STATES]))


def test_snapshots_stand_in_for_the_first_runs():
    problem = decay()
    given = [nirom.simulate(problem, [k], steps=50) for k in (1, 1.4, 2)]
    rom = nirom.fit(problem, snapshots=given, max_runs=2)
    assert rom.info["full_runs"] == rom.info["validation_runs"] == 2
    assert worst_error(rom, problem) < 1e-3
