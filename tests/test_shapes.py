"""States as arrays on grids and meshes: what users' functions see, and what comes back."""

import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from scipy.interpolate import RegularGridInterpolator
from scipy.io import savemat
from shaped import LAND, RANGE, RATE, START, X, Y, at_sea, grid, on_grid, on_mesh, plane, sea, triangles
from support import DATA, decay

import nirom
from nirom.cli.main import main
from nirom.fom import runs

TIMES = np.linspace(0, 1, 21)
KS = np.linspace(1, 2, 7)


def saved(rom, folder):
    rom.save(folder / "rom.nc")
    return nirom.load(folder / "rom.nc")


def solver(answer):
    return {"velocity": None, "initial_state": None, "solve": lambda mu, times: answer(mu[0], times)}


GRIDS = {
    "velocity": {"jacobian": lambda u, t, mu: np.diag(-mu[0] * (RATE + 0 * u).ravel())},
    "step": {"velocity": None, "step": lambda u, t, dt, mu: u * np.exp(-mu[0] * RATE * dt), "steps": 200},
    "solve": solver(on_grid),
    "a list of states": solver(lambda k, times: list(on_grid(k, times))),
    "a flat solve": solver(lambda k, times: on_grid(k, times).reshape(len(times), -1)),
    "flat": {"velocity": lambda u, t, mu: -mu[0] * RATE.ravel() * u, "initial_state": START.ravel()},
    "another order": {"coordinates": {"x": X, "y": Y}},
    "labelled": {"coordinates": None, "initial_state": xr.DataArray(START, {"y": Y, "x": X})},
    "a labelled solve": solver(
        lambda k, t: xr.DataArray(on_grid(k, t), {"time": t, "y": Y, "x": X}).transpose("y", "x", "time")
    )
    | {"coordinates": None},
}


@pytest.mark.parametrize("kind", GRIDS)
def test_a_grid_comes_back_labelled(kind, tmp_path):
    problem = grid(**GRIDS[kind], units={"state": "K", "x": "m", "time": "s"})
    for run in (
        nirom.simulate(problem, [1.3], times=TIMES),
        saved(nirom.fit(problem), tmp_path).predict([1.3], TIMES),
    ):
        assert run.state.dims == ("time", "y", "x") and (run.state.units, run.x.units) == ("K", "m")
        np.testing.assert_allclose(run.state.sel(x=0.5, y=1.2), on_grid(1.3, TIMES)[:, 3, 2], rtol=5e-3)


@pytest.mark.parametrize("how", [{}, solver(at_sea), {"workers": 2, **solver(at_sea)}])
def test_named_fields_with_land(how, tmp_path):
    how = dict(how)
    workers = how.pop("workers", 1)
    rom = saved(nirom.fit(sea(**how), workers=workers), tmp_path)
    run, exact = rom.predict([[1.3], [1.8]], TIMES), at_sea(1.8, TIMES)
    assert (
        rom.fields == ("heat", "salt")
        and run.salt.dims == ("run", "time", "y", "x")
        and run.heat.units == "K"
    )
    for name in exact:
        np.testing.assert_allclose(run[name][1], exact[name], rtol=1e-2)
    only = rom.predict([1.8], TIMES, fields="salt")
    assert "heat" not in only
    xr.testing.assert_allclose(only.salt, run.salt[1])


def test_a_store_keeps_the_form_of_a_solvers_runs(tmp_path):
    nirom.fit(sea(**solver(at_sea)), store=tmp_path)
    again = nirom.fit(sea(**solver(at_sea)), store=tmp_path)
    assert again.info["reused_runs"] == again.info["full_runs"] and again.predict([1.5]).salt.shape == (
        201,
        5,
        9,
    )


def test_a_condensed_fit_keeps_its_geometry_and_its_worst_run(monkeypatch):
    monkeypatch.setattr(runs, "LARGE", 10)
    rom = nirom.fit(sea(outputs={"mean": {"mean": "salt"}}))
    np.testing.assert_allclose(rom.predict([1.3], TIMES).salt, at_sea(1.3, TIMES)["salt"], rtol=2e-3)
    audit = rom._contents.audit
    exact = at_sea(audit.checked[audit.errors.argmax(), 0], audit.frame_times)["salt"]
    np.testing.assert_allclose(audit.frames[0, :, 45:], np.nan_to_num(exact).reshape(-1, 45), rtol=1e-3)
    np.testing.assert_allclose(audit.outputs[0], audit.outputs[1], rtol=2e-3)


