"""The quick study, run from an installed wheel outside the checkout."""

import json
import os
import re
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from studies import data_files
from support import MODELS, ROOT, error_of

import nirom
from nirom.cli.info import _from_map
from nirom.study.tables import PAPER

pytestmark = pytest.mark.slow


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
    assert (rows.status == "ok").all()
    errors = summary.pivot(index=["problem", "integrator"], columns="model", values="error_fom")
    over_galerkin = errors[MODELS].div(errors.galerkin, axis=0).stack().dropna()
    assert errors.galerkin.max() < 0.025 and over_galerkin.between(0.95, 8).all()
    np.testing.assert_allclose(over_galerkin.xs("vkoga", level="model"), 1, atol=0.05)
    close = rows[(rows.problem == "burgers") & (rows.model == "sindy")]
    assert len(close) == 3 and (close.error_rom < 1e-3).all()
    assert (rows[["online_seconds", "compiled_seconds"]] > 0).all(axis=None)


def error_against_the_full_model(rom, problem, mu, integrator, steps):
    full = nirom.simulate(problem, mu, integrator, steps)
    return error_of(rom.lift(rom.integrate(mu, integrator, steps)), full.state.values, full.time.values)


@pytest.mark.parametrize(("integrator", "steps"), [("rk4", 100), ("be_newton", 200)])
def test_the_summarys_errors_are_those_of_the_stored_models(study, integrator, steps):
    heat, problem = study[1] / "heat2d", nirom.problems.heat2d(15)
    rows = pd.read_csv(study[1] / "summary.csv").set_index(["problem", "integrator", "model"])
    for model in ("svr3", "vkoga", "auto"):
        rom, row = nirom.load(heat / f"models/{model}.nc"), rows.loc["heat2d", integrator, model]
        assert row.modes == rom.modes
        assert row.error_fom == pytest.approx(
            error_against_the_full_model(rom, problem, [9.5, 9.5], integrator, steps)
        )
    unseen = xr.load_dataset(heat / "unseen/0.nc").mu.values
    errors = [error_against_the_full_model(rom, problem, mu, integrator, steps) for mu in unseen]
    assert row.error_unseen == pytest.approx(max(errors))


def test_the_model_from_runs_alone_is_in_the_summary_and_the_report(study):
    rows = pd.read_csv(study[1] / "summary.csv").set_index(["problem", "integrator", "model"])
    rom, problem = nirom.load(study[1] / "heat2d/models/runs.nc"), nirom.problems.heat2d(15)
    unseen = xr.load_dataset(study[1] / "heat2d/unseen/0.nc").mu.values
    worst = max(error_against_the_full_model(rom, problem, mu, "auto", None) for mu in unseen)
    assert rom.info["samples"] == 0 and worst < rom.info["tolerance"]
    assert rows.error_unseen["heat2d", "auto", "runs"] == pytest.approx(worst)
    assert "From whole runs alone" in (study[1] / "report.html").read_text(encoding="utf-8")


def test_the_summarys_times_are_those_of_their_own_tasks(study):
    times = (
        xr.load_dataset(study[1] / "burgers/timing.nc").to_dataframe().set_index(["model", "task"]).seconds
    )
    rows = pd.read_csv(study[1] / "summary.csv").set_index(["problem", "integrator", "model"])
    row = rows.loc["burgers", "be_fixed_point", "knn"]
    expected = {
        "online_seconds": times["knn", "be_fixed_point"],
        "state_seconds": times["knn", "be_fixed_point, predict"],
        "compiled_seconds": times["compiled", "be_newton"],
        "tau_fom": times["knn", "be_fixed_point"] / times["fom", "be_newton"],
        "tau_rom": times["knn", "be_fixed_point"] / times["galerkin", "be_newton"],
    }
    assert row[list(expected)].to_dict() == pytest.approx(expected)


@pytest.mark.parametrize("model", MODELS)
def test_the_stored_model_is_the_best_of_its_sweep(study, model):
    heat = study[1] / "heat2d"
    samples, sweep = (
        xr.load_dataset(heat / name) for name in ("samples/validation.nc", f"sweeps/{model}.nc")
    )
    reduced, mu = np.split(samples.inputs.values, [-2], axis=1)
    gaps = nirom.load(heat / f"models/{model}.nc").velocity(reduced, 0, mu) - samples.targets.values
    error = np.linalg.norm(gaps) / np.linalg.norm(samples.targets)
    assert error == pytest.approx(float(sweep.validation_error.min()), rel=1e-5)
    assert sweep.validation_error.max() > 1.001 * error


def test_orders_bounds_and_tolerances(study):
    heat = study[1] / "heat2d"
    for scheme, order in (("rk4", 4), ("backward_euler", 1)):
        assert xr.load_dataset(heat / "verification" / f"{scheme}.nc").order.sel(steps=200) == pytest.approx(
            order, abs=0.15
        )
    assert not xr.load_dataset(study[1] / "burgers/verification/rk4.nc").stable.sel(steps=25)
    bound = xr.load_dataset(heat / "bound.nc")
    assert 0.9 * 8 * 0.01 * 14**2 < bound.K < 2 * 8 * 0.01 * 14**2  # the Laplacian's norm, and the reaction
    full, rom = xr.load_dataset(heat / "reference/rk4.nc"), nirom.load(heat / "models/knn.nc")
    observed = np.linalg.norm(rom.lift(rom.integrate(full.mu.values, "rk4", 100)) - full.state, axis=1).max()
    knn, basis = bound.sel(model="knn"), xr.load_dataset(heat / "basis.nc").vectors.values
    outside = np.linalg.norm(full.state.values @ basis @ basis.T - full.state, axis=1).max()
    lemma = np.exp(2 * bound.K) * outside + knn.C / bound.K * np.expm1(2 * bound.K)
    assert [knn.observed, knn.log10_bound, knn.log10_looseness] == pytest.approx(
        [observed, np.log10(float(lemma)), np.log10(float(lemma) / observed)]
    )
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
