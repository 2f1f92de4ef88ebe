"""The models that the parts share, and how ratios are taken."""

import json
import subprocess
import sys
from functools import cache
from itertools import product

import numpy as np

import nirom
from nirom._util import metrics
from nirom.fom.runs import Run
from nirom.regression import training as regression
from nirom.study import offline, sweeps
from nirom.study.tables import duration
from nirom.study.timing import interleaved

HEAT = nirom.problems.heat2d()
MU = (9.5, 9.5)
# The study's choices, or those that a target names.
SETTINGS = {
    "svr2": {"epsilon": 0.1},
    "svr3": {"epsilon": 0.01},
    "svr_rbf": {"epsilon": 1e-3, "scaling": "energy"},
    "random_forest": {"trees": 40},
    "boosting": {"learners": 160},
    "knn": {"neighbours": 6},
    "vkoga": {"centres": 500, "gamma": 2.0, "rule": "f"},
    "sindy": {},
}


@cache
def _offline():
    runs = [nirom.simulate(HEAT, corner, "be_newton", 800) for corner in product(*HEAT.parameters.values())]
    basis = offline.basis_dataset(HEAT, [Run.of(r.mu.values, r.time.values, r.state.values) for r in runs], 6)
    design = offline.design_dataset(basis, 1000, np.random.default_rng(0))
    return basis, offline.as_samples(offline.samples_dataset(HEAT, basis, design))


@cache
def recipe(model):
    """The paper's recipe on heat2d: the surrogate, and the training library's own `predict`."""
    basis, samples = _offline()
    scored = regression.score(model, SETTINGS[model], samples, samples[:10], 0)
    return nirom.Surrogate(
        sweeps.as_model(HEAT, basis, model, scored, len(samples), 0)
    ), scored.fitted.predict


def python_rk4(predict, mu, steps=200):
    """The loop that a user of scikit-learn would write."""
    dt, path = HEAT.t_final / steps, [np.zeros(6)]

    def f(r):
        return predict(np.concatenate([r, mu])[None])[0]

    for _ in range(steps):
        r = path[-1]
        k1 = f(r)
        k2 = f(r + dt / 2 * k1)
        k3 = f(r + dt / 2 * k2)
        path.append(r + dt / 6 * (k1 + 2 * k2 + 2 * k3 + f(r + dt * k3)))
    return np.array(path)


def random_parameters(problem, count, seed):
    return problem.box.from_unit(np.random.default_rng(seed).random((count, problem.box.axes)))


def error(states, truth, problem=HEAT):
    """The time-averaged relative error; infinite for a run that failed."""
    if states.shape != truth.shape or not np.isfinite(states).all():
        return np.inf
    return metrics.worst_field_error(states, truth, np.linspace(0, 1, len(truth)), problem.field_indices)


def medians(calls, repeats=9):
    return {name: float(np.median(times)) for name, times in interleaved(calls, repeats).items()}


def ratio_row(name, ours, baseline, target, repeats=15, runs=(1, 1)):
    """Both are timed in turns; the ratio is the median over the turns. `runs` is how many each call makes."""
    times = interleaved({0: ours, 1: baseline}, repeats)
    fast, slow = (np.array(times[side]) / runs[side] for side in (0, 1))
    ratio = np.median(slow[: len(fast)] / fast[: len(slow)])
    return [
        name,
        duration(np.median(fast)),
        duration(np.median(slow)),
        times_as(ratio),
        verdict(ratio >= target, f"{target:g}×") if target else "–",
    ]


def times_as(ratio):
    return f"{ratio:,.0f}×" if ratio > 20 else f"{ratio:#.3g}×" if ratio >= 1 else f"{ratio:.2g}×"


def verdict(met, target):
    return f"{target}: {'met' if met else 'MISSED'}"


def in_new_process(code, *arguments):
    """Run `code`, which sets `result`. Returns that, and the process's peak memory in MB."""
    ending = """
import json
peak = next(line for line in open("/proc/self/status") if line.startswith("VmHWM"))
print(json.dumps([result, int(peak.split()[1]) * 1024 / 1e6]))"""
    done = subprocess.run(
        [sys.executable, "-c", code + ending, *map(str, arguments)], stdout=subprocess.PIPE, check=True
    )
    return json.loads(done.stdout)