def test_layers_staggered_grids_scalars_and_names():
    layers = grid(
        velocity=lambda u, t, mu: -u,
        initial_state=np.array([START, 2 * START]),
        fields={"a": 0, "b": np.s_[1]},
    )
    run = nirom.simulate(layers, [1], times=[1])
    assert run.state.dims == ("time", "dim_0", "y", "x")
    np.testing.assert_allclose(run.b[0], 2 * START / np.e, rtol=1e-6)
    start = {"h": START, "u": np.ones((5, 10)), "level": 2.0, "gas": np.ones(3)}
    places = {"y": Y, "x": X, "xu": np.arange(10), "species": ["H2", "O2", "H2O"]}
    mixed = grid(
        velocity=lambda x, t, mu: {k: -v for k, v in x.items()}, initial_state=start, coordinates=places
    )
    run = nirom.simulate(mixed, [1], times=[1])
    assert (run.u.dims, run.level.dims) == (("time", "y", "xu"), ("time",))
    assert run.gas.sel(species="O2").item() == pytest.approx(1 / np.e)


def test_interleaved_fields_of_a_vector_lie_on_the_grid():
    problem = decay(
        np.arange(18.0), fields={"a": slice(0, 18, 2), "b": slice(1, 18, 2)}, coordinates={"x": X}
    )
    run = nirom.simulate(problem, [1], times=[0.1])
    assert run.state.dims == ("time", "dof") and run.b.sel(x=0.25).item() == pytest.approx(np.exp(-0.3))


def test_flat_problems_stay_flat_and_built_in_ones_gain_their_geometry():
    assert set(nirom.simulate(decay(initial_state=xr.DataArray(np.ones(3), {"x": [1, 2, 3]})), [1]).dims) == {
        "time",
        "dof",
        "parameter",
    }
    heat = nirom.problems.heat2d(nodes=5)
    run = nirom.simulate(heat, [9, 9])
    assert run.state.dims == ("time", "dof") and (run.u.sel(y=0.25, x=0.5) == run.state[:, 1]).all()
    assert nirom.simulate(replace(heat, outputs={"u": 0}), [9, 9]).u.dims == ("time",)
    assert nirom.simulate(nirom.problems.euler(4), [50, 2000, 300]).density.sel(x=0.125)[0] == 1.2
    assert nirom.simulate(nirom.problems.burgers(10), [2, 0.02]).x[-1] == 100


@pytest.mark.parametrize("seed", range(5))
def test_probes_and_means_on_a_grid(seed):
    y, x = np.random.default_rng(seed).uniform((1, 0), (3, 2))
    outputs = {"probe": {"at": {"x": x, "y": y}}, "mean": {"mean": "state"}, "sum": np.ones((5, 9))}
    run = nirom.simulate(grid(outputs=outputs), [1.5], times=[0.5]).isel(time=0)
    assert run.probe == pytest.approx(RegularGridInterpolator((Y, X), run.state.values)((y, x)))
    assert run["mean"] == pytest.approx(
        run.state.weighted(xr.DataArray([0.5, 0.75, 0.65, 0.25, 0.2], dims="y")).mean()
    )
    assert run["sum"] == pytest.approx(run.state.sum())


@pytest.mark.parametrize("how", [{}, solver(at_sea)])
def test_probes_and_means_leave_out_land(how):
    outputs = {
        "coast": {"at": {"x": 0.3, "y": 3}, "field": "heat"},
        "salinity": {"mean": "salt"},
        "all": {"salt": ~LAND},
    }
    run = nirom.simulate(sea(outputs=outputs, **how), [1], times=[0]).isel(time=0)
    assert (run.coast, run.salinity, run["all"]) == pytest.approx((START[0, 2], 35, 35 * 41))


def test_values_on_the_points_and_cells_of_a_mesh(tmp_path):
    points, cells = triangles()
    outputs = {"probe": {"at": (0.37, 0.81)}, "edge": {"at": {"x": 1, "y": 0.3}}, "mean": {"mean": "state"}}
    run = saved(nirom.fit(on_mesh(points, (points, cells), outputs=outputs), 1e-5), tmp_path).predict(
        [1.3], TIMES
    )
    assert run.state.dims == ("time", "point") and (run.y == points[:, 1]).all()
    exact = plane(np.array([[0.37, 0.81], [1, 0.3], [0.5, 0.5]]), 1.3, TIMES)
    np.testing.assert_allclose(run[list(outputs)].to_array().T, exact, rtol=1e-4)
    centres = points[cells].mean(axis=1)
    run = nirom.simulate(
        on_mesh(centres, (points, cells), outputs={"mean": {"mean": "state"}, "one": {"at": centres[7]}}),
        [1.3],
        times=TIMES,
    )
    np.testing.assert_allclose(run["mean"], exact[:, 2])
    assert run.state.dims == ("time", "cell")
    np.testing.assert_allclose(run.one, run.state[:, 7], rtol=1e-12)


