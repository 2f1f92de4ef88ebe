"""The study through failures, and on simulators of the user's.

`make test` stops each study soon after the jobs that fail. `make test-thorough` runs it to its report.
"""

import os
import re
import resource
import signal
import subprocess
import sys
import time

import numpy as np
import pandas as pd
import pytest
import xarray as xr
import yaml
from studies import SMALL, assert_same_numbers, snakemake, snakemake_words
from support import DATA

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def goal(thorough):
    """A function that gives the target of a study, from its folder of results."""
    return lambda results="results": "all" if thorough else f"{results}/heat2d/samples/training.nc"


@pytest.fixture(scope="module")
def undisturbed(goal, tmp_path_factory):
    folder = tmp_path_factory.mktemp("undisturbed")
    snakemake(folder, goal(), "--cores", 2)
    return folder / "results"


def finished_jobs(log):
    return log.read_text().count("Finished jobid")


def finished_outputs(log):
    """The files of the jobs that the log calls finished."""
    text = log.read_text()
    outputs = {job: files for files, job in re.findall(r"output: (.*)\n.*\n\s+jobid: (\d+)", text)}
    return [file for job in re.findall(r"Finished jobid: (\d+) ", text) for file in outputs[job].split(", ")]


def test_killed_at_seeded_points_and_resumed(undisturbed, goal, thorough, tmp_path):
    rng, results, kept = np.random.default_rng(0), tmp_path / "results", {}
    for attempt in range(4 if thorough else 1):
        log, jobs = tmp_path / f"attempt {attempt}.txt", rng.integers(3, 9) if thorough else 2
        with log.open("w") as out:
            process = subprocess.Popen(
                snakemake_words(tmp_path, goal(), "--cores", 2),
                stdout=out,
                stderr=out,
                start_new_session=True,
            )
            while finished_jobs(log) < jobs:
                assert process.poll() is None, log.read_text()
                time.sleep(0.05)
            kept |= {file: (tmp_path / file).stat().st_mtime_ns for file in finished_outputs(log)}
            time.sleep(rng.uniform(0, 1.5))
            os.killpg(process.pid, signal.SIGKILL)
            process.wait()
        assert_same_numbers(results, undisturbed, complete=False)  # whatever bears its name is whole
        snakemake(tmp_path, "--cores", 1, "--unlock")  # with the next start, this is `make resume`
    snakemake(tmp_path, goal(), "--cores", 2)
    assert_same_numbers(results, undisturbed)
    assert kept and all((tmp_path / file).stat().st_mtime_ns == stamp for file, stamp in kept.items())
    assert not list(results.rglob("*.partial"))


def test_a_full_disk_an_unwritable_folder_one_core_and_a_space_in_the_path(undisturbed, goal, tmp_path):
    flags = ["--cores", 1, goal("my results"), "--config", "results=my results"]
    results = tmp_path / "my results"
    assert "corner_run" in snakemake(tmp_path, "--dry-run", *flags)
    assert not results.exists()

    def small_disk():
        resource.setrlimit(resource.RLIMIT_FSIZE, (60_000, 60_000))  # a corner run takes 80 kB

    said = snakemake(tmp_path, "--until", "corner_run", *flags, check=False, preexec_fn=small_disk)
    assert "Cannot write my results/heat2d/corners" in said
    assert not list((results / "heat2d").glob("corners/*"))

    snakemake(tmp_path, "--until", "pod", *flags)
    basis = (results / "heat2d/basis.nc").stat().st_mtime_ns
    (results / "heat2d/samples").write_text(
        "a file where the folder should be: not even root can write there"
    )
    assert "samples" in snakemake(tmp_path, "--until", "sample", *flags, check=False)
    (results / "heat2d/samples").unlink()
    snakemake(tmp_path, *flags)
    assert_same_numbers(results, undisturbed)
    assert (results / "heat2d/basis.nc").stat().st_mtime_ns == basis


def own_config(folder, **problem):
    folder.mkdir(exist_ok=True)
    config = {"run": ["mine"], "problems": {"mine": {"modes": 3, "mode_counts": [3], **problem}}}
    (folder / "mine.yaml").write_text(yaml.safe_dump(config))
    return SMALL, folder / "mine.yaml"


def test_an_external_simulator_that_fails_for_a_while(thorough, tmp_path):
    words = [sys.executable, str(DATA / "solver.py"), "tripped"]
    title = '<script>alert("x")</script> $^$'
    configs = own_config(tmp_path, command=words, parameters={"k": [1, 2]}, t_final=1, title=title)
    options = {"configs": configs, "env": os.environ | {"TRIP_WIRE": str(tmp_path / "wire")}}
    flags = ["all" if thorough else "results/mine/corners/0.nc", "--cores", 2]
    snakemake(tmp_path / "calm", *flags, **options)
    (tmp_path / "wire").touch()
    said = snakemake(tmp_path / "tripped", *flags, check=False, **options)
    assert "exited with status 3" in said and "the last words of the solver" in said
    (tmp_path / "wire").unlink()
    snakemake(tmp_path / "tripped", *flags, **options)
    assert_same_numbers(tmp_path / "tripped/results", tmp_path / "calm/results")
    if not thorough:
        return
    summary = pd.read_csv(tmp_path / "calm/results/summary.csv").set_index(["model", "integrator"])
    assert summary.error_fom["auto", "auto"] < 1e-3
    assert "no Galerkin model" in summary.note["vkoga", "rk4"]
    page = (tmp_path / "calm/results/report.html").read_text()
    assert "<script>" not in page and "&lt;script&gt;" in page


def stiff_config(folder):
    (folder / "stiff.py").write_text(
        "import numpy as np, nirom\n"
        "def make():\n"
        "    rates = np.array([1.0, 3.0, 2000.0])\n"
        "    return nirom.Problem(lambda x, t, mu: -mu[0] * rates * x, np.ones(3), {'k': (1, 2)}, 1.0)\n"
    )
    steps = {"rk4": 100, "backward_euler": 100}
    return own_config(folder, factory="stiff.py:make", stages=["paper"], steps=steps)


def test_a_diverging_run_is_a_result_and_not_a_failure(tmp_path):
    target = "results/mine/reference/rk4.nc"
    snakemake(tmp_path / "elsewhere", target, "--cores", 2, configs=stiff_config(tmp_path))
    assert "diverged at t = " in xr.load_dataset(tmp_path / "elsewhere" / target).attrs["note"]


@pytest.mark.thorough
def test_diverging_runs_are_rows_and_not_failures(tmp_path):
    snakemake(tmp_path / "elsewhere", "--cores", 2, configs=stiff_config(tmp_path))
    summary = pd.read_csv(tmp_path / "elsewhere/results/summary.csv").set_index(["model", "integrator"])
    assert (summary.status[[("fom", "rk4"), ("galerkin", "rk4"), ("auto", "rk4")]] == "diverged").all()
    assert summary.status["auto", "auto"] == summary.status["galerkin", "be_newton"] == "ok"
    assert summary.note[summary.status == "diverged"].str.contains("diverged at t = ").all()
