"""Results on meshes, in files that VTK, meshio and the CGNS library wrote."""

from importlib import import_module

import meshio
import numpy as np
import pytest
import pyvista as pv
import yaml
from shaped import triangles
from support import DATA, called
from test_result_tables import read

import nirom
from nirom.io.results import read_results

TIMES = np.linspace(0, 1, 5)
KS = np.linspace(1, 2, 8)
POINTS, CELLS = triangles(4)
POINTS = np.c_[POINTS, np.zeros(len(POINTS))]


def warm(places, k, t=1.0):
    return np.exp(-k * t) * (1 + places[:, 0] + 2 * places[:, 1])


def filled(mesh, k, t=1.0):
    mesh.point_data["T"] = warm(np.array(mesh.points), k, t)
    mesh.point_data["U"] = np.outer(mesh["T"], [1, -2, 0])
    mesh.cell_data["q"] = 10 * warm(np.array(mesh.cell_centers().points), k, t)
    return mesh


def square():
    return pv.UnstructuredGrid({pv.CellType.TRIANGLE: CELLS}, POINTS.copy())


def by_vtk(module, writer, mesh, file):
    own = getattr(import_module(f"vtkmodules.vtkIO{module}"), writer)()
    own.SetInputData(mesh), own.SetFileName(str(file))
    if module == "ParallelXML":
        own.SetNumberOfPieces(1)
    own.Write()
    return file


def steady_runs(folder, make, suffix=".vtu"):
    for number, k in enumerate(KS):
        make(k).save(folder / f"{number}{suffix}")
    return [{"file": folder / f"{number}{suffix}", "mu": {"k": k}} for number, k in enumerate(KS)]


def assert_holds(file, times=(1.0,), steady=True, names=("T", "U", "q")):
    solution = read_results({"file": str(file), "variable": list(names)}, steady, "run")
    found, mesh = solution.packing.unpacked(solution.states), solution.packing.mesh
    points, centres = (mesh.points, mesh.centres) if mesh else (IMAGE.points, IMAGE.cell_centers().points)
    nodal = np.array([warm(points, 1.5, t) for t in times])
    truth = {"T": nodal, "U": nodal[..., None] * [1, -2, 0], "q": [10 * warm(centres, 1.5, t) for t in times]}
    for name in names:
        np.testing.assert_allclose(np.ravel(found[name]), np.ravel(truth[name]), rtol=1e-6)
    assert "U" not in names or found["U"].shape[-1] == 3
    np.testing.assert_allclose(solution.times, 0 if steady else times)


IMAGE = pv.ImageData(dimensions=(4, 3, 1), spacing=(0.5, 0.25, 1))


@pytest.mark.parametrize(
    ("suffix", "kind", "mesh"),
    [
        (".pvtu", "UnstructuredGrid", square()),
        (".pvtp", "PolyData", pv.PolyData.from_regular_faces(POINTS, CELLS)),
        (".pvti", "ImageData", IMAGE),
        (".pvtr", "RectilinearGrid", IMAGE.cast_to_rectilinear_grid()),
        (".pvts", "StructuredGrid", IMAGE.cast_to_structured_grid()),
    ],
)
def test_parallel_vtk(suffix, kind, mesh, tmp_path):
    assert_holds(
        by_vtk("ParallelXML", f"vtkXMLP{kind}Writer", filled(mesh.copy(), 1.5), tmp_path / f"a{suffix}")
    )


@pytest.mark.parametrize("suffix", [".vtkhdf", ".hdf"])
def test_vtkhdf(suffix, tmp_path):
    assert_holds(by_vtk("HDF", "vtkHDFWriter", filled(square(), 1.5), tmp_path / f"a{suffix}"))


def test_exodus(tmp_path):
    assert_holds(by_vtk("Exodus", "vtkExodusIIWriter", filled(square(), 1.5), tmp_path / "a.e"))


def test_cgns():
    """The CGNS library wrote it, at three times."""
    assert_holds(DATA / "square.cgns", (0, 0.5, 1), False, ("T", "U"))


