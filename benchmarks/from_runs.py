"""The gallery from whole runs alone, against opinf and POD with RBFInterpolator from the same runs."""

import time
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import product

import numpy as np
import opinf
from opinf import operators
from scipy.interpolate import RBFInterpolator, make_interp_spline

import nirom
from benchmarks.arena import Contender, tried
from benchmarks.common import medians, random_parameters, times_as
from benchmarks.interpolation import KERNELS, grid
from nirom._util import metrics
from nirom.basis.pod import field_scales, per_unknown, pod
from nirom.fom.runs import Run
from nirom.models.terms import up_to_degree
from nirom.study import gallery
from nirom.study.accuracy import runs_only
from nirom.study.tables import Table, duration, shown

# The tolerance, and the budget of runs.
CASES = {
    "hump": (2e-4, 25),
    "hill": (2e-2, 35),
    "heat2d": (2e-5, 200),
    "hydrogen": (1e-3, 200),
    "brusselator": (1e-3, 200),
    "weld": (1e-3, 200),
    "membrane": (1e-3, 200),
    "battery": (3e-3, 200),
    "wall": (1e-2, 200),
}
MOST_ROWS, MOST_COLUMNS = 5000, 1000  # of opinf's regression


class Match:
    """Our fit, the runs that it made (those for validation too), and 20 that it never saw."""

    def __init__(self, name, tolerance, most):
        problem, made = runs_only(getattr(gallery, name, nirom.problems.heat2d)()), {}

        def solve(mu, times):
            made[tuple(mu)] = Run.of(mu, times, states := problem.solve(mu, times))
            return states

        self.name, self.problem, start = name, replace(problem, solve=solve), time.perf_counter()
        self.rom = nirom.fit(self.problem, tolerance, max_runs=most)
        self.seconds, self.times, self.runs = (
            time.perf_counter() - start,
            problem.even_times(200),
            list(made.values()),
        )
        self.solve, self.mus = problem.solve, np.array(list(made))
        self.truths = {tuple(mu): problem.solve(mu, self.times) for mu in random_parameters(problem, 20, 2)}
        even = [run.load()[np.isin(run.times, self.times)] for run in self.runs]
        reference = np.mean([states[0] for states in even], axis=0)
        scales = per_unknown(self.problem, field_scales(self.problem, self.runs, reference))
        self.basis = pod(even, reference, min(2 * self.rom.modes, self.problem.dof, 150), scales=scales)
        self.reduced = np.array([self.basis.project(states) for states in even])
        self.ladder = sorted(
            {
                max(1, min(round(k * self.rom.modes), self.basis.modes))
                for k in (0.3, 0.5, 0.7, 0.85, 1, 1.3, 2)
            }
        )

    def contender(self, path, modes):
        basis = self.basis.truncated(modes)
        return Contender("", path, lambda mu: basis.lift(path(mu)))

    def error(self, contender, enough=np.inf):
        """Rivals are tuned on the test parameters themselves, which favours them."""
        worst = 0.0
        for mu, truth in self.truths.items():
            worst = max(worst, tried(contender, np.array(mu), truth, self.problem, 1)[0])
            if worst >= enough:
                break
        return worst

    def most_accurate(self, contenders):
        best, lowest = None, np.inf
        for key, contender in contenders:
            if (found := self.error(contender, lowest)) < lowest:
                best, lowest = key, found
        return best

    def largest_error(self):
        """gLaSDI's measure: at any time, on a 21 x 21 grid of parameters."""
        mus = self.problem.box.from_unit(grid([21, 21]))
        runs = ((self.rom.lift(self.rom.integrate(mu)), self.solve(mu, self.times)) for mu in mus)
        return max(metrics.relative_error(*pair).max() for pair in runs)


def interpolants(match):
    """The most accurate kernel, on each number of modes."""
    unit = match.problem.box.to_unit

    def make(options, modes):
        paths = RBFInterpolator(unit(match.mus), match.reduced[:, :, :modes], **options)
        return match.contender(lambda mu: paths(unit(mu)[None])[0], modes)

    def kernels():
        for options in [*KERNELS, {"kernel": "thin_plate_spline"}, {"kernel": "cubic"}]:
            with suppress(ValueError, np.linalg.LinAlgError):  # too few points for the polynomial
                yield options, make(options, match.basis.modes)

    best = match.most_accurate(kernels())
    return [make(best, modes) for modes in match.ladder]


