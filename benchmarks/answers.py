"""Answers from a model fitted to 1e-2, beside what SciPy, emcee and SMT need on the solver alone."""

import timeit
from functools import cache, partial

import emcee
import numpy as np
from scipy import optimize, stats

import nirom
from benchmarks.answer_problems import TASKS
from nirom.study.tables import Table, duration, shown

MODELS = [name + kind for kind in ("", ", rough") for name in TASKS]


@cache
def fitted(name):
    """A fit to 1e-2 often does far better than that. So a `rough` one stops at 14 runs."""
    task = TASKS[name.removesuffix(", rough")]()
    return task, nirom.fit(task.problem, 1e-2, max_runs=14 if name.endswith("rough") else None)


def designs(task):
    """Return the objective to minimise and the slack of each constraint, for a batch in the unit cube."""
    design, box = task.design, task.problem.box

    def terms(unit):
        found = task.outputs(box.from_unit(np.clip(np.atleast_2d(unit), 0, 1)))
        objective = found[design["minimize"]] if "minimize" in design else -found[design["maximize"]]
        slacks = [
            found[name] - low if low is not None else high - found[name]
            for name, (low, high) in design["subject_to"].items()
        ]
        return np.column_stack([objective, *slacks])

    return terms


def by_slsqp(terms, start):
    """Return the optimum from one start, and the number of runs that it took."""
    runs = {}

    def at(x):
        return runs.setdefault(x.tobytes(), terms(x)[0])

    found = optimize.minimize(
        lambda x: at(x)[0],
        start,
        method="SLSQP",
        bounds=[(0, 1)] * len(start),
        constraints={"type": "ineq", "fun": lambda x: at(x)[1:]},
        tol=1e-7,
    )
    return (found.fun if at(found.x)[1:].min() > -1e-6 else np.inf), len(runs)