def test_a_curved_grid_has_probes():
    x, y = (2 + X) * np.cos(Y[:, None] / 3), (2 + X) * np.sin(Y[:, None] / 3)
    places = {"x": (("j", "i"), x), "y": (("j", "i"), y)}
    problem = grid(
        initial_state=x + 3 * y, coordinates=places, outputs={"probe": {"at": {"x": 2.4, "y": 1.7}}}
    )
    run = nirom.simulate(problem, [1], times=[0])
    assert run.state.dims == ("time", "j", "i") and run.probe.item() == pytest.approx(7.5, rel=1e-3)


def stored(k, **more):
    fields = {name: (("time", "y", "x"), values, {"units": "u"}) for name, values in at_sea(k, TIMES).items()}
    return xr.Dataset(
        {**fields, "depth": (("y", "x"), START), "mu": ("p", [k]), **more}, {"time": TIMES, "y": Y, "x": X}
    )


@pytest.mark.slow
def test_snapshot_files_bring_their_fields_coordinates_and_masks(tmp_path):
    for j, k in enumerate(KS):
        run = stored(k, area=(("time", "y", "x"), np.ones((21, 5, 9))))
        (run.transpose("x", "time", "y", ...) if j == 3 else run).to_netcdf(
            tmp_path / f"{j}.nc", encoding={"heat": {"_FillValue": -999.0}}
        )
    files = sorted(tmp_path.iterdir())
    with pytest.warns(nirom.NiromWarning, match="without area"):
        alone = nirom.fit(snapshots=files, outputs={"here": {"at": {"x": 1, "y": 1}, "field": "salt"}})
    for rom in (alone, nirom.fit(sea(), snapshots=files)):
        run = saved(rom, tmp_path).predict([1.3], TIMES)
        assert rom.fields == ("heat", "salt") and (run.y == Y).all()
        np.testing.assert_allclose(run.heat, at_sea(1.3, TIMES)["heat"], rtol=1e-2)
    one = nirom.fit(snapshots=[{"file": file, "variable": "salt"} for file in files]).predict([1.3])
    assert one.state.dims == ("time", "y", "x") and one.state.units == "u"


@pytest.mark.slow
@pytest.mark.parametrize("make", [grid, sea])
def test_what_simulate_returns_is_a_snapshot(make):
    problem = make()
    given = [nirom.simulate(problem, [k], times=TIMES) for k in KS]
    for rom in (nirom.fit(snapshots=given), nirom.fit(problem, snapshots=given)):
        name = "salt" if rom.fields else "state"
        xr.testing.assert_allclose(rom.predict([KS[2]], TIMES)[name], given[2][name], rtol=1e-2)


