"""What each heuristic of a fit buys: it is switched off, and the problems that it serves are fitted again.

Full runs are kept from fit to fit, so the times are of nirom's own work and its samples.
"""

import math
import sys
import time
import timeit
from contextlib import contextmanager
from dataclasses import replace
from functools import cache
from pathlib import Path
from types import SimpleNamespace
from unittest.mock import patch

import numpy as np

import nirom
from benchmarks import driven_problems as driven
from benchmarks.common import error, random_parameters
from benchmarks.driven import SIGNALS
from nirom import policy
from nirom.fom import dispatch
from nirom.study import gallery
from nirom.study.tables import Table

sys.path.append(str(Path(__file__).parents[1] / "tests"))
import closed_forms
import other_problems

INF, DYNAMICS = math.inf, {"method": "dynamics"}
STRING = {"fields": {"u": slice(0, 8), "v": slice(8, 16)}}


def oscillator():
    """Return an oscillator of fifty periods, over which the errors of steps add up."""
    return nirom.Problem(lambda x, t, mu: mu[0] * np.array([x[1], 1 - x[0]]), [2, 0], {"w": (300, 310)}, 1)


def loaded_bump():
    """Return a steady bump that moves with one parameter, and scales with powers of two more."""
    x = np.linspace(0, 1, 100)

    def solve(mu):
        return mu[1] ** 2 / mu[2] ** 1.5 * np.exp(-(((x - mu[0]) / 0.15) ** 2))

    ranges = {"place": (0.3, 0.7), "speed": (1, 4), "width": (1, 3)}
    return nirom.Problem(solve=solve, parameters=ranges, steady=True)


def shaken_string():
    """Return a lightly damped string that is shaken at one end, with runs alone."""

    def velocity(x, t, mu, u):
        return np.append(x[30:], 900 * np.diff(x[:30], 2, prepend=u[0], append=1) - 0.5 * x[30:])

    fields, start = {"u": slice(0, 30), "v": slice(30, 60)}, np.repeat([1.0, 0], 30)
    return driven.from_runs(nirom.Problem(velocity, start, t_final=3, inputs={"end": (0, 2)}, fields=fields))


# Each problem's maker, and the arguments of its fit.
PROBLEMS = {
    **{
        name: (getattr(gallery, name), {})
        for name in ("sod", "porous", "weld", "hump", "wall", "brusselator", "bratu", "blocks")
    },
    "hole": (gallery.plate, {}),
    "hydrogen": (lambda: replace(gallery.hydrogen(), velocity=None, initial_state=None), {}),
    "front": (lambda: closed_forms.runs_only(closed_forms.front, closed_forms.FRONT), {}),
    "string": (lambda: closed_forms.runs_only(closed_forms.string, {"c": (0.5, 1.5)}, 2.0, **STRING), {}),
    "heat2d": (nirom.problems.heat2d, {}),
    "heat2d, dynamics": (nirom.problems.heat2d, DYNAMICS | {"tolerance": 1e-4}),
    "enzyme": (other_problems.enzyme, {}),
    "enzyme, dynamics": (other_problems.enzyme, DYNAMICS),
    "viscous front": (other_problems.viscous_front, {}),
    "plate": (lambda: driven.plate(1.0), {}),
    "reactor": (driven.reactor, {}),
    "plate, from runs": (lambda: driven.from_runs(driven.plate(1.0)), {}),
    "cell": (driven.cell, {}),
    "loaded bump": (loaded_bump, {}),
    "oscillator": (oscillator, DYNAMICS),
    "shaken string": (shaken_string, {}),
}
# The problems of each method, and for each of its heuristics the constants that switch it off.
GROUPS = {
    "interpolation": (
        ["sod", "weld", "hump", "hydrogen", "front", "heat2d"],
        {
            "time warps by arc length": {"INTERPOLATION.warps": ("time", "matched")},
            "time warps by registration": {"INTERPOLATION.warps": ("time", "length")},
            "resting a warp that is behind": {"INTERPOLATION.behind": INF},
            "time windows": {"INTERPOLATION.window_modes": INF},
            "powers of the parameters": {"KRIGING.bendable": INF},
            "the prior on a kernel": {"KRIGING.prior": 0},
            "more runs at once when far off": {"GREEDY.far": INF},
            "heeding outlying estimates": {"GREEDY.outlying": INF},
            "a short validation of easy problems": {"VALIDATION.easy": 0},
            "a bound on each panel's own error": {"KNOTS.slack": INF},
            "robust weights in a registration": {"WARPS.reweightings": 1},
            "changing the leader of a registration": {"WARPS.most_leaders": 1},
            "a least rate of a registered warp": {"WARPS.slowest": 0},
        },
    ),
    "velocity regression": (
        ["wall", "heat2d, dynamics", "enzyme, dynamics", "viscous front", "oscillator", "plate", "reactor"],
        {
            "tighter steps after a miss": {"DYNAMICS.tightest": 1},
            "looser steps after a success": {"DYNAMICS.loosenings": 0},
            "telling a plateau": {"REGRESSION.no_better": 0},
            "modes by field": {"REGRESSION.unstable": INF},
        },
    ),
    "choice of method": (
        ["weld", "hump", "enzyme", "porous", "brusselator"],
        {
            "no dynamics on many modes": {"REGRESSION.many_modes": INF},
            "leaving dynamics that gain slowly": {"REGRESSION.slow_gain": 0},
            "seeking a faster model": {"SEARCH.for_speed": 0},
        },
    ),
    "operator inference": (
        ["string", "front", "shaken string", "plate, from runs", "cell"],
        {
            "a head start for interpolation": {"INFERENCE.head_start": 0},
            "products of parameters": {"INFERENCE.most_added": 0},
            "less weight on inexact slopes": {"INFERENCE.inexact": 1},
            "more weight on slow samples": {"DRIVEN.slow": 1e6},
            "growing past the goal": {"DRIVEN.ample": 1},
            "finer modes after a stall": {"DRIVEN.finer_modes": (7, 1)},
        },
    ),
    "steady": (
        ["bratu", "hole", "blocks", "loaded bump"],
        {
            "power laws": {"STEADY.law_rounds": 0},
            "matrices of low rank": {"EQUATION.damping": ()},
            "higher degrees in an equation": {"EQUATION.degrees": ((1, 1),)},
            "powers in an equation": {"EQUATION.powers": (1,)},
        },
    ),
}


