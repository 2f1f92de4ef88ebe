"""Random problems in closed form, of the kinds on which a surrogate can be trusted and wrong.

`judged` fits one, and measures its predictions against the closed form by the manual's definitions.
"""

import warnings
from dataclasses import dataclass, field

import numpy as np
from scipy.linalg import expm

import nirom

X = np.linspace(0, 1, 80)
TIMES = np.linspace(0, 1, 201)


@dataclass
class Drawn:
    """`exact(mu)` gives the state (time, dof) and each output by name; a steady one has one time."""

    problem: nirom.Problem
    exact: object
    options: dict = field(default_factory=dict)
    smooth: bool = True
    inputs: object = None
    stored: int = 0


def unit(count):
    return {f"p{k}": (0, 1) for k in range(count)}


def steady(solve, count, outputs=None, weights=None, **more):
    """`outputs` maps each name to its declaration and to a function of the exact state."""
    outputs = outputs or {"probe": (30, lambda x: x[:, 30])}
    declared = {name: own[0] for name, own in outputs.items()}
    problem = nirom.Problem(solve=solve, parameters=unit(count), steady=True, outputs=declared)
    return Drawn(problem, with_outputs(lambda mu: solve(mu)[None], outputs), **more)


def transient(solve, count, outputs=None, **more):
    outputs = outputs or {"probe": (30, lambda x: x[:, 30])}
    declared = {name: own[0] for name, own in outputs.items()}
    problem = nirom.Problem(
        solve=lambda mu, t: solve(mu, t[:, None]), parameters=unit(count), t_final=1, outputs=declared
    )
    return Drawn(problem, with_outputs(lambda mu: solve(mu, TIMES[:, None]), outputs), **more)


def with_outputs(states, outputs):
    def exact(*case):
        x = states(*case)
        return {"state": x, **{name: own[1](x) for name, own in outputs.items()}}

    return exact


def ripples(rng, count, strength=1.0):
    """Return a smooth field of `count` parameters."""
    waves, phases = strength * rng.normal(size=(4, count)) / count**0.5, rng.uniform(0, 6, 4)
    shapes = np.cos(np.outer(np.arange(1, 5), np.pi * X) + phases[:, None]) / np.arange(2, 6)[:, None]
    return lambda mu: 2 + np.sin(1.5 * waves @ mu + phases) @ shapes + 0.3 * np.exp(-3 * mu[0] * X)


def pressure(rng):
    size, rate = rng.uniform(2, 4), rng.uniform(3, 8)
    return transient(
        lambda mu, t: 101325 + size * np.cos(np.pi * (1 + mu[1]) * X) * np.cos(rate * (1 + 0.3 * mu[0]) * t),
        2,
    )


def warm_bump(rng):
    width = rng.uniform(0.1, 0.2)
    return transient(
        lambda mu, t: 300 + (0.5 + mu[1] / 2) * np.exp(-(((X - 0.2 - (0.3 + 0.3 * mu[0]) * t) / width) ** 2)),
        2,
    )


def rod(rng):
    """A rod in kelvin, by its velocity."""
    n, heat = 20, rng.uniform(0.5, 2)
    modes = (
        np.sin(np.pi * np.outer(np.arange(1, n + 1), np.arange(1, n + 1)) / (n + 1)) * (2 / (n + 1)) ** 0.5
    )
    rates = (2 * (n + 1) * np.sin(np.pi * np.arange(1, n + 1) / (2 * n + 2))) ** 2
    source = heat * np.exp(-(((np.linspace(0, 1, n) - rng.uniform(0.3, 0.7)) / 0.2) ** 2))

    def velocity(x, t, mu):
        return (0.05 + 0.1 * mu[0]) * (n + 1) ** 2 * np.diff(x, 2, prepend=300, append=300) + (
            1 + mu[1]
        ) * source

    def states(mu):
        decay = (0.05 + 0.1 * mu[0]) * rates
        return 300 + (1 + mu[1]) * (-np.expm1(-decay * TIMES[:, None]) / decay * (modes @ source)) @ modes

    outputs = {"middle": (10, lambda x: x[:, 10]), "hottest": ({"max": "state"}, lambda x: x.max(axis=1))}
    problem = nirom.Problem(
        velocity, np.full(n, 300.0), unit(2), 1, outputs={k: v[0] for k, v in outputs.items()}
    )
    return Drawn(problem, with_outputs(states, outputs), {"method": rng.choice(["auto", "dynamics"])})


def plume(rng):
    """A probe lies in its tail."""
    probe = int(rng.integers(58, 64))

    def solve(mu, t):
        spread = 0.01 + (0.01 + 0.01 * mu[0]) * t
        return np.exp(-((X - 0.2 - (0.1 + 0.1 * mu[1]) * t) ** 2) / spread) / spread**0.5

    return transient(solve, 2, {"tail": (probe, lambda x: x[:, probe])})