def inferred(match):
    """The most accurate structure and ridge for some numbers of modes, each by several integrators.

    Slopes are from quintic splines. It is given the true initial state, and on `weld` polynomials in time.
    """
    box, span, each = match.problem.box, match.problem.t_final, max(MOST_ROWS // len(match.runs), 10)
    inputs = (
        (lambda t: np.polynomial.chebyshev.chebvander(2 * t / span - 1, 10).T[1:].squeeze())
        if match.name == "weld"
        else None
    )
    curves = [make_interp_spline(run.times, match.basis.project(run.load()), 5) for run in match.runs]
    taken = [run.times[np.unique(np.linspace(1, len(run.times) - 2, each).astype(int))] for run in match.runs]

    def affine(kind, degree):
        exponents = up_to_degree(box.size, degree)
        return kind(lambda mu: np.prod((2 * box.to_unit(mu) - 1) ** exponents, axis=1), nterms=len(exponents))

    def contender(model, modes, method, rtol):
        starts = {mu: match.basis.project(truth[0])[:modes] for mu, truth in match.truths.items()}
        options = {"method": method, "rtol": rtol, "atol": rtol * np.abs(match.reduced).max() / 100}
        return match.contender(
            lambda mu: model.predict(mu, starts[tuple(mu)], match.times, inputs, **options).T, modes
        )

    def models(modes):
        states, slopes = (
            [curve(t, k)[:, :modes].T for curve, t in zip(curves, taken, strict=True)] for k in (0, 1)
        )
        for degree, order in [(1, 1), (2, 1), (1, 2), (1, 3)]:
            columns = (
                len(up_to_degree(box.size, degree)) * (modes + 1)
                + (order > 1) * modes**order / (2, 2, 6)[order - 1]
            )
            for ridge in (
                np.abs(match.reduced).max() * 10.0 ** np.arange(-7, 2, 2) if columns <= MOST_COLUMNS else ()
            ):
                terms = [
                    affine(operators.AffineConstantOperator, degree),
                    affine(operators.AffineLinearOperator, degree),
                ]
                terms += [operators.QuadraticOperator(), operators.CubicOperator()][: order - 1]
                terms += [affine(operators.AffineInputOperator, degree)] if inputs else []
                model = opinf.models.ParametricContinuousModel(terms, solver=opinf.lstsq.L2Solver(ridge))
                model.fit(match.mus, states, slopes, list(map(inputs, taken)) if inputs else None)
                yield model, contender(model, modes, "LSODA", 1e-6)

    found = []
    for modes in sorted({match.ladder[len(match.ladder) // 4], match.rom.modes}):
        if model := match.most_accurate(models(modes)):
            found += [contender(model, modes, *how) for how in product(("RK45", "LSODA"), (1e-3, 1e-6))]
    return found


def cells(match, ours, rivals):
    """A rival's lowest error, and the time of its fastest setting that is as accurate as we are."""
    errors = {rival: match.error(rival) for rival in rivals}
    if not errors or min(errors.values()) == np.inf:
        return ["diverged", "–"]
    mu, own = np.array(next(iter(match.truths))), match.error(ours)
    equal = [rival for rival in rivals if errors[rival] <= own]
    timed = equal or [min(errors, key=errors.get)]
    seconds = medians({contender: partial(contender.output, mu) for contender in [ours, *timed]})
    ratio = times_as(min(seconds[rival] for rival in timed) / seconds[ours])
    return [shown(min(errors.values())), ratio if equal else f"({ratio})"]


def noisy():
    problem, rng = runs_only(nirom.problems.heat2d()), np.random.default_rng(0)
    times, rows = problem.even_times(200), []
    runs = {tuple(mu): problem.solve(mu, times) for mu in problem.box.from_unit(grid([4, 4]))}
    truths = {tuple(mu): problem.solve(mu, times) for mu in random_parameters(problem, 20, 2)}
    for kind, size in (
        ("of each value", abs),
        ("of the run's root mean square", lambda x: np.sqrt(np.mean(x**2))),
    ):
        given = [
            {"mu": mu, "times": times, "state": x + 0.01 * size(x) * rng.normal(size=x.shape)}
            for mu, x in runs.items()
        ]
        rom = nirom.fit(snapshots=given, tolerance=1e-2)
        errors = (metrics.relative_error(rom.lift(rom.integrate(mu)), x) for mu, x in truths.items())
        rows.append(
            [
                f"1% {kind}",
                shown(max(metrics.time_average(e, times) for e in errors)),
                shown(rom.validation_error),
            ]
        )
    return Table(
        "16 stored runs of heat2d",
        ["noise", "worst error against the clean solution", "validation error"],
        rows,
    )


def run():
    fits, duels = [], []
    for name, (tolerance, most) in CASES.items():
        try:
            match = Match(name, tolerance, most)
        except nirom.NiromError as error:
            print(f"{name} is left out: {error}")
            continue
        rom = match.rom
        ours = Contender("", rom.integrate, lambda mu, rom=rom: rom.lift(rom.integrate(mu)))
        error, info = shown(match.error(ours)), rom.info
        method = ", ".join(filter(None, [info["method"], info["settings"].get("clock")]))
        largest = f"; {shown(match.largest_error())} at any time" if name in ("hump", "hill") else ""
        seconds = duration(medians({0: partial(rom.integrate, match.problem.box.centre)})[0])
        fits.append(
            [
                name,
                f"{tolerance:.0e}",
                error + largest,
                shown(rom.validation_error),
                method,
                str(rom.modes),
                str(info["full_runs"]),
                duration(match.seconds),
                info["limit"] or "none",
            ]
        )
        duels.append(
            [
                name,
                error,
                seconds,
                *cells(match, ours, interpolants(match)),
                *cells(match, ours, inferred(match)),
            ]
        )
    yield Table(
        "From runs alone",
        [
            "problem",
            "tolerance",
            "worst error",
            "validation error",
            "method",
            "modes",
            "runs",
            "fit time",
            "warning",
        ],
        fits,
    )
    header = "problem,our error,our time,RBF: lowest error,time over ours,opinf: lowest error,time over ours"
    yield Table("Against rivals from the same runs", header.split(","), duels)
    yield noisy()