def by_smt(terms, axes, runs):
    """Return the best of SMT's EGO, which takes constraints only as a penalty. It is an exact one."""
    from smt.applications import EGO
    from smt.design_space import DesignSpace
    from smt.surrogate_models import KRG

    def penalised(unit):
        found = terms(unit)
        return found[:, :1] + 10 * (-found[:, 1:]).clip(0).sum(axis=1, keepdims=True)

    model = KRG(design_space=DesignSpace(np.array([[0.0, 1]] * axes)), print_global=False, n_start=1)
    first = stats.qmc.LatinHypercube(axes, rng=0).random(runs // 2)
    return (
        EGO(n_iter=runs - len(first), xdoe=first, surrogate=model, n_start=5, seed=0)
        .optimize(penalised)[1]
        .item()
    )


def optima(smt=True):
    rows = []
    for name in MODELS:
        (task, rom), rng = fitted(name), np.random.default_rng(0)
        terms, axes = designs(task), task.problem.box.axes
        tries = [by_slsqp(terms, start) for start in rng.random((20, axes))]
        best, found = min(tries)[0], nirom.optimize(rom, **task.design, problem=task.problem)
        ours, total = (
            terms(task.problem.box.to_unit(found.mu.values))[0],
            rom.info["full_runs"] + int(found.full_runs),
        )
        hits = [abs(value / best - 1) < 1e-3 for value, _ in tries]
        rows.append(
            [
                name,
                f"{rom.info['full_runs']} + {int(found.full_runs)}",
                shown(abs(ours[0] / best - 1)),
                str(bool(found.verified) and ours[1:].min() >= 0),
                f"{np.median([runs for _, runs in tries]):.0f}, and {sum(hits)} of 20 starts reach it",
                shown(abs(by_smt(terms, axes, total) / best - 1)) if smt else "–",
            ]
        )
    return Table(
        "Optima",
        ["problem", "runs", "gap", "feasible", "runs of SLSQP", "gap of SMT's EGO from as many runs"],
        rows,
    )


@cache
def rare_peak(name):
    """Return the peak that is passed once in 1e4, by importance sampling of the closed form."""
    task = TASKS[name]()
    normal = 2 * stats.norm.ppf(stats.qmc.Sobol(len(task.distributions), rng=0).random(2**19))
    weights = np.exp(-3 / 8 * (normal**2).sum(axis=1)) * 2.0 ** normal.shape[1] / len(normal)
    shares = stats.norm.cdf(normal).clip(1e-15, 1 - 1e-15).T
    mus = np.column_stack(
        [own.ppf(unit) for own, unit in zip(task.distributions.values(), shares, strict=True)]
    )
    mus, weights = (own[weights > 1e-14] for own in (mus, weights))
    peaks = np.concatenate([task.outputs(part)["peak"] for part in np.array_split(mus, 64)])
    order = np.argsort(-np.nan_to_num(peaks))
    return peaks[order][np.searchsorted(weights[order].cumsum(), 1e-4)]


def risks():
    rows = []
    for name in MODELS:
        task, rom = fitted(name)
        limit = {"peak": rare_peak(name.removesuffix(", rough"))}
        alone, found = (
            nirom.propagate(rom, task.distributions, limit, outputs="peak", problem=own).isel(output=0)
            for own in (None, task.problem)
        )
        texts = [
            f"{own.probability:.2e} ({own.probability_lower:.2e} to {own.probability_upper:.2e})"
            for own in (alone, found)
        ]
        rows.append([name, *texts, str(int(found.full_runs)), f"{1e4 * (1.96 / 0.15) ** 2:,.0f}"])
    return Table(
        "A probability of 1e-4",
        ["problem", "the surrogate alone", "on the solver", "more runs", "Monte Carlo for 15%"],
        rows,
    )


def readings_of(task, mu, noise, rng):
    clean = {name: np.ravel(task.outputs(np.array(mu))[name]) for name in task.sensors}
    noisy = {name: own + noise * rng.standard_normal(own.shape) for name, own in clean.items()}
    return noisy, noisy if task.times is None else {name: (task.times, own) for name, own in noisy.items()}


def by_emcee(task, values, noise):
    """Return the solver's own posterior, and the runs that give 100 independent draws after a warm-up."""
    box = task.problem.box

    def logarithm(mus):
        found = task.outputs(mus.clip(box.lower, box.upper))
        squares = sum(
            (((found[name].reshape(len(mus), -1) - own) / noise) ** 2).sum(axis=1)
            for name, own in values.items()
        )
        return np.where(box.contains(mus), -squares / 2, -np.inf)

    sampler, rng = emcee.EnsembleSampler(24, box.size, logarithm, vectorize=True), np.random.RandomState(0)
    sampler.run_mcmc(
        emcee.State(task.truth * (1 + 1e-5 * rng.randn(24, box.size)), random_state=rng.get_state()), 4000
    )
    memory = sampler.get_autocorr_time(discard=1000, tol=0).max()
    return sampler.get_chain(discard=1000, flat=True), (100 + 3 * 24) * memory


def posteriors():
    """The noise is a hundredth of the model's tolerance, times the size of the readings."""
    rows = []
    for name in MODELS:
        (task, rom), rng = fitted(name), np.random.default_rng(0)
        noise = 1e-4 * np.mean(
            [np.abs(task.outputs(np.array(task.truth))[own]).mean() for own in task.sensors]
        )
        values, readings = readings_of(task, task.truth, noise, rng)
        draws, runs = by_emcee(task, values, noise)
        cells = []
        for problem in (None, task.problem):
            found = nirom.calibrate(rom, readings, noise, problem=problem)
            widths = found["std"].values / draws.std(axis=0)
            shift = np.abs((found["mean"].values - draws.mean(axis=0)) / draws.std(axis=0)).max()
            cells.append(f"{shift:.2f}; {widths.min():.2f} to {widths.max():.2f}")
        rows.append([name, *cells, str(int(found.full_runs)), f"{runs:,.0f}"])
    return Table(
        "Posteriors: the mean's shift in standard deviations; the ratio of widths",
        ["problem", "the surrogate alone", "on the solver", "more runs", "runs of emcee"],
        rows,
    )


def coverage(count=100):
    """Each calibration has a truth drawn from the prior, and noise about as large as the model's error."""
    rng, rows = np.random.default_rng(1), []
    for name in MODELS:
        task, rom = fitted(name)
        held = []
        for mu in task.problem.box.from_unit(rng.random((count, task.problem.box.axes))):
            found = nirom.calibrate(rom, readings_of(task, mu, 3e-3, rng)[1], 3e-3, draws=300)
            held.append((found.lower.values <= mu) & (mu <= found.upper.values))
        rows.append([name, ", ".join(map(str, np.sum(held, axis=0)))])
    return Table(
        f"Of {count} calibrations, those whose 95% interval holds each parameter", ["problem", "held"], rows
    )


def ishigami():
    def solve(mu):
        return np.sin(mu[0]) * (1 + 0.1 * mu[2] ** 4) + 7 * np.sin(mu[1]) ** 2

    problem = nirom.Problem(
        solve=solve, parameters=dict.fromkeys("abc", (-np.pi, np.pi)), steady=True, outputs={"y": 0}
    )
    rom, parts = nirom.fit(problem), np.array([(1 + np.pi**4 / 50) ** 2 / 2, 49 / 8, 8 * np.pi**8 / 22500])
    exact = {
        "first_order": np.append(parts[:2], 0) / parts.sum(),
        "total": (parts + [parts[2], 0, 0]) / parts.sum(),
    }
    found = nirom.sensitivity(rom, "y")
    worst = max(np.abs(found[name].values - own).max() for name, own in exact.items())
    held = all(
        ((found[f"{name}_lower"] <= own) & (own <= found[f"{name}_upper"])).all()
        for name, own in exact.items()
    )
    width = max((found[f"{name}_upper"] - found[f"{name}_lower"]).max().item() for name in exact)
    return Table(
        "Ishigami",
        ["runs", "worst error", "bounds hold", "widest bounds"],
        [[str(rom.info["full_runs"]), shown(worst), str(held), shown(width)]],
    )


def front(mu, times):
    return np.tanh(40 * (times[:, None] - mu[0] - mu[1] * np.linspace(0, 0.1, 30))) * mu[2]


def speed():
    """Times are the least of several turns. Each interpolation is of 50 runs."""
    three, rows = np.array([0.1, 0.2, 0.3]), []
    ranges = {"delay": (0.2, 0.7), "slowness": (0.5, 1), "height": (1, 2)}
    problems = {name: TASKS[name]().problem for name in ("fin", "oscillator")}
    problems["front"] = nirom.Problem(solve=front, parameters=ranges, t_final=1, outputs={"a": 15})

    def least(call, number):
        return min(timeit.repeat(call, number=number, repeat=9)) / number

    for name, how in (
        ("fin", "interpolation"),
        ("oscillator", "interpolation"),
        ("front", "interpolation"),
        ("fin", "equation"),
        ("oscillator", "dynamics"),
    ):
        problem = problems[name]
        mus = problem.box.from_unit(np.random.default_rng(0).random((2000, 3)))
        runs = [nirom.simulate(problem, mu) for mu in mus[:50]]
        rom = nirom.fit(problem, 1e-2, snapshots=runs, method=how, max_runs=1)
        f, mu = rom.function(["a"]), mus[0]
        f.jacobian(mu), f(mu)
        unit, call = least(lambda: np.exp(three), 2000), least(partial(f, mu), 300)
        slopes, batch = (
            least(partial(f.jacobian, mu), 300),
            least(partial(f, mus), 1) / len(mus),
        )
        rows.append(
            [
                f"{name}: {repr(rom).split('auto: ')[1].splitlines()[0]}",
                duration(call),
                f"{call / unit:.1f}×",
                duration(batch),
                f"{slopes / call:.1f}×",
            ]
        )
    return Table(
        "`rom.function`",
        ["model", "one call", "over `np.exp` of three numbers", "a run of a batch", "a Jacobian over a call"],
        rows,
    )


def run():
    yield from (part() for part in (speed, ishigami, optima, risks, posteriors, coverage))
