"""The quick study, run from an installed wheel outside the checkout.

`make test` runs every rule on one problem and two models. `make test-thorough` runs all of it.
"""

import json
import os
import re
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
import yaml
from studies import data_files
from support import MODELS, ROOT, error_of, few, wide

import nirom
from nirom.cli.info import _from_map
from nirom.study.tables import PAPER

pytestmark = pytest.mark.slow

KEYS = ["problem", "integrator", "model"]
PART = {
    "run": ["heat2d"],
    "compare": ["knn", "vkoga"],
    "accuracy": {"recipes": ["vkoga"]},
    "problems": {"heat2d": {"mode_counts": [3]}},
}


@dataclass(frozen=True)
class Study:
    """A study that has run in `folder`, from the installation in `site`."""

    site: Path
    folder: Path
    whole: bool

    @property
    def results(self):
        return self.folder / "results" / "quick"

    @property
    def models(self):
        return MODELS if self.whole else PART["compare"]

    @property
    def figures(self):
        return 24 if self.whole else 10

    def run(self, *flags):
        words = [sys.executable, "-m", "nirom", "study", "--quick", "--cores", "2"]
        words += [*(() if self.whole else ("--configfile", "part.yaml")), *flags]
        places = [str(self.site), os.getenv("PYTHONPATH")]
        environment = os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, places))}
        done = subprocess.run(words, cwd=self.folder, env=environment, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr[-4000:]
        return done.stdout + done.stderr


@pytest.fixture(scope="module")
def study(thorough, tmp_path_factory):
    site, folder = tmp_path_factory.mktemp("site"), tmp_path_factory.mktemp("study")
    flags = ["--quiet", "--no-deps", "--no-build-isolation", "--target", site]
    subprocess.run([sys.executable, "-m", "pip", "install", *flags, ROOT], check=True)
    (folder / "part.yaml").write_text(yaml.safe_dump(PART))
    study = Study(site, folder, whole=thorough)
    assert str(site) in study.run()
    return study


def test_every_row_of_the_paper_has_ours(study):
    summary = pd.read_csv(study.results / "summary.csv")
    paper = pd.read_csv(PAPER)
    if not study.whole:
        paper = paper[(paper.problem == "heat2d") & ~paper.model.isin(set(MODELS) - set(study.models))]
    rows = paper.merge(summary, on=KEYS, suffixes=("_paper", ""))
    assert len(rows) == len(paper) > 0
    assert (rows.status == "ok").all()
    errors = summary.pivot(index=["problem", "integrator"], columns="model", values="error_fom")
    over_galerkin = errors[study.models].div(errors.galerkin, axis=0).stack().dropna()
    assert errors.galerkin.max() < 0.025 and over_galerkin.between(0.95, 8).all()
    np.testing.assert_allclose(over_galerkin.xs("vkoga", level="model"), 1, atol=0.05)
    assert (rows[["online_seconds", "compiled_seconds"]] > 0).all(axis=None)


@pytest.mark.thorough
def test_sindy_finds_burgers_equation_where_few_explicit_steps_are_unstable(study):
    close = pd.read_csv(study.results / "summary.csv").merge(pd.read_csv(PAPER)[KEYS])
    close = close[(close.problem == "burgers") & (close.model == "sindy")]
    assert len(close) == 3 and (close.error_rom < 1e-3).all()
    assert not xr.load_dataset(study.results / "burgers/verification/rk4.nc").stable.sel(steps=25)


def test_refinement_lowers_the_error_of_sindy_and_bears_every_integrator(study):
    curve = xr.load_dataset(study.results / "heat2d/learning/refined.nc")
    assert 0.99 * curve.projection_error < curve.validation_error[-1] < 0.8 * curve.regression_error
    rows = pd.read_csv(study.results / "summary.csv").set_index(KEYS).error_fom
    ratios = rows.xs("refined", level="model") / rows.xs("galerkin", level="model")
    assert ratios["heat2d"][["rk4", "be_newton", "be_fixed_point"]].between(0.5, 1.5).all()


def error_against_the_full_model(rom, problem, mu, integrator, steps):
    full = nirom.simulate(problem, mu, integrator, steps)
    return error_of(rom.lift(rom.integrate(mu, integrator, steps)), full.state.values, full.time.values)


@pytest.mark.parametrize(("integrator", "steps"), [("rk4", 100), ("be_newton", 200)])
def test_the_summarys_errors_are_those_of_the_stored_models(study, integrator, steps):
    heat, problem = study.results / "heat2d", nirom.problems.heat2d(15)
    rows = pd.read_csv(study.results / "summary.csv").set_index(KEYS)
    for model in ("svr3", "vkoga", "auto") if study.whole else ("vkoga", "auto"):
        rom, row = nirom.load(heat / f"models/{model}.nc"), rows.loc["heat2d", integrator, model]
        assert row.modes == rom.modes
        assert row.error_fom == pytest.approx(
            error_against_the_full_model(rom, problem, [9.5, 9.5], integrator, steps)
        )
    unseen = xr.load_dataset(heat / "unseen/0.nc").mu.values
    errors = [error_against_the_full_model(rom, problem, mu, integrator, steps) for mu in unseen]
    assert row.error_unseen == pytest.approx(max(errors))


def test_the_model_from_runs_alone_is_in_the_summary_and_the_report(study):
    rows = pd.read_csv(study.results / "summary.csv").set_index(KEYS)
    rom, problem = nirom.load(study.results / "heat2d/models/runs.nc"), nirom.problems.heat2d(15)
    unseen = xr.load_dataset(study.results / "heat2d/unseen/0.nc").mu.values
    worst = max(error_against_the_full_model(rom, problem, mu, "auto", None) for mu in unseen)
    assert rom.info["samples"] == 0 and worst < rom.info["tolerance"]
    assert rows.error_unseen["heat2d", "auto", "runs"] == pytest.approx(worst)
    assert "nirom.fit, runs only</td>" in (study.results / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("problem", ["heat2d", wide("burgers")])
def test_the_summarys_times_are_those_of_their_own_tasks(study, problem):
    timing = xr.load_dataset(study.results / problem / "timing.nc")
    times = timing.to_dataframe().set_index(["model", "task"]).seconds
    rows = pd.read_csv(study.results / "summary.csv").set_index(KEYS)
    row = rows.loc[problem, "be_fixed_point", "knn"]
    expected = {
        "online_seconds": times["knn", "be_fixed_point"],
        "state_seconds": times["knn", "be_fixed_point, predict"],
        "compiled_seconds": times["compiled", "be_newton"],
        "tau_fom": times["knn", "be_fixed_point"] / times["fom", "be_newton"],
        "tau_rom": times["knn", "be_fixed_point"] / times["galerkin", "be_newton"],
    }
    assert row[list(expected)].to_dict() == pytest.approx(expected)


@pytest.mark.parametrize("model", few(MODELS, *PART["compare"]))
def test_the_stored_model_is_the_best_of_its_sweep(study, model):
    heat = study.results / "heat2d"
    samples, sweep = (
        xr.load_dataset(heat / name) for name in ("samples/validation.nc", f"sweeps/{model}.nc")
    )
    reduced, mu = np.split(samples.inputs.values, [-2], axis=1)
    gaps = nirom.load(heat / f"models/{model}.nc").velocity(reduced, 0, mu) - samples.targets.values
    error = np.linalg.norm(gaps) / np.linalg.norm(samples.targets)
    assert error == pytest.approx(float(sweep.validation_error.min()), rel=1e-5)
    assert sweep.validation_error.max() > 1.001 * error


def test_orders_bounds_and_tolerances(study):
    heat = study.results / "heat2d"
    for scheme, order in (("rk4", 4), ("backward_euler", 1)):
        assert xr.load_dataset(heat / "verification" / f"{scheme}.nc").order.sel(steps=200) == pytest.approx(
            order, abs=0.15
        )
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
    results = study.results
    for file in data_files(results):
        dataset = xr.load_dataset(results / file)
        assert all(variable.attrs["long_name"] for variable in dataset.variables.values()), file
        assert {"rule", "config", "seed", "format_version"} <= set(dataset.attrs), file
        assert json.loads(dataset.attrs["versions"])["numpy"] == np.__version__
    assert [path for path in results.rglob("*.*") if not _from_map(path)] == [results / "README.md"]
    assert len(list(results.rglob("*.png"))) == len(list(results.rglob("*.pdf"))) == study.figures


def test_the_reports_stand_alone(study):
    run, results = study.run, study.results
    page = (results / "report.html").read_text()
    assert page.count('src="data:image/png') == study.figures
    assert not re.search(r'(src|href)="(?!data:|#)', page)
    assert "to the whole state" in page and re.search("Choose |For accuracy choose ", page)
    run("--report", "engine.html")
    assert "Accuracy and cost" in (results.parents[1] / "engine.html").read_text()


def test_a_second_run_does_nothing_and_a_change_reruns_only_what_depends_on_it(study, tmp_path):
    run = study.run
    assert "Nothing to be done" in run()
    (tmp_path / "change.yaml").write_text("problems: {heat2d: {models: {knn: {neighbours: 3}}}}")
    planned = run("--dry-run", "--configfile", str(tmp_path / "change.yaml"))
    outputs = " ".join(re.findall(r"^\s+output: (.*)", planned, re.MULTILINE))
    assert set(re.findall(r"quick/(\w+)/(?:sweeps|learning|trajectories|models)/(\w+)", outputs)) == {
        ("heat2d", "knn")
    }
    assert "basis" not in outputs and "burgers/timing" not in outputs and "summary.csv" in outputs


def test_an_edit_to_the_library_reruns_the_rules_that_use_it(study):
    run, site = study.run, study.site
    with (site / "nirom" / "regression" / "vkoga.py").open("a") as module:
        module.write("# edited\n")
    outputs = " ".join(re.findall(r"^\s+output: (.*)", run("--dry-run"), re.MULTILINE))
    assert set(re.findall(r"/sweeps/(\w+)", outputs)) == {"vkoga"}