def test_xdmf_with_its_times(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with meshio.xdmf.TimeSeriesWriter("a.xdmf") as writer:
        writer.write_points_cells(POINTS, [("triangle", CELLS)])
        for t in TIMES:
            own = filled(square(), 1.5, t)
            writer.write_data(t, {name: np.array(own[name]) for name in "TU"}, {"q": [np.array(own["q"])]})
    assert_holds(tmp_path / "a.xdmf", TIMES, False)
    assert_holds(tmp_path / "a.xdmf")


@pytest.mark.parametrize("suffix", [".xdmf", ".e", ".case", ".cgns", ".vtkhdf", ".frd", ".pvtu"])
def test_a_damaged_file_is_named(suffix, tmp_path):
    (file := tmp_path / f"a{suffix}").write_text("<?xml version='1.0'?>\n<cut")
    with pytest.raises(nirom.NiromError, match=f"a{suffix}"):
        read_results({"file": str(file)}, True, "run")


def test_files_follow_the_values_in_their_names(tmp_path):
    times = [0.025, 0.1, 0.15, 2, 10]
    for t in times:
        filled(square(), 1.5, t).save(tmp_path / f"out_{t}.vtu")
    solution = read_results(
        {"file": str(tmp_path / "out_*.vtu"), "variable": ["T"], "times": times}, False, "run"
    )
    np.testing.assert_allclose(solution.states, [warm(POINTS, 1.5, t) for t in times])


def test_ghost_cells_are_left_out(tmp_path):
    def piece(k):
        mesh = filled(pv.ImageData(dimensions=(5, 2, 1)).cast_to_unstructured_grid(), k)
        mesh.cell_data["q"][3], mesh.cell_data["vtkGhostType"] = 1e3, np.array([0, 0, 0, 1], np.uint8)
        return mesh

    rom = nirom.fit(snapshots=steady_runs(tmp_path, piece), steady=True, outputs={"mean": {"mean": "q"}})
    run = rom.predict([1.5])
    assert run.q.size == 3 and run["mean"] == pytest.approx(10 * np.exp(-1.5) * 3.5, rel=1e-3)


def test_blanked_cells_of_a_grid_have_no_value(tmp_path):
    def grid(k):
        mesh = filled(IMAGE.copy(), k)
        mesh.cell_data["vtkGhostType"] = np.array([32, 0, 0, 0, 0, 0], np.uint8)
        return mesh

    run = nirom.fit(snapshots=steady_runs(tmp_path, grid, ".vti"), steady=True).predict([1.5])
    assert np.isnan(run.q).values.ravel().tolist() == [True] + [False] * 5


@pytest.mark.parametrize("seed", range(3))
def test_a_mesh_that_is_numbered_otherwise_is_matched_by_position(seed, tmp_path):
    rng = np.random.default_rng(seed)

    def shuffled(k):
        order = rng.permutation(len(POINTS))
        cells = np.roll(rng.permutation(np.argsort(order)[CELLS]), rng.integers(3), axis=1)
        return filled(pv.UnstructuredGrid({pv.CellType.TRIANGLE: cells}, POINTS[order]), k)

    run = nirom.fit(snapshots=steady_runs(tmp_path, shuffled), steady=True).predict([1.4])
    np.testing.assert_allclose(run["T"], warm(np.c_[run.x, run.y], 1.4), rtol=1e-3)
    np.testing.assert_allclose(run.q, 10 * warm(np.c_[run.cell_x, run.cell_y], 1.4), rtol=1e-3)
    assert "points" not in run


def test_arrays_are_kept_on_their_own_blocks(tmp_path):
    def blocks(k):
        fluid, solid = square(), square().translate((2, 0, 0))
        fluid["T"], solid["T"], solid["stress"] = (warm(own.points, k) for own in (fluid, solid, solid))
        return pv.MultiBlock({"fluid": fluid, "solid": solid})

    run = nirom.fit(snapshots=steady_runs(tmp_path, blocks, ".vtm"), steady=True).predict([1.4])
    truth = warm(np.c_[run.x, run.y], 1.4)
    np.testing.assert_allclose(
        [run["T"], run.stress], [truth, np.where(run.x > 1.5, truth, np.nan)], rtol=1e-3
    )


def test_whole_numbers_and_what_never_changes_are_named_as_left_out(tmp_path):
    def labelled(k):
        mesh = filled(square(), k)
        mesh.cell_data["region"], mesh.point_data["density"] = np.arange(len(CELLS)), POINTS[:, 0]
        return mesh

    said = read(steady_runs(tmp_path, labelled), steady=True)[1]
    assert "region" in said and "density" in said


def test_a_vector_field_keeps_its_components_in_a_probe_a_table_and_paraview(tmp_path):
    def with_tensor(k):
        mesh = filled(square(), k)
        mesh["S"] = np.outer(mesh["T"], np.arange(1, 7))
        return mesh

    runs = [
        run | {"file": run["file"].name, "mu": {"k": float(run["mu"]["k"])}}
        for run in steady_runs(tmp_path, with_tensor)
    ]
    outputs = {
        name: {"at": {"x": 0.3, "y": 0.6}, "field": own} for name, own in (("wind", "U"), ("gauge", "S"))
    }
    entry = {"snapshots": runs, "steady": True, "outputs": outputs}
    (tmp_path / "nirom.yaml").write_text(yaml.safe_dump({"tolerance": 1e-2, "problems": {"p": entry}}))
    (tmp_path / "mu.csv").write_text("k\n1.4\n")
    for words in (["fit"], *(["predict", "rom.nc", "mu.csv", "-o", name] for name in ("run.pvd", "run.csv"))):
        called(*words, cwd=tmp_path)
    run, level = nirom.load(tmp_path / "rom.nc").predict([1.4], interval=0.9), 2.5 * np.exp(-1.4)
    np.testing.assert_allclose(run.wind, level * np.array([1, -2, 0]), rtol=1e-3)
    np.testing.assert_allclose(run.gauge, level * np.arange(1, 7), rtol=1e-3)
    assert (run.wind_lower <= run.wind).all() and "wind_1" in (tmp_path / "run.csv").read_text()
    (mesh,) = pv.read(tmp_path / "run.pvd")
    np.testing.assert_allclose(mesh["S"], np.outer(warm(POINTS, 1.4), np.arange(1, 7)), rtol=1e-3)
    assert mesh["U"].shape == (16, 3)


def steady_on(mesh, values, output):
    problem = nirom.Problem(
        solve=lambda mu: values, parameters={"k": (1, 2)}, steady=True, mesh=mesh, outputs={"out": output}
    )
    return nirom.simulate(problem, [1]).out.item()


def test_a_probe_on_cell_data_is_interpolated():
    mesh = pv.ImageData(dimensions=(5, 5, 1)).cast_to_unstructured_grid()
    centres = np.array(mesh.cell_centers().points)
    rough = np.random.default_rng(0).random(16)
    assert steady_on(mesh, rough, {"at": (2, 2)}) == pytest.approx(rough[[5, 6, 9, 10]].mean())
    assert steady_on(mesh, rough, {"at": (1.5, 1.5)}) == pytest.approx(rough[5])
    for x, y in np.random.default_rng(1).uniform(0, 4, (10, 2)):
        assert steady_on(mesh, warm(centres, 0), {"at": (x, y)}) == pytest.approx(1 + x + 2 * y)


def test_a_mean_on_quadratic_cells_follows_their_shape_functions():
    corners = POINTS[CELLS]
    nodes = np.hstack([corners, (corners + np.roll(corners, -1, axis=1)) / 2]).reshape(-1, 3)
    mesh = pv.UnstructuredGrid({pv.CellType.QUADRATIC_TRIANGLE: np.arange(len(nodes)).reshape(-1, 6)}, nodes)
    assert steady_on(mesh, nodes[:, 0] ** 2 + nodes[:, 0] * nodes[:, 1], {"mean": "state"}) == pytest.approx(
        1 / 3 + 1 / 4
    )