def hot_spot(rng):
    """It covers a few cells among 4000."""
    x, place = np.linspace(0, 1, 4000), rng.uniform(0.3, 0.7)

    def solve(mu):
        spot = np.exp(-(((x - place - 1e-3 * mu[1]) / (1e-3 * (1 + mu[0]))) ** 2))
        return 1 + np.sin(x * (1 + mu[1])) / 2 + (1 + mu[0] * mu[1]) * spot

    asked = [{"absolute_tolerance": 2e-3}, {"tolerance": {"peak": 1e-3}}][rng.integers(2)]
    return steady(solve, 2, {"peak": ({"max": "state"}, lambda x: x.max(axis=1))}, options=asked)


def interactions(rng):
    """Ten parameters, for which the runs hardly suffice."""
    return steady(ripples(rng, 10, 0.5), 10, options={"tolerance": 3e-3, "max_runs": 120})


def rare_bump(rng):
    """It exists in 2% of the box only."""
    base, centre = ripples(rng, 2), rng.uniform(0.2, 0.8, 2)

    def solve(mu):
        return base(mu) * (1 + 0.5 * max(1 - ((mu - centre) ** 2).sum() / (0.02 / np.pi), 0) ** 2)

    return steady(solve, 2, smooth=False)


def edge(rng):
    """Return a function that changes its sign across a line, a wave or a circle."""
    angle, bend, centre = rng.uniform(0, np.pi), rng.choice([0, 0.12]), rng.uniform(0.4, 0.6, 2)
    normal, along = np.array([np.cos(angle), np.sin(angle)]), np.array([-np.sin(angle), np.cos(angle)])
    if rng.random() < 0.3:
        return lambda mu: np.linalg.norm(mu[:2] - centre) - 0.3
    return lambda mu: (mu[:2] - centre) @ normal + bend * np.sin(5 * mu[:2] @ along)


def jump(rng):
    base, side = ripples(rng, 2), edge(rng)
    return steady(lambda mu: base(mu) * (1 + 0.2 * (side(mu) > 0)), 2, smooth=False)


def jump_in_time(rng):
    side, rates = edge(rng), np.linspace(1, 2, len(X))
    return transient(
        lambda mu, t: (1 + 0.2 * (side(mu) > 0)) * np.exp(-(1 + mu[0]) * rates * t) * (1 + mu[1] * X),
        2,
        smooth=False,
    )


def kink(rng):
    base, side = ripples(rng, 2), edge(rng)
    return steady(lambda mu: base(mu) + max(side(mu), 0) * np.cos(2 * X), 2, smooth=False)


def resonance(rng):
    """The amplitude of an oscillator with 1% damping."""
    own = rng.uniform(0.9, 1.1)

    def solve(mu):
        frequency, stiffness = 0.5 + mu[0], own * (0.9 + 0.2 * mu[1])
        gains = 1 / (np.array([stiffness, 4 * stiffness]) - frequency**2 + 0.02j * frequency)
        return np.abs(gains @ np.sin(np.outer([1, 2], np.pi * (0.05 + 0.9 * X))))

    return steady(solve, 2, smooth=False)


def noisy(rng):
    """The solver's answers have a noise of 1e-4."""
    rates, noise = np.linspace(1, 2, len(X)), np.random.default_rng(rng.integers(100))

    def solve(mu, t):
        return (
            np.exp(-(1 + mu[0]) * rates * t)
            * (1 + mu[1] * X)
            * (1 + 1e-4 * noise.normal(size=(len(t), len(X))))
        )

    return transient(solve, 2)


def smooth_steady(rng):
    count = int(rng.integers(1, 5))
    return steady(ripples(rng, count), count, options={"tolerance": 10 ** rng.uniform(-4, -2.5)})


def conductors(rng):
    """A linear system of four parameters."""
    owners = np.arange(len(X) + 1) * 4 // (len(X) + 1)
    gradient, load = np.diff(np.eye(len(X)), axis=0, prepend=0, append=0), 1 + rng.random() * X

    def solve(mu):
        return np.linalg.solve(gradient.T * (0.2 + 0.8 * mu[owners]) @ gradient + 1e-3 * np.eye(len(X)), load)

    return steady(solve, 4)


def front(rng):
    """It has an extreme over time, and an output that is a function."""
    width = rng.uniform(0.08, 0.2)
    outputs = {
        "energy": (lambda x, mu: x @ x, lambda x: (x**2).sum(axis=1)),
        "ever": ({"max": "state", "over": "time"}, lambda x: np.full(len(x), x.max())),
    }
    asked = [{}, {"tolerance": {"energy": 1e-3, "ever": 1e-3}}, {"absolute_tolerance": 3e-3}][rng.integers(3)]

    def solve(mu, t):
        return (1 + mu[1] * np.sin(2.5 * t)) * (1.2 + np.tanh((0.2 + (0.3 + 0.3 * mu[0]) * t - X) / width))

    return transient(solve, 2, outputs, options=asked)


def stored(rng):
    base = ripples(rng, 2)
    drawn = transient(lambda mu, t: base(mu) * np.exp(-(1 + mu[0]) * X * t), 2)
    drawn.stored = int(rng.integers(25, 45))
    return drawn


