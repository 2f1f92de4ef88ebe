"""Small problems, hand-made surrogates and an error measure that the tests share."""

import io
import os
import shutil
import subprocess
import sys
import warnings
from contextlib import chdir, redirect_stderr, redirect_stdout
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pytest

import nirom
from nirom.cli.main import main
from nirom.fom.error_norm import ErrorNorm
from nirom.models.contents import Contents
from nirom.models.dynamics import Dynamics
from nirom.models.forms import Operator, Polynomial
from nirom.models.record import Record
from nirom.parameters import Box
from nirom.tolerances import Tolerances

ROOT = Path(__file__).resolve().parents[1]
DATA = ROOT / "tests" / "data"
X = np.linspace(0, 1, 42)[1:-1]
RATES = np.linspace(1, 2, 12)
MODELS = ["svr2", "svr3", "svr_rbf", "random_forest", "boosting", "knn", "vkoga", "sindy"]


def wide(*values, **options):
    """A case of a parametrized test that only `make test-thorough` runs."""
    return pytest.param(*values, marks=[pytest.mark.thorough, *options.pop("marks", ())], **options)


def few(cases, *kept):
    """All `cases` of a parametrized test, of which `make test` runs those that are `kept`."""
    assert all(case in cases for case in kept)
    return [case if case in kept else wide(case) for case in cases]


def decay(rates=(1.0, 2.0, 5.0), **changes):
    """x' = -k rates x, whose solution is exp(-k rates t)."""
    rates = np.array(rates)
    arguments = {
        "velocity": lambda x, t, mu: -mu[0] * rates * x,
        "initial_state": np.ones(len(rates)),
        "parameters": {"k": (1.0, 2.0)},
        "t_final": 1.0,
    }
    return nirom.Problem(**arguments | changes)


def decayed(k, times, pulses=(), start=1.0, rates=RATES):
    """The solution of x' = -k rates x + each pulse (on, off, height), from `start` at times[0]."""
    t, speed = np.asarray(times)[:, None], k * rates
    states = start * np.exp(-speed * (t - t[0]))
    for on, off, height in pulses:
        since_off, lasted = np.maximum(t - off, 0), np.clip(t, on, off) - on
        states = states - height / speed * np.expm1(-speed * lasted) * np.exp(-speed * since_off)
    return states


def laplacian(u):
    return np.diff(u, 2, prepend=0, append=0) * (len(u) + 1) ** 2


def rod(**changes):
    """A nonlinear heated rod on the nodes X."""
    arguments = {
        "velocity": lambda u, t, mu: mu[0] * laplacian(u) - mu[1] * u**3,
        "initial_state": 4 * X * (1 - X) ** 2,
        "parameters": {"d": (0.02, 0.06), "r": (1.0, 3.0)},
        "t_final": 1.0,
    }
    return nirom.Problem(**arguments | changes)


def by_hand(terms, start, box=(0.5, 2.0), t_final=1.0, error=1e-10, map_steps=0):
    """A surrogate of r' = sum of coefficients * monomial; `terms` maps exponents of (r, [t], mu) to them."""
    form = Polynomial(np.array(list(terms)), np.array(list(terms.values()), dtype=float))
    inputs, modes = form.shape
    initial = Operator(Polynomial.constant(1, np.array(start, dtype=float)), np.zeros(1), np.ones(1))
    region = np.full(modes, -2.0), np.full(modes, 2.0)
    velocity = Operator(form, np.zeros(inputs), np.ones(inputs))
    dynamics = Dynamics(velocity, initial, *region, t_final, map_steps, error, error)
    arrays = np.zeros(modes), np.eye(modes), np.zeros(1), np.eye(1, modes)
    return nirom.Surrogate(
        Contents(dynamics, Box.from_ranges({"k": box}), Record("hand", "box"), ("first",), *arrays)
    )


def fit_dynamics(*arguments, **options):
    """For tests of learned dynamics, which an interpolation would otherwise often beat."""
    return nirom.fit(*arguments, method="dynamics", **options)


