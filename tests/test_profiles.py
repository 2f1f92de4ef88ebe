"""What the cluster profiles ask of a scheduler, and make of its answers. Those here are stand-ins."""

import json
import os
import re
import subprocess
import sys

import pytest
import yaml
from studies import SMALL, snakemake
from support import ROOT

PROFILES = ROOT / "workflow" / "profiles"
GONE = "slurm_load_jobs error: Invalid job id specified", 1
SLOW = "slurm_load_jobs error: Socket timed out on send/recv operation", 1
NO_DATABASE = "Slurm accounting storage is disabled", 1


def stand_ins(folder, **answers):
    """Commands that note their arguments, and give (text, status)."""
    for name, (text, status) in answers.items():
        (folder / name).write_text(
            f'#!/bin/sh\necho "$@" >> "$0.log"\necho "{text}" >&{1 + status}\nexit {status}'
        )
        (folder / name).chmod(0o755)
    return os.environ | {"PATH": f"{folder}{os.pathsep}{os.environ['PATH']}"}


def script(name, environment, *words):
    words = [PROFILES / "cluster-generic" / name, *words]
    return subprocess.run(words, env=environment, capture_output=True, text=True, check=True).stdout.strip()


@pytest.mark.parametrize(
    ("squeue", "sacct", "status"),
    [
        (("COMPLETED", 0), NO_DATABASE, "success"),
        (("CLUSTER: big\nTIMEOUT", 0), NO_DATABASE, "failed"),
        (("SOME_NEW_STATE", 0), NO_DATABASE, "running"),
        (SLOW, NO_DATABASE, "running"),
        (SLOW, ("COMPLETED", 0), "success"),
        (GONE, ("CANCELLED by 1000", 0), "failed"),
        (GONE, ("NODE_FAIL\nCOMPLETED", 0), "success"),
        (GONE, ("", 0), "running"),
        (GONE, ("sacct: error: Problem talking to the database: Connection refused", 1), "running"),
        (GONE, NO_DATABASE, "failed"),
    ],
)
def test_only_final_states_end_a_job(squeue, sacct, status, tmp_path):
    assert script("status.sh", stand_ins(tmp_path, squeue=squeue, sacct=sacct), "123") == status


def test_a_job_is_sought_and_cancelled_on_its_own_cluster(tmp_path):
    environment = stand_ins(tmp_path, squeue=GONE, sacct=("RUNNING", 0), scancel=("", 0))
    assert script("status.sh", environment, "123;big") == "running"
    script("cancel.sh", environment, "123;big", "124")
    for name in ("squeue", "sacct"):
        assert "--jobs=123 --clusters=big" in (tmp_path / f"{name}.log").read_text()
    assert (tmp_path / "scancel.log").read_text() == "--clusters=big 123\n124\n"


@pytest.mark.parametrize(("sacct", "chosen"), [(("", 0), "sacct"), (NO_DATABASE, "squeue")])
def test_the_slurm_profile_takes_sacct_where_it_works(sacct, chosen, tmp_path):
    code = (
        "import json, sys; from snakemake.profiles import ProfileConfigFileParser as Parser;"
        "print(json.dumps(Parser().parse(open(sys.argv[1]))))"
    )
    words = [sys.executable, "-c", code, PROFILES / "slurm/config.yaml"]
    settings = json.loads(subprocess.check_output(words, env=stand_ins(tmp_path, sacct=sacct)))
    assert settings["slurm-status-command"] == chosen


@pytest.mark.slow
def test_rules_ask_for_what_the_simulator_needs(tmp_path):
    needs = {"threads": 2, "tasks": 4, "mem_mb": 30_000, "runtime": 600}
    problem = {"command": ["solver"], "parameters": {"k": [1, 2]}, "t_final": 1, "resources": needs}
    (tmp_path / "mine.yaml").write_text(yaml.safe_dump({"run": ["mine"], "problems": {"mine": problem}}))
    said = snakemake(tmp_path, "--dry-run", "--cores", 16, configs=(SMALL, tmp_path / "mine.yaml"))
    jobs = dict(re.findall(r"^rule (\w+):\n((?:    .*\n)+)", said, re.MULTILINE))
    for rule in ("corner_run", "sample", "sweep", "fit_tolerance", "unseen_runs", "error_by_modes"):
        asked = {key: int(value) for key, value in re.findall(r"(\w+)(?:=|: )(\d+)\b", jobs[rule])}
        assert (asked["threads"], asked["tasks"], asked["cpus_per_task"], asked["runtime"]) == (8, 4, 2, 600)
        assert 30_000 < asked["mem_mb"] < 33_000
    assert "tasks" not in jobs["compile"]
