"""The study on a solver that only makes whole runs, and on stored runs."""

import numpy as np
import pytest
import xarray as xr
import yaml
from closed_forms import true_error
from studies import SMALL, snakemake
from support import ROOT

import nirom
from nirom.configuration.paths import folder_of
from nirom.configuration.reading import read_config
from nirom.study.plan import make_plan

pytestmark = pytest.mark.slow


def test_the_study_of_a_solver_of_a_folder_and_of_a_driven_problem(thorough, tmp_path):
    """`make test` leaves the solver, and runs that are jobs, to test_rounds.py."""
    runs = {"table": "runs/cases.csv", "files": "runs/case_{case:02d}.csv"}
    problems = {
        "rod": {"factory": f"{ROOT}/tests/closed_forms.py:runs_only", "mode_counts": [2]},
        "quench": {"folder": str(ROOT / "examples/stored_runs"), "snapshots": runs},
        "driven": {
            "factory": f"{ROOT}/tests/driven.py:lagging",
            "arguments": {"parameters": {}},
            "run_jobs": thorough,
        },
    }
    names = [name for name in problems if thorough or name != "rod"]
    (tmp_path / "mine.yaml").write_text(yaml.safe_dump({"run": names, "problems": problems}))
    snakemake(tmp_path, "--cores", "2", configs=(SMALL, tmp_path / "mine.yaml"))
    results = tmp_path / "results"
    assert nirom.load(results / "quench/models/auto.nc").info["stored_runs"] == 18
    assert 0 < xr.load_dataset(results / "driven/tolerance.nc").error.max() < 1e-3
    page = (results / "report.html").read_text(encoding="utf-8")
    assert page.count("interpolation of") == len(names) - 1
    if thorough:
        assert true_error(nirom.load(results / "rod/models/auto.nc")) < 1e-3
        assert np.all(xr.load_dataset(results / "rod/tolerance.nc").error < 1e-3)
        assert "rod: modes" in page


def test_the_papers_stage_is_refused_for_runs(tmp_path):
    problem = {"command": ["solver"], "provides": "solve", "parameters": {"k": [1, 2]}, "t_final": 1}
    config = {"run": ["mine"], "problems": {"mine": problem | {"stages": ["paper"]}}}
    (tmp_path / "mine.yaml").write_text(yaml.safe_dump(config))
    assert "needs a velocity or a step" in snakemake(
        tmp_path, "-n", configs=(SMALL, tmp_path / "mine.yaml"), check=False
    )


def test_snapshots_laid_over_a_simulator_leave_its_folder(tmp_path):
    files = [tmp_path / "a.yaml", tmp_path / "elsewhere/b.yaml"]
    files[1].parent.mkdir()
    (tmp_path / "mine.py").write_text("from support import decay\n")
    entries = [{"factory": "mine.py:decay", "modes": 2}, {"snapshots": [{"file": "run.nc"}]}]
    for file, entry in zip(files, entries, strict=True):
        file.write_text(yaml.safe_dump({"problems": {"mine": entry}}))
    merged = read_config(ROOT / "config/config.yaml") | {"problems": {"mine": entries[0] | entries[1]}}
    assert folder_of(make_plan(merged, files).cases["mine"].spec) == tmp_path


def test_the_study_of_named_fields(tmp_path):
    problems = {
        "sea": {
            "factory": f"{ROOT}/tests/shaped.py:sea",
            "stages": ["paper"],
            "modes": 3,
            "steps": {"rk4": 20, "backward_euler": 20},
        },
        "mesh": {"factory": f"{ROOT}/tests/shaped.py:two_on_a_mesh", "mode_counts": [2]},
    }
    (tmp_path / "mine.yaml").write_text(yaml.safe_dump({"run": list(problems), "problems": problems}))
    wanted = "results/figures/sea/solution.png", "results/mesh/tolerance.nc"
    snakemake(tmp_path, "--cores", "2", *wanted, configs=(SMALL, tmp_path / "mine.yaml"))
    assert (tmp_path / wanted[0]).stat().st_size > 10_000
    assert 0 < xr.load_dataset(tmp_path / wanted[1]).error.max() < 1e-3
    assert nirom.load(tmp_path / "results/mesh/models/auto.nc").fields == ("nodal", "inside")
