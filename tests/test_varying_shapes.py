"""Shapes that depend on the parameters: Lamé's thick ring under inner pressure, and a warming box."""

import numpy as np
import pytest
import pyvista as pv
from support import DATA, called, quiet_fit

import nirom
from nirom.fom.runs import Run
from nirom.geometry.meshes import Mesh
from nirom.geometry.morphing import morphed
from nirom.study.error_bars import estimates

OUTER = 4.0
RANGES = {"radius": (1.0, 2.0), "pressure": (10.0, 20.0)}
OUTPUTS = {
    "peak": {"max": "stress"},
    "gauge": {"at": {"x": 1.2, "y": 0.9}, "field": "stress"},
    "mean": {"mean": "stress"},
}


def hoop(r, radius, pressure):
    return pressure * radius**2 / (OUTER**2 - radius**2) * (1 + OUTER**2 / r**2)


def ring(radius, across=17, around=19, angle=np.pi / 2):
    """Return the points and the triangles of a sector. One of 2 pi is closed."""
    closed = angle == 2 * np.pi
    r, phi = np.meshgrid(np.geomspace(radius, OUTER, across), np.linspace(0, angle, around, not closed))
    k = np.arange(r.size).reshape(r.shape)[: None if closed else -1, :-1].reshape(-1, 1)
    cells = np.vstack([k + [0, 1, across + 1], k + [0, across + 1, across]]) % r.size
    return np.c_[(r * np.cos(phi)).ravel(), (r * np.sin(phi)).ravel()], cells


def solver(remeshes, fineness=1.0):
    def solve(mu):
        counts = (int(fineness * (24 + 7 * mu[0])), int(fineness * (30 + mu[1]))) if remeshes else ()
        points, cells = ring(mu[0], *counts)
        return {"mesh": (points, cells), "stress": hoop(np.hypot(*points.T), *mu)}

    return solve


def problem_of(solve, outputs=OUTPUTS):
    return nirom.Problem(solve=solve, parameters=RANGES, steady=True, outputs=outputs)


@pytest.fixture(scope="module", params=[False, True], ids=["morphed", "remeshed"])
def rom(request):
    return nirom.fit(problem_of(solver(request.param)), 5e-3)


def test_a_prediction_lies_on_its_own_shape(rom):
    for mu in np.random.default_rng(0).uniform([1, 10], [2, 20], (10, 2)):
        run = rom.predict(mu)
        r = np.hypot(run.x, run.y).values
        assert run.trusted and r.min() == pytest.approx(mu[0], rel=2e-3)
        np.testing.assert_allclose(run.stress, hoop(r, *mu), rtol=1e-2)
        assert run.peak == pytest.approx(hoop(mu[0], *mu), rel=5e-3)


def test_a_probe_stays_in_place_and_is_nan_in_the_hole(rom, tmp_path):
    rom.save(tmp_path / "rom.nc")
    mus = np.array([[1.1, 12], [1.4, 18], [1.7, 15]])
    truth = [hoop(1.5, *mus[0]), hoop(1.5, *mus[1]), np.nan]
    for runs in (rom.predict(mus), nirom.load(tmp_path / "rom.nc").sweep(mus)):
        np.testing.assert_allclose(runs.gauge, truth, rtol=1e-2)
    assert rom.predict(mus).x.dims == ("run", "point")


def test_a_mean_is_over_the_runs_own_shape(rom):
    for radius in (1.05, 1.9):
        integral = 15 * radius**2 / (16 - radius**2) * ((16 - radius**2) / 2 + 16 * np.log(4 / radius))
        assert rom.predict([radius, 15])["mean"] == pytest.approx(2 * integral / (16 - radius**2), rel=1e-2)


def test_plots_and_paraview_show_that_shape(rom, tmp_path):
    rom.save(tmp_path / "rom.nc")
    (tmp_path / "mu.csv").write_text("radius,pressure\n1.9,15\n")
    called("predict", "rom.nc", "mu.csv", "-o", "run.pvd", cwd=tmp_path)
    (mesh,) = pv.read(tmp_path / "run.pvd")
    drawn = np.vstack([path.vertices for path in rom.plot([1.9, 15]).axes[0].collections[0].get_paths()])
    for points in (mesh.points, drawn):
        assert np.linalg.norm(points, axis=1).min() == pytest.approx(1.9, rel=2e-3)
    called("report", "rom.nc", cwd=tmp_path)
    assert "depends on the parameters" in (tmp_path / "rom.html").read_text(encoding="utf-8")


def test_what_meshing_anew_loses_counts_against_the_tolerance():
    with pytest.warns(nirom.NiromWarning, match="one reference loses too much"):
        rom = nirom.fit(problem_of(solver(True, 0.25), None), 1e-4, max_runs=60)
    assert rom.validation_error > 1e-3


