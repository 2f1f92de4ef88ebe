"""The examples, and the code in the docs."""

import re
import runpy

import numpy as np
import pytest
import pyvista as pv
import skfem
from support import ROOT, c_solver, called, error_of, worst_error

import nirom
from nirom.configuration.building import build
from nirom.configuration.checking import checked
from nirom.configuration.reading import read_config

pytestmark = pytest.mark.slow


def fitted(config, folder, *flags):
    assert "FAILED" not in called("check", config, cwd=folder).stdout
    assert "warning" not in called("fit", config, *flags, cwd=folder).stderr
    (spec,) = checked(read_config(config))["problems"].values()
    return nirom.load(folder / "rom.nc"), build(spec, folder / "truth")


def in_paraview(folder, table, time, point):
    (folder / "mu.csv").write_text(table)
    called("predict", "rom.nc", "mu.csv", "-o", "run.pvd", "--times", 0, time, cwd=folder)
    (reader := pv.get_reader(folder / "run.pvd")).set_active_time_value(time)
    return pv.PolyData([[*point, 0.0]]).sample(reader.read()[0])


def test_the_program_meets_its_tolerance(tmp_path):
    assert worst_error(*fitted(c_solver(tmp_path), tmp_path), 10) < 1e-3


@pytest.mark.parametrize("example", ["finite_elements", "lagoon"])
def test_an_example_that_takes_long_to_fit_passes_its_check(example, tmp_path):
    said = called("check", ROOT / "examples" / example / "nirom.yaml", cwd=tmp_path).stdout
    assert "full run" in said and "FAILED" not in said


@pytest.mark.thorough
def test_finite_elements_go_from_a_fit_to_a_plot_and_to_paraview(tmp_path):
    rom, problem = fitted(ROOT / "examples/finite_elements/nirom.yaml", tmp_path)
    assert worst_error(rom, problem, 10) < 1e-3
    truth = nirom.simulate(problem, [0.1, 1, 3], times=[1]).state.values[0]
    np.testing.assert_allclose(
        rom.plot([0.1, 1, 3], [1]).axes[0].collections[0].get_array(), truth, atol=2e-3
    )
    basis = skfem.Basis(skfem.MeshTri(*(a.T.copy() for a in problem.mesh)), skfem.ElementTriP1())
    found = in_paraview(tmp_path, "conductivity,slope,power\n0.1,1,3\n", 1, (0.2, 0.1))["state"]
    assert found == pytest.approx(basis.probes(np.array([[0.2], [0.1]])) @ truth, rel=2e-3)


@pytest.mark.thorough
def test_the_lagoon_goes_from_a_fit_to_a_plot_and_to_paraview(tmp_path):
    rom, problem = fitted(ROOT / "examples/lagoon/nirom.yaml", tmp_path, "--tolerance", 1e-2)
    truth = nirom.simulate(problem, [0.1, 0.2], times=[10]).isel(time=0)
    picture = rom.plot([0.1, 0.2], [10], fields="product").axes[0].collections[0]
    np.testing.assert_allclose(picture.get_array().filled(np.nan), truth["product"], atol=5e-3)
    found = in_paraview(tmp_path, "diffusivity,decay\n0.1,0.2\n", 10, (1.45, 1.85))["pollutant"]
    assert found == pytest.approx(truth.pollutant.sel(x=1.45, y=1.85).item(), rel=1e-2)


def test_a_folder_of_runs_becomes_a_model_in_one_command(tmp_path):
    example = ROOT / "examples" / "stored_runs"
    called("init", "--runs", cwd=tmp_path)
    assert "warning" not in called("fit", cwd=tmp_path).stderr
    exact = runpy.run_path(example / "make_runs.py")["temperatures"]
    run = nirom.load(tmp_path / "rom.nc").predict({"conductivity": 0.08, "transfer": 0.8})
    truth = exact(0.08, 0.8, run.time.values)
    assert run.trusted and error_of(run.state.values, truth, run.time.values) < 1e-3
    np.testing.assert_allclose(run.core, truth[:, -1], rtol=1e-3)


def test_estimation_agrees_with_the_full_model(tmp_path):
    found = runpy.run_path(ROOT / "examples/estimation/estimate.py")["main"](tmp_path / "plot.png")
    assert (np.abs(found["surrogate"] - found["full"]) < 0.3 * found["linearised"]).all()
    np.testing.assert_allclose(found["monte_carlo"], found["linearised"], rtol=0.15)
    assert (tmp_path / "plot.png").stat().st_size > 10_000


@pytest.mark.thorough
def test_a_controller_that_is_tuned_on_the_surrogate_does_as_well_on_the_full_model(tmp_path):
    example = runpy.run_path(ROOT / "examples/control/tune.py")
    first, tuned, full = example["main"](tmp_path / "plot.png").values()
    assert np.abs(tuned[0] - full[0]).max() < 0.3 and example["cost"](full) < 0.7 * example["cost"](first)
    assert (tmp_path / "plot.png").stat().st_size > 10_000


@pytest.mark.parametrize(
    "page",
    [
        "README.md",
        *(
            f"docs/guides/{name}.md"
            for name in ("python", "fields", "inputs", "stored-runs", "slow-simulators", "shapes")
        ),
    ],
)
def test_the_python_in_the_docs_gives_a_surrogate(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert (blocks := re.findall(r"```python\n(.*?)```", (ROOT / page).read_text(), re.DOTALL))
    for code in blocks:
        (tmp_path / "mine.py").write_text(code)
        rom = runpy.run_path("mine.py")["rom"]
        assert rom.validation_error < rom.info["tolerance"]
        assert len(code.splitlines()) < 25