@cache
def case(name):
    """Return a problem, the arguments of some predictions, and the full model's states for those."""
    problem, asked = PROBLEMS[name][0](), []
    for mu, shapes in zip(random_parameters(problem, len(SIGNALS), 12345), SIGNALS.values(), strict=True):
        inputs = {
            key: lambda t, a=a, b=b, shape=shape: a + (b - a) * shape(t / problem.t_final, 1)
            for (key, (a, b)), shape in zip((problem.inputs or {}).items(), shapes, strict=False)
        }
        asked.append({"mu": mu, "inputs": inputs or None})
    return problem, asked, [flat(nirom.simulate(problem, **own), problem) for own in asked]


def flat(run, problem):
    if not problem.steady:
        return run.state.values
    return np.tile(np.concatenate([run[name].values.ravel() for name in problem.field_indices]), (2, 1))


@contextmanager
def remembered_runs():
    kept, fulfil = {}, dispatch.fulfil

    def remembering(problem, order, borrows=False):
        if (key := (problem, order.key, order.accuracy)) not in kept:
            start = time.process_time()
            kept[key] = fulfil(problem, order)
            remembering.seconds += time.process_time() - start
        return kept[key]

    remembering.seconds = 0.0
    with patch.object(dispatch, "fulfil", remembering):
        yield remembering


@contextmanager
def switched_off(changes):
    groups = [(vars(getattr(policy, key.split(".")[0])), key.split(".")[1]) for key in changes]
    before = [group[name] for group, name in groups]
    for (group, name), value in zip(groups, changes.values(), strict=True):
        group[name] = value
    yield
    for (group, name), value in zip(groups, before, strict=True):
        group[name] = value


def measured(name, solver):
    """Return the runs, the seconds of the fit and of a prediction, the error, and whether it warns."""
    (problem, asked, truths), start = case(name), time.process_time() - solver.seconds
    rom = nirom.fit(problem, max_seconds=90, **PROBLEMS[name][1])
    seconds = time.process_time() - solver.seconds - start
    worst = max(
        error(flat(rom.predict(**own), problem), x, problem) for own, x in zip(asked, truths, strict=True)
    )
    inputs = {key: sum(ends) / 2 for key, ends in rom.inputs.items()} or None
    online = min(timeit.repeat(lambda: rom.predict(asked[0]["mu"], inputs=inputs), number=1, repeat=100))
    return rom.info["full_runs"], seconds, online, worst / rom.info["tolerance"], bool(rom.info["limit"])


def run(groups=GROUPS):
    rows = []
    for name in ("heat2d", "enzyme, dynamics", "string", "hole"):  # so that nothing is compiled on the clock
        measured(name, SimpleNamespace(seconds=0))
    for group in groups:
        names, heuristics = GROUPS[group]
        with remembered_runs() as solver:
            base = np.array([measured(name, solver) for name in names])
            print(dict(zip(names, base.round(5).tolist(), strict=True)), file=sys.stderr, flush=True)
            for heuristic, changes in heuristics.items():
                with switched_off(changes):
                    found = np.array([measured(name, solver) for name in names])
                missed = [name for name, own in zip(names, found, strict=True) if own[3] > 1 or own[4]]
                ratios = (found[:, :4] / base[:, :4]).T
                cells = [f"{np.exp(np.log(own).mean()):.2f} ({own.max():.1f})" for own in ratios]
                rows.append([group, heuristic, *cells, ", ".join(missed) or "none"])
                print(*rows[-1], sep=" | ", file=sys.stderr, flush=True)
    header = ["method", "switched off", "runs", "fit time", "`predict`", "error", "missed"]
    yield Table("Over the fit with all heuristics: the geometric mean (and the worst)", header, rows)
