"""Stored steady runs, in each form that users have them."""

import numpy as np
import pandas as pd
import pytest
import pyvista as pv
import xarray as xr
from scipy.io import savemat

import nirom
from nirom.errors import InputError, NiromWarning
from nirom.fom.calls import Findings
from nirom.fom.orders import Order, fulfil
from nirom.fom.run_files import write_run
from nirom.io.snapshots import read_runs
from nirom.io.stored_runs import stored_problem

pytestmark = pytest.mark.filterwarnings("error::nirom.NiromWarning")

X, Y, KS = np.linspace(0, 1, 7), np.linspace(0, 2, 3), (1.0, 1.5, 2.25)


def line(k):
    return np.exp(k * X)


def grid(k):
    return np.outer(line(k), 1 + Y)


def steady(solve, **more):
    return nirom.Problem(solve=lambda mu: solve(mu[0]), parameters={"k": (1, 3)}, steady=True, **more)


def held(state, **more):
    return [{"mu": {"k": k}, "state": state(k), **more} for k in KS]


def written(folder, suffix, write, **more):
    for k in KS:
        write(folder / f"{k}{suffix}", k)
    return [{"mu": {"k": k}, "file": folder / f"{k}{suffix}", **more} for k in KS]


def assert_runs(runs, state):
    for k, (mu, times, states, drive, _) in zip(KS, runs, strict=True):
        assert (mu.tolist(), times.tolist(), drive) == ([k], [0.0], None)
        np.testing.assert_allclose(states, np.reshape(state(k), (1, -1)), rtol=1e-12)


def both(k):
    return np.append(line(k), k * X)


FORMS = {
    "number": (lambda k: k, lambda k: k, ""),
    "vector": (line, line, ""),
    "list": (lambda k: line(k).tolist(), line, ""),
    "column": (lambda k: line(k)[:, None], line, "state(dim_0: 7, dim_1: 1)"),
    "grid": (grid, grid, "state(dim_0: 7, dim_1: 3)"),
    "labelled": (lambda k: xr.DataArray(grid(k), {"x": X, "y": Y}), grid, "state(x: 7, y: 3)"),
    "labelled and a number": (
        lambda k: {"u": xr.DataArray(line(k), {"x": X}), "lift": k},
        lambda k: np.append(line(k), k),
        "u(x: 7), lift",
    ),
    "named": (lambda k: {"t": line(k), "lift": k}, lambda k: np.append(line(k), k), "t(dim_0: 7), lift"),
}


@pytest.mark.parametrize(("state", "flat", "arrays"), FORMS.values(), ids=FORMS)
def test_states_in_memory_and_datasets_serve_alone_and_beside_a_solver(state, flat, arrays):
    datasets = [nirom.simulate(steady(state, outputs={"first": 0}), [k]) for k in KS]
    for entries in (held(state), datasets):
        problem = stored_problem(entries, steady=True)
        assert problem.steady and problem.box.ranges() == {"k": (1.0, 2.25)}
        assert problem.geometry.describe() == arrays
        assert_runs(problem.runs, flat)
        assert_runs(read_runs(solver := steady(state), entries), flat)
        np.testing.assert_allclose(nirom.simulate(solver, [2.0]).state.values.ravel(), np.ravel(flat(2.0)))


def table(path, k, **options):
    pd.DataFrame({"x [m]": X, "T [K]": line(k), "p": k * X}).to_csv(path, **options)


def netcdf(path, k, **coordinates):
    xr.Dataset({"T": ("x", line(k)), "p": ("x", k * X), "k": k}, {"x": X}).expand_dims(
        **coordinates
    ).to_netcdf(path)


def vtk(path, k):
    mesh = pv.lines_from_points(np.outer(X, [1, 2, 0])).cast_to_unstructured_grid()
    mesh["T"], mesh["p"] = line(k), k * X
    mesh.save(path)


def store_file(path, k):
    order = Order(np.array([k]), np.zeros(1), 0.0, None, Findings())
    write_run(path, ("k",), order, fulfil(steady(line), order), "fit")


def with_units(path, k):
    np.savetxt(path, np.c_[X, line(k), k * X], "%.17g,%.17g,%.17g,", header="x,T,p,\n[m],[K],-,", comments="")


def wrapped(path, k):
    path.write_text("\n".join(" ".join(map(str, part)) for part in np.split(line(k), [3, 6])))


FILES = {
    "npy": (".npy", lambda path, k: np.save(path, grid(k)), grid, "state(dim_0: 7, dim_1: 3)"),
    "mat vector": (".mat", lambda path, k: savemat(path, {"u": line(k), "mu": k}), line, ""),
    "mat grid": (".mat", lambda path, k: savemat(path, {"U": grid(k)}), grid, "state(dim_0: 7, dim_1: 3)"),
    "mat struct": (
        ".mat",
        lambda path, k: savemat(path, {"result": {"T": line(k), "p": k * X}}),
        both,
        "T(dim_0: 7), p(dim_0: 7)",
    ),
    "netcdf": (".nc", netcdf, both, "T(x: 7), p(x: 7)"),
    "netcdf of one time": (".nc", lambda path, k: netcdf(path, k, time=[9.0]), both, "T(x: 7), p(x: 7)"),
    "store": (".nc", store_file, line, ""),
    "column": (".txt", lambda path, k: np.savetxt(path, line(k), header="u", comments=""), line, ""),
    "row": (".csv", lambda path, k: np.savetxt(path, [line(k)], delimiter=","), line, ""),
    "wrapped row": (".txt", wrapped, line, ""),
    "numbered row": (".csv", lambda path, k: pd.DataFrame([line(k)]).add_prefix("u").to_csv(path), line, ""),
    "named numbers": (
        ".csv",
        lambda path, k: path.write_text(f"k,lift,drag\n{k},{2 * k},{k * k}\n"),
        lambda k: [2 * k, k * k],
        "lift, drag",
    ),
    "row of units": (".csv", with_units, both, "T(x: 7), p(x: 7)"),
    "table": (".csv", table, both, "T(x: 7), p(x: 7)"),
    "semicolons": (
        ".csv",
        lambda p, k: table(p, k, sep=";", decimal=",", index=False),
        both,
        "T(x: 7), p(x: 7)",
    ),
    "vtu": pytest.param(".vtu", vtk, both, "T(point: 7), p(point: 7)", marks=pytest.mark.slow),
}


