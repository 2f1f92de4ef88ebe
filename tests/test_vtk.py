"""VTK files in and out, against PyVista's own readers and writers."""

import json

import numpy as np
import pytest
import pyvista as pv
from pyvista.examples.cells import Polyhedron
from shaped import START, X, Y, at_sea, grid, on_grid, on_mesh, plane, sea, triangles
from support import decay, quiet_fit

import nirom
from nirom.cli.main import main

TIMES = np.linspace(0, 1, 11)
KS = np.linspace(1, 2, 7)


def exported(rom, folder, *flags, table="k\n1.3\n"):
    rom.save(folder / "rom.nc")
    (folder / "mu.csv").write_text(table)
    words = [
        "predict",
        folder / "rom.nc",
        folder / "mu.csv",
        "-o",
        folder / "run.pvd",
        *flags,
        "--times",
        *TIMES,
    ]
    assert main(list(map(str, words))) == 0
    return folder / "run.pvd"


def frame(path, time=0.5):
    reader = pv.get_reader(path)
    reader.set_active_time_value(time)
    return reader.read()


def value(mesh, name, x, y):
    return pv.PolyData([[x, y, 0.0]], force_float=True).sample(mesh)[name][0]


def square():
    points, cells = triangles()
    return pv.UnstructuredGrid({pv.CellType.TRIANGLE: cells}, np.c_[points, 0 * points[:, 0]])


def test_a_grid_and_its_outputs(tmp_path):
    (mesh,) = frame(exported(nirom.fit(grid(outputs={"corner": 0})), tmp_path))
    exact = on_grid(1.3, [0.5])[0]
    assert value(mesh, "state", X[2], Y[1]) == pytest.approx(exact[1, 2], rel=2e-3)
    assert [mesh.field_data[name][0] for name in ("corner", "mu", "trusted")] == pytest.approx(
        [exact[0, 0], 1.3, 1], rel=2e-3
    )


def test_fields_with_land_and_awkward_names(tmp_path):
    name = 'salt <b> & "sälz"'
    problem = sea(
        velocity=None,
        initial_state=None,
        solve=lambda mu, t: dict(zip(["heat", name], at_sea(mu[0], t).values(), strict=True)),
    )
    rom = nirom.fit(problem)
    (mesh,) = frame(exported(rom, tmp_path))
    assert value(mesh, name, X[5], Y[3]) == pytest.approx(at_sea(1.3, [0.5])["salt"][0, 3, 5], rel=1e-3)
    assert np.isnan(mesh["heat"][mesh.find_closest_point((0, 3, 0))])
    assert frame(exported(rom, tmp_path, "--fields", "heat"))[0].point_data.keys() == ["heat"]
    assert len([path for path in tmp_path.iterdir() if path.is_dir()]) == 1


def test_staggered_curved_and_bare_states(tmp_path):
    start, fading = (
        {"h": START, "u": np.arange(10.0) + 0 * Y[:, None]},
        lambda x, t, mu: {k: -mu[0] * v for k, v in x.items()},
    )
    rom = nirom.fit(
        grid(velocity=fading, initial_state=start, coordinates={"y": Y, "x": X, "xu": np.arange(10)})
    )
    assert value(frame(exported(rom, tmp_path), 0)[1], "u", 7, 2) == pytest.approx(7, rel=1e-3)
    x, y = X + Y[:, None] / 2, Y[:, None] + X / 3
    rom = nirom.fit(grid(coordinates={"y": (("j", "i"), y), "x": (("j", "i"), x)}))
    assert value(frame(exported(rom, tmp_path), 0)[0], "state", x[1, 4], y[1, 4]) == pytest.approx(
        START[1, 4], rel=1e-3
    )
    exported(nirom.fit(decay()), tmp_path, table="k\n1\n2\n")
    np.testing.assert_allclose(frame(tmp_path / "run_1.pvd")[0]["state"], np.exp([-1, -2, -5]), atol=1e-3)


def test_a_mesh_file_goes_in_and_comes_out(tmp_path):
    (mesh := square()).save(tmp_path / "part.vtu")
    (out,) = frame(exported(nirom.fit(on_mesh(mesh.points, tmp_path / "part.vtu")), tmp_path))
    assert value(out, "state", 0.3, 0.6) == pytest.approx(
        plane(np.array([0.3, 0.6]), 1.3, [0.5]).item(), rel=1e-3
    )
    assert (out.cells == mesh.cells).all()


def test_a_failed_export_leaves_the_earlier_one(tmp_path, monkeypatch):
    rom = nirom.fit(grid())
    before = exported(rom, tmp_path).read_bytes(), sorted(tmp_path.rglob("*"))
    monkeypatch.setattr(pv.RectilinearGrid, "save", lambda self, file: file.write_bytes(b"<VTK"))
    assert (
        main(["predict", str(tmp_path / "rom.nc"), str(tmp_path / "mu.csv"), "-o", str(tmp_path / "run.pvd")])
        == 1
    )
    assert ((tmp_path / "run.pvd").read_bytes(), sorted(tmp_path.rglob("*"))) == before