def driven(rng):
    """A linear rod under a heating that is held between 21 even times."""
    n, load = 10, np.exp(-np.arange(10) * rng.uniform(0.2, 0.6))
    matrix = np.diff(np.eye(n), 2, axis=0, prepend=0, append=0) * 8

    def states(mu, levels):
        step = expm((a := (1 + mu[0]) * matrix) / 200)
        push, x = np.linalg.solve(a, (step - np.eye(n)) @ load), [np.ones(n)]
        for level in np.repeat(levels[:-1], 10):
            x.append(step @ x[-1] + push * level)
        return np.array(x)

    def velocity(x, t, mu, u):
        return (1 + mu[0]) * matrix @ x + u[0] * load

    problem = nirom.Problem(velocity, np.ones(n), unit(1), 1, inputs={"heat": (0, 10)}, outputs={"end": 9})
    return Drawn(
        problem, with_outputs(states, {"end": (9, lambda x: x[:, 9])}), inputs=lambda: rng.uniform(0, 10, 21)
    )


KINDS = [
    *(
        pressure,
        warm_bump,
        rod,
        plume,
        hot_spot,
        interactions,
        rare_bump,
        jump,
        jump_in_time,
        kink,
        resonance,
    ),
    *(noisy, smooth_steady, conductors, front, stored, driven),
]


def shares_of_allowed(errors, truths, options):
    """Return the most (run,) that any field or output takes of what it is allowed.

    Both mappings hold arrays (run, time, cell) by name.
    """
    relative = options.get("tolerance", None if "absolute_tolerance" in options else 1e-3)
    found = []
    for name, truth in truths.items():
        sizes, gaps = (np.linalg.norm(own, axis=2) for own in (truth, errors[name]))
        asked = relative.get(name) if isinstance(relative, dict) else relative if name == "state" else None
        if asked:
            found.append(
                (gaps / np.maximum(sizes, (name != "state") * sizes.max(1, keepdims=True) / 10)).mean(1)
                / asked
            )
        if isinstance(relative, float):
            variation = np.sqrt(truth.var(axis=(0, 1)).sum())
            found.append(gaps.mean(axis=1) / (max(10 * relative, 0.01) * variation))
        if name == "state" and "absolute_tolerance" in options:
            found.append(np.abs(errors[name]).max(axis=(1, 2)) / options["absolute_tolerance"])
    return np.max(found, axis=0)


@dataclass
class Judged:
    """Of each run: its error over what is allowed, its estimate, and its flag. Of each field and output: the
    share of true values within the 95% intervals, and their median half-width over the error."""

    rom: object
    smooth: bool
    shares: np.ndarray
    estimates: np.ndarray
    trusted: np.ndarray
    covered: dict
    widths: dict

    @property
    def coverage(self):
        return np.mean(list(self.covered.values()))


def judged(kind, seed, count=200):
    rng = np.random.default_rng([seed, KINDS.index(kind)])
    drawn = kind(rng)
    problem, size = drawn.problem, len(drawn.problem.parameters)
    mus = rng.random((count, size))
    with warnings.catch_warnings(action="ignore"):
        if drawn.stored:
            places = rng.random((drawn.stored, size))
            runs = [{"mu": mu, "times": TIMES, "state": drawn.exact(mu)["state"]} for mu in places]
            rom = nirom.fit(snapshots=runs, parameters=problem.parameters, outputs=problem.outputs, seed=seed)
        else:
            rom = nirom.fit(problem, seed=seed, **drawn.options)
        levels = [[drawn.inputs()] if drawn.inputs else [] for _ in mus]
        inputs = {"heat": [(TIMES[::10], *own, "hold") for own in levels]} if drawn.inputs else None
        found = rom.predict(mus, interval=0.95, inputs=inputs)
    exact = [drawn.exact(mu, *own) for mu, own in zip(mus, levels, strict=True)]
    truths = {name: np.atleast_3d(np.array([own[name] for own in exact])) for name in exact[0]}
    truths = {name: own.reshape(count, len(exact[0]["state"]), -1) for name, own in truths.items()}

    def values(name, truth):
        return found[name].values.reshape(count, -1, truth.shape[2])

    errors, covered, widths = {}, {}, {}
    for name, truth in truths.items():
        errors[name], halves = (
            values(name, truth) - truth,
            values(f"{name}_upper", truth) - values(name, truth),
        )
        covered[name] = (
            (values(f"{name}_lower", truth) <= truth) & (truth <= values(f"{name}_upper", truth))
        ).mean()
        widths[name] = np.median(halves) / np.sqrt((errors[name] ** 2).mean())
    covered, widths = ({name: round(float(v), 4) for name, v in own.items()} for own in (covered, widths))
    shares = shares_of_allowed(errors, truths, drawn.options)
    return Judged(
        rom, drawn.smooth, shares, found.estimated_error.values, found.trusted.values, covered, widths
    )
