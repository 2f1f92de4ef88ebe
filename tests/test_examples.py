"""The examples, and the code in the docs."""

import re
import runpy

import numpy as np
import pytest
from support import ROOT, c_solver, command, error_of, worst_error

import nirom
from nirom.configuration.building import build
from nirom.configuration.checking import checked
from nirom.configuration.reading import read_config

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("example", ["c_solver", "finite_elements"])
def test_simulator_examples_meet_their_tolerance(example, tmp_path):
    config = c_solver(tmp_path) if example == "c_solver" else ROOT / "examples" / example / "nirom.yaml"
    assert "FAILED" not in command("check", config, cwd=tmp_path).stdout
    assert "warning" not in command("fit", config, cwd=tmp_path).stderr
    (spec,) = checked(read_config(config))["problems"].values()
    assert worst_error(nirom.load(tmp_path / "rom.nc"), build(spec, tmp_path / "truth"), 10) < 1e-3


def test_a_folder_of_runs_becomes_a_model_in_one_command(tmp_path):
    example = ROOT / "examples" / "stored_runs"
    assert "warning" not in command("fit", example / "nirom.yaml", cwd=tmp_path).stderr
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


def test_a_controller_that_is_tuned_on_the_surrogate_does_as_well_on_the_full_model(tmp_path):
    example = runpy.run_path(ROOT / "examples/control/tune.py")
    first, tuned, full = example["main"](tmp_path / "plot.png").values()
    assert np.abs(tuned[0] - full[0]).max() < 0.3 and example["cost"](full) < 0.7 * example["cost"](first)
    assert (tmp_path / "plot.png").stat().st_size > 10_000


@pytest.mark.parametrize(
    "page", ["README.md", "docs/inputs.md", "docs/simulators.md", "docs/runs.md", "docs/workers.md"]
)
def test_the_first_python_in_the_docs_gives_a_surrogate(page, tmp_path, monkeypatch):
    code = re.search(r"```python\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)[1]
    (tmp_path / "mine.py").write_text(code)
    monkeypatch.chdir(tmp_path)
    rom = runpy.run_path("mine.py")["rom"]
    assert rom.validation_error < rom.info["tolerance"]
    assert len(code.splitlines()) < 25