def series(folder, k, mesh=None, suffix="vtu", stamped=False, **options):
    """As a solver writes it: a temperature on the points, a flux on the cells, and a map of materials."""
    folder.mkdir()
    mesh = (mesh or square()).copy()
    mesh.cell_data["material"] = np.ones(mesh.n_cells)
    for j, time in enumerate(TIMES):
        mesh.point_data["T"] = plane(mesh.points, k, [time])[0]
        mesh.cell_data["flux"] = plane(mesh.cell_centers().points, k, [time]).T * [1, 2, 3]
        if stamped:
            mesh.field_data["TimeValue"] = [time]
        mesh.save(folder / f"out_{j}.{suffix}", **options)
    rows = "".join(f'<DataSet timestep="{t}" file="out_{j}.{suffix}"/>' for j, t in enumerate(TIMES))
    (folder / "run.pvd").write_text(f'<VTKFile type="Collection"><Collection>{rows}</Collection></VTKFile>')
    files = [{"name": f"out_{j}.{suffix}", "time": t} for j, t in enumerate(TIMES)]
    (folder / "run.vtu.series").write_text(json.dumps({"files": files}))
    return folder


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "keys", "options"),
    [
        ("run.pvd", {}, {}),
        ("run.vtu.series", {}, {"binary": False}),
        ("out_*.vtu", {}, {"stamped": True}),
        ("out_*.vtk", {"times": TIMES}, {"suffix": "vtk"}),
    ],
)
def test_a_series_is_a_run(name, keys, options, tmp_path):
    given = [
        {"file": series(tmp_path / f"{j}", k, **options) / name, "mu": {"k": k}, **keys}
        for j, k in enumerate(KS)
    ]
    with pytest.warns(nirom.NiromWarning, match="without material"):
        rom = nirom.fit(snapshots=given, outputs={"here": {"at": (0.3, 0.6), "field": "T"}})
    run, mesh = rom.predict([1.3], TIMES), square()
    assert rom.fields == ("T", "flux") and run.flux.dims == ("time", "cell", "component")
    np.testing.assert_allclose(run.here, plane(np.array([0.3, 0.6]), 1.3, TIMES)[:, 0], rtol=2e-3)
    (out,) = frame(exported(rom, tmp_path))
    np.testing.assert_allclose(
        out.cell_data["flux"][:, 2], 3 * plane(mesh.cell_centers().points, 1.3, [0.5])[0], rtol=2e-3
    )


@pytest.mark.slow
def test_an_image_series_is_a_grid_and_a_folder_of_them_a_config(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for j, k in enumerate(KS):
        series(tmp_path / f"case{j}", k, pv.ImageData(dimensions=(5, 3, 1), spacing=(0.25, 0.5, 1)), "vti")
    np.savetxt("k.csv", KS, header="k", comments="")
    (tmp_path / "nirom.yaml").write_text(
        "problems:\n  p:\n    snapshots: {table: k.csv, files: case*/run.pvd, variable: T}\n"
    )
    assert main(["fit", "-q"]) == 0
    found = nirom.load("rom.nc").predict([1.3], TIMES).state.sel(x=0.75, y=0.5)
    np.testing.assert_allclose(found, plane(np.array([0.75, 0.5]), 1.3, TIMES)[:, 0], rtol=2e-3)


@pytest.mark.parametrize(
    ("file", "change", "message"),
    [
        ("out_3.vtu", lambda path: path.write_bytes(path.read_bytes()[:900]), "out_3.vtu is truncated"),
        ("out_3.vtu", lambda path: path.unlink(), "out_3.vtu: there is no such file"),
        (
            "out_3.vtu",
            lambda path: pv.read(path).translate((1, 0, 0)).save(path),
            "out_3.vtu has another mesh",
        ),
        ("out_3.vtu", lambda path: square().save(path), "lacks the array 'T'"),
        ("run.pvd", lambda path: path.write_text("<VTKFile><Coll"), "run.pvd is truncated"),
    ],
)
def test_damaged_series_are_named(file, change, message, tmp_path):
    change(series(tmp_path / "a", 1) / file)
    with pytest.raises(nirom.NiromError, match=message):
        nirom.fit(snapshots=[{"file": tmp_path / "a/run.pvd", "mu": [1]}])


def test_a_polyhedron_is_its_hull():
    mesh = Polyhedron()
    run = nirom.simulate(on_mesh(mesh.points, mesh, outputs={"mean": {"mean": "state"}}), [1], times=[0])
    assert run["mean"].item() == pytest.approx(run.state.mean())


@pytest.mark.slow
def test_cell_data_stays_on_cells_that_are_as_many_as_the_points(tmp_path):
    mesh = pv.Tetrahedron().cast_to_unstructured_grid()
    given = [{"file": series(tmp_path / f"{k}", k, mesh) / "run.pvd", "mu": [k]} for k in KS]
    assert quiet_fit(snapshots=given, tolerance=0.1).predict([1.5]).flux.dims[1] == "cell"
