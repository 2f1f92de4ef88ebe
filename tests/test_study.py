"""The quick study, run from an installed wheel outside the checkout."""

import json
import os
import re
import subprocess
import sys
import tomllib

import numpy as np
import pandas as pd
import pytest
import xarray as xr
import yaml
from studies import data_files
from support import MODELS, ROOT

from nirom.cli.info import _from_map
from nirom.study.advice import advise
from nirom.study.bound import log_bound
from nirom.study.summary import pareto_front
from nirom.study.tables import PAPER


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """A function that runs `nirom study --quick` in a new folder; its results; the installation."""
    site, folder = tmp_path_factory.mktemp("site"), tmp_path_factory.mktemp("study")
    pip = [
        sys.executable,
        "-m",
        "pip",
        "install",
        "--quiet",
        "--no-deps",
        "--no-build-isolation",
        "--target",
        site,
        ROOT,
    ]
    subprocess.run(pip, check=True)

    def run(*flags):
        words = [sys.executable, "-m", "nirom", "study", "--quick", "--cores", "2", *flags]
        done = subprocess.run(
            words, cwd=folder, env=os.environ | {"PYTHONPATH": str(site)}, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stderr[-4000:]
        return done.stdout + done.stderr

    assert str(site) in run()
    return run, folder / "results" / "quick", site


def test_every_row_of_the_paper_has_ours(study):
    summary = pd.read_csv(study[1] / "summary.csv")
    rows = pd.read_csv(PAPER).merge(summary, on=["problem", "integrator", "model"], suffixes=("_paper", ""))
    assert len(rows) == len(pd.read_csv(PAPER))
    assert (rows.status == "ok").all() and (rows.online_seconds > 0).all()
    assert (rows[rows.model != "fom"].error_fom < 0.3).all()
    close = rows[(rows.problem == "burgers") & (rows.model == "sindy")]
    assert (close.error_rom < 1e-3).all()
    np.testing.assert_allclose(xr.load_dataset(study[1] / "summary.nc").error_fom, summary.error_fom)


def test_the_sweep_picks_the_lowest_validation_error(study):
    for model in MODELS:
        sweep = xr.load_dataset(study[1] / "heat2d" / "sweeps" / f"{model}.nc")
        assert sweep.validation_error[int(sweep.chosen)] == sweep.validation_error.min()


def test_orders_bounds_and_tolerances(study):
    heat = study[1] / "heat2d"
    for scheme, order in (("rk4", 4), ("backward_euler", 1)):
        assert xr.load_dataset(heat / "verification" / f"{scheme}.nc").order.sel(steps=200) == pytest.approx(
            order, abs=0.15
        )
    assert not xr.load_dataset(study[1] / "burgers/verification/rk4.nc").stable.sel(steps=25)
    bound = xr.load_dataset(heat / "bound.nc")
    assert 0.9 * 8 * 0.01 * 14**2 < bound.K < 2 * 8 * 0.01 * 14**2  # the Laplacian's norm, and the reaction
    assert (bound.log10_looseness > 0).all()
    assert xr.load_dataset(heat / "tolerance.nc").error.max() < 1e-3


def test_outputs_are_described_and_mapped(study):
    results = study[1]
    for file in data_files(results):
        dataset = xr.load_dataset(results / file)
        assert all(variable.attrs["long_name"] for variable in dataset.variables.values()), file
        assert {"rule", "config", "seed", "format_version"} <= set(dataset.attrs), file
        assert json.loads(dataset.attrs["versions"])["numpy"] == np.__version__
    assert [path for path in results.rglob("*.*") if not _from_map(path)] == [results / "README.md"]
    assert len(list(results.rglob("*.png"))) == len(list(results.rglob("*.pdf"))) == 21


def test_the_reports_stand_alone(study):
    run, results, _ = study
    page = (results / "report.html").read_text()
    assert page.count('src="data:image/png') == 21
    assert not re.search(r'(src|href)="(?!data:|#)', page)
    assert "Of the paper&#39;s models, choose" in page
    run("--report", "engine.html")
    assert "Accuracy and cost" in (results.parents[1] / "engine.html").read_text()


def test_a_second_run_does_nothing_and_a_change_reruns_only_what_depends_on_it(study, tmp_path):
    run = study[0]
    assert "Nothing to be done" in run()
    (tmp_path / "change.yaml").write_text("problems: {heat2d: {models: {knn: {neighbours: 3}}}}")
    planned = run("--dry-run", "--configfile", str(tmp_path / "change.yaml"))
    outputs = " ".join(re.findall(r"^\s+output: (.*)", planned, re.MULTILINE))
    assert set(re.findall(r"quick/(\w+)/(?:sweeps|learning|trajectories|models)/(\w+)", outputs)) == {
        ("heat2d", "knn")
    }
    assert "basis" not in outputs and "burgers/timing" not in outputs and "summary.csv" in outputs


def test_an_edit_to_the_library_reruns_the_rules_that_use_it(study):
    run, _, site = study
    with (site / "nirom" / "fitting" / "regressors" / "vkoga.py").open("a") as module:
        module.write("# edited\n")
    outputs = " ".join(re.findall(r"^\s+output: (.*)", run("--dry-run"), re.MULTILINE))
    assert set(re.findall(r"/sweeps/(\w+)", outputs)) == {"vkoga"}


def test_the_conda_environment_holds_the_pins():
    pins = set((ROOT / "envs/requirements.txt").read_text().splitlines())
    listed = yaml.safe_load((ROOT / "envs/nirom.yaml").read_text())["dependencies"][-1]["pip"]
    needed = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    assert set(listed) <= pins
    assert {name.split("==")[0].lower() for name in listed} == {name.split(">=")[0] for name in needed}


def test_the_bound_is_the_lemmas():
    assert 10 ** log_bound(2.0, 0.3, 0.1, 0.05, 1.5) == pytest.approx(
        np.exp(3) * 0.15 + 0.3 / 2 * (np.exp(3) - 1)
    )


def test_front_and_advice_follow_the_numbers():
    rows = pd.DataFrame(
        {
            "model": ["knn", "sindy", "vkoga", "svr2"],
            "online_seconds": [1, 2, 3, 4],
            "error_fom": [0.5, 0.105, 0.1, 0.2],
        }
    ).assign(integrator="rk4", status="ok", tau_fom=0.01)
    assert list(pareto_front(rows, "online_seconds", "error_fom").model) == ["knn", "sindy", "vkoga"]
    assert "choose SINDy with RK4" in advise(rows)[0]
