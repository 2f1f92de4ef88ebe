"""However a call or a fit ends, nothing that it started runs on."""

import os
import signal
import subprocess
import sys
import time

import numpy as np
import psutil
import pytest
import yaml
from studies import SMALL, snakemake_words
from support import DATA, mpi_solver, needs, wide

import nirom
from nirom.configuration.building import build

pytestmark = pytest.mark.slow
MPI = needs("mpicc", "mpirun")

# From its fourth call on, it starts two children that leave its session, and one of them its family too.
WRAPPER = """\
#!/bin/sh
if [ "$(ls ../finished 2>/dev/null | grep -c npy)" -ge 3 ]; then
  setsid sh -c 'trap "" TERM HUP; touch {folder}/$$.pid; exec sleep 100' &
  (setsid sh -c 'touch {folder}/$$.pid; exec sleep 100' &)
  wait
fi
exec {python} {solver} none "$@"
"""
FACTORY = """\
import subprocess, nirom
def make():
    solve = lambda mu, t: subprocess.run({words})
    return nirom.Problem(lambda x, t, mu: -x, [1.0], {{"k": (1, 2)}}, 1.0, solve=solve)
"""


def wrapped_solver(folder):
    (folder / "run.sh").write_text(
        WRAPPER.format(folder=folder, python=sys.executable, solver=DATA / "solver.py")
    )
    (folder / "run.sh").chmod(0o755)
    return {"command": ["./run.sh"], "parameters": {"k": [1, 2]}, "t_final": 1}


def hanging_ranks(folder):
    (folder / "hang").touch()
    return mpi_solver(folder)


def solver_started_from_python(folder):
    (folder / "request").write_text("solve 2 1 0")
    words = [*hanging_ranks(folder)["command"], str(folder / "request"), "reply"]
    (folder / "made.py").write_text(FACTORY.format(words=words))
    return {"factory": "made.py:make"}


def running(folder):
    """Of the processes that left their id there."""
    found = []
    for file in folder.glob("*.pid"):
        try:
            found += [file.stem] * (psutil.Process(int(file.stem)).status() != psutil.STATUS_ZOMBIE)
        except psutil.NoSuchProcess:
            continue
    return found


def wait_until(condition, seconds):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


@pytest.fixture(autouse=True)
def no_survivors(tmp_path):
    yield
    for pid in running(tmp_path):
        os.kill(int(pid), signal.SIGKILL)


def interrupt(folder, spec, words, sent):
    """Signal a command's group, as a terminal does, or else the command alone. Returns its exit status."""
    config = {"run": ["mine"], "problems": {"mine": {"modes": 3, "mode_counts": [3], **spec}}}
    (folder / "nirom.yaml").write_text(yaml.safe_dump(config))

    def heed():  # the tests may run under nohup, or in the background
        for ignored in (signal.SIGINT, signal.SIGHUP):
            signal.signal(ignored, signal.SIG_DFL)

    with subprocess.Popen(words, cwd=folder, start_new_session=True, preexec_fn=heed) as process:
        try:
            wait_until(lambda: len(running(folder)) >= 2, 100)
            (os.killpg if sent == signal.SIGINT else os.kill)(process.pid, sent)
            process.wait(30)
            wait_until(lambda: not running(folder), 30)
        finally:
            process.kill()
    return process.returncode


@pytest.mark.parametrize(
    ("solver", "sent"),
    [
        *((wrapped_solver, sent) for sent in (signal.SIGINT, signal.SIGKILL)),
        *(wide(wrapped_solver, sent) for sent in (signal.SIGTERM, signal.SIGHUP)),
        wide(hanging_ranks, signal.SIGTERM, marks=[MPI]),
        pytest.param(solver_started_from_python, signal.SIGTERM, marks=MPI),
    ],
)
def test_a_signal_to_a_fit_ends_the_whole_tree(solver, sent, tmp_path):
    status = interrupt(tmp_path, solver(tmp_path), [sys.executable, "-m", "nirom", "fit"], sent)
    assert status == (130 if sent == signal.SIGINT else -sent)
    assert solver is not wrapped_solver or len(list(tmp_path.glob("nirom-calls/finished/*"))) == 3


def test_ctrl_c_ends_a_study_and_keeps_what_is_done(tmp_path):
    words = snakemake_words(
        tmp_path, "--cores", 1, "--until", "pod", configs=(SMALL, tmp_path / "nirom.yaml")
    )
    assert interrupt(tmp_path, wrapped_solver(tmp_path), words, signal.SIGINT)
    assert len(list(tmp_path.glob("results/mine/corners/*.nc"))) == 2


@MPI
def test_an_mpi_program_answers_and_a_time_limit_ends_its_ranks(tmp_path):
    problem = build(mpi_solver(tmp_path) | {"time_limit": 6}, tmp_path / "calls")
    np.testing.assert_allclose(nirom.simulate(problem, [1.5]).state[-1], np.exp([-1.5, -3, -7.5]))
    (tmp_path / "hang").touch()
    with pytest.raises(nirom.NiromError, match="time_limit of 6 s"):
        nirom.simulate(problem, [1.25])
    assert len(list(tmp_path.glob("*.pid"))) == 2 and not running(tmp_path)