@pytest.mark.parametrize(("suffix", "write", "flat", "arrays"), FILES.values(), ids=FILES)
def test_files_of_each_format_give_their_states(tmp_path, suffix, write, flat, arrays):
    problem = stored_problem(written(tmp_path, suffix, write), steady=True)
    assert problem.geometry.describe() == arrays and bool(problem.geometry.mesh) == (suffix == ".vtu")
    assert_runs(problem.runs, flat)


def test_a_table_gives_its_coordinates_and_units_to_a_probe(tmp_path):
    entries = written(tmp_path, ".csv", table)
    problem = stored_problem(entries, steady=True, outputs={"middle": {"at": {"x": 0.5}, "field": "T"}})
    assert problem.geometry.titled("x") == "x [m]" and problem.geometry.titled("T") == "T [K]"
    assert problem.runs[0][2] @ problem.output_weights["middle"] == pytest.approx(np.exp(0.5))
    solver = steady(lambda k: {"p": k * X, "T": line(k)}, coordinates={"x": X})
    nirom.simulate(solver, [1.0])
    assert_runs(read_runs(solver, entries), lambda k: np.append(k * X, line(k)))


def test_the_axes_of_a_file_are_matched_to_the_problem_by_name():
    entries = held(lambda k: xr.DataArray(grid(k).T, {"y": Y, "x": X}))
    assert_runs(read_runs(steady(grid, coordinates={"x": X, "y": Y}), entries), grid)


def test_what_is_assumed_is_said_once_and_can_be_settled(tmp_path):
    def write(path, k):
        savemat(path, {"u": line(k), "nodes": X, "iterations": int(10 * k)})

    with pytest.warns(NiromWarning, match="taken to be u, without nodes, iterations") as caught:
        assert_runs(stored_problem(written(tmp_path, ".mat", write), steady=True).runs, line)
    assert len(caught) == 1
    assert_runs(stored_problem(written(tmp_path, ".mat", write, variable="u"), steady=True).runs, line)
    entries = written(tmp_path, ".txt", lambda path, k: np.savetxt(path, grid(k)))
    with pytest.warns(NiromWarning, match=r"grid of shape \(7, 3\)"):
        stored_problem(entries, steady=True)
    assert_runs(stored_problem([{**own, "variable": "state"} for own in entries], steady=True).runs, grid)


def test_cells_without_a_value_in_any_run_are_masked():
    problem = stored_problem(held(lambda k: np.where(X > 0.8, np.nan, line(k))), steady=True)
    np.testing.assert_array_equal(problem.mask.absent, X > 0.8)
    assert_runs(problem.runs, lambda k: np.where(X > 0.8, 0, line(k)))


@pytest.mark.parametrize(
    ("entries", "more", "message"),
    [
        (held(lambda k: np.where(k * X > 2, np.nan, X)), {}, r"snapshots\[2\].*unknown 6 holds NaN"),
        (held(lambda k: X * np.nan), {}, "holds NaN"),
        (held(lambda k: X[: int(3 * k)]), {}, r"snapshots\[1\].*4 unknowns.*one mesh"),
        (held(lambda k: {"u" if k < 2 else "v": X}), {}, r"snapshots\[2\].*'u'"),
        (held(lambda k: xr.DataArray(X, {"x": k * X})), {}, "coordinate 'x' is not that of the others"),
        (held(lambda k: X * 1j), {}, "real numbers"),
        (held(lambda k: xr.DataArray(grid(k), dims=("time", "y"))), {}, "7 times.*Leave out steady=True"),
        (held(grid, times=X), {}, "`times`.*steady=True"),
        (held(line), {"t_final": 1.0}, "takes no t_final"),
        (held(line), {"inputs": {"u": (0, 1)}}, "takes no inputs"),
    ],
)
def test_bad_runs_are_refused_by_name(entries, more, message):
    with pytest.raises(InputError, match=message):
        stored_problem(entries, steady=True, **more)


@pytest.mark.parametrize(
    ("suffix", "write"),
    [
        (".csv", lambda path, k: pd.DataFrame({"time [s]": X, "u": line(k)}).to_csv(path, index=False)),
        (".mat", lambda path, k: savemat(path, {"t": X, "U": grid(k)})),
        (".nc", lambda path, k: netcdf(path, k, time=X)),
    ],
)
def test_a_file_of_several_times_is_not_steady(tmp_path, suffix, write):
    with pytest.raises(InputError, match="7 times.*Leave out steady=True"):
        stored_problem(written(tmp_path, suffix, write), steady=True)


@pytest.mark.parametrize("name", FILES)
def test_a_file_without_times_points_to_steady(tmp_path, name):
    suffix, write, *_ = getattr(FILES[name], "values", FILES[name])
    with pytest.raises(InputError, match="steady=True|values, but line"):
        stored_problem(written(tmp_path, suffix, write))


@pytest.mark.parametrize("name", FORMS)
def test_a_state_without_times_points_to_steady(name):
    with pytest.raises(InputError, match="steady=True"):
        stored_problem(held(FORMS[name][0]))