def test_the_study_measures_no_error_for_a_probe_in_the_hole():
    rom = nirom.fit(problem := problem_of(solver(False)), 1e-2)
    mus = np.array([[1.2, 11], [1.9, 19]])
    truths = [Run.of(mu, np.zeros(1), nirom.simulate(problem, mu).state.values[None]) for mu in mus]
    assert (estimates(problem, rom, lambda: truths)[:, 2] < 1).all()


def test_a_full_run_is_on_its_own_mesh():
    run = nirom.simulate(problem_of(solver(True)), [1.6, 12])
    assert (
        run.stress.size == 35 * 42 and run.peak == pytest.approx(hoop(1.6, 1.6, 12)) and np.isnan(run.gauge)
    )


@pytest.mark.parametrize("remeshes", [False, True])
@pytest.mark.parametrize("in_files", [False, True])
def test_stored_runs_bring_their_shapes(remeshes, in_files, tmp_path):
    runs = []
    for number, mu in enumerate(np.random.default_rng(0).uniform([1, 10], [2, 20], (14, 2))):
        state = solver(remeshes, 0.6)(mu)
        runs.append({"mu": dict(zip(RANGES, mu, strict=True)), "state": state})
        if in_files:
            mesh = Mesh.of(runs[-1].pop("state")["mesh"]).to_vtk("")
            mesh["stress"], runs[-1]["file"] = state["stress"], tmp_path / f"{number}.vtu"
            mesh.save(runs[-1]["file"])
    run = nirom.fit(snapshots=runs, steady=True, tolerance=2e-2, outputs=OUTPUTS).predict([1.45, 15])
    np.testing.assert_allclose(run.stress, hoop(np.hypot(run.x, run.y), 1.45, 15), rtol=1e-2)
    assert run.gauge == pytest.approx(hoop(1.5, 1.45, 15), rel=1e-2)


@pytest.mark.slow
@pytest.mark.parametrize("remeshes", [False, True])
def test_a_transient_solid_with_values_on_its_cells(remeshes, tmp_path):
    def solve(mu, times):
        count = 4 + int(3 * mu[0]) * remeshes
        mesh = pv.ImageData(
            dimensions=(count, 4, 4), spacing=(mu[0] / (count - 1), 0.3, 0.2)
        ).cast_to_unstructured_grid()
        return {
            "mesh": mesh,
            "T": np.outer(2 - np.exp(-times / mu[0]), 1 + mesh.cell_centers().points @ [1, 2, 3]),
        }

    problem = nirom.Problem(solve=solve, parameters={"length": (1, 2)}, t_final=1)
    rom = nirom.fit(problem, 1e-3, workers=1 + remeshes, store=tmp_path)
    run = rom.predict([1.8], [1.0]).isel(time=0)
    truth = (2 - np.exp(-1 / 1.8)) * (1 + run.cell_x + 2 * run.cell_y + 3 * run.cell_z)
    np.testing.assert_allclose(run["T"], truth, rtol=2e-3)
    assert run.x.max() == pytest.approx(1.8, rel=1e-3)
    assert nirom.fit(problem, 1e-3, store=tmp_path).info["reused_runs"] == rom.info["full_runs"]


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("angle", [np.pi / 2, 2 * np.pi])
def test_morphing_puts_the_outline_on_the_outline_and_turns_no_cell_over(angle, seed):
    rng = np.random.default_rng(seed)
    radii, counts = rng.uniform(0.7, 2.2, 2), rng.integers(40, 70, 2)
    (points, cells), other = (
        ring(radius, 9, count, angle) for radius, count in zip(radii, counts, strict=True)
    )
    moved = morphed(Mesh.of((points, cells)), Mesh.of(other))
    r = np.linalg.norm(moved, axis=1).reshape(-1, 9)
    np.testing.assert_allclose(r[:, [0, -1]], np.tile([radii[1], OUTER], (len(r), 1)), rtol=4e-3)
    first, second, third = moved[cells.T]
    assert (np.cross(second - first, third - first)[:, 2] > 0).all()


def test_a_shape_with_other_corners_is_a_failed_run():
    def solve(mu):
        points, cells = ring(mu[0], 9, 40, 2 * np.pi if mu[0] > 1.9 else np.pi / 2)
        return {"mesh": (points, cells), "stress": hoop(np.hypot(*points.T), *mu)}

    assert "cannot be morphed" in str(quiet_fit(problem_of(solve, None), 1e-2).info["failures"])


def test_a_file_of_format_4_keeps_its_shape_its_probe_and_its_choice():
    rom = nirom.load(DATA / "format_4_shape.nc")
    run = rom.predict({"radius": 1.3, "load": "high"})
    assert run.gauge == pytest.approx(hoop(1.5, 1.3, 20), rel=0.05) and run.x.max() == pytest.approx(
        OUTER, rel=1e-3
    )
    assert np.hypot(run.x, run.y).min() == pytest.approx(1.3, rel=1e-3)
