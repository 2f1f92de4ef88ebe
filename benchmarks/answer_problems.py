"""Three problems with closed forms, each with a design, a risk and readings."""

from dataclasses import dataclass

import numpy as np
from scipy import stats

import nirom

X = np.linspace(0, 1, 41)


@dataclass(frozen=True)
class Task:
    """`outputs(mus)` gives the solver's outputs by name for a batch. Any times are their last axis."""

    problem: nirom.Problem
    outputs: object
    design: dict
    distributions: dict
    truth: list
    sensors: tuple
    times: object = None


def steady(state, parameters, outputs, **more):
    problem = nirom.Problem(solve=lambda mu: state(*mu), parameters=parameters, steady=True, outputs=outputs)

    def values(mus):
        states = state(*np.atleast_2d(mus).T[..., None])
        return {
            name: states.max(axis=1)
            if own == {"max": "state"}
            else states.mean(axis=1)
            if own == {"mean": "state"}
            else states[:, own]
            for name, own in outputs.items()
        }

    return Task(problem, values, **more)


def fin():
    """A heated fin with a cooled skin and a leaking tip."""

    def state(decay, leak, power):
        shape = np.cosh(decay * (1 - X)) + leak / decay * np.sinh(decay * (1 - X))
        return (
            power / (1 + power / 8) * shape / (decay * np.sinh(decay) + leak * np.cosh(decay))
            + 0.1 * decay * leak * X
        )

    return steady(
        state,
        {"decay": (0.5, 3), "leak": (0.2, 3), "power": (1, 4)},
        {"peak": {"max": "state"}, "mean": {"mean": "state"}, "a": 0, "b": 12, "c": 26, "d": 40},
        design={"maximize": "mean", "subject_to": {"peak": (None, 1.2), "d": (None, 0.7)}},
        distributions={
            "decay": stats.norm(1.5, 0.15),
            "leak": stats.lognorm(0.2, scale=1),
            "power": stats.norm(2.5, 0.25),
        },
        truth=[1.37, 1.21, 2.3],
        sensors=("a", "b", "c", "d"),
    )


def beam():
    """A beam on a soft bed, under a load that is spread about a place."""

    def state(stiffness, place, width, bed):
        waves = np.pi * np.arange(1, 6)
        loads = (
            np.sin(waves * place) * np.exp(-((waves * width) ** 2) / 2) / (stiffness * waves**2 / 10 + bed)
        )
        return loads @ np.sin(np.outer(waves, X)) + 0.2 * (stiffness + bed) * X * (1 - X)

    return steady(
        state,
        {"stiffness": (0.5, 2), "place": (0.3, 0.6), "width": (0.08, 0.2), "bed": (0.2, 2)},
        {"peak": {"max": "state"}, "mean": {"mean": "state"}, "a": 4, "b": 11, "c": 18, "d": 25, "e": 34},
        design={"minimize": "mean", "subject_to": {"b": (0.55, None)}},
        distributions={
            "stiffness": stats.lognorm(0.1, scale=1.1),
            "place": stats.norm(0.45, 0.03),
            "width": stats.uniform(0.1, 0.08),
            "bed": stats.norm(1.1, 0.15),
        },
        truth=[1.2, 0.41, 0.13, 0.9],
        sensors=("a", "b", "c", "d", "e"),
    )


def oscillator():
    """A damped oscillator under a step. It is transient."""

    def states(times, omega, zeta, gain):
        damped = omega * np.sqrt(1 - zeta**2)
        decay, phase = np.exp(-zeta * omega * times), damped * times
        x = gain * (1 - decay * (np.cos(phase) + zeta * omega / damped * np.sin(phase)))
        return x, gain * omega**2 / damped * decay * np.sin(phase)

    times, every = np.linspace(0.1, 2, 20), np.linspace(0, 2, 201)
    problem = nirom.Problem(
        solve=lambda mu, times: dict(zip("xv", states(times, *mu), strict=True)),
        parameters={"omega": (2, 4), "zeta": (0.2, 0.7), "gain": (0.5, 1.5)},
        t_final=2,
        outputs={
            "peak": {"max": "x", "over": "time"},
            "speed": {"max": "v", "over": "time"},
            "a": {"mean": "x"},
        },
    )

    def values(mus):
        columns = np.atleast_2d(mus).T[..., None]
        x, v = states(every, *columns)
        return {"peak": x.max(axis=1), "speed": v.max(axis=1), "a": states(times, *columns)[0]}

    distributions = {
        "omega": stats.norm(3, 0.2),
        "zeta": stats.lognorm(0.12, scale=0.4),
        "gain": stats.norm(1, 0.08),
    }
    design = {"maximize": "speed", "subject_to": {"peak": (None, 1.2)}}
    return Task(problem, values, design, distributions, [3.2, 0.33, 0.9], ("a",), times)


TASKS = {"fin": fin, "beam": beam, "oscillator": oscillator}
