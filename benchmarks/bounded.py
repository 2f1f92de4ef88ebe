"""A fit in bounded time and memory: its clock, its workers, and a million unknowns."""

import time

import numpy as np

import nirom
from benchmarks.common import error, in_new_process, random_parameters, times_as, verdict
from nirom.study import gallery
from nirom.study.tables import Table, duration, shown

SECONDS = 40
# Tolerances that cannot be met in that time.
CLOCKED = [("sod", 1e-5, "auto"), ("porous", 1e-3, "dynamics"), ("wall", 1e-7, "auto")]
SLEEPY = """
import sys, time, numpy as np, nirom
x = np.linspace(0, 1, 200)
def solve(mu, times):
    time.sleep(1)
    return 1 + np.exp(-np.outer(times, mu[0] * (1 + x))) * np.sin(mu[1] * x)
start = time.perf_counter()
problem = nirom.Problem(solve=solve, parameters={"k": (1, 2), "w": (1, 2)}, t_final=1)
rom = nirom.fit(problem, float(sys.argv[2]), workers=int(sys.argv[1]))
result = time.perf_counter() - start, rom.info["full_runs"], rom.integrate([1.3, 1.7]).tolist()
"""
# Explicit diffusion with a cubic sink on 1000 x 1000 cells, from a start that is rough in places.
MILLION = """
import numpy as np, nirom
z = (np.arange(1000) + 0.5) / 1000
waves, disc = np.outer(np.cos(3 * np.pi * z), np.cos(2 * np.pi * z)), np.hypot(z, z[:, None]) < 0.5
start = (1 + waves / 2 + disc).ravel()
def velocity(x, t, mu):
    u, rate = x.reshape(1000, 1000), -mu[1] * x * x * x
    inner = rate.reshape(1000, 1000)[1:-1, 1:-1]
    inner += mu[0] * (u[:-2, 1:-1] + u[2:, 1:-1] + u[1:-1, :-2] + u[1:-1, 2:] - 4 * u[1:-1, 1:-1])
    return rate
problem = nirom.Problem(velocity, start, {"d": (1, 2), "r": (0.2, 0.4)}, 1)
rom = nirom.fit(problem)
result = [rom.info[key] for key in ("fit_seconds", "full_runs", "full_seconds", "validation_error", "limit")]
"""


def clocked():
    rows = []
    for name, tolerance, method in CLOCKED:
        problem, start = getattr(gallery, name)(), time.perf_counter()
        rom = nirom.fit(problem, tolerance, method=method, max_seconds=SECONDS)
        seconds, mus = time.perf_counter() - start, random_parameters(problem, 20, 2)
        worst = max(
            error(rom.predict(m).state.values, nirom.simulate(problem, m).state.values, problem) for m in mus
        )
        kept = verdict(seconds <= 1.2 * SECONDS, "20%")
        rows.append(
            [
                f"{name} at {tolerance:.0e}, {method}",
                duration(seconds),
                shown(rom.validation_error),
                shown(worst),
                kept,
            ]
        )
    return Table(f"max_seconds={SECONDS}", ["fit", "time", "validation error", "worst error", "target"], rows)


def shared_out():
    rows = []
    for tolerance in (1e-3, 1e-6):
        (alone, runs, path), (shared, _, same) = (
            in_new_process(SLEEPY, count, tolerance)[0] for count in (1, 6)
        )
        np.testing.assert_array_equal(path, same)
        times = duration(alone), duration(shared), times_as(alone / shared)
        rows.append([f"{tolerance:.0e}", str(runs), *times, verdict(alone / shared >= 2.5, "2.5×")])
    return Table(
        "A solver that sleeps for a second",
        ["tolerance", "runs", "1 worker", "6 workers", "ratio", "target"],
        rows,
    )


def million():
    (seconds, runs, each, found, limit), peak = in_new_process(MILLION)
    row = [duration(seconds), f"{runs} of {duration(each)}", shown(found), limit or "none", f"{peak:.0f} MB"]
    header = ["fit time", "runs", "validation error", "warning", "peak memory", "target"]
    return Table("A million unknowns", header, [[*row, verdict(peak < 4000, "4 GB")]])


def run():
    yield from (part() for part in (clocked, shared_out, million))