@pytest.mark.slow
def test_arrays_without_names_take_coordinates_from_the_config(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for j, k in enumerate(KS):
        savemat(f"run{j}.mat", {"U": on_grid(k, TIMES).transpose(1, 2, 0), "t": TIMES})
    np.savetxt("k.csv", KS, header="k", comments=""), np.savetxt("y.txt", Y)
    (tmp_path / "nirom.yaml").write_text(
        "problems:\n  p:\n    snapshots: {table: k.csv, files: run*.mat}\n    units: {state: K}\n"
        "    coordinates: {y: y.txt, x: {from: 0, to: 2, count: 9}}\n"
        "    outputs: {here: {at: {x: 0.5, y: 1.2}}}\n"
    )
    assert not main(["fit", "-q"]) and not main(["predict", "rom.nc", "k.csv"])
    assert not main(["predict", "rom.nc", "k.csv", "--state", "-o", "out.csv"])
    run = xr.load_dataset("predictions.nc").isel(run=0)
    np.testing.assert_allclose(run.state, on_grid(1, run.time), rtol=1e-2)
    np.testing.assert_allclose(run.here, run.state.sel(x=0.5, y=1.2))
    np.testing.assert_allclose(
        np.loadtxt("out.csv", delimiter=",", skiprows=1, usecols=range(4, 49))[200],
        run.state[-1].values.ravel(),
    )


def test_matlabs_numbering_is_not_mixed_with_coordinates(tmp_path):
    for k in (1, 2):
        savemat(tmp_path / f"{k}.mat", {"U": on_grid(k, TIMES).transpose(1, 2, 0), "t": TIMES, "mu": k})
    with pytest.raises(nirom.NiromError, match="State `order: C`"):
        nirom.fit(snapshots=sorted(tmp_path.iterdir()), outputs={"second": 1}, coordinates={"y": Y, "x": X})


def test_runs_on_other_grids_are_refused():
    given = [stored(1), stored(2).assign_coords(y=Y + 0.1)]
    with pytest.raises(nirom.NiromError, match=r"snapshots\[1\]: its coordinate 'y'"):
        nirom.fit(snapshots=given)


BAD = [
    ({"coordinates": {"y": Y, "x": X[1:]}}, r"coordinates have .*does not fit the shapes"),
    ({"coordinates": {"y": Y, "time": X}}, "cannot be called 'time'"),
    ({"coordinates": {"y": Y, "x": RATE}}, "curved grid"),
    ({"coordinates": {"y": Y, "x": X * np.nan}}, "NaN"),
    ({"coordinates": [Y, X]}, "must map names"),
    (
        {"initial_state": {"a": np.ones((5, 5)), "b": np.ones(5)}, "coordinates": {"y": Y, "x": Y}},
        "DataArray with dims",
    ),
    ({"initial_state": {"a": START}, "fields": {"b": 0}}, "named fields already"),
    ({"units": {"stat": "K"}}, "Did you mean 'state'"),
    ({"outputs": {"x": 0}}, "cannot be called 'x'"),
    ({"outputs": {"p": {"at": {"x": 3, "y": 2}}}}, "Output 'p': x = 3 is outside"),
    ({"outputs": {"p": {"at": (1, 2)}}}, "by name: y, x"),
    ({"outputs": {"p": {"at": {"x": 1}}}}, "lacks y"),
    ({"outputs": {"p": {"mean": "u"}}}, "Unknown field 'u'"),
    ({"outputs": {"p": START.T}}, r"expected \(5, 9\)"),
    ({"initial_state": np.where(LAND, np.nan, 1), "outputs": {"p": {"at": {"x": 0.1, "y": 3}}}}, "masked"),
    ({"velocity": lambda u, t, mu: u.T}, r"returned shape \(9, 5\); expected \(5, 9\)"),
    ({"velocity": lambda u, t, mu: {"b": START}, "initial_state": {"a": START}}, "expected a mapping of a"),
    (solver(lambda k, times: on_grid(k, times).T), "move its last axis to the front"),
    ({"coordinates": None, "mesh": triangles()}, "36 points and 50 cells"),
    ({"mesh": (np.eye(3), [[1, 2, 3]])}, "Count them from 0"),
    ({"mesh": "absent.vtu"}, "no such file"),
    (
        {
            "coordinates": None,
            "mesh": triangles(),
            "initial_state": np.ones(36),
            "outputs": {"p": {"at": (1.1, 0)}},
        },
        "outside the mesh",
    ),
]


@pytest.mark.parametrize(("changes", "message"), BAD)
def test_bad_geometries_are_named(changes, message):
    with pytest.raises(nirom.NiromError, match=message):
        nirom.simulate(grid(**changes), [1])


def test_a_stored_model_keeps_its_mesh_fields_and_audit():
    """Of a field on the points of `triangles(3)`, and one on its cells."""
    rom, (points, cells) = nirom.load(DATA / "format_3_mesh.nc"), triangles(3)
    run = rom.predict([1.3], TIMES)
    np.testing.assert_allclose(run.inside, plane(points[cells].mean(axis=1), 1.3, TIMES), rtol=2e-3)
    assert (run.x == points[:, 0]).all() and run.cell_x.units == "m" and rom.parameters == RANGE
    assert rom._contents.audit.errors.max() == pytest.approx(rom.validation_error)


@pytest.mark.slow
def test_predicting_imports_no_drawing_library_and_a_missing_one_is_named():
    code = f"""
import sys, nirom
nirom.load({str(DATA / "format_3_mesh.nc")!r}).predict([1.5])
assert not {{"matplotlib", "pyvista", "vtkmodules", "bokeh", "tornado"}} & set(sys.modules)
sys.modules.update(bokeh=None, pyvista=None)
from nirom.cli.main import main
assert main(["explore", {str(DATA / "format_3_mesh.nc")!r}]) == 1
nirom.Problem(solve=print, parameters={RANGE}, t_final=1, mesh="part.vtu")
"""
    said = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stderr
    assert "pip install bokeh" in said and "pip install pyvista" in said