def quiet_fit(*arguments, **options):
    with warnings.catch_warnings(action="ignore"):
        return nirom.fit(*arguments, **options)


def error_of(states, truth, times, fields=(slice(None),)):
    """The paper's error, written out apart from the library's."""
    worst = 0.0
    for field in fields:
        gap, size = (np.linalg.norm(x[:, field], axis=1) for x in (states - truth, truth))
        worst = max(worst, np.trapezoid(gap / np.where(size > 0, size, np.inf), times) / np.ptp(times))
    return worst


def plain_norm(problem):
    """The norm of a fit without a tolerance, which is the paper's error."""
    return ErrorNorm(problem, Tolerances(), None)


def worst_error(rom, problem, count=20, exact=None):
    """Over random parameters, against `exact(mu, times)` or the full model."""
    lower, upper = np.transpose([ends[:2] for ends in problem.parameters.values()])
    errors = []
    for mu in np.random.default_rng(2024).uniform(lower, upper, (count, len(lower))):
        run = rom.predict(mu)
        truth = exact(mu, run.time.values) if exact else nirom.simulate(problem, mu).state.values
        errors.append(
            error_of(run.state.values, truth, run.time.values, (problem.fields or {"": slice(None)}).values())
        )
    return max(errors)


def assert_same_model(first, second):
    mus = np.linspace(*np.transpose(list(first.parameters.values())), 7)
    np.testing.assert_array_equal(first.lift(first.integrate(mus)), second.lift(second.integrate(mus)))
    for key in ("validation_error", "full_runs", "samples", "limit"):
        assert first.info[key] == second.info[key]


def needs(*programs):
    """Skips a test where a program is missing. CI installs them all."""
    missing = [name for name in programs if not shutil.which(name)]
    return pytest.mark.skipif(bool(missing), reason=f"needs {', '.join(missing)}")


def command(*words, cwd, check=True):
    """Run `nirom` as a user would."""
    done = subprocess.run(
        [sys.executable, "-m", "nirom", *map(str, words)], cwd=cwd, capture_output=True, text=True
    )
    assert not check or done.returncode == 0, done.stderr[-3000:]
    return done


def called(*words, cwd, check=True):
    """Like `command`, but within this process, which saves the second or two that a new one takes to start.

    What would end the command with a traceback is raised.
    """
    with (
        chdir(cwd),
        patch("sys.path", list(sys.path)),
        redirect_stdout(io.StringIO()) as out,
        redirect_stderr(io.StringIO()) as err,
        warnings.catch_warnings(action="default", category=nirom.NiromWarning),
    ):
        try:
            status = main(list(map(str, words)))
        except SystemExit as end:
            status = end.code
    assert not check or status == 0, err.getvalue()[-3000:]
    return subprocess.CompletedProcess(words, status, out.getvalue(), err.getvalue())


def mpi_solver(folder):
    """Compile the MPI program into `folder`, and return its entry for a config."""
    subprocess.run(["mpicc", "-o", folder / "ranks", DATA / "ranks.c", "-lm"], check=True)
    flags = ["--oversubscribe", "--mca", "btl", "self,vader", *["--allow-run-as-root"] * (os.geteuid() == 0)]
    words = ["mpirun", *flags, "-n", "2", str(folder / "ranks"), str(folder)]
    return {"command": words, "parameters": {"k": [1, 2]}, "t_final": 1}


def c_solver(folder):
    """Compile the C example into `folder`, and return its config file."""
    source = ROOT / "examples" / "c_solver"
    flags = ["-std=c99", "-O2", "-Wall", "-Wextra", "-Werror"]
    subprocess.run(["cc", *flags, "-o", folder / "reactor", source / "reactor.c", "-lm"], check=True)
    (folder / "nirom.yaml").write_text((source / "nirom.yaml").read_text())
    return folder / "nirom.yaml"


def with_policy(monkeypatch, group, **changes):
    """Change some constants of one frozen group of the policy, for the length of a test."""
    for name, value in changes.items():
        assert name in vars(group)
        monkeypatch.setitem(vars(group), name, value)
