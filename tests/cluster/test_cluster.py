"""A small study through each profile gives the numbers of a local run, though a job is cancelled."""

import re
import subprocess
import time

import numpy as np
import pytest
import xarray as xr
import yaml
from closed_forms import runs_only
from studies import SMALL, assert_same_numbers, snakemake, snakemake_words
from support import ROOT, assert_same_model, c_solver, mpi_solver, needs

import nirom

PROFILES = ROOT / "workflow" / "profiles"


@pytest.fixture(scope="module")
def local(tmp_path_factory):
    folder = tmp_path_factory.mktemp("local")
    snakemake(folder, "--cores", 2)
    return folder / "results"


def ask(slurm, *words):
    return subprocess.run(words, env=slurm, capture_output=True, text=True, check=True).stdout


def jobs(slurm):
    """The description of every job so far, by its id."""
    return {
        line.split()[0]: line
        for line in ask(slurm, "scontrol", "--oneliner", "show", "job").splitlines()
        if line.startswith("JobId")
    }


@pytest.mark.parametrize("profile", ["slurm", "cluster-generic"])
def test_profile(profile, slurm, local, tmp_path):
    before, log = jobs(slurm), tmp_path / "log.txt"
    words = snakemake_words(tmp_path, "--profile", PROFILES / profile, "--seconds-between-status-checks", 2)
    with log.open("w") as out, subprocess.Popen(words, stdout=out, stderr=out, env=slurm) as process:
        try:
            while not (
                running := ask(slurm, "squeue", "--noheader", "--states=RUNNING", "--format=%i").split()
            ):
                assert process.poll() is None, log.read_text()[-4000:]
                time.sleep(0.2)
            ask(slurm, "scancel", running[0])
            assert process.wait(900) == 0, log.read_text()[-4000:]
        finally:
            process.kill()
    assert_same_numbers(tmp_path / "results", local)
    ours = [line for key, line in jobs(slurm).items() if key not in before]
    assert sum("JobState=CANCELLED" in line for line in ours) == 1
    (alone,) = (line for line in ours if "OverSubscribe=NO" in line)  # the timing job
    assert "timing" in alone and "NumCPUs=4" in alone
    assert len({re.search(r"MinMemoryNode=(\S+)", line)[1] for line in ours}) > 3


def test_an_external_simulator_runs_as_a_job_for_each_run_and_batch(slurm, tmp_path):
    (tmp_path / "only.yaml").write_text("run: [reactor]")
    options = {"configs": (SMALL, c_solver(tmp_path), tmp_path / "only.yaml")}
    snakemake(tmp_path / "local", "samples", "--cores", 2, **options)
    before = jobs(slurm)
    snakemake(tmp_path / "cluster", "samples", "--profile", PROFILES / "slurm", env=slurm, **options)
    assert_same_numbers(tmp_path / "cluster/results", tmp_path / "local/results")
    ours = " ".join(line for key, line in jobs(slurm).items() if key not in before)
    assert (ours.count("Comment=rule_corner_run"), ours.count("Comment=rule_sample")) == (8, 2)


@needs("mpicc", "mpirun")
@pytest.mark.parametrize("profile", ["slurm", "cluster-generic"])
def test_an_mpi_program_gets_its_tasks(profile, slurm, tmp_path):
    problem = mpi_solver(tmp_path) | {"resources": {"tasks": 2, "threads": 2, "mem_mb": 1000, "runtime": 30}}
    (tmp_path / "mine.yaml").write_text(yaml.safe_dump({"run": ["mine"], "problems": {"mine": problem}}))
    before, target = jobs(slurm), "results/mine/corners/0.nc"
    options = {"configs": (SMALL, tmp_path / "mine.yaml"), "env": slurm}
    snakemake(
        tmp_path, target, "--profile", PROFILES / profile, "--seconds-between-status-checks", 2, **options
    )
    np.testing.assert_allclose(xr.load_dataset(tmp_path / target).state[-1], np.exp([-1, -2, -5]))
    (ours,) = (line for key, line in jobs(slurm).items() if key not in before)
    assert "NumTasks=2 CPUs/Task=2" in ours and "TimeLimit=00:30:00" in ours


@pytest.mark.parametrize("profile", ["slurm", "cluster-generic"])
def test_each_run_of_a_fit_is_a_job_with_the_simulators_resources(profile, slurm, tmp_path):
    needed = {"threads": 2, "mem_mb": 1000, "runtime": 37}
    problem = {"factory": f"{ROOT}/tests/closed_forms.py:runs_only", "resources": needed, "tolerance": 1e-2}
    (tmp_path / "mine.yaml").write_text(yaml.safe_dump({"run": ["mine"], "problems": {"mine": problem}}))
    before, target = jobs(slurm), "results/mine/models/auto.nc"
    options = {"configs": (SMALL, tmp_path / "mine.yaml"), "env": slurm}
    log = snakemake(
        tmp_path, target, "--profile", PROFILES / profile, "--seconds-between-status-checks", 2, **options
    )
    rom = nirom.load(tmp_path / target)
    assert_same_model(rom, nirom.fit(runs_only(), 1e-2))
    assert log.count("(Rule: fit_run)") == rom.info["reused_runs"] == rom.info["full_runs"]
    ours = [line for key, line in jobs(slurm).items() if key not in before]
    assert (
        sum("CPUs/Task=2" in line and "TimeLimit=00:37:00" in line for line in ours) > rom.info["full_runs"]
    )
